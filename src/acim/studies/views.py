"""What an explorer shows: a part of a diagram or of a plane by orbits, and all that is known at one point of it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import numpy as np

from acim.arrays import Array, Integers, Mask
from acim.asymptotics.finding import ends_of_orbits
from acim.asymptotics.result import Attractor, on_whole_domain
from acim.branches.domain import Interval
from acim.density.solving import density_of
from acim.errors import AcimError, collecting_warnings
from acim.estimate import Estimate
from acim.lanes.ensemble import Ensemble
from acim.maps.interval_map import IntervalMap
from acim.orbits.attractors import Group, groups_of
from acim.orbits.fates import Fates, fates_of
from acim.schemes.settings import Settings
from acim.statistics.exponent import lyapunov_exponent
from acim.studies.bifurcation_rows import BASIN_ACCURACY, density_to_draw
from acim.studies.orbit_tasks import ALL_ESCAPE, OrbitTask
from acim.studies.planes import ESCAPES, FAILED, STAYS

STEPS = {1: 2048, 2: 1024}
"""For each orbit of a view, by the number of parameters. They are sized for about a tenth of a second."""
_ORBITS, _ORBITS_AT_POINT, _LONGER_AT_POINT = 4, 16, 8
_MOST_LONGER = 4
"""Orbits settle more slowly near a bifurcation, so each tenfold zoom adds their steps once more, up to this factor."""
_SHADING_STEPS, _MOST_SHADING, _HITS_IN_PIXEL = 256, 12, 3
"""Orbits go on in such rounds until enough of their points have fallen into the view."""
_GRAINY = 4
"""With fewer points in a pixel, each is averaged with those above and below it."""
_LONGEST_JOINED, _STEEPEST = 48, 16
"""A period, and the pixels that a cycle may rise in one column."""
_MOST_PIXELS = {1: (720, 600), 2: (220, 220)}
_SAMPLED_PIXELS = {1: (200, 200), 2: (50, 50)}
_LOADED_PIXELS = {1: (40, 200), 2: (8, 8)}
_FAR_SHARE = 0.02
"""Of the points on an infinite domain, so many may lie far beyond each end of the first view."""
_FIRST_STEPS = 60
_ROUGH = 1e-3
"""An exponent with a larger error estimate gives way to that of the orbits, if theirs is smaller."""


@dataclass(frozen=True)
class View:
    """Its axes are the parameters. A diagram has the orbits of each value as its second."""

    states: Integers
    values: Array
    """Of the statistic."""
    errors: Array
    failure: str = ""
    """Why the first point that has no map has none."""
    shade: Array | None = None
    """Of a diagram: the share of each value's points in each row of pixels; infinite on a cycle."""
    heights: Interval = (0.0, 1.0)


def exponent_of(group: Group) -> Estimate:
    return Estimate(group.means[0], group.errors[0], "orbit")


@dataclass
class Portrait:
    """One point of the parameters. Orbits give the first parts at once, and `complete` adds the exact ones."""

    tau: IntervalMap | None = None
    first_steps: Array = field(default_factory=lambda: np.empty(0))
    groups: list[Group] = field(default_factory=list)
    attractors: list[tuple[Attractor, Estimate | None]] = field(default_factory=list)
    """Each with its exponent."""
    notes: list[str] = field(default_factory=list)

    def _ends(self, tau: IntervalMap) -> list[Attractor]:
        if tau.core.kind:
            return [on_whole_domain(density_of(tau, Settings()))]
        ends = ends_of_orbits(tau, lambda alone: density_to_draw(alone, Settings()), BASIN_ACCURACY)
        if tau.core.has_branches and len(ends) == 1 and not isinstance(ends[0], Attractor):
            with suppress(AcimError):  # A quasiperiodic map has a density, though it attracts nothing.
                return [on_whole_domain(density_of(tau, Settings()))]
        self.notes += [end.known for end in ends if not isinstance(end, Attractor)]
        return [end for end in ends if isinstance(end, Attractor) and end.core.start is None]

    def complete(self) -> None:
        if self.tau is None or not self.groups:
            return
        with collecting_warnings():  # The error estimates are shown.
            try:
                ends = self._ends(self.tau)
            except AcimError as error:
                self.notes.append(str(error))
                return
            for end in ends:
                exponent = None
                with suppress(AcimError):
                    exponent = lyapunov_exponent(end)
                if len(ends) == len(self.groups) == 1 and not (
                    exponent is not None and exponent.error_estimate < _ROUGH
                ):
                    found = (each for each in (exponent, exponent_of(self.groups[0])) if each is not None)
                    exponent = min(found, key=lambda each: each.error_estimate)
                self.attractors.append((end, exponent))


