"""Choosing the method for a number that needs no density, and estimating its error on grids."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from acim.arrays import EPSILON
from acim.density.cell_counts import default_cells
from acim.density.grids import remaining_change, rung_cells, yardstick_cells
from acim.density.result import Density
from acim.density.settings import Settings, read_settings
from acim.errors import NoAnswerError, warn
from acim.estimate import Estimate
from acim.maps.core import MapCore
from acim.maps.files import MapSource, as_map
from acim.statistics.estimates import measured_against

_GROWTH, _MOST_CELLS = 4, 2**20
"""Of the search for a grid that meets a tolerance."""
_FINE_CELLS = 2**16
"""The most by default, since a dimension takes some 25 eigenvalues."""
_FASTEST_ORDER = 2
"""No error is expected to fall faster than this power of the cells."""
_IRREGULAR = 1.5
"""The error at a hole's end depends on its place in a cell, so one number may change little by chance."""
_USELESS_ERROR = 0.25


class OutOfReachError(NoAnswerError):
    """One method fails. The message is a clause that says why."""


@dataclass(frozen=True)
class OnGrids:
    value: Callable[[int], Estimate]
    """On so many cells, with the errors that all grids share."""
    order: Callable[[float], float]
    """From the value to the power of the cell's width that its error falls with, at best."""
    spike: Callable[[float, int], float] | None
    """With a critical point: from the value and the cells to the error that may hide even where the grids agree."""
    least: float = -math.inf
    """The true value is known to be no less. One below it says by what margin the two are equal."""


def read_map(subject: MapSource | Density, method: object, bins: object, tol: object) -> tuple[MapCore, Settings]:
    """A density brings its own cells, unless other settings are given. Its tolerance was for itself."""
    settings = read_settings(method, bins, tol)
    if not isinstance(subject, Density):
        return as_map(subject).core, settings
    if settings == Settings():
        own = subject.settings
        settings = Settings(own.method, subject.bins if own.method == "ulam" else own.bins)
    return subject.map.core, settings


def _by_comparing(grids: OnGrids, cells: int) -> Estimate:
    finest = yardstick_cells(cells) or cells
    values = [grids.value(each) for each in (*rung_cells(finest), finest)]
    own, best = max(grids.value(cells), grids.least), values[-1]
    if not np.isfinite([*values, own]).all():  # A grid keeps more orbits than the map does, and never fewer.
        return Estimate(min(own, *values), 0.0)
    changes = np.abs(np.diff(values)).tolist()
    trend = _IRREGULAR * (remaining_change(changes, grids.order(best)) + changes[-1])
    error = max(trend, grids.spike(best, finest) if grids.spike else 0.0) + best.error_estimate
    low, high = max(best - error, grids.least), max(best + error, grids.least)
    return Estimate(own, max(own - low, high - own) + 4 * EPSILON * abs(own))


def _by_ulam(core: MapCore, grids: OnGrids, settings: Settings, better: Estimate | None) -> Estimate:
    grids = replace(grids, value=cache(grids.value))
    cells = settings.bins or (_FINE_CELLS if grids.spike else min(default_cells(core), _FINE_CELLS))
    while True:
        if better is None:  # Coarsest first, so that each grid starts the next.
            found = _by_comparing(grids, cells)
        else:
            found = measured_against(max(grids.value(cells), grids.least), better)
        best_hope = found.error_estimate * (cells / _MOST_CELLS) ** _FASTEST_ORDER
        if settings.bins or settings.tol is None or not best_hope < settings.tol < found.error_estimate:
            return found
        cells = min(_GROWTH * cells, _MOST_CELLS)


def _within(single: Estimate, steps: int, settings: Settings) -> Estimate:
    settings.require_within_tol(error := steps * single.error_estimate)
    return Estimate(steps * single, error)


def by_best_method(
    what: str,
    core: MapCore,
    settings: Settings,
    by_series: Callable[[], Estimate],
    on_grids: Callable[[], OnGrids],
    quiet: bool = False,
    steps: int = 1,
) -> Estimate:
    """The Chebyshev value also measures the error of Ulam's. With `quiet`, falling back on grids gets no warning.

    The methods give the value for one step, and the answer is that for `steps`.
    """
    asked_for_grids = settings.method == "ulam" or settings.bins is not None
    better = cause = None
    try:
        better = by_series()
    except OutOfReachError as error:
        if settings.method == "chebyshev":
            raise NoAnswerError(f"{what} is out of reach of the Chebyshev method: {error}.") from None
        cause = str(error)
    if better is not None and (better.error_estimate == 0 or not asked_for_grids):
        return _within(better, steps, settings)
    try:
        for_one_step = replace(settings, tol=settings.tol and settings.tol / steps)
        found = _within(_by_ulam(core, on_grids(), for_one_step, better), steps, settings)
    except OutOfReachError as error:
        whose = " of Ulam's method" if cause is None else ""
        raise NoAnswerError(f"{what} is out of reach{whose}: {error}.") from None
    if not quiet and not asked_for_grids and math.isfinite(found):
        if not found.error_estimate < _USELESS_ERROR * steps:
            raise NoAnswerError(f"{what} is out of reach: {cause}, and the values on grids do not settle.")
        warn(f"The Chebyshev method does not apply: {cause}. Ulam's method is used, which gives fewer digits.")
    return found
