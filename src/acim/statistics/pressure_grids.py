"""The pressure by Ulam's method, which needs no smooth eigenfunction."""

from __future__ import annotations

import math

import numpy as np

from acim.chebyshev.leading import NOTHING, largest_real
from acim.dynamics.escaping import without_escaping_corners
from acim.dynamics.spikes import Spikes, end_orders, has_critical_point
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.core import MapCore
from acim.maps.functions import UserFunction
from acim.statistics.methods import OnGrids, OutOfReachError
from acim.statistics.weights import LEAST_EIGENVALUE, UNDERFLOW, least_pressure, neutral_cycles, weighted
from acim.ulam.mixed import MixedUlamOperator
from acim.ulam.solver import Apply, as_linear_operator, between_sweeps

_ROUNDINGS = 16
_CLEAR = 1.0
"""So far below a neutral cycle's own pressure, no finer grid is expected to rise above it."""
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
    core: MapCore, power: float, potential: UserFunction | None, cells: int, level: float | None = None
) -> Estimate:
    """That of Ulam's matrix, with the errors that a finer grid would not lower.

    With a `level` it is only on the same side of that, which is far cheaper to tell beside a neutral point. It then
    counts each passage by that point as one step.
    """
    if (weights := weighted(core, power, potential)) is None:
        return Estimate(math.inf, 0.0)
    operator, shift = MixedUlamOperator(weights.table, cells), weights.scale
    apply: Apply = operator.apply
    if level is not None:
        operator.eigenvalue, shift = max(float(np.exp(level - shift)), LEAST_EIGENVALUE), level
        if not (part := operator.widest_part[0] * (1 / operator.eigenvalue)).diagonal().max() < 1:
            return Estimate(math.inf, 0.0)
        apply = between_sweeps(apply, part)
    found, is_plain = _log_top_eigenvalue(apply, cells), power == 1 and potential is None
    if found == -math.inf or (is_plain and found < math.log(NOTHING)):
        if not is_plain and level is None and pressure_on_cells(core, 1.0, None, cells) > -math.inf:
            raise OutOfReachError(UNDERFLOW)
        return Estimate(-math.inf, 0.0)
    rounding = _ROUNDINGS * (operator.rounding + weights.table.error) * max(abs(power), 1)
    return Estimate(found + shift, found.error_estimate + rounding + 2 * weights.far_error / math.exp(found))


def _has_peak(potential: UserFunction) -> bool:
    means = potential.piecewise.cell_means(potential.domain.grid(_COARSE_CELLS))
    return bool(potential.piecewise.size_range()[1] - means.max() > _PEAK * np.ptp(means) + 1e-9)


def grid_order(core: MapCore) -> float:
    """The error falls no faster than the width of a cell to this power: 1/l for a critical point of order l."""
    return 1 / max([2, *end_orders(without_escaping_corners(core))])


def keeps_critical_point(core: MapCore) -> bool:
    return has_critical_point(without_escaping_corners(core))


def pressure_on_grids(core: MapCore, power: float, potential: UserFunction | None = None) -> OnGrids:
    if (critical := keeps_critical_point(core)) and power > 1:
        raise OutOfReachError("the map has a critical point, where the weight is infinite for t > 1")
    if power < 0 and min(end_orders(without_escaping_corners(core)), default=1) < 1:
        raise OutOfReachError("the map has an infinite slope, where the weight is infinite for t < 0")
    if potential is not None and _has_peak(potential):
        raise OutOfReachError("the potential has a pole, or a peak that is too narrow for a grid")
    least = least_pressure(neutral_cycles(core), potential)

    def value(cells: int) -> Estimate:
        if least > -math.inf and (margin := pressure_on_cells(core, power, potential, cells, least)) < least:
            return margin if margin > least - _CLEAR else Estimate(least - _CLEAR, 0.0)
        return pressure_on_cells(core, power, potential, cells)

    spikes = Spikes(core, power, potential)
    return OnGrids(
        value, lambda _: grid_order(core), spikes.error if critical else None, max(least, spikes.least_pressure)
    )
