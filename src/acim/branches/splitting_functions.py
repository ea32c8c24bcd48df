"""Cutting a Python function at the jumps and turning points that its samples show."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise

import numpy as np

from acim.arrays import EPSILON, Array
from acim.branches.family import Family
from acim.errors import LimitError
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import exact_fraction, number
from acim.formula.zeros import interior_fractions, lowest_points

_MOST_PIECES = 512


def _jumps(function: Callable[[Array], Array], x: Array, values: Array, length: float) -> Array:
    slopes = np.diff(values) / np.diff(x)
    padded = np.concatenate([slopes[1:2], slopes, slopes[-2:-1]])
    outliers = np.minimum(np.abs(slopes - padded[:-2]), np.abs(slopes - padded[2:])) * np.diff(x)
    suspects = np.flatnonzero(outliers > 1e-6 * length)
    if len(suspects) == 0:
        return x[:0]
    low, high, at_low, at_high = x[suspects], x[suspects + 1], values[suspects], values[suspects + 1]
    trend = padded[suspects]
    for _ in range(60):
        middle = (low + high) / 2
        value = function(middle)
        in_first = np.abs(value - at_low - trend * (middle - low)) > np.abs(at_high - value - trend * (high - middle))
        low, at_low = np.where(in_first, low, middle), np.where(in_first, at_low, value)
        high, at_high = np.where(in_first, middle, high), np.where(in_first, value, at_high)
    return high[np.abs(at_high - at_low) > 1e-6 * length]


def _turns(function: Callable[[Array], Array], x: Array, values: Array, scale: float) -> Array:
    steps = np.diff(values)
    clear = np.flatnonzero(np.abs(steps) > 64 * EPSILON * scale)
    signs = np.sign(steps[clear])
    turning = np.flatnonzero(signs[1:] != signs[:-1])
    if len(turning) == 0:
        return x[:0]
    return lowest_points(
        lambda at: function(at) * signs[turning + 1, None], x[clear[turning]], x[clear[turning + 1] + 1]
    )


def _tidy(point: float, tolerance: float) -> Fraction:
    simple = Fraction(point).limit_denominator(1000)
    return simple if abs(simple - Fraction(point)) <= tolerance else exact_fraction(point)


def split_python_function(branch: Family) -> list[Family]:
    def function(x: Array) -> Array:
        return FLOATS.evaluate(branch.formula, x=x)

    domain = branch.domain
    pending, pieces = [branch], []
    while pending:
        piece = pending.pop()
        left, right = value_of(piece.left), value_of(piece.right)
        x = np.unique(left + (right - left) * interior_fractions(2048))
        x = x[(x > left + 1e-12 * domain.scale) & (x < right - 1e-12 * domain.scale)]
        values = function(x)
        cuts: list[Fraction] = []
        if len(x) > 3 and np.isfinite(values).all():
            cuts = [_tidy(cut, 4 * EPSILON * domain.scale) for cut in _jumps(function, x, values, domain.length)]
            # A smooth peak is flat to rounding over 1e-8, so floats cannot place it more closely.
            cuts = cuts or [_tidy(cut, 2e-8 * domain.length) for cut in _turns(function, x, values, domain.scale)]
        ends = [piece.left, *(number(cut) for cut in sorted(set(cuts)) if left < cut < right), piece.right]
        if len(ends) == 2:
            pieces.append(piece)
        else:
            pending += [replace(piece, left=a, right=b) for a, b in reversed(list(pairwise(ends)))]
        if len(pending) + len(pieces) > _MOST_PIECES:
            raise LimitError(
                f"The number of branches found in the Python function of {branch.name} is past the limit of "
                f"{_MOST_PIECES}. Write it as formula text, or as an acim.BranchFamily."
            )
    return pieces
