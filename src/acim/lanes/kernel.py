"""The compiled loop that moves a block of orbits on, and keeps their Birkhoff sums.

Each step is x <- T(x) + e d, where e is the rounding error of T(x) and the dither d is uniform in [-1, 1]. The sum of
ln |T'| is kept as a product, whose logarithm is taken now and then. Random numbers come from SplitMix64, as a function
of a lane's key and the step, so no lane depends on another. Loops over lanes have no jumps; the rare lane that needs
care is mended alone.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from acim.arrays import EPSILON, Array, Integers, Values
from acim.numerics.compiled import called, compiled_in_place, inlined, pasted
from acim.numerics.elementary import logarithm
from acim.numerics.programs import run_lanes, set_x

BLOCK = 256
"""So many lanes of a short formula fit the fastest cache."""
POINT, PRODUCT, LOW, HIGH, ANCHOR, NEAR, CIRCLE, PERIOD, GAP, ESCAPE, LOST, LEAST, MOST = range(13)
_LAST_POINT, _LAST_PRODUCT, SUMS = range(13, 16)
"""The state's rows. The sums of ln |T'|, the displacement and each observable come twice: now, and at a return."""
_STRIDE = np.uint64(0x9E3779B97F4A7C15)
"""From one random number of a lane to its next."""
_FIRST_MIX, _SECOND_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE_IN_BITS = np.float64(1).view(np.uint64)
_STEPS_TO_LOGARITHM = 64
_WIDEST_PRODUCT = 1e250
_TINY, _FAR = 1e-280, 1e300
_SMALL = 1e-20
"""An orbit that underflows from nearer to 0 than this is converging to it, and loses nothing."""
_SLACK = 1e-13


class Routine(NamedTuple):
    instructions: Integers
    stages: Integers
    """One row each: its span of instructions, and the registers of the value and of the lift (or -1)."""
    observables: Integers
    """Likewise, with the register of the value."""
    draws: int
    """So many registers after that of x get a uniform number in (0, 1) at each stage. The given ones follow."""
    stride: int
    """The number of stages in a step."""
    closed: bool
    """Whether the map is known to keep its domain, so that only rounding can leave it."""
    dither: float = 1.0
    """Its width, in rounding errors."""


def mixed(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * _FIRST_MIX
    z = (z ^ (z >> np.uint64(27))) * _SECOND_MIX
    return z ^ (z >> np.uint64(31))


inlined(mixed)  # NumPy runs it too.


def key_of_draw(tick: int, draw: int, draws: int) -> np.uint64:
    """What `_stage` adds to a lane's key for one of its draws, which count from 1."""
    return np.uint64((tick * (draws + 1) + draw) * int(_STRIDE) % 2**64)


@inlined
def _from_one_to_two(bits: Any) -> float:
    return np.uint64((bits >> np.uint64(12)) | _ONE_IN_BITS).view(np.float64)


@inlined
def _dither(key: Any, factor: Any) -> float:
    """A multiplicative hash is enough for the last digit. The factor is drawn for the step."""
    return float(np.int32((key | np.uint64(1)) * factor)) * 2.0**-31


@called
def _mended(x: float, value: float, error: float, die: float, low: float, high: float, closed: bool) -> Any:
    """The next point, which is NaN after an escape, and whether all its digits were lost."""
    length = high - low
    scale = max(abs(low), abs(high)) if length < math.inf else 1.0
    if not abs(value) < _FAR:
        return (low + length * (1 + die) / 2, True) if closed and length < math.inf else (math.nan, False)
    if not error < math.inf:  # An infinite slope, as on a cusp.
        error = EPSILON * max(scale, abs(value))
    if not closed and not max(low - value, value - high) <= min(_SLACK * scale + 4 * error, length):
        return math.nan, False
    if error >= length:
        return low + length * (1 + die) / 2, True
    y = min(max(value, low), high) + error * die
    y = 2 * low - y if y < low else 2 * high - y if y > high else y
    if abs(y) < _TINY:  # 0 has no rounding of its own, and would hold an orbit even where it repels.
        return (_TINY if low >= 0 or (x > 0 and high > 0) else -_TINY), 0 < abs(value) < _TINY and abs(x) > _SMALL
    return y, False


@inlined
def _is_usual(x: float, y: float, error: float, product: float, low: float, high: float) -> bool:
    inside = (y - error > low) & (y + error < high) & (abs(y) > _TINY) & (abs(y) < _FAR)
    return (inside & (product > 1 / _WIDEST_PRODUCT) & (product < _WIDEST_PRODUCT)) | (x != x)


@inlined
def _move(r: Array, out: int, work: Array, keys: Values, factor: Any, lanes: int, width: float) -> bool:
    """Whether any lane needs mending."""
    usual = 0
    for k in range(lanes):
        x, error, before = r[0, 0, k], width * r[out, 2, k], work[PRODUCT, k]
        y, product = r[out, 0, k] + error * _dither(keys[k], factor), before * abs(r[out, 1, k])
        usual += _is_usual(x, y, error, product, work[LOW, k], work[HIGH, k])
        set_x(r, k, y + 0 * x)  # A lane that has escaped stays NaN.
        work[PRODUCT, k], work[_LAST_PRODUCT, k], work[_LAST_POINT, k] = product, before, x
    return usual < lanes


