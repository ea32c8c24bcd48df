"""The escape rate of an open map, -P(1), and the dimension of its survivors, where P(t) = 0 (Bowen 1979)."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from acim.density.result import Density
from acim.docstrings import verb
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.files import MapSource, Parameters
from acim.measures.subjects import subject_with
from acim.measures.thermodynamics import Pressures, thermodynamics_of

_STEP = 1e-3
"""In t, over which the pressure's slope is measured."""
_SAME = 1e-15
_NEWTON_STEPS = 3
_OFF_CENTRE = 0.55
"""Sums start to diverge at round numbers such as 1/2, where it is hard to tell whether they do."""
_FIRST_REACH = 1 / 256
"""How far from one resolution's dimension the next one's is looked for first."""


@verb
def escape_rate(
    tau: MapSource | Density,
    *,
    parameters: Parameters = None,
    method: str = "auto",
    bins: int | None = None,
    tol: float | None = None,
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
    tilted = thermodynamics_of(subject_with(tau, parameters), method, bins, tol)
    if tilted.system.keeps_an_interval or tilted.system.diagnosis.not_expanding:
        return Estimate(0.0, 0.0)
    found = tilted.pressure("The escape rate", 1.0, quiet=True)
    return Estimate(max(0.0, -found), found.error_estimate)


def _first_zero(at: Callable[[float], Estimate], same: float, near: float | None = None) -> Estimate:
    """In [0, 1]. The pressure falls as t rises, and is asked for several times at one t."""
    from scipy.optimize import brentq

    reach = _FIRST_REACH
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
    # A pressure that is well within its own error of 0 ends the search.
    root = float(brentq(lambda t: at(t) * (8 * abs(at(t)) > at(t).error_estimate), low, high, xtol=same, rtol=1e-15))
    slope = (at(root) - at(root + _STEP)) / _STEP
    return Estimate(root, (abs(at(root)) + at(root).error_estimate) / slope + same)


def _by_newton(pressure: Pressures, cheaper: Pressures) -> Estimate | None:
    """Newton's method from the zero of the cheaper pressure. None unless that gives all the digits."""
    rough = cache(cheaper.of_same_sign)
    root = float(_first_zero(rough, cheaper.accuracy))
    if not _STEP < root < 1:
        return None
    left, middle, right = rough(root - _STEP), rough(root), rough(min(root + _STEP, 1.0))
    # The pressure is convex, so its slope lies between those of the chords on either side.
    steepest = (left - middle + left.error_estimate + middle.error_estimate) / _STEP
    flattest = (middle - right - middle.error_estimate - right.error_estimate) / min(_STEP, 1 - root)
    if not 0 < flattest <= steepest < math.inf:
        return None
    slope = (steepest + flattest) / 2
    for _ in range(_NEWTON_STEPS):
        found = pressure.of_same_sign(root)
        root, doubt = root + found / slope, abs(found) * (1 - flattest / slope)
        if doubt <= found.error_estimate:
            return Estimate(root, (doubt + found.error_estimate) / flattest)
    return None


@verb
def dimension(
    tau: MapSource | Density,
    *,
    parameters: Parameters = None,
    method: str = "auto",
    bins: int | None = None,
    tol: float | None = None,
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
    tilted, latest = thermodynamics_of(subject_with(tau, parameters), method, bins, tol), None
    tilted.require_one_map("The dimension")
    if tilted.system.keeps_an_interval:
        return Estimate(1.0, 0.0)

    def bowen(pressure: Pressures) -> Estimate:
        nonlocal latest  # Each resolution starts from the answer of the one before.
        with suppress(NoAnswerError):
            if (cheaper := pressure.cheaper()) and (found := _by_newton(pressure, cheaper)) is not None:
                return found
        latest = _first_zero(cache(pressure.of_same_sign), pressure.accuracy, latest)
        return latest

    return tilted.zero("The dimension", bowen)
