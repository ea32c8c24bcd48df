"""The method of independent replications: the mean of the time averages m_1, ..., m_L of L orbits, with

    error = t s / sqrt(L) + bias,

where s is their standard deviation and t is Student's. All orbits share the bias of a start that has not settled. If it
falls like n^-c in time, so does the variance s^2. So a window of time that is 16 times earlier and shorter, with the
mean m' and the deviation s', shows it: bias = |m' - m| / (s'^2 / s^2 - 1). At a known neutral point the
ratio of the variances is 16^c, with the c of its correlations.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from acim import limits
from acim.arrays import EPSILON, Array
from acim.errors import NoAnswerError, collecting_warnings, warn
from acim.estimate import Reading
from acim.formula.expression import Expr
from acim.lanes.ensemble import WIDE_DITHER, Ensemble, seeded_keys
from acim.lanes.recurrence import Recurrence
from acim.maps.core import MapCore
from acim.maps.recurrences import system_of
from acim.memory import cached_property
from acim.orbits.census import Destination, require_none_escaped
from acim.orbits.fates import fates_of

T = TypeVar("T")

STEPS, _SAMPLED_SHARE = 2**25, 8
"""By default. A map that NumPy runs takes this part of them."""
_LENGTH_TO_LANES, _SAMPLED_LENGTH_TO_LANES = 512, 16
_LANES, _LEAST_LENGTH, _LEAST_PERIODS = (32, 8192), 1024, 128
_SETTLING, _STAGGER = 256, 1024
_NORMAL = 3.5
"""A normal variable is larger in size 5 times in 10,000."""
_EARLIER = 16
_BIAS_SAFETY, _DRIFT_SAFETY, _CLEAR_DRIFT = 2.5, 3, 1.25
_HARMLESS_ORDER, _SLOWEST_ORDER, _CHANGE_NOISE = 3, 0.01, 0.7
_WIDEST = 1.5
"""No bias is taken to be more than this times the distance of the farthest orbit's average."""
_STUCK = 2
"""Orbits whose variance falls by less from the early window to the main one have not mixed at all."""
_UNSEEN = 7
"""A set with this measure, over the steps, is missed by independent points once in 1000 times."""
_PROBES, _SAME_PROBES, _SAME_SLOPE = 4096, 16, 1e-7
_LAST_LOOK = 256
_FIRST_SHARE, _STEP_MARGIN = 8, 1.5
_LOST = "Rounding left no digit of some steps of the orbits, so their statistics may be wrong."


def student(lanes: int) -> float:
    """Fisher's expansion of the quantile."""
    return _NORMAL + (_NORMAL**3 + _NORMAL) / (4 * (lanes - 1))


def _probed_log_slopes(core: MapCore) -> Array:
    domain, locator = core.domain, core.locator
    probes = np.append(domain.grid(_PROBES + 1)[1:-1], (locator.left + locator.right)[:_PROBES] / 2)
    logs = Ensemble(system_of(core), seeded_keys(0, len(probes)), starts=domain.outer(probes)).advance(1).logs
    return np.asarray(logs[np.isfinite(logs)])


def probed_log_slopes(core: MapCore) -> Array:
    """The finite ones, on a grid and in the middle of each branch."""
    return core.memory.result_of(_probed_log_slopes, core)


@dataclass(frozen=True)
class Pooled(Reading):
    slow: bool = False
    """Whether the bias, and not the scatter, decides the largest error."""


def pooled(windows: Array, floor: float = 0.0, decay_order: float = math.inf) -> Pooled:
    """From the time averages in a `Replications`' three windows, which are the first axis. The last is the lane."""
    early, first, last = windows
    main, lanes = (first + 4 * last) / 5, windows.shape[-1]
    value, reach = main.mean(axis=-1), student(lanes) / math.sqrt(lanes)
    before, now = (np.abs(each - each.mean(axis=-1, keepdims=True)) for each in (early, main))
    scatter, widest = reach * main.std(axis=-1, ddof=1), now.max(axis=-1)
    with np.errstate(all="ignore"):
        fall = np.where(before.any(axis=-1), early.var(axis=-1) / main.var(axis=-1), _EARLIER)
        # One orbit that lingers can decide a variance, but hardly a mean deviation.
        stuck = np.fmax(fall, (before.mean(axis=-1) / now.mean(axis=-1)) ** 2) < _STUCK
        bias = _BIAS_SAFETY * np.abs(early.mean(axis=-1) - value) / np.fmax(fall - 1, 0)
    bias = np.where(stuck, widest, np.fmin(bias, widest))
    if decay_order < _HARMLESS_ORDER:  # The rate is known, and a few orbits that linger would blur its measure.
        change = np.abs(early.mean(axis=-1) - value) + _CHANGE_NOISE * reach * (early - main).std(axis=-1, ddof=1)
        bias = np.fmax(bias, np.fmin(change / (_EARLIER ** max(decay_order, _SLOWEST_ORDER) - 1), _WIDEST * widest))
    drift = np.abs((first - last).mean(axis=-1))
    drifts = drift > _CLEAR_DRIFT * reach * (first - last).std(axis=-1, ddof=1)
    bias, least = np.fmax(bias, _DRIFT_SAFETY * drift * drifts), floor + 64 * EPSILON * np.abs(value)
    error = np.fmax(scatter + bias, least)
    return Pooled(value, error, slow=decay_order < 1 or bool(np.ravel(bias > scatter + least)[np.argmax(error)]))


