"""Array types, and the rule that a number in gives a number out."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from acim.errors import InputError, quoted

Array = NDArray[np.float64]
Integers = NDArray[np.int64]
Mask = NDArray[np.bool_]
Values = NDArray[Any]
"""Floats, or python-flint numbers in an object array."""
Seed = int | np.random.Generator | None

EPSILON = float(np.finfo(np.float64).eps)


def pointwise(function: Callable[[Array], Array], points: ArrayLike) -> Any:
    """Apply a function of flat arrays to a number or to an array of any shape."""
    try:
        if points is None or np.iscomplexobj(points):
            raise TypeError
        array = np.asarray(points, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"Expected a real number or an array of them, not {quoted(points)}.") from None
    result = function(array.flatten()).reshape(array.shape)
    return float(result) if array.ndim == 0 else result


def ragged_ranges(starts: Values, counts: Values) -> tuple[Integers, Values]:
    """The ranges start, start + 1, ... of the given lengths, joined, and the range each entry is from."""
    owners = np.repeat(np.arange(len(counts)), counts)
    offsets = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    return owners, starts[owners] + offsets


def cells_holding(edges: Array, points: Array) -> Integers:
    """The cell of each point. A cell holds its left edge, and the end cells hold what lies beyond them."""
    return np.clip(np.searchsorted(edges, points, side="right") - 1, 0, len(edges) - 2)


def distance_to_nearest(edges: Array, points: Array) -> Array:
    cells = cells_holding(edges, points)
    return np.asarray(np.minimum(np.abs(points - edges[cells]), np.abs(edges[cells + 1] - points)))


def sums_between(terms: Array, starts: Integers, stops: Integers) -> Array:
    """The sum of terms[start:stop] for each range, with no digits lost to huge terms outside it."""
    return np.where(
        stops > starts, np.add.reduceat(np.append(terms, 0), np.ravel([starts, stops], order="F"))[::2], 0.0
    )


def random_generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"The seed must be a whole number of at least 0 or a NumPy generator, not {quoted(seed)}."
        ) from None


def read_orbit(orbit: ArrayLike) -> Array:
    points: Array = np.asarray(pointwise(np.asarray, orbit))
    if points.ndim != 1 or len(points) == 0 or np.isnan(points).any():
        raise InputError(f"An orbit is a list of numbers, such as tau.orbit(0.3, 50) gives, not {quoted(orbit)}.")
    return points
