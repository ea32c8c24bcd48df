"""Chebyshev collocation: a vector is the series of a function on each piece, and its image interpolates

    (L f)(y) = sum over the inverses g of weight(g(y)) |g'(y)|^t f(g(y))

at the Chebyshev points y of each piece.

For analytic branches it converges exponentially (Bandtlow and Slipantschuk 2020).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import reduce
from operator import add, matmul
from typing import Any

import numpy as np
import scipy

from acim.arrays import EPSILON, Array, Integers, Mask
from acim.errors import NoAnswerError
from acim.inverses.rows.packed import PackedShapes, shape_and_slope_at
from acim.memory import cached_property
from acim.numerics import series
from acim.numerics.compiled import compiled_in_place, one_blas_thread
from acim.numerics.perron import leading_pair
from acim.numerics.piecewise import Piecewise, merged
from acim.operators.packed_weights import PackedWeight, packed_weight, piece_holding, weighed
from acim.operators.terms import Term
from acim.operators.transfer import Transfer

_DENSE_SIZE = 900
_INVERTED_SIZE = 80
"""So small a matrix is inverted in no time, and the answer need not wait for SciPy's import."""
_JOLT = 1e-17
_MOST_ENTRIES = 30_000_000
Support = Sequence[tuple[float, float]]
"""Rising intervals outside which the density is 0, or none if that is not known."""


@compiled_in_place
def _collocate(
    columns: Array,
    rising: Mask,
    shapes: PackedShapes,
    edges: Array,
    nodes: Array,
    weight_of: PackedWeight | None,
    blocks: Array,
    sources: Integers,
    starts: Integers,
    block_of: Integers,
) -> int:
    """Block b holds, at each node of a target piece, the image of each polynomial of piece sources[b].

    Returns the number of blocks. If that is more than `blocks` holds, the caller must enlarge it.
    """
    pieces, count, used = len(edges) - 1, len(nodes), 0
    for target in range(pieces):
        bottom, top = edges[target], edges[target + 1]
        starts[target] = used
        # The tails come last and are light, so they are summed first.
        for row in range(len(columns) - 1, -1, -1):
            left, width, weight = columns[row, 0], columns[row, 1], columns[row, 2]
            low, high = columns[row, 3], columns[row, 4]
            if high <= bottom or low >= top or high <= low:
                continue
            source = 0
            for node in range(count):
                v = ((bottom - low) + (top - bottom) * (1 + nodes[node]) / 2) / (high - low)
                if v < 0 or v > 1:
                    continue
                place, slope = shape_and_slope_at(shapes, row, v)
                x = left + width * (place if rising[row] else 1 - place)
                if not edges[source] <= x < edges[source + 1]:
                    source = piece_holding(edges, x)
                if block_of[source] < starts[target]:
                    block_of[source] = used
                    sources[min(used, len(blocks) - 1)] = source
                    used += 1
                out = blocks[min(block_of[source], len(blocks) - 1), node]
                s = ((x - edges[source]) - (edges[source + 1] - x)) / (edges[source + 1] - edges[source])
                s = min(1.0, max(-1.0, s))
                before = weight * weighed(weight_of, x, width / (high - low) * slope)
                here = before * s
                for order in range(count):
                    out[order] += before
                    before, here = here, 2 * s * here - before
    starts[pieces] = used
    return used


