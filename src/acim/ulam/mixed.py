"""Ulam's operator for several weighted tables, for noise, and for a map with holes."""

from __future__ import annotations

import numpy as np
import scipy

from acim.arrays import Array
from acim.inverses.mixture import Part, noise_of, parts_of
from acim.inverses.table import BranchTable
from acim.memory import cached_property
from acim.ulam.operator import UlamOperator
from acim.ulam.weighting import weighted_rows


def _terms(part: Part, edges: Array) -> list[tuple[UlamOperator, Array]]:
    cells = len(edges) - 1
    if part.power != 1 or (part.is_logarithm and part.factor is not None):
        return [(UlamOperator(part.table, cells, rows), factor) for rows, factor in weighted_rows(part, edges)]
    return [(UlamOperator(part.table, cells), np.ones(cells) if part.factor is None else part.factor.cell_means(edges))]


class MixedUlamOperator(UlamOperator):
    """A factor counts by its mean on each cell."""

    def __init__(self, table: BranchTable, cells: int) -> None:
        terms = [term for part in parts_of(table) for term in _terms(part, table.domain.grid(cells))]
        self._operators, self._factors = zip(*terms, strict=True)
        first = self._operators[0]
        self.size, self.edges, self.rounding, self._cell_width = cells, first.edges, first.rounding, first._cell_width
        self._noise = noise_of(table)
        self._multipliers = np.ones(1) if self._noise is None else np.fft.rfft(self._noise.between_cells(cells))

    def apply(self, vector: Array) -> Array:
        image = np.sum(
            [each.apply(factor * vector) for each, factor in zip(self._operators, self._factors, strict=True)], axis=0
        )
        if self._noise is not None:
            around = image if self._noise.boundary == "wrap" else np.append(image, image[::-1])
            image = np.fft.irfft(np.fft.rfft(around) * self._multipliers, len(around))[: self.size]
        return np.asarray(image / self.eigenvalue)

    @cached_property
    def widest_part(self) -> tuple[scipy.sparse.csr_array, bool]:
        first, *others = (
            each.widest_part[0] * factor for each, factor in zip(self._operators, self._factors, strict=True)
        )
        return scipy.sparse.csr_array(sum(others, first)), False
