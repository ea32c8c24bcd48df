"""A scheme on equal cells: on a given number of them, or on as many as a tolerance needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from acim import calibration, limits
from acim.arrays import EPSILON
from acim.dynamics.system import System
from acim.errors import NoAnswerError
from acim.estimate import Estimate, Reading
from acim.numerics.piecewise import Piecewise, merged
from acim.operators.transfer import Transfer
from acim.operators.transitions import Transition
from acim.quadrature.distances import distance_between
from acim.schemes.grids.ladder import GridLadder, Grids, finer_cells, rung_cells
from acim.schemes.grids.orbit_check import error_shown_by_orbits
from acim.schemes.grids.pressure import GridPressures
from acim.schemes.protocol.estimating import ByGrids, Resolutions, estimated
from acim.schemes.protocol.ladder import Ladder
from acim.schemes.protocol.refinement import Verdict, refine
from acim.schemes.protocol.scheme import FromPressure, Hardness, OutOfReachError, SlowMixingError, Target
from acim.ulam.operator import UlamOperator

_CELLS_A_SEGMENT, _MOST_BY_DEFAULT = 128, 2**18
"""For a table of points."""
_YARDSTICK_TOL, _ROUGH_YARDSTICK_TOL = 1e-9, 1e-6
"""Far below the error of a grid, and cheaper than rounding. Where the density is not smooth, grids are worse and series
dearer. Very fine grids ask for more."""
_FIRST_CELLS, _TRUSTED_RATE_CELLS = 256, 2**14
"""Where the search for a grid that meets a tolerance starts, and from where its rate is more than a guess."""
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 64
"""Of the cells from try to try: enough to make progress, and not so much that a wrong rate costs dearly."""
_SLOWEST_ORDER, _FASTEST_ORDER = 0.25, 2
"""A slower measured rate of convergence is taken for the noise of two grids, and no faster one is hoped for."""
_PRESSURE_CELLS, _MOST_PRESSURE_CELLS, _PRESSURE_GROWTH = 2**16, 2**20, 4
"""The most by default, since a dimension takes some 25 eigenvalues, and the search for a tolerance."""
_MOST_ROUNDS = 100
_CELLS_OF_KERNEL = 1024
"""The matrix of a random parameter is nearly full."""


def _by_comparing(value: Callable[[int], Estimate], hardness: Hardness, cells: int) -> Estimate:
    finest = finer_cells(cells) or cells
    values = [value(each) for each in (*rung_cells(finest), finest)]
    own, best = max(value(cells), hardness.least), values[-1]
    if not np.isfinite([*values, own]).all():  # A grid keeps more orbits than the map does, and never fewer.
        return Estimate(min(own, *values), 0.0)
    rule = ByGrids(hardness.order(best), factor=calibration.HOLE_IRREGULARITY)
    trend = estimated(Resolutions([Reading(float(each)) for each in values], rule)).error
    error = max(trend, hardness.hidden(best, finest) if hardness.hidden else 0.0) + best.error_estimate
    low, high = max(best - error, hardness.least), max(best + error, hardness.least)
    return Estimate(own, max(own - low, high - own) + 4 * EPSILON * abs(own))


@dataclass(frozen=True)
class GridScheme:
    title: str
    discretised: Callable[[Transfer, int], UlamOperator]
    order: int
    """The power of the cell's width with which the error of a smooth density falls."""
    default_cells: int
    most_cells: int

    def grids(self, transfer: Transfer) -> Grids:
        return Grids(transfer, self.discretised)

    def _cells_for(self, system: System) -> int:
        if isinstance(system.transfer.kernel, Transition):
            return _CELLS_OF_KERNEL
        by_points = 2 ** math.ceil(math.log2(min(_CELLS_A_SEGMENT * system.segments, _MOST_BY_DEFAULT)))
        return max(self.default_cells, by_points)

    def _on_cells(self, system: System, target: Target[Ladder], cells: int) -> Ladder:
        cells += -cells % system.domain.sheets
        grids, hoped = self.grids(system.transfer), float(cells) ** -self.order
        fine = system.has_smooth_density or hoped < 10 * _ROUGH_YARDSTICK_TOL
        yardstick = target.yardstick(
            None if hoped < 10 * _YARDSTICK_TOL else _YARDSTICK_TOL if fine else _ROUGH_YARDSTICK_TOL
        )
        if isinstance(yardstick, OutOfReachError):
            return GridLadder(system, *grids.with_error(cells, system.diagnosis), grids=grids, refusal=yardstick)
        better = yardstick.density
        if isinstance(better, Piecewise):
            # The estimate needs two digits, so a polynomial of low degree on each cell will do.
            better = better.restricted(merged(better.edges, system.domain.grid(cells)), tolerance=1e-4 * hoped)
        own = grids.rung(cells, better)
        error = distance_between(own.density, better) + yardstick.error
        return GridLadder(system, [own], error, yardstick=yardstick, grids=grids)

    def _to_tolerance(self, system: System, target: Target[Ladder], tolerance: float) -> Ladder:
        order, tried = system.diagnosis.mass_order, (math.inf, math.inf)
        order *= self.order if system.has_smooth_density else 1

        def judge(latest: Ladder) -> Verdict[Ladder]:
            nonlocal order, tried
            cells, error = latest.rungs[-1].operator.size, max(latest.error, 1e-300)
            if cells > 4 * tried[0]:
                order = min(order, max(math.log(tried[1] / error) / math.log(cells / tried[0]), _SLOWEST_ORDER) * 1.05)
            tried, needed = (cells, error), cells * math.exp(min(math.log(1.1 * error / tolerance) / order, 200))
            hopeless = cells >= self.most_cells or (needed > 2 * self.most_cells and cells >= _TRUSTED_RATE_CELLS)
            if error > tolerance and hopeless:
                raise NoAnswerError(
                    f"{self.title[0].upper()}{self.title[1:]} cannot reach tol = {tolerance:g}: the error estimate is "
                    f"{error:.1e} on {cells:,} cells, so it would need about {needed:.1e}, past the limit of "
                    f"{self.most_cells:,}. Ask for a larger tol."
                )
            finer = math.ceil(min(max(needed, _LEAST_GROWTH * cells), _MOST_GROWTH * cells, self.most_cells))
            return Verdict(error, tolerance, lambda: self._on_cells(system, target, finer))

        return refine(lambda: self._on_cells(system, target, _FIRST_CELLS), judge, _MOST_ROUNDS).result

    def density(self, system: System, target: Target[Ladder]) -> Ladder:
        if target.bins or target.tol is None:
            found = self._on_cells(system, target, target.bins or self._cells_for(system))
        else:
            found = self._to_tolerance(system, target, target.tol)
        if found.yardstick is not None:
            return found
        # Grids agree with each other on whatever they all miss.
        transfer, own = system.transfer, found.rungs[-1].operator
        shown = 2.0 * isinstance(found.refusal, SlowMixingError)
        if not transfer.keeps_mass:
            shown = max(shown, min(system.spikes(1.0).lost_share(math.log(own.eigenvalue), own.size), 2.0))
        elif transfer.is_plain and not shown:
            lingers = system.diagnosis.not_expanding is not None
            shown = error_shown_by_orbits(transfer.table, found.density.plain, lingers)
        return replace(found, error=max(found.error, shown))

    def from_pressure(self, system: System, number: FromPressure, target: Target[Estimate]) -> Estimate:
        better = target.yardstick(None)
        if isinstance(better, Estimate) and better.error_estimate == 0:
            return better
        hardness, most = number.hardness(), min(_MOST_PRESSURE_CELLS, self.most_cells)
        value = cache(lambda cells: number.formula(GridPressures(system, self.discretised, cells)))

        def on(cells: int) -> tuple[Estimate, int]:
            if isinstance(better, OutOfReachError):
                return _by_comparing(value, hardness, cells), cells
            own = Resolutions([Reading(max(value(cells), hardness.least))])
            return estimated(own, Reading(better, better.error_estimate)).as_estimate(), cells

        def judge(latest: tuple[Estimate, int]) -> Verdict[tuple[Estimate, int]]:
            error, cells = latest[0].error_estimate, latest[1]
            hopeful = not target.bins and error * (cells / most) ** _FASTEST_ORDER < (target.tol or 0)
            return Verdict(
                error, target.tol or math.inf, (lambda: on(min(_PRESSURE_GROWTH * cells, most))) if hopeful else None
            )

        usual = _PRESSURE_CELLS if hardness.hidden else min(self._cells_for(system), _PRESSURE_CELLS)
        return refine(lambda: on(target.bins or usual), judge, _MOST_ROUNDS).result[0]


ULAM = GridScheme("Ulam's method", UlamOperator, order=1, default_cells=2**14, most_cells=limits.CELLS)
