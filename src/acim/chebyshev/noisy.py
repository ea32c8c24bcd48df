"""The transfer operator followed by noise.

The image of a density is projected onto polynomials on the pieces, by integrals in x that see no spike. The noise then
smooths that projection, so the pieces need to resolve only the smooth result.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import sparse

from acim.arrays import Array, Integers, cells_holding, ragged_ranges
from acim.chebyshev import SlowMixingError
from acim.chebyshev.operator import ChebyshevOperator
from acim.errors import NoAnswerError
from acim.inverses.mixture import noise_of, parts_of
from acim.inverses.quadrature import forward_nodes
from acim.numerics import series
from acim.numerics.compiled import one_blas_thread
from acim.numerics.noise import Noise

_GAUSSIAN_NODES = 42
"""Enough for the whole bell."""
_BATCH, _MOST_WORK = 100_000, 4e8
_DIRECT_SIZE, _FACTORED_SIZE, _RESTART = 1500, 5000, 250
APART = "the noise carries orbits between some parts of the domain too rarely, or never"
_Entries = tuple[Integers, Integers, Array]


class TooLargeError(NoAnswerError):
    """These pieces would need more work than is allowed."""


def _places(edges: Array, pieces: Integers, x: Array) -> Array:
    start, stop = edges[pieces, None], edges[pieces + 1, None]
    return np.asarray(np.clip((x - start) / (stop - start), 0, 1))


def _polynomials(t: Array, count: int, legendre: bool) -> Array:
    values = series.legendre_values(t.ravel(), count) if legendre else series.vandermonde(2 * t.ravel() - 1, count)
    return values.reshape(*t.shape, count)


def _summed(batches: Iterator[_Entries], size: int) -> sparse.csr_array:
    """Each batch has the first row and column of some blocks, and those blocks."""
    total: Any = sparse.csr_array((size, size))
    for row, column, blocks in batches:
        keys, owner = np.unique(row * size + column, return_inverse=True)
        gather = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
        values = np.asarray(gather @ blocks.reshape(len(owner), -1))
        down, across = np.indices(blocks.shape[1:])
        places = (
            np.ravel(first[:, None, None] + step)
            for first, step in zip(divmod(keys, size), (down, across), strict=True)
        )
        total = total + sparse.coo_array((values.ravel(), tuple(places)), shape=(size, size)).tocsr()
    return sparse.csr_array(total)


class NoisyOperator(ChebyshevOperator):
    def _pushed(self) -> Iterator[_Entries]:
        """From Chebyshev coefficients to the Legendre coefficients of the image."""
        edges, count = self.edges, self.count
        for part in parts_of(self.table):
            for nodes in forward_nodes(part, edges, edges, count - 1, count + count // 2 + 4):
                source, target = (cells_holding(edges, each.mean(axis=1)) for each in (nodes.x, nodes.y))
                sources = _polynomials(_places(edges, source, nodes.x), count, legendre=False)
                targets = _polynomials(_places(edges, target, nodes.y), count, legendre=True)
                targets *= (nodes.weights / np.diff(edges)[target, None])[..., None] * (2 * np.arange(count) + 1)
                yield target * count, source * count, targets.transpose(0, 2, 1) @ sources

    def _smoothed(self, noise: Noise) -> Iterator[_Entries]:
        """From Legendre coefficients to the values at the nodes."""
        edges, count = self.edges, self.count
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * (1 + series.interior_nodes(count)) / 2
        centres = noise.unfolded(nodes.ravel()).ravel()
        near = np.flatnonzero((centres + noise.reach > edges[0]) & (centres - noise.reach < edges[-1]))
        first, last = (cells_holding(edges, centres[near] + way * noise.reach) for way in (-1, 1))
        rule, weights = series.gauss_rule(count // 2 + 1 + _GAUSSIAN_NODES * noise.is_gaussian)
        if (last - first + 1).sum() * len(rule) * count > _MOST_WORK:
            raise TooLargeError("its matrix would be too large")
        every = ragged_ranges(first, last - first + 1)
        for start in range(0, len(every[0]), batch := 4 * _BATCH // len(rule)):
            owner, piece = (each[start : start + batch] for each in every)
            centre = centres[near[owner], None]
            low, high = np.clip(
                [edges[piece, None] - centre, edges[piece + 1, None] - centre], -noise.reach, noise.reach
            )
            shifts = low + (high - low) * rule
            values = _polynomials(_places(edges, piece, centre + shifts), count, legendre=True)
            yield (
                near[owner] % self.size,
                piece * count,
                (noise.density(shifts) * (high - low) * weights)[:, None] @ values,
            )

    def _assembled(self, jolt: int | None) -> Array | sparse.csr_array:
        noise, count = noise_of(self.table), self.count
        assert noise is not None
        to_series = sparse.kron(sparse.eye_array(len(self.edges) - 1), series.interior_transform(count).T, format="csr")
        smoothing = to_series @ _summed(self._smoothed(noise), self.size)
        self.before_noise = _summed(self._pushed(), self.size)
        matrix = sparse.csr_array(smoothing @ self.before_noise)
        return matrix.toarray() if self.size <= _DIRECT_SIZE else matrix

    def solve(self, source: Array, integral: float, start: Array | None = None) -> Array:
        """Pieces all over the domain feed each other, so factors would be dense. They are the last resort."""
        if not isinstance(self.matrix, np.ndarray):
            with suppress(NoAnswerError), one_blas_thread:
                return self._iterated(source, integral, start)
            if self.size > _FACTORED_SIZE:
                raise SlowMixingError(APART)
        return super().solve(source, integral)

    def _iterated(self, source: Array, integral: float, start: Array | None) -> Array:
        from scipy.sparse.linalg import LinearOperator, gmres

        level = (np.arange(self.size) % self.count == 0) / (self.edges[-1] - self.edges[0])
        system = LinearOperator(
            (self.size,) * 2, lambda u: u - self.apply(u) + level * self.integral(u), dtype=np.float64
        )
        right = source + level * integral
        found = gmres(system, right, start, rtol=3e-14, restart=_RESTART, maxiter=3)[0]
        if not np.abs(system @ found - right).sum() <= 1e-11 * np.abs(found).sum():
            raise NoAnswerError("iteration stalls")
        return np.asarray(found)
