"""The integral of log|tau'| against a piecewise polynomial: for the invariant density, the Lyapunov exponent.

For one map it is taken over the images, as the sum over the inverses g of the integral of -f(g) |g'| log|g'|.
"""

import math
from itertools import chain

import numpy as np

from acim.arrays import Array, Integers
from acim.numerics.adaptive import refine
from acim.numerics.piecewise import Piecewise
from acim.operators.forward_quadrature import forward_nodes
from acim.operators.transfer import Transfer
from acim.operators.transitions import Transition
from acim.quadrature.drawn_slopes import mean_drawn_log_slope

_FORWARD_ERROR = 1e-13
"""Of the rule in x, whose last segment at a critical point leaves a logarithm unresolved."""


def mean_log_slope(transfer: Transfer, density: Piecewise) -> tuple[float, float, float]:
    """With its quadrature error, and the integral of its size."""
    if isinstance(transfer.kernel, Transition):
        return mean_drawn_log_slope(transfer.kernel, density)
    if transfer.is_weighted:
        rules = (
            forward_nodes(term, density.edges, transfer.domain.grid(1), density.degree, density.degree // 2 + 14)
            for term in transfer.terms
        )
        sums = np.concatenate(
            [(each.weights * each.log_slopes * density(each.x)).sum(axis=1) for each in chain(*rules)]
        )
        return math.fsum(sums), _FORWARD_ERROR * float(np.abs(sums).sum()), float(np.abs(sums).sum())
    rows = transfer.table.rows(density.edges, density.edges[[0, -1]], density.degree)
    row, cell, start, stop = rows.cut_by(density.edges)
    kept = stop > start
    row, cell, start, stop = row[kept], cell[kept], start[kept], stop[kept]

    def integrand(parts: Integers, v: Array) -> Array:
        # Over the image, where an infinite slope of the map is a harmless zero of the inverse's.
        owner = row[parts, None]
        x, slopes = rows.preimages(owner, v)
        slopes = np.maximum(np.abs(slopes), 1e-300)
        heights = density(x) if density.degree else density.coefficients[cell[parts]]
        return np.asarray(-heights * np.log(slopes) * slopes * (rows.weight * rows.span)[owner])

    panels = refine(
        integrand, start, stop, *((24, 1e-18) if len(row) < 5000 else (8, 1e-16 if density.degree else 1e-13))
    )
    integrals = panels.integrals()
    return math.fsum(integrals), panels.error, float(np.abs(integrals).sum())
