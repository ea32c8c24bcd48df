"""An observable less its mean, as a source and as a functional for each resolution of a solution."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from acim.arrays import EPSILON, Array
from acim.chebyshev.enriching import galerkin_for_function, operators_for_function
from acim.chebyshev.galerkin import GalerkinOperator
from acim.density.cell_counts import DEFAULT_CELLS
from acim.density.chart_quadrature import ChartSamples
from acim.density.grids import ladder
from acim.density.levels import Level, Operator, after_steps
from acim.density.solving import Solution
from acim.dynamics.singular_points import Orbits
from acim.errors import NoAnswerError
from acim.maps.functions import UserFunction
from acim.numerics.krylov import gmres
from acim.numerics.piecewise import Piecewise
from acim.statistics.estimates import comparison_levels, require_integrable

_RESTART, _CYCLES = 80, 8


class Fluctuation:
    operator: Operator
    variance: float
    source: Array
    """The centred observable times the density."""
    quadrature_error = 0.0

    def paired_with(self, vector: Array) -> float:
        raise NotImplementedError

    def correlations(self, lags: int, stride: int) -> list[float]:
        values, vector = [self.variance], self.source
        for _ in range(lags):
            vector = after_steps(self.operator, vector, stride)
            values.append(self.paired_with(vector))
        return values

    def in_doubt(self, vector: Array) -> float:
        """The mass of a vector that the resolution is known to miss."""
        return 0.0

    def _shared_out(self, vector: Array, stride: int) -> tuple[Array, float]:
        """The w whose first `stride` images add up to the vector, with the relative residual.

        The sum of all images of w is then that of every `stride`-th image of the vector.
        """
        if stride == 1:
            return vector, 0.0

        def images(first: Array) -> Array:
            return reduce(lambda total, _: first + self.operator.apply(total), range(stride - 1), first)

        return gmres(images, vector, vector / stride, EPSILON, _RESTART, _CYCLES)

    def summed(self, stride: int) -> tuple[float, float, float]:
        """The Green-Kubo sum, how many steps' worth of the source it adds up, and the mass in doubt."""
        first = after_steps(self.operator, self.source, stride)
        if not np.any(first):
            return self.variance, 1.0, 0.0
        first, residual = self._shared_out(first, stride)
        total = self.operator.solve(first, 0.0)
        steps = 1 + 2 * self.operator.norm(total) / max(self.operator.norm(self.source), 1e-300)
        return (
            self.variance + 2 * self.paired_with(total),
            steps,
            self.in_doubt(total) + residual * self.operator.norm(total),
        )


class _InSeries(Fluctuation):
    def __init__(self, level: Level, observable: Piecewise) -> None:
        self.operator, density = level.operator, level.density.plain
        coefficients = observable.coefficients.copy()
        coefficients[:, 0] -= density.times(observable).integral()
        centred = Piecewise(observable.edges, coefficients)
        weighted = density.times(centred)
        self.variance = weighted.times(centred).integral()
        self.source = level.operator.project(weighted)  # type: ignore[attr-defined]
        self.source -= level.vector * self.operator.integral(self.source)
        self._centred = centred.restricted(weighted.edges)

    def paired_with(self, vector: Array) -> float:
        return self.operator.function(vector).plain.times(self._centred).integral()


class _Moments:
    """Of an observable in the charts of an operator's pieces. Lower degrees on those pieces use the first of each."""

    def __init__(self, operator: GalerkinOperator, observable: UserFunction) -> None:
        samples = ChartSamples(operator.function(operator.fixed_point), observable)
        require_integrable(samples, 2)
        mean = operator.paired(samples.moments(), operator.fixed_point)
        self.centred, self.squared = samples.moments(1, mean), samples.moments(2, mean)
        self.source = samples.moments(1, mean, weighted=True) * (2 * np.arange(operator.count) + 1)
        self.source[operator.pieces.last, 1:] = 0
        self.error = samples.error(2)


class _InCharts(Fluctuation):
    operator: GalerkinOperator

    def __init__(self, operator: GalerkinOperator, moments: _Moments) -> None:
        self.operator, self._moments, self.quadrature_error = operator, moments, moments.error
        self.variance = operator.paired(moments.squared, operator.fixed_point)
        source = moments.source[:, : operator.count].ravel()
        self.source = source - operator.fixed_point * operator.integral(source)

    def paired_with(self, vector: Array) -> float:
        return self.operator.paired(self._moments.centred, vector)

    def in_doubt(self, vector: Array) -> float:
        return self.operator.averaged_mass(vector)


def _in_charts(solution: Solution, own: GalerkinOperator, observable: UserFunction) -> list[Fluctuation]:
    latest: dict[str, Any] = {}

    def source_for(operator: GalerkinOperator) -> Array:
        latest["moments"] = _Moments(operator, observable)
        return _InCharts(operator, latest["moments"]).source

    core = solution.stepped
    operators = galerkin_for_function(core.table, Orbits(core), own, observable.piecewise, source_for)
    return [_InCharts(operator, latest["moments"]) for operator in operators]


def _levels_in_series(solution: Solution, observable: UserFunction) -> list[Level]:
    """Resolutions that hold the observable times the density, and its images."""
    core, density = solution.stepped, solution.levels[-1].density.plain
    if solution.density.method == "ulam":
        return solution.levels[-1:] if solution.yardstick else comparison_levels(solution)
    with suppress(NoAnswerError):
        operators = operators_for_function(core.table, Orbits(core), density, observable.piecewise)
        return [Level(operator, operator.project(density)) for operator in operators]
    # The observable has more jumps than polynomials on pieces can follow.
    return ladder(core, 16 * DEFAULT_CELLS, density)


@dataclass
class _Known:
    latest: tuple[UserFunction, list[Fluctuation]] | None = None


def fluctuations(solution: Solution, observable: UserFunction) -> list[Fluctuation]:
    """One for each resolution, the finest last. Kept, since the variance and the correlations need the same."""
    known, own = solution.memory.of(_Known), solution.levels[-1].operator
    latest = known.latest
    if latest is None or latest[0] is not observable:
        if isinstance(own, GalerkinOperator):
            found = _in_charts(solution, own, observable)
        else:
            found = [_InSeries(level, observable.piecewise) for level in _levels_in_series(solution, observable)]
        latest = known.latest = observable, found
    return latest[1]