def _centres(span: Interval, count: int) -> Array:
    return np.asarray(span[0] + (span[1] - span[0]) * (np.arange(count) + 0.5) / count)


def _going_on(ensemble: Ensemble, fates: Fates, lanes: Mask) -> Ensemble:
    part = ensemble.only(lanes)
    part.x = fates.ends[lanes]
    return part


def _first_heights(runs: Sequence[tuple[Integers, Ensemble, Fates]]) -> Interval:
    """The range of the orbits, without the far tails that they may have on an infinite domain."""
    seen = [
        _going_on(ensemble, fates, ~fates.escaped).advance(_SHADING_STEPS, points=True) for _, ensemble, fates in runs
    ]
    points = np.concatenate([[], *(tally.points.ravel() for tally in seen)])
    if not len(points := points[np.isfinite(points)]):
        return 0.0, 1.0
    low, high = points.min(), points.max()
    left, right = min(each.low.min() for _, each, _ in runs), max(each.high.max() for _, each, _ in runs)
    if not np.isfinite(right - left):
        start, stop = np.quantile(points, [_FAR_SHARE, 1 - _FAR_SHARE])
        low, high = max(low, start - (stop - start)), min(high, stop + (stop - start))
    elif high - low < _FAR_SHARE * (right - left):  # As when all orbits go to one point.
        low, high = left, right
    margin = 0.02 * (high - low) if high - low > 1e-9 * max(abs(high), 1e-200) else abs(high) / 2 or 1.0
    return float(low - margin), float(high + margin)


def _hits(points: Array, columns: Integers, heights: Interval, shape: tuple[int, int]) -> Integers:
    """How many points lie in each pixel. `columns` has that of each lane."""
    inside = np.flatnonzero((points >= heights[0]) & (points < heights[1]))
    rows = ((points.ravel()[inside] - heights[0]) * (shape[1] / (heights[1] - heights[0]))).astype(np.int64)
    places = columns[inside % max(len(columns), 1)] * shape[1] + np.minimum(rows, shape[1] - 1)
    return np.bincount(places, minlength=shape[0] * shape[1]).reshape(shape)


