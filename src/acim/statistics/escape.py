"""How fast the points of an open map escape, and how many never do."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial

from acim.density.result import Density
from acim.docstrings import verb
from acim.dynamics.cycles import slow_dynamics
from acim.dynamics.diagnosis import diagnose
from acim.dynamics.spikes import Spikes
from acim.estimate import Estimate
from acim.maps.core import MapCore
from acim.maps.files import MapSource
from acim.statistics.methods import OnGrids, OutOfReachError, by_best_method, read_map
from acim.statistics.pressure_grids import (
    grid_order,
    keeps_critical_point,
    pressure_on_cells,
    pressure_on_grids,
)
from acim.statistics.pressure_series import pressure_by_series
from acim.statistics.weights import neutral_cycles

_STEP = 1e-3
"""In t, over which the pressure's slope is measured."""
_SAME, _SAME_ON_GRIDS = 1e-15, 1e-10
_SLOWEST_ORDER = 0.05
_OFF_CENTRE = 0.55
"""Sums start to diverge at round numbers such as 1/2, where it is hard to tell whether they do."""
_FIRST_REACH = 1 / 256
"""How far from one grid's dimension the next one's is looked for first."""


def _keeps_an_interval(core: MapCore) -> bool:
    """Whether points of positive length are seen never to escape."""
    if not core.leaky:
        return True
    slow = slow_dynamics(core)
    return bool(slow.attracting or slow.periodic_interval)


@verb
def escape_rate(
    tau: MapSource | Density, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The rate at which points escape: the share that is left after n steps falls like exp(-rate n).

    It is 0 for a map with no hole, and infinite if nothing is left after finitely many steps.

    Args:
        tol: The largest acceptable error estimate.

    Returns:
        A float with an `error_estimate`.

    Raises:
        NoAnswerError: `tol` cannot be met, or no method resolves the survivors.

    Example:
        >>> round(acim.escape_rate(acim.load_map("6x(1-x)", leaky=True)), 12)
        0.831492987488
    """
    core, settings = read_map(tau, method, bins, tol)
    if _keeps_an_interval(core) or diagnose(core).not_expanding:
        return Estimate(0.0, 0.0)
    methods = partial(pressure_by_series, core, 1.0), partial(pressure_on_grids, core, 1.0)
    found = by_best_method("The escape rate", core, settings, *methods, quiet=True)
    return Estimate(max(0.0, -found), found.error_estimate)


def _first_zero(pressure: Callable[[float], Estimate], same: float, near: float | None = None) -> Estimate:
    """In [0, 1]. The pressure falls as t rises."""
    from scipy.optimize import brentq

    at, reach = cache(pressure), _FIRST_REACH
    low, high = (0.0, 1.0) if near is None else (max(near - reach, 0.0), min(near + reach, 1.0))
    while at(high) >= -at(high).error_estimate:
        if high == 1:
            return Estimate(1.0, 2 * at(1.0).error_estimate / max((at(1 - _STEP) - at(1.0)) / _STEP, _SAME))
        high = min(high + (reach := 4 * reach), 1.0)
    while at(low) <= at(low).error_estimate:
        if low == 0:  # At most countably many survive.
            return Estimate(0.0, 0.0 if at(low) < 0 else at(low).error_estimate)
        low = max(low - (reach := 4 * reach), 0.0)
    while at(low) == math.inf:
        if high - low < same:  # The pressure falls from infinity to below 0 at once.
            return Estimate(high, max(same, 1e-12))
        low, high = (middle, high) if at(middle := low + _OFF_CENTRE * (high - low)) > 0 else (low, middle)
    root = float(brentq(at, low, high, xtol=same, rtol=1e-15))
    slope = (at(root) - at(root + _STEP)) / _STEP
    return Estimate(root, (abs(at(root)) + at(root).error_estimate) / slope + same)


def _dimension_by_series(core: MapCore) -> Estimate:
    if lingering := diagnose(core).not_expanding:
        raise OutOfReachError(lingering)
    return _first_zero(partial(pressure_by_series, core), _SAME)


def _dimension_on_grids(core: MapCore) -> OnGrids:
    latest: Estimate | None = None
    level = 0.0 if neutral_cycles(core) else None

    def value(cells: int) -> Estimate:
        nonlocal latest
        latest = _first_zero(lambda t: pressure_on_cells(core, t, None, cells, level), _SAME_ON_GRIDS, latest)
        return latest

    def order(found: float) -> float:
        """A cell weighs its width to the dimension, and one at a neutral point weighs more."""
        slow = slow_dynamics(core)
        flattest = max([0.0, *(each.order for each in slow.exact_neutral), *(each.order for each in slow.neutral)])
        return max(min(found * (1 + flattest) - flattest, 2 * found * grid_order(core), 1 / 2), _SLOWEST_ORDER)

    def spike(found: float, cells: int) -> float:
        return Spikes(core, found).error(0.0, cells)

    return OnGrids(value, order, spike if keeps_critical_point(core) else None)


@verb
def dimension(
    tau: MapSource | Density, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The Hausdorff dimension of the points that never escape: the least t at which the pressure is not positive.

    Args:
        tol: The largest acceptable error estimate.

    Returns:
        A float with an `error_estimate`.

    Raises:
        NoAnswerError: `tol` cannot be met, or no method resolves the survivors.

    Example:
        >>> round(acim.dimension(acim.load_map("3x mod 1").with_hole("1/3", "2/3")), 12)
        0.630929753571
    """
    core, settings = read_map(tau, method, bins, tol)
    core.require_plain("The dimension", "open")
    if _keeps_an_interval(core):
        return Estimate(1.0, 0.0)
    methods = partial(_dimension_by_series, core), partial(_dimension_on_grids, core)
    return by_best_method("The dimension", core, settings, *methods)
