"""One term of a transfer operator (Ruelle 1978). With the factor 1 and the power 1 it is that of Perron and Frobenius.

(L f)(y) = the sum of factor(x) f(x) / |slope(x)|^power over the preimages x of y
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acim.arrays import Array
from acim.inverses.rows.arrays import Rows, joined
from acim.inverses.table import BranchTable
from acim.numerics.adaptive import approximate
from acim.numerics.piecewise import Piecewise, merged

_PLACES, _CLEAR_OF_ZERO = np.linspace(0, 1, 257), 1e-3


@dataclass(frozen=True, eq=False)
class Term:
    table: BranchTable
    factor: Piecewise | None = None
    is_logarithm: bool = False
    """Whether `factor` holds the factor's logarithm, as a potential does."""
    power: float = 1.0
    remainders: Sequence[Rows] = ()
    """They stand for the members past the table's reach, which a low power makes heavy."""

    @property
    def is_weighted(self) -> bool:
        return self.factor is not None or self.power != 1

    def rows(self, cuts: Array, degree: int) -> Rows:
        if self.factor is not None and self.table.has_tails:
            # Runs of members must not straddle a jump of the factor.
            cuts, degree = np.union1d(cuts, self.factor.edges), degree + self.factor.degree
        return joined([self.table.rows(cuts, degree=degree), *self.remainders])

    def log_factor_at(self, x: Array) -> Array:
        if self.factor is not None and self.is_logarithm:
            return self.factor(x)
        return np.asarray(np.log(np.maximum(self.factor_at(x), 1e-300)))

    def factor_at(self, x: Array) -> Array:
        if self.factor is None:
            return np.ones(x.shape)
        return np.exp(self.factor(x)) if self.is_logarithm else self.factor(x)

    def _is_positive(self) -> bool:
        assert self.factor is not None
        x = self.factor.edges[:-1, None] + self.factor.widths[:, None] * _PLACES
        return bool(self.factor(x.ravel()).min() > _CLEAR_OF_ZERO)

    def times(self, factor: Piecewise, is_logarithm: bool = False) -> Term:
        other = replace(self, factor=factor, is_logarithm=is_logarithm)
        if self.factor is None:
            return other
        if is_logarithm and not self.is_logarithm and self._is_positive():
            # A fit of the product would lose the weights that are far below the largest.
            logs = approximate(self.log_factor_at, self.factor.edges).piecewise.trimmed(1e-17)
            return replace(self, factor=logs, is_logarithm=True).times(factor, is_logarithm)
        if self.is_logarithm and is_logarithm:
            return replace(other, factor=factor - self.factor.scaled(-1))
        product = approximate(lambda x: self.factor_at(x) * other.factor_at(x), merged(self.factor.edges, factor.edges))
        return replace(self, factor=product.piecewise.trimmed(1e-17), is_logarithm=False)
