"""Ulam densities on a ladder of grids, and the error estimate that comparing them gives."""

import math
from itertools import pairwise

import numpy as np

from acim.density.levels import Level
from acim.maps.interval_map import IntervalMap
from acim.numerics.piecewise import Piecewise
from acim.ulam.operator import UlamOperator

RATIO = 3.3
_RUNGS = 3
_LEAST_FOR_LADDER = 10_000


def ulam_level(tau: IntervalMap, cells: int, start: Piecewise | None = None) -> Level:
    operator = UlamOperator(tau._table, cells)
    guess = None if start is None else operator.project(start)
    return Level(operator, np.maximum(operator.solve(np.zeros(cells), 1.0, guess), 0))


def _unaligned(near: float, cells: int) -> int:
    """A number of cells with no small factor and none in common with `cells`.

    Nested grids share their errors at a jump, and hide them from a comparison.
    """
    count = max(1, round(near))
    while math.gcd(count, cells * 2 * 3 * 5 * 7 * 11) != 1:
        count += 1
    return count


def coarser_levels(tau: IntervalMap, cells: int, start: Piecewise | None = None) -> list[Level]:
    """The rungs below a grid, coarsest first."""
    levels: list[Level] = []
    for rung in range(_RUNGS, 0, -1):
        levels.append(ulam_level(tau, _unaligned(cells / RATIO**rung, cells), levels[-1].density if levels else start))
    return levels


def remaining_change(changes: list[float], order: float) -> float:
    """Estimate the error on the finest grid from the changes between rungs, coarsest first.

    The changes are summed on as a geometric series, at their measured rate or that of `order` if slower.
    """
    measured = (changes[-1] / changes[0]) ** (1 / (len(changes) - 1)) if changes[0] > 0 else 0.0
    rate = max(min(measured, 0.85), RATIO**-order, 0.36)
    latest = max(change * rate**age for age, change in enumerate(reversed(changes)))
    return 1.5 * latest * rate / (1 - rate)


def estimate_by_grids(tau: IntervalMap, cells: int, order: float) -> tuple[list[Level], float]:
    """Levels ending with the one on `cells` cells, and its estimated L1 error."""
    if cells < _LEAST_FOR_LADDER:
        finer, finer_error = estimate_by_grids(tau, _unaligned(max(6.7 * cells, 1.2 * _LEAST_FOR_LADDER), cells), order)
        level = ulam_level(tau, cells, finer[-1].density)
        return [level], (level.density - finer[-1].density).absolute_integral() + finer_error
    levels = coarser_levels(tau, cells)
    levels.append(ulam_level(tau, cells, levels[-1].density))
    changes = [(fine.density - coarse.density).absolute_integral() for coarse, fine in pairwise(levels)]
    return levels, remaining_change(changes, order) + levels[-1].operator.rounding + 10 * tau._table.error
