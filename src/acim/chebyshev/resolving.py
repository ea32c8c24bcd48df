"""Choosing the pieces and the degree, and estimating the error of the density that they give."""

from dataclasses import dataclass

import numpy as np

from acim.arrays import EPSILON, Array
from acim.chebyshev.operator import ChebyshevOperator
from acim.errors import NoAnswerError
from acim.maps.interval_map import IntervalMap
from acim.maps.orbits import Seeds, follow, image_ends
from acim.numerics import series
from acim.numerics.piecewise import Piecewise, merged

MOST_PIECES = 5_000
_MOST_UNKNOWNS = 16_000
_MOST_TERMS = 48
_WORST_CHANGE = 1e-7
"""A larger change between the last two degrees, beyond rounding and unless asked for, is no convergence."""
_WORST_ERROR = 0.05


@dataclass(frozen=True)
class Collocation:
    """The density at two resolutions, the finer last."""

    operators: tuple[ChebyshevOperator, ChebyshevOperator]
    vectors: tuple[Array, Array]
    error: float


def _narrow_features(tau: IntervalMap) -> Seeds:
    """The edges of narrow panels of the inverses, to follow until the map has stretched them wide."""
    rows = tau._table.listed
    shapes = rows.shapes
    owner = np.repeat(np.arange(len(rows)), np.diff(shapes.first))
    narrow = np.flatnonzero((shapes.stops - shapes.starts < 1 / 16) & (shapes.starts > 0))
    points, first = np.unique((rows.low[owner] + rows.span[owner] * shapes.starts)[narrow], return_index=True)
    return Seeds(points, np.ones(len(points)), 8 * (shapes.stops - shapes.starts)[narrow][first])


def jump_points(tau: IntervalMap, floor: float, extra: Seeds | None = None) -> Array:
    """The edges of the pieces: every point where the density may jump by more than `floor`."""
    table = tau._table
    if (name := table.singular_branch()) is not None:
        raise NoAnswerError(f"the inverse of {name} is not smooth, as at a critical point or a cusp")
    if (name := table.family_of_many_heights()) is not None:
        raise NoAnswerError(f"the images of {name} have too many distinct ends, and the density jumps at each")
    seeds = image_ends(tau, floor) + _narrow_features(tau)
    edges, unfollowed = follow(tau, seeds + extra if extra else seeds, MOST_PIECES)
    if unfollowed > 0:
        raise NoAnswerError(f"the density has more than {MOST_PIECES:,} jumps that matter")
    return edges


def _amplification(operator: ChebyshevOperator) -> float:
    """The largest gain of (I - P)^-1 on a few waves across the domain and a random step function."""
    pieces = len(operator.edges) - 1
    ends = operator.edges[[0, -1]]
    trials = [operator.project(Piecewise(ends, np.eye(4)[[order]])) for order in (1, 2, 3)[: operator.count - 1]]
    steps = np.zeros((pieces, operator.count))
    steps[:, 0] = np.random.default_rng(0).choice([-1.0, 1.0], pieces)
    basis = series.vandermonde(series.interior_nodes(operator.count), operator.count).T

    def size(vector: Array) -> float:
        return float(np.abs(vector.reshape(pieces, -1) @ basis).sum(axis=1) @ np.diff(operator.edges))

    gain = 1.0
    for trial in [*trials, steps.ravel()][: 3 + (pieces > 1)]:
        trial[:: operator.count] -= operator.integral(trial) / (ends[1] - ends[0])
        if size(trial) > 1e-6 * (ends[1] - ends[0]):
            response = operator.solve(trial, 0.0)
            gain = max(gain, size(response) / size(trial))
            if gain > 3:  # A second solve brings out a slow mode that the trial barely held.
                gain = max(gain, size(operator.solve(response, 0.0)) / size(response))
    return gain


