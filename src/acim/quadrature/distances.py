"""The L1 distance, the integral of |f - g|, between densities of either kind, and from a user's function."""

import numpy as np

from acim.arrays import Array
from acim.branches.domain import Intervals
from acim.errors import NoAnswerError
from acim.maps.functions import UserFunction
from acim.numerics.charted import Charted, Function
from acim.numerics.folded import Shown
from acim.numerics.piecewise import Piecewise, merged
from acim.quadrature.adaptive_gauss import ChartSamples

_MANY_CELLS = 100_000
"""Cells this many are so short that one secant step finds where a difference changes sign."""
_BISECTIONS = 12


def _crossings(first: Shown, second: Shown, points: Array) -> Array:
    def difference(x: Array) -> Array:
        with np.errstate(invalid="ignore"):
            return np.nan_to_num(first(x) - second(x), posinf=1e300, neginf=-1e300)

    low, high = np.nextafter(points[:-1], np.inf), np.nextafter(points[1:], -np.inf)
    at_low, at_high = difference(low), difference(high)
    changes = (np.sign(at_low) * np.sign(at_high) < 0) & (high > low)
    low, high, at_low, at_high = low[changes], high[changes], at_low[changes], at_high[changes]
    for _ in range(_BISECTIONS if len(low) < _MANY_CELLS else 0):
        middle = (low + high) / 2
        left = np.sign(value := difference(middle)) == np.sign(at_low)
        low, at_low = np.where(left, middle, low), np.where(left, value, at_low)
        high, at_high = np.where(left, high, middle), np.where(left, at_high, value)
    return np.asarray(low + (high - low) * (at_low / (at_low - at_high)))


def _require_finite(*functions: Shown) -> None:
    if any(each.integral() == np.inf for each in functions):
        raise NoAnswerError("The measure is infinite, so it has no L1 distance to speak of. Compare values instead.")


def distance_between(first: Shown, second: Shown) -> float:
    """With a spike, the sum over the cells on which the difference keeps its sign of the difference in their masses."""
    if isinstance(first, Piecewise) and isinstance(second, Piecewise):
        return (first - second).absolute_integral()
    _require_finite(first, second)
    points = merged(*(each.sample_points(2 * each.degree) for each in (first, second)))
    points = merged(points, _crossings(first, second, points))
    return float(np.abs(first.cell_masses(points) - second.cell_masses(points)).sum())


def distance_from(density: Shown, function: UserFunction) -> float:
    if function.given is not None:
        return distance_between(density, function.given)
    if not isinstance(density, Charted):
        return distance_between(density, function.piecewise)
    _require_finite(density)
    return ChartSamples(density, function).distance()


def stray_mass(density: Function, support: Intervals) -> float:
    """The part of a probability that lies outside these intervals."""
    return max(0.0, 1 - float(density.mass_between(*np.array(support, dtype=float).T).sum()))
