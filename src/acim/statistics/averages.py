"""Integrals against the invariant density."""

import math
from dataclasses import dataclass

import numpy as np

from acim import limits
from acim.arrays import EPSILON, Array, Integers
from acim.density.solving import Solution, read_settings, solve
from acim.errors import InputError, NoAnswerError, warn
from acim.formula.evaluation import value_of
from acim.formula.reading import Constant, Formula, read_constant, reading
from acim.maps.functions import UserFunction, read_function
from acim.maps.interval_map import IntervalMap, require_map
from acim.numerics.adaptive import refine
from acim.numerics.piecewise import Piecewise
from acim.statistics.estimates import Estimate, Estimates, comparison_levels, discretisation_error, spread


@dataclass
class _Known:
    latest: UserFunction | None = None


def read_observable(tau: IntervalMap, observable: Formula) -> UserFunction:
    core = require_map(tau).core
    function, known = read_function(observable, core.domain, core.parameters, "The observable"), core.memory.of(_Known)
    # Each reading of a Python function is a new expression, so one that has changed is fitted anew.
    if known.latest is not None and function.expr is not None and known.latest.expr is function.expr:
        return known.latest
    _ = function.piecewise  # A bad observable should fail before the density is computed.
    known.latest = function
    return function


def warned_if_unsettled(estimate: Estimate, name: str, solution: Solution, observable: UserFunction) -> Estimate:
    """Where a singular observable meets a spike of the density, a grid gives a number even for infinity."""
    length = observable.domain.length
    singular = observable.piecewise.edges[:-1][observable.piecewise.widths < 1e-12 * length]
    if solution.density.method == "ulam" and len(singular) and estimate.error_estimate > abs(estimate) / 4:
        density = solution.density
        if (
            density(singular).max()
            > 3 * (density.cdf(singular + length / 8) - density.cdf(singular - length / 8)).max() * 8 / length
        ):
            warn(f"The {name} may be infinite: the observable is singular where the density is unbounded.")
    return estimate


def mean(
    tau: IntervalMap, observable: Formula, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The integral of an observable (a formula in x or a Python function) against the invariant density."""
    function = read_observable(tau, observable)
    solution = solve(tau, read_settings(method, bins, tol))
    products = [level.density.times(function.piecewise) for level in comparison_levels(solution)]
    values = [product.integral() for product in products]
    density = solution.density
    error = discretisation_error(solution, values) + density.error_estimate * spread(function) / 2
    rounding = 8 * EPSILON * products[-1].integral_bound()
    error += function.error * density._function.size_range()[1] + rounding
    return warned_if_unsettled(Estimate(values[-1], error), "mean", solution, function)


def _mean_log_slope(tau: IntervalMap, density: Piecewise) -> tuple[float, float, float]:
    """The integral of log|tau'| f, its quadrature error, and the integral of its size."""
    rows = tau.core.table.rows(density.edges, density.edges[[0, -1]], density.degree)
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


def lyapunov_exponent(
    tau: IntervalMap, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The mean of log|tau'|. By Rokhlin's formula it is also the entropy of the invariant measure."""
    solution = solve(tau, read_settings(method, bins, tol))
    table, density = tau.core.table, solution.density
    if table.log_slope_error > 1e-3:
        raise NoAnswerError(
            "The Lyapunov exponent is infinite or out of reach: the branches shrink too slowly for the sum of "
            "log|slope|."
        )
    found = [_mean_log_slope(tau, level.density) for level in comparison_levels(solution)]
    value, quadrature_error, size = found[-1]
    error = discretisation_error(solution, [each[0] for each in found]) + quadrature_error
    peak = density._function.size_range()[1] * tau.core.domain.length if table.log_slope_error else 0
    return Estimate(
        value, error + density.error_estimate * (1 + 2 * size) + table.log_slope_error * peak + 20 * table.error
    )


def _measures(solution: Solution, left: Array, right: Array) -> tuple[Array, Array]:
    density = solution.density
    values = np.asarray(density.cdf(right) - density.cdf(left))
    # Two densities of integral 1 differ on a set by at most half their L1 distance.
    return values, np.full(len(values), density.error_estimate / 2 + 4 * EPSILON)


def measure(
    tau: IntervalMap,
    left: Constant,
    right: Constant,
    *,
    method: str = "auto",
    bins: int | None = None,
    tol: float | None = None,
) -> Estimate:
    """The invariant measure of the interval [left, right]."""
    with reading("The interval"):
        start, stop = (value_of(read_constant(end, require_map(tau).core.parameters)) for end in (left, right))
    if start > stop:
        raise InputError(f"The interval [{start:g}, {stop:g}] is empty: its left end must not be above its right end.")
    values, errors = _measures(solve(tau, read_settings(method, bins, tol)), np.array([start]), np.array([stop]))
    return Estimate(values[0], errors[0])


def quantile(
    tau: IntervalMap, level: float, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The least x such that the points up to x have this measure."""
    density = solve(tau, read_settings(method, bins, tol)).density
    value = density.quantile(level)
    if not isinstance(value, float):
        raise InputError("Give one level; `Density.quantile` takes an array.")
    slack = density.error_estimate / 2 + 4 * EPSILON
    low, high = density.quantile(np.clip([float(level) - slack, float(level) + slack], 0, 1))
    # The true support may begin or end anywhere that the error could hide.
    low, high = (low if float(level) > slack else tau.domain[0], high if float(level) < 1 - slack else tau.domain[1])
    return Estimate(value, max(value - low, high - value) + 2 * EPSILON * tau.core.domain.scale)


@dataclass(frozen=True, eq=False, repr=False)
class Frequencies(Estimates):
    labels: tuple[str, ...]
    intervals: Array
    remainder: float
    """The measure of the branches that are not listed."""


def branch_frequencies(
    tau: IntervalMap, count: int = 10, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Frequencies:
    """How often a typical orbit visits each single branch, and each of the first `count` of every family."""
    count = limits.whole_number(count, "count", most=limits.SEPARATE_BRANCHES * 25)
    solution = solve(tau, read_settings(method, bins, tol))
    listed = [family.members(range(1, min(count, family.count or count) + 1)) for family in tau.core.families]
    intervals = np.concatenate([np.stack([members.left, members.right], axis=1) for members in listed])
    labels = tuple(members.label(row) for members in listed for row in range(len(members.ordinals)))
    values, errors = _measures(solution, intervals[:, 0], intervals[:, 1])
    complete = len(values) == tau.branch_count
    return Frequencies(values, errors, labels, intervals, 0.0 if complete else max(0.0, 1 - math.fsum(values)))
