"""A piecewise polynomial with exact coefficients, and its pieces as formulas."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_poly

from acim.formula.conditions import both, choice
from acim.formula.expression import UNDEFINED, ZERO, Expr, X, build, exact_fraction, number

T = fmpq_poly([0, 1])
MOST_IN_FORMULA = 32
"""Pieces. One formula works out all its cases at every point."""
_HORNER_DEGREE = 6

End = Fraction | float
"""A float is infinite."""


def as_rational(value: float | Fraction) -> Any:
    return fmpq(*(value if isinstance(value, Fraction) else exact_fraction(value)).as_integer_ratio())


def _horner(polynomial: Any, t: Expr) -> Expr:
    result = ZERO
    for each in reversed(polynomial.coeffs()):
        result = number(Fraction(int(each.p), int(each.q))) + result * t
    return result


def _by_halves(polynomial: Any, t: Expr) -> Expr:
    """As q T_m + r, with m a power of 2. Clenshaw's sum is stable too, but its text would double with each term."""
    if polynomial.degree() < _HORNER_DEGREE:
        return _horner(polynomial, t)
    divisor, formula = T, t
    while 2 * divisor.degree() <= polynomial.degree():
        divisor, formula = 2 * divisor**2 - 1, 2 * formula**2 - 1
    quotient, remainder = divmod(polynomial, divisor)
    return _by_halves(quotient, t) * formula + _by_halves(remainder, t)


@dataclass(frozen=True)
class KnotSpan:
    """A polynomial in t = (x - origin)/scale, between two ends."""

    left: End
    right: End
    polynomial: Any
    origin: Fraction = Fraction(0)
    scale: Fraction = Fraction(1)
    in_powers: bool = True
    """False if it was given in another basis, on -1 <= t <= 1. Its powers of t may then cancel."""

    def formula(self, x: Expr = X) -> Expr:
        return (_horner if self.in_powers else _by_halves)(self.polynomial, (x - self.origin) / self.scale)


@dataclass(frozen=True)
class Spline:
    segments: tuple[KnotSpan, ...]
    """From left to right, as far as it has values."""
    ends: tuple[Fraction, Fraction] | None
    """Of its own domain, if it has one."""
    periodic: bool = False

    @property
    def is_polynomial(self) -> bool:
        return (self.segments[0].left, self.segments[0].right) == (-math.inf, math.inf)

    def on(self, low: End, high: End) -> list[KnotSpan]:
        """The parts of its segments in an interval."""
        segments: Sequence[KnotSpan] = self.segments
        if self.periodic and self.ends and math.isfinite(high - low):
            start, period = self.ends[0], self.ends[1] - self.ends[0]
            shifts = [period * n for n in range(math.floor((low - start) / period), math.ceil((high - start) / period))]
            segments = [
                replace(each, left=each.left + shift, right=each.right + shift, origin=each.origin + shift)
                for shift in shifts
                for each in segments
            ]
        parts = (replace(each, left=max(each.left, low), right=min(each.right, high)) for each in segments)
        return [part for part in parts if part.left < part.right]

    def formula(self, x: Expr = X) -> Expr:
        if self.periodic and self.ends:
            x = self.ends[0] + build("mod", x - self.ends[0], self.ends[1] - self.ends[0])

        def among(segments: Sequence[KnotSpan]) -> Expr:
            if not (half := len(segments) // 2):
                return segments[0].formula(x)
            return choice(build("<", x, Fraction(segments[half].left)), among(segments[:half]), among(segments[half:]))

        first, last = self.segments[0].left, self.segments[-1].right
        if self.periodic or not math.isfinite(last - first):
            return among(self.segments)
        inside = both(build(">=", x, Fraction(first)), build("<=", x, Fraction(last)))
        return choice(inside, among(self.segments), UNDEFINED)
