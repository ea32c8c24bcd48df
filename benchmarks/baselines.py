"""What a user could write in place of acim. None of this imports it."""

import numpy as np
from scipy import sparse

# Closed-form inverses of branch i, and the map itself for sampling.
INVERSES = {
    "igr-1": lambda y, i: 1 - np.sqrt(((1 - y) ** 2 + i * i - 1) / (i * (i + 1))),
    "igr-2": lambda y, i: (2 * i + 1) / (i * (i + 1)) - 1 / (y + i),
}


def example_2(x):
    i = np.floor(1 / x)
    return 1 / ((2 * i + 1) / (i * (i + 1)) - x) - i


def _fixed_density(transposed):
    density = np.ones(transposed.shape[0])
    for _ in range(10_000):
        density, before = transposed @ density, density
        # The tolerance at which acim stops too.
        if np.abs(density - before).mean() < max(2e-15, 5e-17 * len(density)):
            break
    return density / density.mean()


def papers_method(name, n, cells):
    """Cut at n branches, build the sparse Ulam matrix from exact preimages, and iterate."""
    grid = np.arange(cells) / cells
    preimages = INVERSES[name](grid, np.arange(n, 0.0, -1)[:, None])
    points = np.concatenate([grid * preimages[0, 0], preimages.ravel()])
    targets = np.tile(np.arange(cells, dtype=np.int32), n + 1)
    places = np.searchsorted(points, grid, side="right")
    points, targets = np.insert(points, places, grid), np.insert(targets, places, targets[places - 1])
    starts = np.append(places + np.arange(cells), len(points))
    matrix = sparse.csr_array(
        (np.diff(points[starts[0] :], append=1) * cells, targets[starts[0] :], starts - starts[0]), shape=(cells, cells)
    )
    return _fixed_density(matrix.T)


def sampled_ulam(tau, cells, samples):
    """Count where evenly spaced points of each cell go."""
    x = (np.arange(cells * samples) + 0.5) / (cells * samples)
    targets = np.clip((tau(x) * cells).astype(np.int32), 0, cells - 1)
    matrix = sparse.csr_array(
        (np.full(len(x), 1 / samples), targets, np.arange(0, len(x) + 1, samples)), shape=(cells, cells)
    )
    return _fixed_density(matrix.T)


def _lanford_image(f, y):
    roots = [np.sqrt(25 - 8 * (y + level)) for level in (0, 1)]
    return sum(f((5 - root) / 2) * 2 / root for root in roots)


def lanford_by_chebfun_iteration():
    from chebpy import chebfun

    f = chebfun(1.0, [0, 1])
    probes = np.linspace(0, 1, 9)
    while True:
        f, before = chebfun(lambda y, f=f: _lanford_image(f, y), [0, 1]), f
        if np.abs(f(probes) - before(probes)).max() < 1e-14:
            return f / f.sum()


def lanford_by_chebfun_matrix(terms=24):
    """The operator's columns as chebfuns of a degree chosen by hand, then one solve."""
    from chebpy import chebfun

    basis = [np.polynomial.Chebyshev.basis(order, domain=[0, 1]) for order in range(terms)]
    columns = [chebfun(lambda y, f=f: _lanford_image(f, y), [0, 1], n=terms) for f in basis]
    system = np.eye(terms) - np.array([column.funs[0].coeffs for column in columns]).T
    system[0] += [column.sum() for column in columns]
    return np.polynomial.Chebyshev(np.linalg.solve(system, np.eye(terms)[0]), domain=[0, 1])