@called
def _mend(r: Array, out: int, work: Array, keys: Values, factor: Any, lanes: int, routine: Routine, step: int) -> None:
    for k in range(lanes):
        x, low, high, slope = work[_LAST_POINT, k], work[LOW, k], work[HIGH, k], abs(r[out, 1, k])
        error = routine.dither * r[out, 2, k]
        if _is_usual(x, r[0, 0, k], error, work[PRODUCT, k], low, high):
            continue
        if not 1 / _WIDEST_PRODUCT < work[PRODUCT, k] < _WIDEST_PRODUCT:
            own = -math.inf if slope == 0 else math.log(slope) if slope < math.inf else 0.0
            work[SUMS, k] += math.log(work[_LAST_PRODUCT, k]) + own
            work[PRODUCT, k] = 1.0
        y, lost = _mended(x, r[out, 0, k], error, _dither(keys[k], factor), low, high, routine.closed)
        set_x(r, k, y)
        work[LOST, k] += lost or (0 < slope < _TINY and abs(x) > _SMALL)
        if math.isnan(y):
            work[ESCAPE, k] = step + 1


@inlined
def _gap(r: Array, work: Array, k: int) -> float:
    direct = abs(r[0, 0, k] - work[ANCHOR, k])
    around = abs(work[CIRCLE, k] - direct)
    return around if around < direct else direct  # type: ignore[no-any-return]


@inlined
def _note_returns(r: Array, work: Array, lanes: int, step: int) -> int:
    """How many lanes are back at their anchors for the first time."""
    back, sums = 0, (len(work) - SUMS) // 2
    for k in range(lanes):
        back += _gap(r, work, k) <= work[NEAR, k]
    for k in range(lanes if back else 0):
        if _gap(r, work, k) <= work[NEAR, k]:
            work[PERIOD, k], work[GAP, k], work[NEAR, k] = step + 1, _gap(r, work, k), -1.0
            for row in range(SUMS, SUMS + sums):
                work[row + sums, k] = work[row, k]
            work[SUMS + sums, k] += math.log(work[PRODUCT, k])
    return back


@pasted
def _observe(routine: Routine, r: Array, work: Array, lanes: int) -> None:
    for number in range(len(routine.observables)):
        run_lanes(routine.instructions, routine.observables[number, 0], routine.observables[number, 1], r, lanes)
        out, row = routine.observables[number, 2], SUMS + 2 + number
        for k in range(lanes):
            work[row, k] += r[out, 0, k]


@pasted
def _stage(routine: Routine, r: Array, work: Array, keys: Values, lanes: int, tick: int, stage: int, step: int) -> None:
    counter = np.uint64(tick * (routine.draws + 1)) * _STRIDE
    for draw in range(1, routine.draws + 1):
        counter += _STRIDE
        for k in range(lanes):
            r[draw, 0, k] = _from_one_to_two(mixed(keys[k] + counter)) - (1 - EPSILON / 2)
    factor = mixed(counter + _STRIDE)
    run_lanes(routine.instructions, routine.stages[stage, 0], routine.stages[stage, 1], r, lanes)
    out, lift = routine.stages[stage, 2], routine.stages[stage, 3]
    for k in range(lanes if lift >= 0 else 0):
        work[SUMS + 1, k] += r[lift, 0, k] - r[0, 0, k]
    if _move(r, out, work, keys, factor, lanes, routine.dither):
        _mend(r, out, work, keys, factor, lanes, routine, step)
    if tick % _STEPS_TO_LOGARITHM == _STEPS_TO_LOGARITHM - 1:
        for k in range(lanes):
            work[SUMS, k] += logarithm(work[PRODUCT, k])
            work[PRODUCT, k] = 1.0


@compiled_in_place
def follow_lanes(
    routine: Routine,
    r: Array,
    work: Array,
    state: Array,
    given: Array,
    keys: Values,
    points: Array,
    span: tuple[int, int],
    ticks: tuple[int, int, int],
    watch: tuple[bool, bool, bool],
) -> None:
    """Take the lanes in `span` through the stages between the first two `ticks`, which count on from the third.

    `r` and `work` are room for one block. `given` is by register, part and lane. `points` has a row for each step, or
    none. `watch` says whether to keep the ranges, to note returns, and to stop a block when all its lanes are back.
    """
    ranges, returns, until_back = watch
    stages = len(routine.stages)
    for start in range(span[0], span[1], BLOCK):
        lanes = waiting = min(BLOCK, span[1] - start)
        own, stop = keys[start : start + lanes], start + lanes
        for row in range(len(state)):
            _copy(state[row, start:stop], work[row])
        for number in range(len(given)):
            for part in range(3):
                _copy(given[number, part, start:stop], r[1 + routine.draws + number, part])
        for k in range(lanes):
            set_x(r, k, work[POINT, k])
        (step, within), stage = divmod(ticks[0], routine.stride), ticks[0] % stages
        for tick in range(ticks[0], ticks[1]):
            if within == 0:
                _observe(routine, r, work, lanes)
                if len(points):
                    _copy(r[0, 0, :lanes], points[step, start:stop])
                for k in range(lanes if ranges and stage == 0 else 0):
                    x, least, most = r[0, 0, k], work[LEAST, k], work[MOST, k]
                    work[LEAST, k], work[MOST, k] = x if x < least else least, x if x > most else most
            _stage(routine, r, work, own, lanes, ticks[2] + tick, stage, step)
            stage, within = stage + 1, within + 1
            if within == routine.stride:
                step, within = step + 1, 0
            if stage == stages:
                waiting -= _note_returns(r, work, lanes, step - 1) if returns else 0
                stage = 0
                if until_back and waiting == 0:
                    break
        _copy(r[0, 0, :lanes], work[POINT])
        for row in range(len(state)):
            _copy(work[row, :lanes], state[row, start:stop])


@inlined
def _copy(source: Array, target: Array) -> None:
    for k in range(len(source)):
        target[k] = source[k]
