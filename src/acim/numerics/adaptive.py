"""Adaptive piecewise Chebyshev interpolation in L1, for functions with jumps and integrable singularities.

A panel is bisected until (last coefficients) * width <= tolerance * |f|_1. The nearest standard method is Chebfun's
splitting, which works in the maximum norm.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from acim import calibration
from acim.arrays import EPSILON, Array, Integers
from acim.errors import NoAnswerError
from acim.numerics import series
from acim.numerics.charted import Function
from acim.numerics.piecewise import Piecewise
from acim.numerics.resolution import is_resolved, tail_size

_EDGE = 1 - 2.0**-30
_MOST_PANELS = 40_000
_SLIVER = 1e-9
"""A function that is undefined on a smaller share of its interval is only singular there."""
_FEWEST_FLOATS = 256
"""A panel that holds no more floats than this has no room for distinct nodes."""
_UNDERFLOW = 1e-290
"""Below this width, a panel's integral would lose digits to underflow."""
_NO_FIT = 1e-4
"""A panel with a larger relative misfit does not fit at all, so its whole mass is in doubt."""
_MOST_IN_DOUBT = 1e-3
"""With a larger share of the mass in doubt, the integral may well be infinite."""


class UndefinedError(ArithmeticError):
    """The function has no finite value around the point that is the argument."""


@dataclass(frozen=True)
class Panels:
    labels: Integers
    left: Array
    right: Array
    coefficients: Array
    errors: Array
    """Estimated, in L1."""

    @property
    def error(self) -> float:
        return float(self.errors.sum())

    def integrals(self) -> Array:
        return self.coefficients @ series.integrals(self.coefficients.shape[1]) * (self.right - self.left) / 2


def refine(
    evaluate: Callable[[Integers, Array], Array],
    left: Array,
    right: Array,
    count: int = 24,
    tolerance: float = 1e-17,
    grain: float = 0.0,
    doubt: float = _MOST_IN_DOUBT,
) -> Panels:
    """Bisect intervals until a series of `count` terms fits each, to `tolerance` times the L1 norm.

    `evaluate` gets the number of the interval that each panel came from, and a row of points for it. It cannot tell
    points apart that are nearer than the `grain`, or than floats.
    """
    # The two outer points see a jump that lies beyond the last node.
    places = np.concatenate([series.interior_nodes(count), [-_EDGE, _EDGE]])
    at_edges = series.vandermonde(places[-2:], count).T
    labels = np.arange(len(left))
    most_panels, span = _MOST_PANELS + 4 * len(left), float(right.max() - left.min())
    done: list[tuple[Integers, Array, Array, Array, Array]] = []
    norm = unresolved = 0.0
    while len(left):
        width = right - left
        x = left[:, None] + width[:, None] * (places + 1) / 2
        values = evaluate(labels, x)
        broken = ~np.isfinite(values[:, :count])
        undefined = (broken.sum(axis=1) > count // 2) & (width > _SLIVER * span)
        if undefined.any():
            raise UndefinedError(x[undefined][0][:count][broken[undefined][0]][0])
        values = np.where(np.isfinite(values), values, 0.0)
        inner = values[:, :count]
        coefficients = (inner - inner[:, :1]) @ series.interior_transform(count)
        coefficients[:, 0] += inner[:, 0]
        size = np.abs(inner).max(axis=1)
        misfit = tail_size(coefficients)
        misfit += np.abs(coefficients @ at_edges - values[:, count:]).max(axis=1) / count**2
        masses = np.abs(inner).mean(axis=1) * width
        resolution = np.maximum(np.spacing(np.maximum(np.abs(left), np.abs(right))), grain)
        noise = 2 * EPSILON * size + 2 * (resolution / width) * np.ptp(inner, axis=1)
        stuck = (width <= _FEWEST_FLOATS * resolution) | (width < _UNDERFLOW)
        fits = is_resolved(misfit, tolerance * (norm + masses.sum()), width, noise)
        accepted = (fits & ~broken.any(axis=1)) | stuck | (len(left) > most_panels)
        norm += masses[accepted].sum()
        in_doubt = masses * (accepted & (misfit * width > tolerance * norm) & (misfit > _NO_FIT * size))
        unresolved += in_doubt.sum()
        errors = calibration.FIT_MISFIT * misfit * width + in_doubt + 2 * EPSILON * masses
        done.append((labels[accepted], left[accepted], right[accepted], coefficients[accepted], errors[accepted]))
        labels, left, right = labels[~accepted], left[~accepted], right[~accepted]
        middle = (left + right) / 2
        labels, left, right = (np.tile(labels, 2), np.concatenate([left, middle]), np.concatenate([middle, right]))
    if unresolved > doubt * norm:
        raise NoAnswerError("It cannot be integrated: it is too singular, or oscillates too fast.")
    return Panels(*(np.concatenate(column) for column in zip(*done, strict=True)))


class Fit(NamedTuple):
    piecewise: Piecewise
    errors: Array
    """The estimated L1 error on each piece."""

    @property
    def error(self) -> float:
        return float(self.errors.sum())

    def error_against(self, density: Function) -> float:
        """Of the integral against a density."""
        edges = self.piecewise.edges
        heights = np.nan_to_num(density.mass_between(edges[:-1], edges[1:]) / self.piecewise.widths, posinf=0)
        # A piece too narrow for its mass to show has the density's value.
        return float(
            np.maximum(np.abs(heights), np.nan_to_num(density(edges[:-1]), posinf=0) * (heights == 0)) @ self.errors
        )


def approximate(
    function: Callable[[Array], Array],
    edges: Array,
    tolerance: float = 1e-17,
    grain: float = 0.0,
    doubt: float = _MOST_IN_DOUBT,
) -> Fit:
    """A piecewise polynomial near `function`, cut at least at `edges`."""
    panels = refine(lambda _, x: function(x), edges[:-1], edges[1:], tolerance=tolerance, grain=grain, doubt=doubt)
    order = np.argsort(panels.left)
    fit = Piecewise(np.append(panels.left[order], edges[-1]), panels.coefficients[order])
    return Fit(fit.trimmed(0.0), panels.errors[order])
