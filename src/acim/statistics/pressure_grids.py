"""The pressure by Ulam's method, which needs no smooth eigenfunction."""

from __future__ import annotations

import math

import numpy as np

from acim.chebyshev.leading import largest_real
from acim.dynamics.escaping import without_escaping_corners
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.core import MapCore
from acim.maps.functions import UserFunction
from acim.statistics.methods import OnGrids, OutOfReachError
from acim.statistics.weights import LEAST_EIGENVALUE, UNDERFLOW, end_orders, least_pressure, neutral_cycles, weighted
from acim.ulam.mixed import MixedUlamOperator
from acim.ulam.solver import Apply, as_linear_operator, between_sweeps

_ROUNDINGS = 16
_SPIKE_SHARE = 1.5
_COARSE_CELLS, _PEAK = 4096, 1 / 4
"""A potential that tops its means on these cells by this part of their range has a pole, or a spike like one."""


def _log_top_eigenvalue(apply: Apply, cells: int) -> Estimate:
    if not np.isfinite(apply(np.ones(cells))).all():
        raise OutOfReachError(UNDERFLOW)
    try:
        value, vector = largest_real(as_linear_operator(cells, apply))
    except NoAnswerError as error:
        raise OutOfReachError(str(error)) from None
    if not value > LEAST_EIGENVALUE:
        return Estimate(-math.inf, 0.0)
    # The true eigenvector is not negative. Where rounding made the eigenvalue, its vector is not either.
    vector = np.abs(vector)
    return Estimate(math.log(value), np.abs(apply(vector) / value - vector).sum() / vector.sum())


@np.errstate(over="ignore", invalid="ignore")
def pressure_on_cells(
    core: MapCore, power: float, potential: UserFunction | None, cells: int, sign_only: bool = False
) -> Estimate:
    """That of Ulam's matrix, with the errors that a finer grid would not lower.

    With `sign_only` it may be another number of the same sign, which is far cheaper beside a neutral point.
    """
    if (weights := weighted(core, power, potential)) is None:
        return Estimate(math.inf, 0.0)
    operator = MixedUlamOperator(weights.table, cells)
    apply: Apply = operator.apply
    if sign_only and not weights.scale and neutral_cycles(core):
        if operator.widest_part[0].diagonal().max() >= 1:
            return Estimate(math.inf, 0.0)
        apply = between_sweeps(apply, operator.widest_part[0])
    if (found := _log_top_eigenvalue(apply, cells)) == -math.inf:
        return found
    rounding = _ROUNDINGS * (operator.rounding + weights.table.error) * max(abs(power), 1)
    return Estimate(found + weights.scale, found.error_estimate + rounding + 2 * weights.far_error / math.exp(found))


def _has_peak(potential: UserFunction) -> bool:
    means = potential.piecewise.cell_means(potential.domain.grid(_COARSE_CELLS))
    return bool(potential.piecewise.size_range()[1] - means.max() > _PEAK * np.ptp(means) + 1e-9)


def grid_order(core: MapCore) -> float:
    """The error falls no faster than the width of a cell to this power: 1/l for a critical point of order l."""
    return 1 / max([2, *end_orders(without_escaping_corners(core))])


def keeps_critical_point(core: MapCore) -> bool:
    return max(end_orders(without_escaping_corners(core)), default=1) > 1


def spike_error(core: MapCore, power: float, cells: int) -> float:
    """About the weight that the cell at a critical value holds, and spreads evenly."""
    return float(min(abs(power), 1) * cells ** -grid_order(core) * _SPIKE_SHARE)


def pressure_on_grids(core: MapCore, power: float, potential: UserFunction | None = None) -> OnGrids:
    if (critical := keeps_critical_point(core)) and power > 1:
        raise OutOfReachError("the map has a critical point, where the weight is infinite for t > 1")
    if power < 0 and min(end_orders(without_escaping_corners(core)), default=1) < 1:
        raise OutOfReachError("the map has an infinite slope, where the weight is infinite for t < 0")
    if potential is not None and _has_peak(potential):
        raise OutOfReachError("the potential has a pole, or a peak that is too narrow for a grid")
    least = least_pressure(neutral_cycles(core), potential)

    def value(cells: int) -> Estimate:
        found = pressure_on_cells(core, power, potential, cells)
        return Estimate(max(found, least), found.error_estimate)

    return OnGrids(
        value, lambda _: grid_order(core), (lambda _, cells: spike_error(core, power, cells)) if critical else None
    )
