"""Poincare's rotation number, the limit of (F^n(x) - x) / (n period), of a lift F that keeps the order of points.

It is the same for every x. If F^q(x) - x is at least p periods at one point, it is at least p/q, and likewise from
above. So orbits give a bracket of two fractions, which meet when the map is locked. Inside an open bracket, the
weighted Birkhoff average of F(x) - x gives the digits.
"""

from __future__ import annotations

from fractions import Fraction
from typing import Any

import numpy as np

from acim.arrays import EPSILON, Array
from acim.dynamics.attracting import attracting_cycles
from acim.dynamics.periodic import Cycle
from acim.dynamics.weighted_birkhoff import longer_orbits
from acim.estimate import Estimate
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.isolating import straightened
from acim.maps.core import MapCore
from acim.maps.lifts import Lift
from acim.maps.orbits import float_orbits, log_sizes

_HAIR = 1e-12
"""As a part of the domain: how far inside a piece its end is looked at, and a fall that is more than rounding."""
LONGEST_LOCK, _CLEAR_GROWTH = 2**12, 50
"""Rounding could close the bracket on a larger denominator, unless orbits have shrunk by e to the second."""
_PROBES = 64
_BESIDE = np.outer([-1, 1], 4.0 ** -np.arange(2, 22)).ravel()
_GOAL = 1e-13


class RotationNumber(Estimate):
    """A float with an `error_estimate`, and its exact `fraction` if orbits are locked."""

    fraction: Fraction | None

    def __new__(cls, value: float | Fraction, error_estimate: float = 0.0) -> RotationNumber:
        number = float.__new__(cls, value)
        number.error_estimate, number.fraction = float(error_estimate), value if isinstance(value, Fraction) else None
        return number

    def __reduce__(self) -> tuple[Any, ...]:
        return RotationNumber, (float(self) if self.fraction is None else self.fraction, self.error_estimate)

    def __repr__(self) -> str:
        return super().__repr__() if self.fraction is None else f"{self} (exactly {self.fraction})"


def keeps_order(core: MapCore, lift: Lift) -> bool:
    """Whether the lift never falls, also from one period to the next. It may be flat, and jump up."""
    if any(piece.unsplit or piece.count is None for piece in core.pieces):
        return False
    left, right, hair = core.locator.left, core.locator.right, _HAIR * core.domain.length
    values = FLOATS.evaluate(lift.formula, x=np.sort(np.concatenate([left + hair, (left + right) / 2, right - hair])))
    return bool(np.all(np.diff(values, append=values[0] + value_of(lift.period)) >= -hair))


def turns_of_cycle(core: MapCore, lift: Lift, cycle: Cycle) -> RotationNumber:
    """A point on a jump of the lift is taken on the side from which the cycle closes."""
    points, domain = np.array(cycle.points), core.domain
    sides = np.clip(points + np.outer([0, -1, 1], _HAIR * domain.length), domain.low, domain.high)
    turns = (FLOATS.evaluate(lift.formula, x=sides) - np.roll(points, -1)) / value_of(lift.period)
    closing = np.argmin(np.fmin(np.abs(turns - np.rint(turns)), 1).round(6), axis=0)
    return RotationNumber(Fraction(int(np.rint(turns[closing, np.arange(len(points))]).sum()), len(points)))


def _bracket(lift: Lift, points: Array, lifted: Array) -> tuple[Fraction, Fraction]:
    """From orbits in columns, and the lift's values along them."""
    period = value_of(lift.period)
    whole = np.cumsum(np.rint((lifted[:-1] - points[1:]) / period), axis=0)
    parts, steps = (points[1:] - points[0]) / period, np.arange(1, len(points))
    below, above = (whole + np.floor(parts)).max(axis=1), (whole + np.ceil(parts)).min(axis=1)
    low, high = int(np.argmax(below / steps)), int(np.argmin(above / steps))
    return Fraction(int(below[low]), low + 1), Fraction(int(above[high]), high + 1)


def _is_locked_at(core: MapCore, lift: Lift, fraction: Fraction, near: float) -> bool:
    """Whether F^q(x) - x takes the value p. An orbit has come `near` the cycle, if there is one."""
    if fraction.denominator > LONGEST_LOCK:
        return False
    domain = core.domain
    places = np.append((np.arange(_PROBES) + 0.382) / _PROBES, ((near - domain.low) / domain.length + _BESIDE) % 1)
    points = float_orbits(core, domain.low + domain.length * places, fraction.denominator, quick=True)[0]
    low, high = _bracket(lift, points, FLOATS.evaluate(lift.formula, x=points))
    return high <= fraction <= low


def _poincare_number(core: MapCore, lift: Lift) -> RotationNumber:
    if not (turn := straightened(lift.displacement) / lift.period).variables:  # A rigid rotation.
        return RotationNumber(turn.value) if turn.op == "number" else RotationNumber(value_of(turn))
    period, tried = value_of(lift.period), set()
    for orbits in longer_orbits(core):
        lifted = FLOATS.evaluate(lift.formula, x=orbits.points)
        low, high = _bracket(lift, orbits.points, lifted)
        simplest = min(low, high, key=lambda end: end.denominator)
        contracts = log_sizes(orbits.slopes).sum(axis=0).max() < -_CLEAR_GROWTH
        if low == high and (low.denominator <= LONGEST_LOCK or contracts):
            return RotationNumber(low)
        if simplest not in tried and _is_locked_at(core, lift, simplest, orbits.points[-1, 0]):
            return RotationNumber(simplest)
        tried.add(simplest)
        average = orbits.average((lifted - orbits.points) / period)
        rounding = 2 * EPSILON * max(float(np.abs(lifted).max()), core.domain.scale) / period
        rounding *= 1 + (orbits.sensitivity if orbits.quasiperiodic else 1)
        if orbits.quasiperiodic and average.error_estimate <= _GOAL + 2 * rounding:
            return RotationNumber(average, average.error_estimate + rounding)
    # At the very edge of a tongue F^q(x) - x only touches p, which raised precision can tell.
    if not orbits.quasiperiodic and (traps := attracting_cycles(core, patient=False)):
        return turns_of_cycle(core, lift, traps[0].cycle)
    value = min(max(float(average), float(low)), float(high))
    error = max(abs(value - low), abs(value - high))
    return RotationNumber(value, (min(error, average.error_estimate) if orbits.quasiperiodic else error) + rounding)


def poincare_number(core: MapCore, lift: Lift) -> RotationNumber:
    """For a lift that `keeps_order`."""
    return core.memory.result_of(_poincare_number, core, lift)