def sized_operator(tau: IntervalMap, edges: Array, count: int) -> ChebyshevOperator:
    if (len(edges) - 1) * count > _MOST_UNKNOWNS:
        raise NoAnswerError(f"the density is not resolved by {_MOST_UNKNOWNS:,} coefficients")
    return ChebyshevOperator(tau._table, edges, count)


def _fixed_point(tau: IntervalMap, edges: Array, count: int) -> tuple[ChebyshevOperator, Array]:
    operator = sized_operator(tau, edges, count)
    return operator, operator.solve(np.zeros(operator.size), 1.0)


def finer_count(count: int) -> int:
    return count + max(1, count // 3)


def _refine(tau: IntervalMap, edges: Array, target: float) -> tuple[ChebyshevOperator, Array]:
    """Raise the degree, then halve pieces, until the last coefficients are below the target or level off."""
    if tau._table.uncut.shapes.degrees.max() == 1:
        return _fixed_point(tau, edges, 1)  # Linear branches send step functions to step functions.
    count = 24 if len(edges) < 8 else 12 if len(edges) < 200 else 6
    best = np.inf
    stalls = 0
    for _ in range(40):
        operator, vector = _fixed_point(tau, edges, count)
        sizes = np.abs(vector.reshape(-1, count)) * np.diff(edges)[:, None]
        tails = sizes[:, -2:].max(axis=1)
        stalls = 0 if tails.sum() < best / 2 else stalls + 1
        best = min(best, tails.sum())
        if tails.sum() <= target or (stalls and tails.sum() < 1e-11 + 10 * tau._table.error):
            return operator, vector
        if stalls > 6:
            break
        failing = tails > max(target / len(tails), tails.max() / 1000)
        if count < _MOST_TERMS and (len(tails) < 8 or failing.mean() > 0.3):
            count = min(_MOST_TERMS, count * 3 // 2)
        else:
            edges = merged(edges, (edges[:-1] + edges[1:])[failing] / 2)
    raise NoAnswerError(f"its coefficients stop falling at {best:.0e}, so the density is not smooth enough")


def _collocate(tau: IntervalMap, target: float) -> Collocation:
    table, domain = tau._table, tau._domain
    edges = jump_points(tau, target / 4)
    coarse, coarse_vector = _refine(tau, edges, target)
    fine, vector = _fixed_point(tau, coarse.edges, finer_count(coarse.count))
    density = fine.function(vector)
    change = max((density - coarse.function(coarse_vector)).integral_bound(), (density.absolute_integral() - 1) / 2)
    peak = max(1.0, density.size_range()[1] * domain.length)
    per_step = (
        8 * EPSILON * domain.scale / domain.length + abs(fine.integral(fine.apply(vector)) - 1) + table.error * peak
    )
    if len(edges) > 2:
        # Each jump sits a few rounding errors from its place, and those below the floor are left out.
        jumps = np.abs(np.diff(density.coefficients[:, 0])).sum() * domain.scale
        per_step += 16 * EPSILON * jumps + (target + 4 * EPSILON) * np.sqrt(len(edges))
    amplified = 2 * _amplification(fine) * per_step
    if not change <= max(_WORST_CHANGE, 100 * target, amplified):
        raise NoAnswerError(f"its answer still changes by {change:.0e} with the degree")
    return Collocation((coarse, fine), (coarse_vector, vector), 2 * change + amplified)


def collocate(tau: IntervalMap, tolerance: float | None) -> Collocation:
    """The density to the tolerance if it can, else to rounding. Errors hold a clause that says why it failed."""
    least = max(4 * EPSILON, tau._table.error / 100)
    target = max(least, min(tolerance or 0, 1e-4) / 100)
    found = _collocate(tau, target)
    if tolerance is not None and found.error > tolerance and target > least:
        found = _collocate(tau, max(least, target * tolerance / found.error / 30))
    if not found.error <= _WORST_ERROR:
        raise NoAnswerError("the map mixes so slowly that rounding decides its answer")
    return found
