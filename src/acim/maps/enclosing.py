"""Intervals around the end of an orbit that a map seems to keep. Whoever uses one must check it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np

from acim.arrays import EPSILON, Array
from acim.branches.domain import SAME_POINT, Interval
from acim.errors import InputError
from acim.formula.expression import Expr
from acim.formula.odd_roots import odd_root_hint
from acim.formula.zeros import extreme_values, interior_fractions

if TYPE_CHECKING:
    from acim.branches.stepping import Stepper

_STEPS, _SLOW_STEPS = 20_000, 2_000
_FAR = 1e50
"""An orbit that gets further has run off. No finite domain is longer."""
_MOST_GROWTH = 30
"""Times that an interval takes in its image before it is given up."""
_CLEARLY_OUT, _PEAKS = 1e-2, 8
"""An image that sticks out by a smaller part is found to rounding, from so many of its highest and lowest samples."""
_MARGINS = (1e-2, 1e-3, 1e-4, 1e-6, 1e-8, 1e-10)
_MOST_TRIES, _MOST_SPREAD = 3, 2
_WIDE, _ROOM = 0.02, 10
"""An orbit that keeps within the first part of its own size ends at a point. Margins are parts of the second."""
_HEAVY_TAILS = 5
"""An orbit whose range is this many times that of its middle half may have no bound."""
_SIMPLE, _SIMPLEST = 5e-3, 6
"""An end this near a fraction with at most this denominator, as a part of the length, is tried as that fraction."""
_INSET = 1.234e-7

Ends = tuple[str, str]


@dataclass(frozen=True)
class FreeMap:
    """A map whose values are not held to a domain. It is to be used only within `bounds`."""

    values: Callable[[Array], Array]
    stepper: "Stepper | None"
    bounds: Interval
    rule: Expr | None = None

    def orbits(self, starts: Array, steps: int) -> Array:
        generator = np.random.default_rng(0)
        if self.stepper is not None:
            return self.stepper.orbits(starts, steps, generator)[0]
        points = [starts]
        for jolt in generator.uniform(-4 * EPSILON, 4 * EPSILON, min(steps, _SLOW_STEPS)):
            points.append(self.values(points[-1] * (1 + jolt) + jolt * (points[-1] == 0)))
        return np.array(points)

    def image(self, low: float, high: float, slack: float) -> Interval:
        """NaN if the map is undefined on more than single points. It is only rough if it is clearly no part of this."""
        x = low + (high - low) * interior_fractions(512)
        y = self.values(x)
        if np.isnan(y).sum() > 2:
            return math.nan, math.nan
        if max(low - np.nanmin(y), np.nanmax(y) - high) > _CLEARLY_OUT * (high - low) + slack:
            return float(np.nanmin(y)), float(np.nanmax(y))
        return extreme_values(self.values, x, y, _PEAKS)

    def grown(self, low: float, high: float, unit: float = 0.0) -> Interval | None:
        """The least interval that holds this one and its own image, with ends that are multiples of `unit`."""
        for _ in range(_MOST_GROWTH):
            slack = SAME_POINT * max(abs(low), abs(high))
            if unit:
                low, high = math.floor((low + slack) / unit) * unit, math.ceil((high - slack) / unit) * unit
            low, high = max(low, self.bounds[0]), min(high, self.bounds[1])
            bottom, top = self.image(low, high, slack)
            if not max(self.bounds[0], -_FAR) - slack <= bottom <= top <= min(self.bounds[1], _FAR) + slack:
                return None
            if bottom >= low - slack and top <= high + slack:
                return low, high
            low, high = min(low, bottom), max(high, top)
        return None


def end_of_orbit(free: FreeMap, start: float) -> Array:
    orbit = free.orbits(np.array([start]), _STEPS)[:, 0]
    slack = SAME_POINT * min(max(map(abs, free.bounds)), 1 + abs(start))
    inside = (orbit >= free.bounds[0] - slack) & (orbit <= free.bounds[1] + slack) & (np.abs(orbit) < _FAR)
    if not inside.all():
        step, hint = int(np.argmin(inside)), ""
        if np.isnan(orbit[step]):
            fate = f"comes to x = {orbit[step - 1]:.6g}, where the map is undefined"
            hint = odd_root_hint(free.rule, orbit[step - 1])
        elif abs(orbit[step]) >= _FAR:
            fate = "runs off to infinity"
        else:
            fate = f"leaves [{free.bounds[0]:.10g}, {free.bounds[1]:.10g}] at step {step}"
        raise InputError(f"The orbit of start = {start:.10g} {fate}, so no invariant interval holds it.{hint}")
    first, middle, last = np.abs(orbit[[len(orbit) // 4, len(orbit) // 2, -1]] - start)
    if last - middle > 1.2 * (middle - first) > 1e-3 * last and np.all(np.diff(np.abs(orbit[-100:] - start)) > 0):
        raise InputError(
            f"The orbit of start = {start:.10g} is still drifting away, at x = {orbit[-1]:.6g} after "
            f"{len(orbit) - 1:,} steps. Start nearer to where it ends, if it does."
        )
    return orbit[len(orbit) // 2 :]


def _simple(end: float, way: int, length: float) -> tuple[str, float] | None:
    """A simple number at this end, or a little beyond it."""
    for unit, name in ((1.0, ""), (math.pi, "*pi")):
        ratio = Fraction(end / unit).limit_denominator(_SIMPLEST)
        if -SAME_POINT * length <= way * (unit * ratio - end) <= _SIMPLE * length:
            return f"{ratio}{name}".removeprefix("1*"), unit * ratio
    return None


def as_ends(interval: Interval, unit: float) -> Ends:
    low, high = (
        end if abs(end / unit - round(end / unit)) > 1e-3 else float(round(end / unit) * Decimal(f"{unit:.0e}"))
        for end in interval
    )
    return repr(low).removesuffix(".0"), repr(high).removesuffix(".0")


def _simple_ends(low: float, high: float) -> Iterator[tuple[Ends, Interval]]:
    if (left := _simple(low, -1, high - low)) and (right := _simple(high, 1, high - low)):
        yield (left[0], right[0]), (left[1], right[1])


def _with_margins(free: FreeMap, low: float, high: float, size: float) -> Iterator[tuple[Ends, Interval]]:
    spread = []
    for margin in (size * share for share in _MARGINS):
        unit = 10.0 ** math.floor(math.log10(margin))
        # A margin across 0 may take in another attractor. So may one that has to grow much, which comes last.
        crosses = high - low > margin and (0 <= low < margin or -margin < high <= 0)
        for below, above in ((margin, margin), (0, margin), (margin, 0))[crosses:]:
            if (wider := free.grown(low - below, high + above, unit)) is None or not wider[0] < wider[1]:
                continue
            if wider[1] - wider[0] <= _MOST_SPREAD * (high - low + 2 * margin):
                yield as_ends(wider, unit), wider
            else:
                spread.append((as_ends(wider, unit), wider))
    yield from spread


def around_orbit(free: FreeMap, start: float, points: Array) -> Iterator[Ends]:
    """The best first: simple ends, round ones a little further out, the least interval itself, and an infinite one."""
    low, high = float(points.min()), float(points.max())
    low, high = (least := free.grown(low, high)) or (low, high)
    scale, near_start = max(abs(low), abs(high)), min(abs(start), 1) or 1.0
    scale = scale if scale > _WIDE * near_start else near_start
    is_wide = high - low > _WIDE * scale
    size = high - low if is_wide else _ROOM * scale

    def comes_back(candidate: tuple[Ends, Interval]) -> bool:
        """Unless both ends do, the interval reaches into the basin of another attractor."""
        left, right = candidate[1]
        last = free.orbits(np.array([left, right]) + (right - left) * _INSET * np.array([1, -1]), _SLOW_STEPS)[-1]
        return bool(
            np.all(np.abs(last - np.clip(last, low, high)) <= max(low - left, right - high, _INSET * size) * 0.99)
        )

    # A wide end that no interval holds has none with a margin either. A narrow one may only be creeping on.
    rounded = chain(_simple_ends(low, high) if is_wide else (), _with_margins(free, low, high, size))
    if least is not None or not is_wide:
        yield from (ends for ends, _ in islice(filter(comes_back, rounded), _MOST_TRIES))
    if least is not None and low < high:
        yield repr(low), repr(high)
    if not is_wide:  # Nothing comes back where every point is fixed.
        yield from (ends for ends, _ in islice(_with_margins(free, low, high, size), 1))
    if is_wide and np.ptp(points) > _HEAVY_TAILS * np.ptp(np.quantile(points, [0.25, 0.75])):
        lines = [("0", "inf")] * (low >= 0) + [("-inf", "0")] * (high <= 0) + [("-inf", "inf")]
        yield from (line for line in lines if free.bounds[0] <= float(line[0]) and float(line[1]) <= free.bounds[1])


def around_interval(free: FreeMap, interval: Interval) -> Iterator[Ends]:
    """Those that hold the whole of an interval which the map leaves."""
    if (least := free.grown(*interval)) is not None:
        yield from (ends for ends, _ in _simple_ends(*least))
        for share in _MARGINS[:_MOST_TRIES]:
            unit = 10.0 ** math.floor(math.log10(share * (least[1] - least[0])))
            if (wider := free.grown(*least, unit)) is not None:
                yield as_ends(wider, unit)
