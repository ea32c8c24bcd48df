"""Operators that resolve more than the density: an observable's images, or eigenfunctions."""

from collections.abc import Iterator

import numpy as np

from acim.arrays import Array
from acim.chebyshev.operator import ChebyshevOperator
from acim.chebyshev.resolving import finer_count, jump_points, sized_operator
from acim.maps.interval_map import IntervalMap
from acim.maps.orbits import Seeds
from acim.numerics.piecewise import Piecewise, merged


def _rough_edges(function: Piecewise, narrowest: float) -> Seeds:
    """Jumps and kinks, to follow like the density's own, and the edges of narrow pieces, to follow until wide."""
    coefficients, inner = function.coefficients, function.edges[1:-1]
    widths = function.widths / (function.edges[-1] - function.edges[0])
    orders = np.arange(function.degree + 1.0)
    signs, local = (-1) ** orders, np.minimum(widths[:-1], widths[1:])
    mismatch = np.zeros(len(inner))
    at_end = np.ones(len(orders))
    for derivative in range(3):
        from_left, from_right = (coefficients[:-1] @ at_end, coefficients[1:] @ (at_end * signs) * (-1) ** derivative)
        mismatch += (
            np.abs(from_left * (local / widths[:-1]) ** derivative - from_right * (local / widths[1:]) ** derivative)
            / 500**derivative
        )
        at_end = at_end * (orders**2 - derivative**2) / (2 * derivative + 1)
    size = float(np.abs(coefficients).sum(axis=1) @ widths)
    # Beside a singular point the last pieces all disagree, and one of them marks it well enough.
    rough = np.flatnonzero((mismatch > 1e-11 * size) & (local > narrowest) | (mismatch > 1e-3 * size))
    rough = rough[np.diff(inner[rough], prepend=-np.inf) > narrowest * (function.edges[-1] - function.edges[0])]
    graded = np.flatnonzero(local > narrowest)
    graded = graded[(local[graded] > 1e-2) | (np.round(np.log2(local[graded])) % 2 == 0)]
    floors = np.concatenate([np.full(len(rough), 1e-15), np.minimum(4 * local[graded], 0.9)])
    return Seeds(inner[np.concatenate([rough, graded])], np.ones(len(floors)), floors)


def _most_terms(edges: Array) -> int:
    return 64 if len(edges) <= 16 else 24 if len(edges) <= 200 else 12


def operators_for_function(tau: IntervalMap, density: Piecewise, function: Piecewise) -> list[ChebyshevOperator]:
    jumps = [
        merged(density.edges, jump_points(tau, 1e-15, _rough_edges(function, narrowest)))
        for narrowest in (1e-10, 1e-13)
    ]
    jumps = [_without_slivers(edges, density.edges) for edges in jumps]
    count = min(density.degree + 1 + function.trimmed(1e-15).degree, _most_terms(jumps[-1]))
    return [sized_operator(tau, jumps[0], count), sized_operator(tau, jumps[1], finer_count(count))]


def _without_slivers(edges: Array, kept: Array) -> Array:
    """Drop each edge that only rounding parts from one of the kept ones."""
    after = np.clip(np.searchsorted(kept, edges), 1, len(kept) - 1)
    distance = np.minimum(np.abs(kept[after] - edges), np.abs(edges - kept[after - 1]))
    return np.asarray(edges[(distance == 0) | (distance > 8 * np.spacing(np.abs(edges)))])


def operators_for_spectrum(
    tau: IntervalMap, density: Piecewise
) -> Iterator[tuple[ChebyshevOperator, ChebyshevOperator]]:
    """Pairs of rising degree. Too low a degree misses eigenvalues, and too high a one drowns them in rounding.

    In a pair the orbits of the jumps end at different places, since some eigenvalues depend on that alone.
    """
    jumps = [jump_points(tau, floor) for floor in (1e-13, 1e-16)]
    halvings = density.edges if len(density.edges) > len(jumps[-1]) else jumps[0][[0, -1]]
    coarse, fine = (_without_slivers(merged(edges, halvings), halvings) for edges in jumps)
    count = 9 if len(fine) <= 16 else min(density.degree + 3, _most_terms(fine))
    while count <= _most_terms(fine):
        yield sized_operator(tau, coarse, count), sized_operator(tau, fine, finer_count(count))
        count = finer_count(count) if len(fine) <= 16 else 100
