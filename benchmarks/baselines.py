"""What a user could write in place of acim. None of this imports it."""

import numba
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


def _transposed_ulam(points, cells):
    """From the rising preimages of the cells' left edges under branches that are all onto."""
    grid = np.arange(cells) / cells
    targets = np.tile(np.arange(cells, dtype=np.int32), len(points) // cells)
    places = np.searchsorted(points, grid, side="right")
    points, targets = np.insert(points, places, grid), np.insert(targets, places, targets[places - 1])
    starts = np.append(places + np.arange(cells), len(points))
    matrix = sparse.csr_array(
        (np.diff(points[starts[0] :], append=1) * cells, targets[starts[0] :], starts - starts[0]), shape=(cells, cells)
    )
    return matrix.T


def papers_method(name, n, cells):
    """Cut at n branches, build the sparse Ulam matrix from exact preimages, and iterate."""
    grid = np.arange(cells) / cells
    preimages = INVERSES[name](grid, np.arange(n, 0.0, -1)[:, None])
    return _fixed_density(_transposed_ulam(np.concatenate([grid * preimages[0, 0], preimages.ravel()]), cells))


def lsv_by_ulam(alpha, cells):
    """The same for the LSV map, whose left branch is inverted by Newton's method. Returns the exponent.

    Plain iteration hardly converges there. The left branch's matrix is triangular, so it is solved for at each step.
    """
    grid = np.arange(cells) / cells
    left = grid / (1 + (2 * grid) ** alpha)
    for _ in range(5):
        power = (2 * left) ** alpha
        left -= (left * (1 + power) - grid) / (1 + (1 + alpha) * power)
    matrix, half = _transposed_ulam(np.concatenate([left, (grid + 1) / 2]), cells), cells // 2
    staying, density = matrix[:, :half], np.ones(cells)
    for _ in range(10_000):
        density, before = (
            _swept(staying.indptr, staying.indices, staying.data, np.repeat(density[half:] / 2, 2)),
            density,
        )
        if np.abs(density - before).mean() < 1e-10:
            break
    logs = np.log(1 + (1 + alpha) * (2 * grid[:half] + 1 / cells) ** alpha)
    return (density[:half] @ logs + density[half:].sum() * np.log(2)) / density.sum()


@numba.njit
def _swept(starts, targets, shares, density):
    for cell in range(len(starts) - 1):
        if targets[starts[cell]] == cell:
            density[cell] /= 1 - shares[starts[cell]]
        for entry in range(starts[cell], starts[cell + 1]):
            if targets[entry] > cell:
                density[targets[entry]] += shares[entry] * density[cell]
    return density


@numba.njit
def logistic_exponent_by_orbit(r, steps):
    """One logarithm serves 16 slopes, so the orbit itself is most of the cost."""
    x, total = 0.3141592653589793, 0.0
    for _ in range(steps // 16):
        product = 1.0
        for _ in range(16):
            x = r * x * (1 - x)
            product *= r * (1 - 2 * x)
        total += np.log(abs(product))
    return total / steps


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
