"""How fast the points of an open map escape, and how many never do."""

from __future__ import annotations

import math
from functools import cache

from acim.chebyshev.leading import NothingSurvivesError
from acim.density.result import Density
from acim.density.settings import read_settings
from acim.density.solving import solve
from acim.docstrings import verb
from acim.dynamics.cycles import slow_dynamics
from acim.dynamics.diagnosis import diagnose
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.core import MapCore
from acim.maps.files import MapSource, as_map
from acim.statistics.estimates import comparison_levels, discretisation_error, measured_against
from acim.statistics.pressure import map_of, pressure_of

_STEP = 1e-3
"""In t, over which the pressure's slope is measured."""
_SAME = 1e-15


def _keeps_an_interval(core: MapCore) -> bool:
    """Whether points of positive length are seen never to escape."""
    if not core.leaky:
        return True
    slow = slow_dynamics(core)
    return bool(slow.attracting or slow.periodic_interval)


def _by_series(core: MapCore) -> Estimate:
    found = pressure_of(core, 1.0)
    return Estimate(max(-found, 0.0), found.error_estimate)


@verb
def escape_rate(
    tau: MapSource | Density, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The rate at which points escape: the share that is left after n steps falls like exp(-rate n).

    It is 0 for a map with no hole, and infinite if nothing is left after finitely many steps.

    Returns:
        A float with an `error_estimate`.

    Raises:
        NoAnswerError: `tol` cannot be met, or no method resolves the survivors.

    Example:
        >>> round(acim.escape_rate(acim.load_map("6x(1-x)", leaky=True)), 12)
        0.831492987488
    """
    settings = read_settings(method, bins, tol)
    if isinstance(tau, Density):
        settings, tau = tau.settings if (method, bins, tol) == ("auto", None, None) else settings, tau.map
    core = (tau := as_map(tau)).core
    if _keeps_an_interval(core) or diagnose(core).not_expanding:
        return Estimate(0.0, 0.0)
    better = None
    try:
        better = None if core.domain.infinite else _by_series(core)
    except NoAnswerError:
        if settings.method == "chebyshev":
            raise
    if better is not None and (better == math.inf or (settings.method != "ulam" and settings.bins is None)):
        return better
    try:
        solution = solve(tau, settings)
    except NothingSurvivesError:
        return Estimate(math.inf, 0.0)
    if better is not None:
        return measured_against(-math.log(solution.levels[-1].operator.eigenvalue), better)
    rates = [-math.log(level.operator.eigenvalue) for level in comparison_levels(solution)]
    return Estimate(max(rates[-1], 0.0), discretisation_error(solution, rates) + solution.levels[-1].operator.rounding)


@verb
def dimension(tau: MapSource | Density) -> Estimate:
    """The Hausdorff dimension of the points that never escape: the least t at which the pressure is not positive.

    Returns:
        A float with an `error_estimate`.

    Raises:
        NoAnswerError: A neutral or critical point survives.

    Example:
        >>> round(acim.dimension(acim.load_map("3x mod 1").with_hole("1/3", "2/3")), 12)
        0.630929753571
    """
    from scipy.optimize import brentq

    core = map_of(tau)
    core.require_plain("The dimension", "open")
    if _keeps_an_interval(core):
        return Estimate(1.0, 0.0)
    at = cache(lambda t: pressure_of(core, t))
    if core.table.smooth and diagnose(core).not_expanding:
        raise NoAnswerError(f"The dimension is out of reach: {diagnose(core).not_expanding}.")
    if at(1.0) >= -at(1.0).error_estimate:
        return Estimate(1.0, 2 * at(1.0).error_estimate / max((at(1 - _STEP) - at(1.0)) / _STEP, _SAME))
    low, high = 0.0, 1.0
    if at(low) <= at(low).error_estimate:  # At most countably many survive.
        return Estimate(0.0, 0.0 if at(low) < 0 else at(low).error_estimate)
    while at(low) == math.inf:
        if high - low < _SAME:  # The pressure falls from infinity to below 0 at once.
            return Estimate(high, 1e-12)
        low, high = (middle, high) if at(middle := (low + high) / 2) > 0 else (low, middle)
    root = float(brentq(at, low, high, xtol=_SAME, rtol=1e-15))
    slope = (at(root) - at(root + _STEP)) / _STEP
    return Estimate(root, (abs(at(root)) + at(root).error_estimate) / slope + _SAME)
