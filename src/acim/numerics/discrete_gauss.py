"""Gauss rules for sums over runs of integers."""

import math

import numpy as np

from acim.arrays import Array, Integers
from acim.numerics.compiled import compiled_in_place, inlined


@inlined
def _gram(couplings: Array, order: int, x: float) -> tuple[float, float]:
    """Newton's quotient p/p' for the orthonormal polynomial of this order, and the sum of the lower squares."""
    before, here, slope_before, slope, squares = 0.0, 1.0, 0.0, 0.0, 0.0
    for k in range(order):
        squares += here * here
        scale = 1 / couplings[k + 1]
        slope_before, slope = slope, (here + x * slope - couplings[k] * slope_before) * scale
        before, here = here, (x * here - couplings[k] * before) * scale
    return here / slope, squares


@inlined
def _gauss_nodes(count: float, couplings: Array, nodes: Array, weights: Array) -> None:
    """On [-1, 1], from the recurrence of the Gram polynomials. A library call for each run would cost more."""
    order = len(nodes)
    for k in range(1, order + 1):
        couplings[k] = k * math.sqrt((1 - (k / count) ** 2) / (4.0 * k * k - 1))
    for place in range(order - 1, order // 2 - 1, -1):
        # A long run's nodes are near Legendre's. From the right of all zeros, Newton cannot miss.
        x = -math.cos(math.pi * (place + 0.75) / (order + 0.5)) if count > 2 * order * order else 1.0
        for _ in range(50 * order):
            quotient, found = _gram(couplings, order, x)[0], 0.0
            for known in range(place + 1, order):
                found += 1 / (x - nodes[known])
            step = quotient / (1 - quotient * found)
            x -= step
            if abs(step) < 1e-11:
                break
        nodes[order - 1 - place], nodes[place] = -x, x
        weights[order - 1 - place] = weights[place] = 1 / _gram(couplings, order, x)[1]


@compiled_in_place
def _fill_rules(starts: Array, counts: Array, sizes: Integers, couplings: Array, nodes: Array, weights: Array) -> None:
    first = 0
    for run in range(len(starts)):
        count, after = counts[run], first + sizes[run]
        listed = count < sizes[run] + 1
        if not listed:
            _gauss_nodes(count, couplings, nodes[first:after], weights[first:after])
        for k in range(first, after):
            nodes[k] = starts[run] + (k - first if listed else (count - 1 + nodes[k] * count) / 2)
            weights[k] *= 1 if listed else count
        first = after


def sum_rule(starts: Array, counts: Array, orders: Integers) -> tuple[Integers, Array, Array]:
    """Nodes and positive weights that sum a smooth function over start, ..., start + count - 1.

    A run with `order` nodes is exact for polynomials of degree below 2 * order. Returns the run that
    each node belongs to, the nodes and the weights.
    """
    sizes = np.where(counts <= 2 * orders, counts, orders).astype(np.int64)
    runs = np.arange(len(starts)).repeat(sizes)
    _fill_rules(starts, counts, sizes, np.zeros(128), nodes := np.empty(len(runs)), weights := np.ones(len(runs)))
    return runs, nodes, weights
