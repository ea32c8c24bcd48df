"""An observable on an infinite domain: whether its mean exists, and a bounded one to take its place."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from acim import calibration
from acim.errors import NoAnswerError, warn
from acim.formula.expression import Expr, X, build, number
from acim.maps.functions import UserFunction
from acim.schemes.protocol.ladder import Ladder

_TAILS = 4.0 ** -np.arange(2, 21)
_ABOVE_NOISE = 300
"""The mass of a tail is trusted while it is this many times the density's error."""
_NEAREST, _NEAREST_WAVE = 1e-11, 2e-4
"""To the end, as u. Further out, floats place x too roughly, and an oscillating function has too many waves."""
_OVERFLOW = 1e-6
"""At this u from the end, exp(x) overflows and powers of x do not."""
_LAST_TERMS = 3
_DIVERGENT = 0.97
"""Terms that fall by less than this ratio are taken to have no sum."""
_LIGHT, _LEAST_TAIL = 0.5, 1e-14
_MILD = 0.75
"""A function that grows more slowly than x to this power is integrated as it is."""


@dataclass(frozen=True)
class _FarCut:
    place: float | None
    """The u beyond which the observable is held constant."""
    error: float = 0.0


def _cut(ladder: Ladder, observable: UserFunction, power: int, side: int) -> _FarCut:
    domain, density = observable.domain, ladder.shown
    support = ladder.system.domain.folded_set(ladder.system.diagnosis.support)
    end, last = (domain.high, support[-1][1]) if side > 0 else (domain.low, support[0][0])
    if np.isfinite(domain.outer(end)):
        return _FarCut(None)
    if last != end:
        return _FarCut(last + (end - last) / 64)
    if density.integral() == np.inf:
        return _FarCut(None)
    tails = _TAILS[: max(np.count_nonzero(_ABOVE_NOISE * ladder.error < _TAILS), _LAST_TERMS + 1)]
    u = density.where_integral_reaches(density.integral() * (1 - tails if side > 0 else tails))
    u = u[: max(np.count_nonzero(np.abs(end - u) > _NEAREST), 2)]
    steps = np.diff(observable(end - (end - u[-1]) * np.linspace(1, 1.3, 9)))
    oscillates = steps.min() < -1e-6 * np.abs(steps).max() and steps.max() > 1e-6 * np.abs(steps).max()
    oscillates = oscillates and np.abs(steps).max() > 1e-3 * abs(observable(u[-1:])[0])
    count = max(np.count_nonzero(np.abs(end - u) > _NEAREST_WAVE * oscillates), 2)
    u, tails = u[:count][-_LAST_TERMS - 1 :], tails[:count][-_LAST_TERMS - 1 :]
    # The largest of a few values in each step, since the observable may oscillate.
    sizes = np.abs(observable(end - np.outer(end - u, np.linspace(1, 1.3, 7)))).max(axis=1) ** power
    growth, stretch = (sizes[-1] / max(sizes[0], 1e-300), abs((end - u[0]) / (end - u[-1])))
    ratio = (growth * tails[-1] / tails[0]) ** (1 / (len(u) - 1))
    if not ratio < _DIVERGENT:
        what, subject = (
            ("mean does", "observable") if power == 1 else ("variance and correlations do", "observable's square")
        )
        raise NoAnswerError(
            f"The {what} not exist: toward x = {domain.shown(end)} the {subject} grows as fast as the measure of the "
            "tail falls, or too nearly so to tell."
        )
    if ladder.system.has_chance and not np.isfinite(observable(np.array([end - side * _OVERFLOW]))[0]):
        warn(
            f"Toward x = {domain.shown(end)} the observable grows faster than any power. The result counts the "
            "tail as far as floats show it. If that is a power law, as where noise multiplies, the truth is infinite."
        )
    if growth < stretch**_MILD and not oscillates:
        return _FarCut(None)
    if ratio < _LIGHT and not oscillates and ladder.error < tails[-1]:
        # So light a tail can be followed as far as the density's own error.
        tail = max(ladder.error, _LEAST_TAIL)
        (place,) = density.where_integral_reaches(density.integral() * np.array([1 - tail if side > 0 else tail]))
        if (size := abs(observable(np.array([place]))[0]) ** power) * tail < sizes[-1] * tails[-1]:
            return _FarCut(float(place), float(calibration.FAR_TAIL * max(size, sizes[-1]) * tail / (1 - ratio)))
    return _FarCut(float(u[-1]), float(calibration.FAR_TAIL * sizes[-1] * tails[-1] / (1 - ratio)))


def held_far_out(ladder: Ladder, observable: UserFunction, power: int) -> tuple[UserFunction, float]:
    """An observable whose power can be integrated in u, and what the change may cost that power's mean."""
    if not observable.domain.infinite or observable.expr is None:
        return observable, 0.0
    cuts = [_cut(ladder.yardstick or ladder, observable, power, side) for side in (-1, 1)]
    held: Expr = X
    for operation, cut in zip(("max", "min"), cuts, strict=True):
        held = held if cut.place is None else build(operation, held, number(Fraction(cut.place)))
    return replace(observable, expr=observable.expr.substitute({X: held})), sum(cut.error for cut in cuts)
