"""The rotation number of a circle map with random or periodic parameters, whose lift changes from step to step."""

import math
from fractions import Fraction

import numpy as np

from acim.dynamics.rotation import RotationNumber
from acim.errors import InputError, NoAnswerError
from acim.formula.calculus import derivative
from acim.formula.expression import Expr, X, cases_in_x
from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.lanes.recurrence import Recurrence
from acim.maps.core import MapCore
from acim.maps.laws import at_median
from acim.maps.recurrences import system_of
from acim.numerics.variates import variates_in
from acim.orbits.attractors import groups_of
from acim.orbits.fates import STUDENT, fates_of

_LANES, _STEPS, _SAMPLED_STEPS = 256, 2**17, 2**12


def _on_circle(core: MapCore) -> Recurrence:
    if (system := system_of(core)).circle is None or core.is_open:
        raise InputError("A rotation number needs a circle map, such as '... mod 1', with any noise wrapped around it.")
    return system


def turn_at_mean_draw(core: MapCore) -> Expr | None:
    """The mean displacement over the period, if the lift is linear in draws whose mean is their median."""
    system = _on_circle(core)
    lift, variates = system.stages[0].lift, variates_in(system.stages[0].value)
    if len(system.stages) > 1 or lift is None or system.circle is None or any(each.quantiles for each in variates):
        return None
    bends = any(
        node.variables - {"x"} for each in variates for node in cases_in_x(lift.substitute({each.draw: X + each.draw}))
    )
    if bends or any(derivative(lift, each.draw).variables - {"x"} for each in variates):
        return None
    return (at_median(lift) - X) / system.circle


def drift_of_lanes(core: MapCore, start: float | None) -> RotationNumber:
    system = _on_circle(core)
    starts = None if start is None else np.full(_LANES, start)
    ensemble = Ensemble(system, seeded_keys(0, _LANES), starts=starts, displacement=True)
    fates = fates_of(ensemble, steps := _SAMPLED_STEPS if system.is_sampled else _STEPS, ranges=True)
    first, *others = next(groups_of(ensemble, fates, _LANES, 1))
    if other := next(
        (each for each in others if abs(each.means[1] - first.means[1]) > each.errors[1] + first.errors[1]), None
    ):
        raise NoAnswerError(
            f"Typical orbits do not agree on the rotation number: it is {first.means[1]:.6g} for some, and "
            f"{other.means[1]:.6g} for others. Give a start."
        )
    if first.period:
        return RotationNumber(Fraction(round(first.means[1] * first.period), first.period))
    error = first.errors[1]
    if system.has_chance and not others:  # The lanes are then independent, whatever the exponent.
        error = STUDENT * fates.means[1].std() / math.sqrt(_LANES) + 1 / steps
    found = RotationNumber(first.means[1], error)
    found.method = "orbit"
    return found
