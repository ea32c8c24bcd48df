"""The random numbers that a step draws, as variables of its formula.

Each is standard normal or uniform in (0, 1). Any other law is a function of a normal one: its quantile at the level
Phi(z), which is smooth in z even where the law's density is not bounded.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from acim.arrays import Array
from acim.errors import LimitError
from acim.formula.expression import PI, Expr, build, variable
from acim.memory import cached_property

DRAW, _NORMAL = "draw ", "draw normal "
"""A variable whose name starts so is drawn anew at each stage."""
DEVIATIONS = 8.6
"""Past so many, a Gaussian has less than 1e-17 left."""
_TERMS, _FIRST_PIECES, _MOST_PIECES, _FIT = 16, 16, 256, 1e-15
_LEAST_LEVEL, _MOST_VALUES = 1e-17, 10**6


def uniform_draw(name: str) -> Expr:
    return variable(f"{DRAW}{name}")


def normal_draw(name: str) -> Expr:
    return variable(f"{_NORMAL}{name}")


def in_uniform_draws(formula: Expr) -> Expr:
    """By Box and Muller's method."""
    normals = {}
    for name in (each.removeprefix(_NORMAL) for each in formula.variables if each.startswith(_NORMAL)):
        radius = build("sqrt", -2 * build("log", uniform_draw(name)))
        normals[normal_draw(name)] = radius * build("cos", 2 * PI * uniform_draw(f"angle {name}"))
    return formula.substitute(normals) if normals else formula


def _bell(z: Array) -> Array:
    return np.asarray(np.exp(-z * z / 2) / math.sqrt(2 * math.pi))


class Quantiles:
    """Those of a frozen distribution of SciPy, by the normal score of their level."""

    def __init__(self, law: Any) -> None:
        self.law, self.name = law, law.dist.name
        self.is_discrete = hasattr(law, "pmf")
        self.support = np.array(law.support(), dtype=float)

    def _exactly(self, z: Array) -> Array:
        from scipy.special import ndtr

        values, upper, tails = np.empty(z.shape), z > 0, np.maximum(ndtr(-np.abs(z)), _LEAST_LEVEL)
        with np.errstate(all="ignore"):
            values[~upper], values[upper] = self.law.ppf(tails[~upper]), self.law.isf(tails[upper])
            # Some laws have no quantiles of their own for the far tails.
            broken = ~np.isfinite(values)
            values[broken] = self.law.ppf(ndtr(z[broken]).clip(1e-15, 1 - 1e-15))
        return values

    @cached_property
    def _fit(self) -> tuple[Any, float]:
        """SciPy's own take up to a millisecond each. The arsinh keeps a heavy tail from taking all the digits."""
        from acim.numerics import series
        from acim.numerics.piecewise import Piecewise
        from acim.numerics.resolution import tail_size

        edges = np.linspace(-DEVIATIONS, DEVIATIONS, _FIRST_PIECES + 1)
        while True:
            middles, widths = (edges[1:] + edges[:-1]) / 2, np.diff(edges)
            z = middles[:, None] + widths[:, None] * series.interior_nodes(_TERMS) / 2
            coefficients = np.arcsinh(self._exactly(z)) @ series.interior_transform(_TERMS)
            errors = tail_size(coefficients, terms=2) * _bell(z).max(axis=1) * widths
            failing = errors > max(_FIT, errors.max() / 100)
            if not failing.any() or len(edges) + failing.sum() > _MOST_PIECES:
                return Piecewise(edges, coefficients), float(errors.sum())
            edges = np.union1d(edges, middles[failing])

    @cached_property
    def _steps(self) -> tuple[Array, Array]:
        """The values of a discrete law, and the scores at which they change."""
        first, last = self._exactly(np.array([-DEVIATIONS, DEVIATIONS]))
        if not last - first < _MOST_VALUES:
            raise LimitError(f"The number of values that {self.name} takes is past the limit of {_MOST_VALUES:,}.")
        return (values := np.arange(first, last + 1)), self._scores(values[:-1], self.law.median())

    @property
    def error(self) -> float:
        """The estimated mean error of a value."""
        return 0.0 if self.is_discrete else self._fit[1]

    def scores(self, values: Array) -> Array:
        return self._scores(values, float(self(np.zeros(1))[0]))

    def _scores(self, values: Array, median: float) -> Array:
        from scipy.special import ndtri

        z, upper = np.empty(len(values)), values > median
        z[~upper], z[upper] = ndtri(self.law.cdf(values[~upper])), -ndtri(self.law.sf(values[upper]))
        return z.clip(-DEVIATIONS, DEVIATIONS)

    def __call__(self, z: Array) -> Array:
        z = np.clip(z, -DEVIATIONS, DEVIATIONS)
        if self.is_discrete:
            values, scores = self._steps
            return np.asarray(values[np.searchsorted(scores, z)])
        return np.asarray(np.sinh(self._fit[0](np.ravel(z))).clip(*self.support)).reshape(np.shape(z))


@dataclass(frozen=True)
class Variate:
    draw: Expr
    """Its variable."""
    value: Expr
    """The one node through which a formula depends on that: the variable itself, or a call of `Quantiles`."""

    @property
    def name(self) -> str:
        return str(self.draw.value)

    @property
    def is_normal(self) -> bool:
        return self.name.startswith(_NORMAL)

    @property
    def quantiles(self) -> Quantiles | None:
        return None if self.value is self.draw else self.value.value

    @property
    def is_bounded(self) -> bool:
        """Whether its law has an end, at which it leaves a kink in a density."""
        return not self.is_normal if self.quantiles is None else bool(np.isfinite(self.quantiles.support).any())

    def grid(self, cells: int) -> Array:
        """Equal cells of all the values that it takes."""
        return np.linspace(-DEVIATIONS, DEVIATIONS, cells + 1) if self.is_normal else np.linspace(0, 1, cells + 1)

    def density(self, z: Array) -> Array:
        return _bell(z) if self.is_normal else np.ones(z.shape)

    def values(self, z: Array) -> Array:
        return z if self.quantiles is None else self.quantiles(z)

    def draws(self, values: Array) -> Array:
        """The inverse of `values`."""
        return values if self.quantiles is None else self.quantiles.scores(values)


def is_quantile(node: Expr) -> bool:
    return node.op == "call" and isinstance(node.value, Quantiles)


def variates_in(*formulas: Expr) -> list[Variate]:
    nodes = dict.fromkeys(node for formula in formulas for node in formula.nodes)
    through = {node.args[0]: node for node in nodes if is_quantile(node)}
    draws = (node for node in nodes if node.op == "variable" and node.value.startswith(DRAW))
    return [Variate(draw, through.get(draw, draw)) for draw in draws]