class CollocationOperator:
    """Vectors are `count` coefficients for each piece, piece after piece."""

    rounding = 4 * EPSILON
    eigenvalue = 1.0
    """What the operator was divided by, if it does not keep mass."""
    scales: Array = np.ones(1)
    """Equations are solved for the coefficients times these: for masses, if the density may be huge on tiny pieces."""

    def __init__(
        self, transfer: Transfer, edges: Array, count: int, jolt: int | None = None, support: Support = ()
    ) -> None:
        """With a seed for `jolt`, the inverses are changed at random by a little more than their own error."""
        self.transfer, self.edges, self.count, self.support = transfer, edges, count, support
        self.size = (len(edges) - 1) * count
        self._weights = np.outer(np.diff(edges) / 2, series.integrals(count)).ravel()
        self.matrix = self._assembled(jolt)

    def _assembled(self, jolt: int | None) -> Array | scipy.sparse.csr_array:
        stages = [reduce(add, (self._of_term(term, jolt) for term in stage.terms)) for stage in self.transfer.stages]
        return reduce(matmul, reversed(stages))  # type: ignore[no-any-return, unused-ignore]

    def _of_term(self, term: Term, jolt: int | None) -> Array | scipy.sparse.csr_array:
        edges, count, pieces = self.edges, self.count, len(self.edges) - 1
        rows, weight = term.rows(edges, count - 1), packed_weight(term)
        shapes = rows.shapes
        if jolt is not None:
            noise = np.random.default_rng(jolt).normal(0, _JOLT, shapes.coefficients.shape)
            shapes = shapes._replace(coefficients=shapes.coefficients + noise)
        columns = np.stack([rows.left, rows.width, rows.weight, rows.low, rows.high], axis=1)
        nodes, starts = series.interior_nodes(count), np.empty(pieces + 1, dtype=np.int64)
        capacity = pieces * min(pieces, 6)
        while True:
            if capacity * count**2 > _MOST_ENTRIES:
                raise NoAnswerError("its matrix would be too large")
            blocks, sources = np.zeros((capacity, count, count)), np.empty(capacity, dtype=np.int64)
            block_of = np.full(pieces, -1)
            used = _collocate(columns, rows.rising, shapes, edges, nodes, weight, blocks, sources, starts, block_of)
            if used <= capacity:
                break
            capacity = used
        data = series.interior_transform(count).T @ blocks[:used]
        if self.size > _DENSE_SIZE:
            return scipy.sparse.bsr_array((data, sources[:used], starts), shape=(self.size, self.size)).tocsr()
        dense = np.zeros((pieces, count, pieces, count))
        dense[np.repeat(np.arange(pieces), np.diff(starts)), :, sources[:used], :] = data
        return dense.reshape(self.size, self.size)

    def fixed_point(self) -> Array:
        """With the integral 1. An operator that does not keep mass is first divided by its top eigenvalue."""
        if self.transfer.keeps_mass:
            return self.solve(np.zeros(self.size), 1.0)
        self.eigenvalue, vector = leading_pair(self.matrix, self.count, self._weights)
        self.matrix *= 1 / self.eigenvalue
        return vector

    def apply(self, vector: Array) -> Array:
        return self.matrix @ vector

    def integral(self, vector: Array) -> float:
        return float(self._weights @ vector)

    def norm(self, vector: Array) -> float:
        return self.function(vector).absolute_integral()

    def function(self, vector: Array) -> Piecewise:
        return Piecewise(self.edges, np.ascontiguousarray(vector).reshape(-1, self.count))

    def project(self, function: Piecewise) -> Array:
        """Interpolate, then match each piece's integral, which a singular point would otherwise spoil."""
        x = self.edges[:-1, None] + np.diff(self.edges)[:, None] * (1 + series.interior_nodes(self.count)) / 2
        coefficients = function(x) @ series.interior_transform(self.count)
        if len(merged(self.edges, function.edges)) > len(self.edges):
            coefficients[:, 0] += function.cell_means(self.edges) - coefficients @ series.integrals(self.count) / 2
        return coefficients.ravel()

    @cached_property
    def alive(self) -> Mask:
        """The pieces that the support's mass reaches.

        Equations are solved on these alone. Any other piece may drain so slowly that rounding would fill it.
        """
        middles = (self.edges[:-1] + self.edges[1:]) / 2
        alive: Mask = np.searchsorted(np.ravel(self.support), middles) % 2 == 1
        if alive.all() or not alive.any():
            return np.ones(len(middles), dtype=bool)
        reaches = self.matrix[:: self.count, :: self.count] != 0
        while (arrived := (reaches @ alive) & ~alive).any():
            alive |= arrived
        return alive

    @cached_property
    def alive_length(self) -> float:
        return float(self.edges[-1] - self.edges[0] if self.alive.all() else np.diff(self.edges) @ self.alive)

    @cached_property
    def _inverse(self) -> Callable[[Array], Array]:
        """Of I - P on the live pieces, bordered by the integral, which removes the eigenvalue 1."""
        own = np.flatnonzero(self.alive.repeat(self.count))
        size, matrix = len(own), self.matrix if self.alive.all() else self.matrix[own][:, own]
        constant = np.zeros((size, 1))
        constant[:: self.count] = 1
        mean = self._weights[None, own] / self.alive_length
        if len(self.scales) == 1:
            return self._bordered_inverse(matrix, constant, mean)
        scales = np.append(self.scales[own], 1)
        rows, columns = scales[:-1, None], scales[None, :-1]
        inverse = self._bordered_inverse(matrix * rows / columns, constant * rows, mean / columns)
        return lambda right: inverse(right * scales) / scales

    @staticmethod
    def _bordered_inverse(matrix: Any, constant: Array, mean: Array) -> Callable[[Array], Array]:
        size = len(constant)
        if isinstance(matrix, np.ndarray):
            system = np.block([[np.eye(size) - matrix, constant], [mean, np.zeros((1, 1))]])
            if size <= _INVERTED_SIZE:
                with suppress(np.linalg.LinAlgError):
                    return np.linalg.inv(system).dot
            with one_blas_thread:
                factors, pivots, info = scipy.linalg.lapack.dgetrf(system)
            if info == 0:
                return lambda right: scipy.linalg.lapack.dgetrs(factors, pivots, right)[0]
        else:
            from scipy.sparse.linalg import splu

            bordered = [
                [scipy.sparse.eye_array(size) - matrix, scipy.sparse.csr_array(constant)],
                [scipy.sparse.csr_array(mean), None],
            ]
            with suppress(RuntimeError):
                return splu(scipy.sparse.block_array(bordered, format="csc")).solve
        raise NoAnswerError("its equations are singular")

    def solve(self, source: Array, integral: float, start: Array | None = None) -> Array:
        """The u with u - P u = source and the given integral. The source has integral 0, on the live pieces."""
        own, length, u = self.alive.repeat(self.count), self.alive_length, np.zeros(self.size)
        solution = self._inverse(np.append(source[own], integral / length))
        # One step of refinement removes the growth of rounding in the factors.
        u[own] = solution[:-1]
        residual = source - (u - self.apply(u))
        residual[:: self.count] -= solution[-1]
        u[own] += self._inverse(np.append(residual[own], (integral - self.integral(u)) / length))[:-1]
        return u
