"""A function that behaves like a power near 0, kept to its own relative accuracy however small it is.

It is x^order exp(H(log x)), with H a piecewise Chebyshev series. Any further powers of x are smooth in log x.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from flint import arb

from acim.arrays import EPSILON, Array, Mask, Values
from acim.errors import NoAnswerError
from acim.numerics import series
from acim.numerics.piecewise import Piecewise
from acim.numerics.resolution import is_resolved, tail_size

TERMS = 20
LEAST = 1e-280
"""The smallest argument. Below the last panel, H is taken to be constant."""
DEPTHS = ((0, 0.7, 2, 4.5, 10, 21, 44), (44, 90), (90, 180), (180, 360), (360, 640))
"""Edges of the panels, as logarithms below the top. Each group is fitted only if H still varies above it."""
_MOST_PANELS = 60
_SLOPES_AT_BOTTOM = (-1.0) ** np.arange(TERMS) * np.arange(TERMS) ** 2
_SETTLED = 1e-6
"""A panel on which H varies less, and which is level at its bottom, has nothing below it."""

logarithms: Callable[[Values], Values] = np.frompyfunc(arb.log, 1, 1)
Sampler = Callable[[Array], tuple[Values, Values]]
"""From parameters to the logarithms of arguments and of values, as python-flint numbers. Both rise with it."""


@dataclass(frozen=True)
class LogSeries:
    order: float
    shape: Piecewise
    """H."""
    misfit: float

    def __call__(self, x: Array) -> Array:
        return np.asarray(x**self.order * np.exp(self.shape(np.clip(np.log(x), *self.shape.edges[[0, -1]]))))

    def scaled(self, factor: float) -> LogSeries:
        coefficients = self.shape.coefficients.copy()
        coefficients[:, 0] += np.log(factor)
        return LogSeries(self.order, Piecewise(self.shape.edges, coefficients), self.misfit)

    @property
    def top(self) -> float:
        return math.exp(self.shape.edges[-1])

    @property
    def plain_below(self) -> float:
        """Below this it is a pure power to rounding, or nothing more is known."""
        varying = np.abs(self.shape.coefficients[:, 1:]).sum(axis=1) > EPSILON
        return math.exp(self.shape.edges[np.argmax(np.append(varying, True))])


def is_settled(lowest: Array, noise: Array | float = EPSILON) -> Mask:
    """Whether H, which has these coefficients on its lowest panel, is constant below it."""
    return np.asarray((np.abs(lowest @ _SLOPES_AT_BOTTOM) < noise) & (np.abs(lowest[..., 1:]).sum(axis=-1) < _SETTLED))


def _fit_panels(sample: Sampler, order: float, top: float, depths: Array) -> tuple[Array, Array, Array]:
    """The ends in log x, the coefficients and their noise, for panels given by their two depths."""
    places = (1 - series.end_to_end_nodes(TERMS)) / 2
    arguments, values = sample(top * np.exp(-(depths[:, :1] + np.diff(depths) * places)))
    heights = values - arguments * arb(order)
    # Differences are taken before rounding, so that the derivative is accurate too.
    rise, run = ((each - each[:, :1]).astype(float) for each in (heights, arguments))
    if not (np.isfinite(rise).all() and np.all(np.diff(run) > 0)):
        raise NoAnswerError("it does not behave like a power near an end")
    basis = series.vandermonde((2 * run / run[:, -1:] - 1).ravel(), TERMS).reshape(-1, TERMS, TERMS)
    coefficients = np.linalg.solve(basis, rise[..., None])[..., 0]
    coefficients[:, 0] += heights[:, 0].astype(float)
    return arguments[:, [0, -1]].astype(float), coefficients, 4 * EPSILON * np.abs(rise).max(axis=1)


def fit_log_series(sample: Sampler, order: float, top: float, deepest: float) -> LogSeries:
    """For parameters from `top` down, by a factor of at most exp(deepest)."""
    found: list[tuple[Array, Array]] = []
    for group in DEPTHS:
        pending = np.array([(start, min(stop, deepest)) for start, stop in pairwise(group) if start < deepest])
        while len(pending):
            if len(found) + len(pending) > _MOST_PANELS:
                raise NoAnswerError("it does not behave like a power near an end")
            ends, coefficients, noise = _fit_panels(sample, order, top, pending)
            good = is_resolved(tail_size(coefficients), noise + EPSILON / 8)
            found += zip(ends[good], coefficients[good], strict=True)
            middles = pending[~good].mean(axis=1)
            pending = np.stack([np.append(pending[~good, 0], middles), np.append(middles, pending[~good, 1])], axis=1)
        found.sort(key=lambda panel: panel[0][0])
        if is_settled(found[0][1]):
            break
    ends, coefficients = (np.array(column) for column in zip(*found, strict=True))
    return LogSeries(
        order, Piecewise(np.append(ends[:, 0], ends[-1, 1]), coefficients), float(tail_size(coefficients).max())
    )
