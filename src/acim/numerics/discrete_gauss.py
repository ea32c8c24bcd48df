"""Gauss rules for sums over runs of integers."""

import numpy as np

from acim.arrays import Array, Integers, ragged_ranges


def sum_rule(starts: Array, counts: Array, orders: Integers) -> tuple[Integers, Array, Array]:
    """Nodes and positive weights that sum a smooth function over start, ..., start + count - 1.

    A run with `order` nodes is exact for polynomials of degree below 2 * order. Returns the run that
    each node belongs to, the nodes and the weights.
    """
    short = np.flatnonzero(counts <= orders)
    owners, terms = ragged_ranges(starts[short], counts[short].astype(np.int64))
    parts = [(short[owners], terms, np.ones(len(terms)))]
    for order in np.flatnonzero(np.bincount(orders[counts > orders])):
        runs = np.flatnonzero((orders == order) & (counts > orders))
        count = counts[runs, None]
        # Golub and Welsch, with the recurrence of the Gram polynomials scaled to [-1, 1].
        step = np.arange(1, order)
        jacobi = np.zeros((len(runs), order, order))
        jacobi[:, step, step - 1] = step * np.sqrt((1 - (step / count) ** 2) / (4.0 * step**2 - 1))
        places, vectors = np.linalg.eigh(jacobi)
        nodes = starts[runs, None] + (count - 1) / 2 + places * count / 2
        shares = vectors[:, 0, :] ** 2
        weights = shares * (count / shares.sum(axis=1, keepdims=True))
        parts.append((np.repeat(runs, order), nodes.ravel(), weights.ravel()))
    run, nodes, weights = (np.concatenate(column) for column in zip(*parts, strict=True))
    by_run = np.argsort(run, kind="stable")
    return run[by_run], nodes[by_run], weights[by_run]
