"""The Lyapunov exponent."""

from __future__ import annotations

import math
from itertools import chain

import numpy as np

from acim.arrays import EPSILON, Array, Integers
from acim.chebyshev.adapting import SharedError
from acim.chebyshev.galerkin import GalerkinOperator
from acim.density.levels import Level
from acim.density.solving import Solution
from acim.docstrings import verb
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.inverses.mixture import Mixture
from acim.inverses.quadrature import forward_nodes
from acim.inverses.table import BranchTable
from acim.numerics.adaptive import refine
from acim.statistics.estimates import comparison_levels, discretisation_error, measured_against
from acim.statistics.subjects import Subject, as_cycle, probability, read_subject

_FORWARD_ERROR = 1e-13
"""Of the rule in x, whose last segment at a critical point leaves a logarithm unresolved."""


def _mean_log_slope(table: BranchTable, level: Level) -> tuple[float, float, float]:
    """The integral of log|tau'| f, its quadrature error, and the integral of its size."""
    if isinstance(level.operator, GalerkinOperator):
        integrals = level.operator.paired_by_piece(level.operator.projection.log_slopes, level.vector)
        size = float(np.abs(integrals).sum())
        return math.fsum(integrals), EPSILON * size, size
    density = level.density.plain
    if isinstance(table, Mixture):
        rules = (
            forward_nodes(part, density.edges, table.domain.grid(1), density.degree, density.degree // 2 + 14)
            for part in table.parts
        )
        sums = np.concatenate(
            [(each.weights * each.log_slopes * density(each.x)).sum(axis=1) for each in chain(*rules)]
        )
        return math.fsum(sums), _FORWARD_ERROR * float(np.abs(sums).sum()), float(np.abs(sums).sum())
    rows = table.rows(density.edges, density.edges[[0, -1]], density.degree)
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


def _unseen_by_projection(solution: Solution, shared: SharedError, size: float) -> float:
    table = solution.stepped.table
    # The flatter a critical point, the more of the density's error lies there, where log|tau'| is large.
    flattest = max((end.order for end in table.listed.power_ends.values()), default=1)
    at_critical_points = max(flattest - 2, 0) * solution.error
    # Rounding changes its sign from piece to piece, so at least half of it cancels.
    return shared.rounding * size / 2 + shared.rest * (2 * size + 0.4) + at_critical_points


def _exponent(solution: Solution) -> Estimate:
    table, own = solution.stepped.table, solution.levels[-1]
    if solution.yardstick is not None:
        return measured_against(_mean_log_slope(table, own)[0], _exponent(solution.yardstick))
    found = [_mean_log_slope(table, level) for level in comparison_levels(solution)]
    value, quadrature_error, size = found[-1]
    error = discretisation_error(solution, [each[0] for each in found]) + quadrature_error
    peak = own.density.plain.size_range()[1] * table.domain.length if table.log_slope_error else 0
    error += table.log_slope_error * peak + 20 * table.error_on(solution.diagnosis.support)
    if solution.shared_error is not None:
        error += _unseen_by_projection(solution, solution.shared_error, size)
    else:  # The error of a grid may sit at a critical point, where log|tau'| is far above its mean size.
        error += solution.error * (2 * size + 1)
    return Estimate(solution.stride * value, solution.stride * error)


@verb
def lyapunov_exponent(
    tau: Subject, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The mean of `log|tau'|`. By Rokhlin's formula, that of a density is also the entropy of its measure.

    Returns:
        A float with an `error_estimate`.

    Example:
        >>> round(acim.lyapunov_exponent("lanford"), 12)
        0.657661780007
    """
    if cycle := as_cycle(tau):
        return cycle.exponent()
    solution = probability(*read_subject(tau, method, bins, tol), "positive Lyapunov exponent")
    if solution.stepped.table.log_slope_error > 1e-3:
        raise NoAnswerError(
            "The Lyapunov exponent is infinite or out of reach: the branches shrink too slowly for the sum of "
            "log|slope|."
        )
    return _exponent(solution)
