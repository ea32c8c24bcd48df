"""Whether a series is resolved. Every adaptive fit asks here."""

import numpy as np

from acim.arrays import Array, Mask

_TAIL_TERMS = 3
"""An even or odd function has every other coefficient 0, and one more may be small by luck."""


def tail_size(coefficients: Array, terms: int = _TAIL_TERMS) -> Array:
    """The largest of the last coefficients of each series, which estimates the first that is left out."""
    return np.asarray(np.abs(coefficients[..., -terms:]).max(axis=-1))


def is_resolved(tails: Array, tolerance: Array | float, weights: Array | float = 1.0, noise: Array | float = 0) -> Mask:
    """Whether what a tail has above the noise of its samples, times its weight in the answer, is within tolerance.

    The noise is what rounding alone puts there; no finer fit could remove it.
    """
    return np.asarray((tails - noise) * weights <= tolerance)