@dataclass(frozen=True)
class Replications:
    """Independent orbits on one attractor, which share the `steps`. They depend on the seed, and not on the threads."""

    core: MapCore
    end: Destination
    seed: int
    steps: int

    @classmethod
    def of(cls, core: MapCore, end: Destination, seed: int, steps: int | None) -> Replications:
        return cls(core, end, seed, steps or STEPS // (_SAMPLED_SHARE if system_of(core).is_sampled else 1))

    @cached_property
    def system(self) -> Recurrence:
        logs = np.sort(probed_log_slopes(self.core))
        is_straight = np.any(logs[_SAME_PROBES:] - logs[:-_SAME_PROBES] < _SAME_SLOPE)
        return replace(system_of(self.core), dither=WIDE_DITHER if is_straight else 1.0)

    @property
    def sampled(self) -> bool:
        return self.system.is_sampled

    @property
    def lanes(self) -> int:
        """More steps make more orbits and longer ones, so that scatter and bias both fall."""
        ratio = _SAMPLED_LENGTH_TO_LANES if self.sampled else _LENGTH_TO_LANES
        return int(np.clip(2 ** round(math.log2(self.steps / ratio) / 2), *_LANES))

    @property
    def windows(self) -> tuple[int, int, int]:
        """The lengths of the early window, and of the two parts of the main one. Only the main one is averaged."""
        phases = self.system.phases
        fifth = -(-max(self.steps // self.lanes, _LEAST_LENGTH, _LEAST_PERIODS * phases) // (5 * phases))
        return 5 * fifth // _EARLIER * phases, fifth * phases, 4 * fifth * phases

    @property
    def unseen(self) -> float:
        """The measure of a set that the orbits may never enter."""
        return _UNSEEN / (self.lanes * sum(self.windows[1:]))

    def settled(self, observables: Sequence[Expr] = ()) -> Ensemble:
        generator = np.random.default_rng([self.seed, 2])
        starts = None if self.end.takes_all else generator.choice(self.end.points, self.lanes)
        ensemble = Ensemble(self.system, seeded_keys(generator, self.lanes), observables, starts=starts)
        ensemble.advance(_SETTLING + self.windows[0] // _EARLIER)
        # Each goes on from a time of its own, so that orbits in bands share no phase.
        points = ensemble.advance(min(_STAGGER, self.windows[1]), points=True).points[:: self.system.phases]
        ensemble.x = points[generator.integers(len(points), size=self.lanes), np.arange(self.lanes)]
        return ensemble

    def finish(self, ensemble: Ensemble) -> None:
        """An error if orbits have left the attractor that they seemed to be on."""
        require_none_escaped(np.isnan(ensemble.x))
        if self.system.has_chance:
            return
        onward = Ensemble(replace(self.system, dither=1.0), seeded_keys(0, self.lanes), starts=ensemble.x)
        if caught := np.count_nonzero(fates_of(onward, _LAST_LOOK).periods):
            raise NoAnswerError(
                f"{caught} of {self.lanes} orbits came to an attracting cycle only after {ensemble.time:,} steps or "
                "fewer, so the averages are those of a long transient. acim.attractors lists the cycle."
            )

    def time_averages(self, observables: Sequence[Expr] = ()) -> Array:
        """By window, by ln |T'| and then each observable, and by lane."""
        ensemble = self.settled(observables)
        tallies = [ensemble.advance(length) for length in self.windows]
        self.finish(ensemble)
        if any(tally.lost.any() for tally in tallies[1:]):
            warn(_LOST)
        return np.array([np.vstack([tally.logs, tally.sums]) / tally.steps for tally in tallies])

    def blocks(self, ensemble: Ensemble, steps: int) -> Iterator[Array]:
        """The next points as u, with time down the rows."""
        for tally in ensemble.blocks(steps):
            require_none_escaped(np.isnan(ensemble.x))
            if tally.lost.any():
                warn(_LOST)
            yield self.core.domain.inner(tally.points)

    def averages_of(self, sums: Callable[[Array], Array], lead_in: Callable[[Ensemble], object] | None = None) -> Array:
        """By window, of what `sums` gives for a block of points."""
        ensemble = self.settled()
        if lead_in is not None:
            lead_in(ensemble)
        found = np.array([sum(map(sums, self.blocks(ensemble, length))) / length for length in self.windows])
        self.finish(ensemble)
        return found

    def pilot(self, size: int) -> Array:
        """About so many points as u, from orbits of another seed."""
        other = replace(self, seed=self.seed + 2**63)
        return np.concatenate([*other.blocks(other.settled(), max(size // self.lanes, 1))]).ravel()

    def within(
        self, tol: float, compute: Callable[[Replications], T], error_of: Callable[[T], float], order: float = 1 / 2
    ) -> T:
        """With as many steps as `tol` needs, if the error falls like steps^-order."""
        run = replace(self, steps=self.steps // _FIRST_SHARE)
        most = limits.STEPS_AT_POINT // (_SAMPLED_SHARE**2 if self.sampled else 1)
        while True:
            with collecting_warnings() as doubts:
                error = error_of(found := compute(run))
            if error <= tol:
                for doubt in doubts:
                    warn(doubt)
                return found
            needed = run.steps * min(error / tol, 1e30) ** (1 / order)
            if not needed <= most or run.steps == most:
                raise NoAnswerError(
                    f"The error estimate is {error:.1e} after {run.steps:,} steps of orbits. tol = {tol:g} would take "
                    f"more than the limit of {most:,}. Ask for a larger tol."
                )
            run = replace(run, steps=min(int(max(_STEP_MARGIN * needed, 2 * run.steps)), most))
