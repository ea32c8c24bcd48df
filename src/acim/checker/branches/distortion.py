"""Distortion bounds: enclosures of |g'| and |g''/g'| for the inverse g of one branch, part by part."""

from fractions import Fraction
from typing import NamedTuple

from flint import arb

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import U, ball_function
from acim.checker.branches.local_inverses import ProvedBranch, Values
from acim.formula.balls import Ball, UnboundedError, ball, ball_between
from acim.formula.calculus import derivative

_TIGHT, _LOOSE = 256, 12
"""Under one bound the slope varies by one part in this many. The second is for a narrow branch, or many bounds."""
_NARROW = 1 / 16
_MANY, _MOST, _NARROWEST = 3_000, 20_000, Fraction(1, 2**60)


class DistortionBound(NamedTuple):
    """The inverse g sends the heights in `y` into `x`. The other numbers are exact, and hold for all of those."""

    x: Ball
    y: Ball
    least: Ball
    largest: Ball
    """Bounds on |g'|."""
    bend: Ball
    """A bound on |g''/g'|."""


def distortion_bounds(branch: ProvedBranch, values: Values) -> list[DistortionBound]:
    """They cover an analytic branch."""
    curve, first = branch.functions.curve, branch.factored_scale if branch.is_inverse else derivative(branch.curve, U)
    slope, second = (ball_function(each, (U, *branch.variables)) for each in (first, derivative(first, U)))
    arguments, (start, span) = branch.arguments(values), branch.start_and_span(values)
    found: list[DistortionBound] = []

    def bound_on(low: Fraction, high: Fraction) -> DistortionBound:
        places, middle = ball_between(low, high), ball((low + high) / 2)
        bending = second(places, *arguments).abs_upper()
        steepness = abs(slope(middle, *arguments)) + arb(0, 1) * bending * ball(high - low) / 2
        if not steepness.rad() * (_LOOSE if len(found) > _MANY or abs(span) < _NARROW else _TIGHT) < steepness.mid():
            raise UnboundedError
        image = curve(ball(low), *arguments).union(curve(ball(high), *arguments))
        least, largest = steepness.lower(), steepness.upper()
        if branch.is_inverse:
            return DistortionBound(image, places, least, largest, (bending / least).upper())
        width = abs(span)
        return DistortionBound(
            start + span * places,
            image,
            (width / largest).lower(),
            (width / least).upper(),
            (bending / least**2).upper(),
        )

    pending = [(Fraction(0), Fraction(1))]
    while pending:
        low, high = pending.pop()
        try:
            found.append(bound_on(low, high))
        except UnboundedError:
            if high - low < _NARROWEST or len(found) > _MOST:
                raise UnprovedError(
                    "expansion", f"The slope of {branch.name} could not be kept away from 0 and infinity."
                ) from None
            pending += [((low + high) / 2, high), (low, (low + high) / 2)]
    return found
