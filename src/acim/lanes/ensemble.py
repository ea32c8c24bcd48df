"""An ensemble of orbits, and the Birkhoff sums S_n g = g(x_0) + ... + g(x_(n-1)) along each.

    ensemble = Ensemble(system_of(core), seeded_keys(seed, 1024), [observable])
    ensemble.advance(1000)                                  # to settle
    batches = [ensemble.advance(10_000) for _ in range(16)]  # each with `logs`, `displacement` and `sums` by lane

A lane's orbit depends on its key, its start and its parameters, and not on the other lanes or the number of threads.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace

import numpy as np

from acim.arrays import EPSILON, Array, Integers, Mask, Seed, Values, cells_holding, random_generator
from acim.branches.domain import End
from acim.formula.evaluation import FLOATS, can_run, value_of
from acim.formula.expression import ONE, ZERO, Expr, X, variable
from acim.lanes import kernel
from acim.lanes.kernel import BLOCK, SUMS, Routine, follow_lanes, key_of_draw, mixed
from acim.lanes.recurrence import Recurrence, Sampler, stand_in, with_stand_ins
from acim.numerics.compiled import in_parallel
from acim.numerics.fusing import fused
from acim.numerics.programs import translated
from acim.numerics.variates import DRAW, in_uniform_draws, variates_in

WIDE_DITHER = 1000.0
"""A straight branch such as 2x makes no rounding error, so the dither alone draws the last digit. One as narrow as a
rounding error draws it unevenly, which moves the mean of x^2 under the doubling map by 1e-3."""
_WORK_IN_CALL = 2**27
"""Stages of a lane in one compiled call, during which Python cannot hear Ctrl-C."""
_POINTS_IN_BLOCK = 2**20
_STAGES_IN_CELL = 20
"""What `in_parallel` counts as one unit of work."""
_ROW = BLOCK + 8
"""Rows that lie a whole number of pages apart would compete for the same lines of the cache."""


def seeded_keys(seed: Seed, count: int) -> Values:
    """With no seed they are still the same each time."""
    return random_generator(0 if seed is None else seed).integers(2**64, size=count, dtype=np.uint64)


def uniform_of(keys: Values) -> Array:
    """A number in (0, 1) for each key."""
    return np.asarray(((mixed(keys) >> np.uint64(12)) + 0.5) * EPSILON)


@dataclass(frozen=True)
class Tally:
    """What each lane did in one stretch of time. The last axis of each array is the lane."""

    steps: int
    totals: Array
    """The rows `logs`, `displacement` and `sums`. They are NaN in a lane that has escaped."""
    lost: Array
    """The number of steps that underflowed or left no digit, so that the orbit or its slope is wrong."""
    ranges: Array
    """The least and the largest point at the first phase, if they were asked for."""
    points: Array
    """The point before each step, if they were asked for."""
    returns: Integers
    """The first step at which the lane was back within `near` of where it began, or 0."""
    gaps: Array
    """How near it then was."""
    totals_to_return: Array

    @property
    def logs(self) -> Array:
        """The sum of ln |T'|."""
        return np.asarray(self.totals[0])

    @property
    def displacement(self) -> Array:
        """How far the lift moved, in units of x; 0 if the system has no circle."""
        return np.asarray(self.totals[1])

    @property
    def sums(self) -> Array:
        """One row for each observable."""
        return self.totals[2:]


