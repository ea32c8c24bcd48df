"""Ulam's method (Ulam 1960; Li 1976): the transfer operator, followed by the mean on each of k equal cells.

    (P_k f)_j = k * integral of P f over cell j, for a step function f

A vector is the means of a function on the cells. Another scheme on the same cells need only say which function a vector
stands for, and how one term of the operator acts on it.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from operator import add, matmul
from typing import NamedTuple

import numpy as np
import scipy

from acim.arrays import EPSILON, Array
from acim.memory import cached_property
from acim.numerics.block_sums import summed_blocks
from acim.numerics.piecewise import Piecewise, step_function
from acim.operators.terms import Term
from acim.operators.transfer import Transfer
from acim.operators.transition_matrices import transition_blocks
from acim.operators.transitions import Transition
from acim.ulam import solver
from acim.ulam.sweep import UlamSweep
from acim.ulam.weighting import weighted_rows


class CellAction(NamedTuple):
    """Of one term, or a part of one, on the cells' means."""

    apply: solver.Apply
    widest_part: Callable[[], scipy.sparse.csr_array]
    """A matrix that is no larger in any entry."""


def _action(sweep: UlamSweep, factor: Array | None) -> CellAction:
    if factor is None:
        return CellAction(sweep.apply, sweep.widest_part)
    return CellAction(lambda vector: sweep.apply(factor * vector), lambda: sweep.widest_part() * factor)


def _smoothing(transfer: Transfer, cells: int) -> solver.Apply | None:
    if (noise := transfer.kernel) is None:
        return None
    if isinstance(noise, Transition):
        identity = Term(transfer.terms[0].table)
        edges = transfer.domain.grid(cells)
        return summed_blocks(transition_blocks(noise, identity, edges, 1, rough=True), cells).dot
    multipliers = np.fft.rfft(noise.between_cells(cells))

    def smoothed(means: Array) -> Array:
        around = means if noise.boundary == "wrap" else np.append(means, means[::-1] * (not noise.absorbs))
        return np.fft.irfft(np.fft.rfft(around) * multipliers, len(around))[:cells]

    return smoothed


class UlamOperator:
    """A factor counts by its mean on each cell."""

    eigenvalue = 1.0
    """What the operator was divided by, if it does not keep mass."""

    def __init__(self, transfer: Transfer, cells: int) -> None:
        domain = transfer.domain
        self.size, self.edges, self._cell_width = cells, domain.grid(cells), domain.length / cells
        # A position in cells has this rounding error, and so has each entry of the matrix.
        self.rounding = EPSILON * cells * domain.scale / domain.length
        self._stages = [
            (
                [each for term in stage.terms for each in self.actions(term)],
                _smoothing(stage, cells),
            )
            for stage in transfer.stages
        ]

    def actions(self, term: Term) -> list[CellAction]:
        """Their sum is the term's."""
        if term.power != 1 or (term.is_logarithm and term.factor is not None):
            found = weighted_rows(term, self.edges)
            return [_action(UlamSweep(term.table, self.edges, rows), factor) for rows, factor in found]
        factor = None if term.factor is None else term.factor.cell_means(self.edges)
        return [_action(UlamSweep(term.table, self.edges), factor)]

    def function(self, vector: Array) -> Piecewise:
        return step_function(self.edges, vector)

    def apply(self, vector: Array) -> Array:
        for actions, smoothing in self._stages:
            vector = reduce(np.add, (each.apply(vector) for each in actions))
            vector = smoothing(vector) if smoothing else vector
        return vector if self.eigenvalue == 1 else vector / self.eigenvalue

    def integral(self, vector: Array) -> float:
        return float(vector.sum()) * self._cell_width

    def norm(self, vector: Array) -> float:
        return self.function(vector).absolute_integral()

    def project(self, function: Piecewise) -> Array:
        return function.cell_means(self.edges)

    def solve(self, source: Array, integral: float, start: Array | None = None) -> Array:
        """The u with u - P u = source and the given integral. The source has integral 0."""
        mean = integral / (self._cell_width * self.size)
        return solver.solve(self.apply, source, mean, start, self.rounding, lambda: self.widest_part)

    @cached_property
    def widest_part(self) -> scipy.sparse.csr_array:
        """The operator of the widest branches as a matrix, without the noise."""
        parts = [reduce(add, (each.widest_part() for each in actions)) for actions, _ in self._stages]
        return scipy.sparse.csr_array(reduce(matmul, reversed(parts)))