def _cycle_hits(ensemble: Ensemble, fates: Fates, heights: Interval, shape: tuple[int, int]) -> Integers:
    """A short cycle is joined to the same one in the next column, so that a steep curve has no gaps."""
    lanes, periods = np.flatnonzero(fates.periods), fates.periods[fates.periods > 0]
    turns = _going_on(ensemble, fates, fates.periods > 0).advance(int(periods.max(initial=0)), points=True).points
    hits, short = _hits(turns, lanes // _ORBITS, heights, shape), turns[:_LONGEST_JOINED]
    points = np.full((len(short), len(ensemble)), np.nan)
    points[:, lanes] = np.sort(np.where(np.arange(len(short))[:, None] < periods, short, np.nan), axis=0)
    before, rise = points[:, :-_ORBITS], points[:, _ORBITS:] - points[:, :-_ORBITS]
    same = (fates.periods[:-_ORBITS] == fates.periods[_ORBITS:]) & (fates.periods[_ORBITS:] <= _LONGEST_JOINED)
    rows, own = np.nonzero(same & (np.abs(rise) < _STEEPEST * (heights[1] - heights[0]) / shape[1]))
    between = before[rows, own] + rise[rows, own] * np.arange(1, _STEEPEST)[:, None] / _STEEPEST
    return hits + _hits(between, own // _ORBITS, heights, shape)


def _shade(ensemble: Ensemble, fates: Fates, heights: Interval, rows: int) -> Array:
    columns, shape = np.arange(len(ensemble)) // _ORBITS, (len(ensemble) // _ORBITS, rows)
    counts, wandering = np.zeros(shape), (fates.periods == 0) & ~fates.escaped
    orbits, own = _going_on(ensemble, fates, wandering), columns[wandering]
    for _ in range(1 if ensemble.system.is_sampled else _MOST_SHADING):
        counts += _hits(orbits.advance(_SHADING_STEPS, points=True).points, own, heights, shape)
        if counts.sum() >= _HITS_IN_PIXEL * rows * len(own) / _ORBITS:
            break
    if 0 < counts.sum() < _GRAINY * np.count_nonzero(counts):
        counts[:, 1:-1] = (counts[:, :-2] + counts[:, 1:-1] + counts[:, 2:]) / 3
    counts /= np.maximum(np.bincount(own, minlength=shape[0]), 1)[:, None]
    return np.where(_cycle_hits(ensemble, fates, heights, shape) > 0, np.inf, counts)


@dataclass(frozen=True)
class ViewTask(OrbitTask):
    """Its grid has the ends of the first view, and it has one statistic."""

    def pixels(self) -> tuple[int, int]:
        """The most that a view can have without a long wait."""
        opened = self.opened()
        sizes = _LOADED_PIXELS if opened is None else _SAMPLED_PIXELS if opened.system.is_sampled else _MOST_PIXELS
        return sizes[len(self.grid)]

    def _steps(self, spans: Sequence[Interval]) -> int:
        zoom = max(np.ptp(ends) / np.ptp(span) for ends, span in zip(self.grid.values(), spans, strict=True))
        return int(self.orbits.steps * np.clip(1 + np.log10(zoom), 1, _MOST_LONGER))

    def _followed(self, points: Array, copies: int, steps: int) -> tuple[View, list[tuple[Integers, Ensemble, Fates]]]:
        numbers, runs, failures = np.full((3, points.shape[1], copies), np.nan), [], []
        for places, ensemble in self._ensembles(points, copies):
            if isinstance(ensemble, str):
                numbers[0, places] = FAILED
                failures.append(ensemble)
                continue
            runs.append((places, ensemble, fates := fates_of(ensemble, steps)))
            (found,) = self._in_order(fates.means, fates.errors, np.where(fates.escaped, np.nan, fates.periods))
            numbers[:, places] = np.reshape([np.where(fates.escaped, ESCAPES, STAYS), *found], (3, -1, copies))
        return View(numbers[0].astype(np.int64), numbers[1], numbers[2], "".join(failures[:1])), runs

    def diagram(self, span: Interval, heights: Interval | None, shape: tuple[int, int]) -> View:
        """With no `heights`, they are those of the orbits."""
        view, runs = self._followed(_centres(span, shape[0])[None], _ORBITS, self._steps([span]))
        heights, shade = heights or _first_heights(runs), np.zeros(shape)
        for places, ensemble, fates in runs:
            shade[places] = _shade(ensemble, fates, heights, shape[1])
        return replace(view, shade=shade, heights=heights)

    def plane(self, spans: Sequence[Interval], shape: tuple[int, int]) -> View:
        points = np.array(np.meshgrid(*map(_centres, spans, shape), indexing="ij")).reshape(2, -1)
        view = self._followed(points, 1, self.orbits.steps)[0]
        return View(view.states.reshape(shape), view.values.reshape(shape), view.errors.reshape(shape), view.failure)

    def portrait(self, values: Sequence[float]) -> Portrait:
        portrait, steps = Portrait(), self.orbits.steps * _LONGER_AT_POINT
        try:
            with collecting_warnings():
                portrait.tau = self.map_at(values)
        except AcimError as error:
            portrait.notes.append(str(error))
        with suppress(AcimError):
            ((_, ensemble),) = self._ensembles(np.array(values)[:, None], _ORBITS_AT_POINT)
            if not isinstance(ensemble, str):
                steps = self.orbits.steps if ensemble.system.is_sampled else steps
                fates = fates_of(ensemble, steps, ranges=True)
                (portrait.groups,) = groups_of(ensemble, fates, _ORBITS_AT_POINT, steps // 4)
                lanes = portrait.groups[0].lanes if portrait.groups else np.arange(len(ensemble))
                points = ensemble.only(np.sort(lanes)[[len(lanes) // 4]]).advance(_FIRST_STEPS + 1, points=True).points
                portrait.first_steps = points[np.isfinite(points)][: _FIRST_STEPS + 1]
                portrait.notes += [] if portrait.groups or portrait.notes else [ALL_ESCAPE]
        return portrait