def _aligned(*shape: int) -> Array:
    """Zeros that begin on a line of the cache, as vector instructions like them."""
    room = np.zeros(math.prod(shape) + 8)
    return room[-room.__array_interface__["data"][0] % 64 // 8 :][: len(room) - 8].reshape(shape)


def _values_alone(observable: Expr) -> Sampler:
    return lambda x, parameters: np.array([FLOATS.evaluate(observable, x=x, **parameters), 0 * x, 0 * x])


class _Compiled:
    """The instructions of a system and its observables, and what their first registers are to hold."""

    def __init__(
        self, system: Recurrence, observables: Sequence[Expr], parameters: frozenset[str], drift: bool
    ) -> None:
        self.samplers, self.fixed = dict(system.samplers), dict[Expr, Expr]()
        sampled = set(system.sampled_draws)
        stages, watched = list(dict.fromkeys(system.stages)), []
        for observable in observables:
            watched.append(observable if can_run(observable) else stand_in())
            self.samplers |= {} if can_run(observable) else {watched[-1]: _values_alone(observable)}

        def prepared(formula: Expr) -> Expr:
            """Parts that only the parameters decide are worked out once."""
            formula, quantiles = with_stand_ins(formula)
            self.samplers |= {name: _values_alone(node) for name, node in quantiles.items()}
            sampled.update(each.name for each in variates_in(*quantiles.values()))
            formula = fused(in_uniform_draws(formula), parameters)
            moving = [node for node in formula.nodes if not node.variables <= parameters]
            for part in (formula, *(arg for node in moving for arg in node.args)):
                if part.variables and part.variables <= parameters:
                    self.fixed.setdefault(part, variable(f"fixed {len(self.fixed)}"))
            return formula.fold(
                lambda node, args: self.fixed.get(node) or (Expr(node.op, tuple(args), node.value) if args else node)
            )

        formulas, lifts = [], []
        for stage in stages:
            value = prepared(stage.value)
            lifts.append(prepared(stage.lift) if drift and system.circle and stage.lift else None)
            # The value needs a register apart from that of x, and one span that works out the lift too.
            value = Expr("affine", (X, ONE, ZERO)) if value is X else value
            whole = value if lifts[-1] is None or lifts[-1] in value.nodes else Expr("when", (lifts[-1], value))
            formulas += [whole, value, lifts[-1] or X]
        formulas += map(prepared, watched)
        self.sampled_draws = {name: in_uniform_draws(variable(name)) for name in sampled}
        used = {name for formula in (*formulas, *self.sampled_draws.values()) for name in formula.variables}
        draws = self.draws = sorted(name for name in used if name.startswith(DRAW))
        programs = translated(formulas, [X, *map(variable, draws), *self.fixed.values(), *self.samplers])
        spans = programs.spans[: 3 * len(stages)].reshape(-1, 9)[:, [0, 1, 5, 8]]
        spans[[lift is None for lift in lifts], 3] = -1
        in_turn = np.ascontiguousarray(spans[[stages.index(stage) for stage in system.stages]])
        rest = np.ascontiguousarray(programs.spans[3 * len(stages) :])
        settings = len(draws), system.stride, system.closed, system.dither
        self.routine = Routine(programs.instructions, in_turn, rest, *settings)
        self.registers = programs.registers
        self.registers[0, 1] = 1


class Ensemble:
    """One orbit for each key. The `observables` are formulas in x, and in the open `parameters`.

    Without `starts` they are drawn evenly from the domain, or evenly in arctan x from an infinite one.
    """

    def __init__(
        self,
        system: Recurrence,
        keys: Values,
        observables: Sequence[Expr] = (),
        parameters: Mapping[str, Array] | None = None,
        starts: Array | None = None,
        displacement: bool = False,
    ) -> None:
        self.system, self.parameters, self._keys = system, dict(parameters or {}), keys
        self._compiled = _Compiled(system, observables, frozenset(self.parameters), displacement)
        self.sums = 2 + len(observables)
        """The number of rows in a tally's totals."""
        self.time = 0
        """The number of steps so far."""
        self.low, self.high = self.values_of(system.low), self.values_of(system.high)
        self.circle = self.values_of(system.circle or np.inf)
        self._fixed = np.array([self.values_of(part) for part in self._compiled.fixed]).reshape(-1, len(keys))
        self.x = self.at_fractions(uniform_of(keys)) if starts is None else np.array(starts, dtype=float)
        """Where each lane is now; NaN once it has escaped."""
        self.escapes = np.zeros(len(keys), dtype=np.int64)
        """The step at which each lane escaped, or 0."""

    def __len__(self) -> int:
        return len(self._keys)

    def values_of(self, fixed: End) -> Array:
        """Of a constant, or of a formula in the open parameters."""
        if isinstance(fixed, Expr) and fixed.variables:
            return np.array(FLOATS.evaluate(fixed, **self.parameters))
        return np.full(len(self), value_of(fixed) if isinstance(fixed, Expr) else fixed)

    def at_fractions(self, fractions: Array) -> Array:
        """The point that lies so far through each lane's domain."""
        low, high = self.low, self.high
        origin = np.where(np.isfinite(low), low, np.where(np.isfinite(high), high, 0))
        with np.errstate(invalid="ignore"):
            first, last = np.arctan(low - origin), np.arctan(high - origin)
            far = origin + np.tan(first + (last - first) * fractions)
            return np.where(np.isfinite(high - low), low + (high - low) * fractions, far)

    def only(self, lanes: Integers | Mask) -> Ensemble:
        """A copy with these lanes, which go on as they would have."""
        part, lanes = copy(self), np.flatnonzero(lanes) if lanes.dtype == bool else lanes
        for name in ("_keys", "_fixed", "low", "high", "circle", "x", "escapes"):
            setattr(part, name, getattr(self, name).take(lanes, axis=-1))
        part.parameters = {name: values.take(lanes) for name, values in self.parameters.items()}
        return part

    def with_dither(self, width: float) -> Ensemble:
        wider = copy(self)
        wider.system, wider._compiled = replace(self.system, dither=width), copy(self._compiled)
        wider._compiled.routine = self._compiled.routine._replace(dither=width)
        return wider

    def _room(self, rows: int) -> tuple[Array, Array]:
        registers = _aligned(len(self._compiled.registers), 3, _ROW)
        registers[:] = self._compiled.registers
        return registers, _aligned(rows, _ROW)

    def _drawn(self, tick: int) -> dict[str, Array]:
        """For the samplers: the very numbers that the compiled loop draws."""
        if not (wanted := self._compiled.sampled_draws):
            return {}
        names = self._compiled.draws
        uniform = {name: uniform_of(self._keys + key_of_draw(tick, k, len(names))) for k, name in enumerate(names, 1)}
        return {name: FLOATS.evaluate(formula, **uniform) for name, formula in wanted.items()}

    def _run(self, state: Array, points: Array, ticks: int, watch: tuple[bool, bool, bool]) -> None:
        routine, samplers, lanes = self._compiled.routine, self._compiled.samplers.values(), len(self)
        given = np.zeros((len(self._fixed) + len(samplers), 3, lanes))
        given[: len(self._fixed), 0] = self._fixed
        past = self.time * routine.stride
        shared = state, given, self._keys, points
        if samplers:
            room = self._room(len(state))
            for tick in range(ticks):
                with np.errstate(all="ignore"):
                    values = self.parameters | self._drawn(past + tick)
                    for place, sampler in enumerate(samplers, len(self._fixed)):
                        given[place] = sampler(state[kernel.POINT], values)
                follow_lanes(routine, *room, *shared, (0, lanes), (tick, tick + 1, past), watch)
                if watch[2] and state[kernel.PERIOD].all():
                    break
            return
        length = max(_WORK_IN_CALL // max(lanes, BLOCK), 1)
        for first in range(0, ticks, length):

            def blocks(start: int, stop: int, part: tuple[int, int] = (first, min(first + length, ticks))) -> None:
                span = start * BLOCK, min(stop * BLOCK, lanes)
                follow_lanes(routine, *self._room(len(state)), *shared, span, (*part, past), watch)

            in_parallel(blocks, -(-lanes // BLOCK), lanes * min(length, ticks) // _STAGES_IN_CELL)

    def whole_periods(self, steps: int) -> int:
        """At least so many steps. Between calls every lane is thus at the first phase."""
        return steps + -steps % self.system.phases

    def advance(
        self,
        steps: int,
        *,
        points: bool = False,
        ranges: bool = False,
        near: Array | None = None,
        until_back: bool = False,
    ) -> Tally:
        """Move every lane on, to the end of a period. With `until_back` lanes may stop once they have returned."""
        routine, lanes, steps = self._compiled.routine, len(self), self.whole_periods(steps)
        sums, ticks = self.sums, steps * routine.stride
        state, kept = np.zeros((SUMS + 2 * sums, lanes)), np.empty((steps if points else 0, lanes))
        state[kernel.POINT] = state[kernel.ANCHOR] = self.x
        state[kernel.LOW], state[kernel.HIGH], state[kernel.CIRCLE] = self.low, self.high, self.circle
        state[kernel.PRODUCT], state[kernel.LEAST], state[kernel.MOST] = 1, np.inf, -np.inf
        state[kernel.NEAR] = -1 if near is None else near
        self._run(state, kept, ticks if lanes else 0, (ranges, near is not None, until_back))
        self.x, totals = state[kernel.POINT], state[SUMS : SUMS + sums]
        totals[0] += np.log(np.where(np.isnan(self.x), 1, state[kernel.PRODUCT]))
        totals[:, np.isnan(self.x)] = np.nan
        left_at = state[kernel.ESCAPE].astype(np.int64)
        self.escapes = np.where(left_at > 0, self.time + left_at, self.escapes)
        self.time += steps
        extremes, returns = state[kernel.LEAST : kernel.MOST + 1], state[kernel.PERIOD].astype(np.int64)
        return Tally(
            steps, totals, state[kernel.LOST], extremes, kept, returns, state[kernel.GAP], state[SUMS + sums :]
        )

    def blocks(self, steps: int) -> Iterator[Tally]:
        """Advance in stretches whose `points` take little memory."""
        length = self.whole_periods(max(_POINTS_IN_BLOCK // max(len(self), 1), 1))
        for done in range(0, steps, length):
            yield self.advance(min(length, steps - done), points=True)

    def histogram(self, steps: int, edges: Array, groups: Integers | None = None) -> Integers:
        """Advance, and count the points in each cell, with a row for each group of lanes. The end cells reach on."""
        owners, cells = np.zeros(len(self), dtype=np.int64) if groups is None else groups, len(edges) - 1
        counts = np.zeros((int(owners.max(initial=0)) + 1) * cells, dtype=np.int64)
        for block in self.blocks(steps):
            places = cells_holding(edges, block.points) + cells * owners
            counts += np.bincount(places[~np.isnan(block.points)], minlength=len(counts))
        return counts.reshape(-1, cells)
