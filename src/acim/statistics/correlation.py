"""Correlations of an observable along orbits, and the variance in its central limit theorem."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from acim import limits
from acim.arrays import EPSILON, Array
from acim.chebyshev.enriching import operators_for_function
from acim.density.grids import ladder
from acim.density.levels import Level
from acim.density.solving import DEFAULT_CELLS, Solution, read_settings, solve
from acim.dynamics.orbits import Orbits
from acim.errors import NoAnswerError
from acim.formula.reading import Formula
from acim.maps.functions import UserFunction
from acim.maps.interval_map import IntervalMap
from acim.numerics.piecewise import Piecewise, step_function
from acim.statistics.averages import read_observable, warned_if_unsettled
from acim.statistics.estimates import Estimate, Estimates, comparison_levels, discretisation_error, spread

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Correlations(Estimates):
    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the size of the correlations against the lag, and return the axes."""
        from acim.plotting.statistics import plot_correlations

        return plot_correlations(self, ax)


def _levels_for(solution: Solution, observable: UserFunction) -> list[Level]:
    """Resolutions that hold the observable times the density, and its images."""
    density, core = solution.density, solution.density.map.core
    if density.method == "ulam":
        return comparison_levels(solution)
    with suppress(NoAnswerError):
        operators = operators_for_function(core.table, Orbits(core), density._function, observable.piecewise)
        return [Level(operator, operator.project(density._function)) for operator in operators]
    # The observable has more jumps than polynomials on pieces can follow.
    return ladder(density.map, 16 * DEFAULT_CELLS, density._function)


class _Fluctuation:
    """An observable less its mean, at one resolution."""

    def __init__(self, level: Level, observable: Piecewise) -> None:
        self.operator = level.operator
        coefficients = observable.coefficients.copy()
        coefficients[:, 0] -= level.density.times(observable).integral()
        self.centred = Piecewise(observable.edges, coefficients)
        weighted = level.density.times(self.centred)
        self.variance = weighted.times(self.centred).integral()
        self.source = self.operator.project(weighted)
        self.source -= level.vector * self.operator.integral(self.source)
        self.centred = self.centred.restricted(weighted.edges)

    def paired_with(self, vector: Array) -> float:
        return self.operator.function(vector).times(self.centred).integral()

    def correlations(self, lags: int) -> list[float]:
        values, vector = [self.variance], self.source
        for _ in range(lags):
            vector = self.operator.apply(vector)
            values.append(self.paired_with(vector))
        return values

    def summed(self) -> tuple[float, float]:
        """The Green-Kubo sum, and how many steps' worth of the source it adds up."""
        first = self.operator.apply(self.source)
        if not np.any(first):
            return self.variance, 1.0
        total = self.operator.solve(first, 0.0)
        sizes = [self.operator.function(vector).absolute_integral() for vector in (total, self.source)]
        return self.variance + 2 * self.paired_with(total), 1 + 2 * sizes[0] / max(sizes[1], 1e-300)


@dataclass
class _Known:
    latest: tuple[UserFunction, list[_Fluctuation]] | None = None


def _fluctuations(solution: Solution, observable: UserFunction) -> list[_Fluctuation]:
    """Kept, since the variance and the correlations need the same."""
    known = solution.memory.of(_Known)
    latest = known.latest
    if latest is None or latest[0] is not observable:
        levels = _levels_for(solution, observable)
        latest = known.latest = observable, [_Fluctuation(level, observable.piecewise) for level in levels]
    return latest[1]


def _inherited_error(solution: Solution, observable: UserFunction) -> float:
    """What the errors of the density and of the observable's fit add to one correlation."""
    low, high = observable.piecewise.size_range()
    density, typical = solution.density, spread(observable)
    # A singular observable must be square integrable; the panel that stops short of the point shows the rest.
    peaks = np.abs(observable.piecewise.coefficients).sum(axis=1)
    widths = observable.piecewise.widths / observable.domain.length
    beyond = float(np.sum((peaks**2 * widths)[(widths < 1e-12) & (peaks > max(-low, high) / 2)]))
    if beyond > 1e-3 * float(peaks**2 @ widths):
        raise NoAnswerError("The observable's square is not integrable, so it has no finite variance or correlations.")
    fit = 2 * observable.error * typical / observable.domain.length + 4 * beyond
    rounding = 16 * EPSILON * typical * float(peaks @ widths)
    error = (
        density.error_estimate * typical**2 / 2
        + fit * density._function.size_range()[1] * observable.domain.length
        + rounding
    )
    if density.method == "chebyshev":
        return error
    # What the cells average away is missing from every later correlation.
    steps = step_function(density._function.edges, observable.piecewise.cell_means(density._function.edges))
    return error + typical * (observable.piecewise - steps).times(density._function).absolute_integral()


def correlations(
    tau: IntervalMap,
    observable: Formula,
    lags: int = 20,
    *,
    method: str = "auto",
    bins: int | None = None,
    tol: float | None = None,
) -> Correlations:
    """The covariance of g(x) and g(tau^n x) under the invariant measure, for n = 0, 1, ..., lags."""
    lags = limits.whole_number(lags, "lags", least=0, most=limits.LAGS)
    function = read_observable(tau, observable)
    solution = solve(tau, read_settings(method, bins, tol))
    inherited = _inherited_error(solution, function)
    table = np.array([each.correlations(lags) for each in _fluctuations(solution, function)])
    return Correlations(table[-1], np.array([discretisation_error(solution, column) for column in table.T]) + inherited)


def birkhoff_variance(
    tau: IntervalMap, observable: Formula, *, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Estimate:
    """The limit of Var(g(x) + ... + g(tau^(n-1) x)) / n, which is the sum of the correlations over all lags."""
    function = read_observable(tau, observable)
    solution = solve(tau, read_settings(method, bins, tol))
    if solution.diagnosis.decay_order < 1.05:
        raise NoAnswerError(
            f"The Birkhoff variance is infinite for most observables: {solution.diagnosis.not_expanding}, and "
            f"correlations fall only like n^-{solution.diagnosis.decay_order:.2g}."
        )
    inherited = _inherited_error(solution, function)
    found = [each.summed() for each in _fluctuations(solution, function)]
    value, steps = found[-1]
    # With a neutral point the sum converges as slowly as the correlations' tail does.
    slowdown = max(1.0, 1 / (1 - 1 / solution.diagnosis.decay_order))
    error = slowdown * discretisation_error(solution, [each[0] for each in found]) + 2 * steps * inherited
    return warned_if_unsettled(Estimate(max(value, 0.0), error), "Birkhoff variance", solution, function)
