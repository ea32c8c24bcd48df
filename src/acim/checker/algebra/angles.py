"""The rewrite rules for sines, cosines and their inverses."""

import math
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction

from flint import fmpz_poly

from acim.checker.algebra.boxes import enclose, inner_point
from acim.checker.algebra.powers import Powers
from acim.checker.algebra.products import Product, SideConditionError, exact, rational
from acim.formula.expression import PI, Expr

Turn = tuple[Product, Product]
"""The cosine and the sine of an angle."""

_FINEST_ANGLE = 120
"""Multiples of pi with a larger denominator are treated like any other angle."""
_MOST_REPEATS = 8
_ONE, _HALF = rational(1), Fraction(1, 2)


def _repeats(part: Product, whole: Product) -> int:
    """The small whole number of times that one angle goes into another, or else 0."""
    ratio = whole.scale / part.scale
    return int(ratio) if part.factors == whole.factors and ratio.denominator == 1 and abs(ratio) <= _MOST_REPEATS else 0


class Angles:
    def __init__(self, powers: Powers) -> None:
        self.powers, self.ring, self.signs = powers, powers.ring, powers.signs
        self._known: dict[Expr, tuple[Product, Turn]] = {}
        """Angles whose cosine and sine are at hand."""
        self.refinements = 0
        """Counts the angles that gave way to a part of themselves. Forms made before are true, but no longer lowest."""

    def pi_times(self, multiple: Fraction | int) -> Product:
        return self.ring.atom(PI).scaled(multiple)

    def _cos_pi(self, multiple: Fraction) -> Product:
        """As a polynomial in 2 cos(pi / denominator), which is an algebraic number."""
        steps = multiple.denominator
        if steps <= 3:
            first = rational({1: -2, 2: 0, 3: 1}[steps])
        else:
            value = Expr("*", (exact(2), Expr("cos", (Expr("/", (PI, exact(steps))),))))
            first = self.ring.atom(value, [int(each) for each in fmpz_poly.cos_minpoly(2 * steps).coeffs()])
        here, after = rational(2), first
        for _ in range(multiple.numerator % (2 * steps)):
            here, after = after, self.ring.minus(self.ring.times(first, after), here)
        return here.scaled(_HALF)

    def _added(self, first: Turn, second: Turn, repeats: int = 1) -> Turn:
        ring, (cosine, sine) = self.ring, (second[0], second[1].scaled(1 if repeats > 0 else -1))
        for _ in range(abs(repeats)):
            first = (
                ring.minus(ring.times(first[0], cosine), ring.times(first[1], sine)),
                ring.plus(ring.times(first[1], cosine), ring.times(first[0], sine)),
            )
        return first

    def _as_multiple(self, angle: Product) -> tuple[Turn, int] | None:
        for known, turn in self._known.values():
            if repeats := _repeats(known, angle):
                return turn, repeats
        return None

    def _new_turn(self, angle: Product) -> tuple[Turn, int]:
        sign = 1 if angle.scale > 0 else -1
        written = self.ring.written(angle.scaled(sign))
        cosine = self.ring.atom(Expr("cos", (written,)))
        sine = self.ring.atom(Expr("sin", (written,)))
        self.ring.relate(sine, 2, self.ring.minus(_ONE, self.ring.raised(cosine, 2)))
        for part in (cosine, sine, cosine.scaled(-1), sine.scaled(-1)):
            self.signs.note_nonnegative(self.ring.plus(_ONE, part))
        for key, (known, _) in list(self._known.items()):
            if _repeats(angle, known) and not any(factor.op in ("asin", "atan") for factor in known.factors):
                del self._known[key]
                self.refinements += 1
        self._known[written] = angle.scaled(sign), (cosine, sine)
        return (cosine, sine), sign

    def turn(self, angle: Product) -> Turn:
        result, rest = (_ONE, rational(0)), rational(0)
        for term in self.ring.terms(angle):
            if term.factors == {PI: 1} and term.scale.denominator <= _FINEST_ANGLE:
                result = self._added(result, (self._cos_pi(term.scale), self._cos_pi(_HALF - term.scale)))
            elif any(factor.op in ("asin", "atan") for factor in term.factors) and (found := self._as_multiple(term)):
                result = self._added(result, *found)
            else:
                rest = self.ring.plus(rest, term)
        return self._added(result, *(self._as_multiple(rest) or self._new_turn(rest))) if rest.scale else result

    def _proposals(self, written: Expr) -> Iterator[Product]:
        """Simpler angles that have this one's value at one point."""
        point = inner_point(self.signs.box)
        if (target := enclose(written, point, analytic=False)) is None:
            return
        known = [angle.scaled(sign) for angle, _ in self._known.values() for sign in (1, -1)]
        for angle in (rational(0), *known):
            if (value := enclose(self.ring.written(angle), point, analytic=False)) is not None and abs(value) < 1e6:
                multiple = float(target - value) / math.pi
                nearest = Fraction(multiple).limit_denominator(_FINEST_ANGLE)
                if abs(multiple - nearest) < 1e-12:
                    yield self.ring.plus(angle, self.pi_times(nearest))

    def _inverse(self, name: str, value: Product, turn: Turn) -> Product:
        """The angle in [-pi/2, pi/2] that has this cosine and sine."""
        ring, written = self.ring, Expr(name, (self.ring.written(value),))
        for angle in list(self._proposals(written)):
            cosine, sine = self.turn(angle)
            miss = ring.minus(sine, value if name == "asin" else ring.times(value, cosine))
            with suppress(SideConditionError):
                for side in (1, -1):
                    self.signs.require_nonnegative(ring.plus(self.pi_times(_HALF), angle.scaled(side)), "")
                if self.signs.is_zero(miss):
                    return angle
        self._known[written] = ring.atom(written), turn
        return ring.atom(written)

    def asin(self, value: Product) -> Product:
        if value.scale < 0:
            return self.asin(value.scaled(-1)).scaled(-1)
        square = self.ring.times(self.ring.minus(_ONE, value), self.ring.plus(_ONE, value))
        square = rational(0) if self.signs.is_zero(square) else square
        self.signs.require_nonnegative(square, "what stands under asin or acos lies in [-1, 1]")
        return self._inverse("asin", value, (self.powers.rational_power(square, _HALF), value))

    def atan(self, value: Product) -> Product:
        if value.scale < 0:
            return self.atan(value.scaled(-1)).scaled(-1)
        cosine = self.powers.rational_power(self.ring.plus(_ONE, self.ring.raised(value, 2)), -_HALF)
        return self._inverse("atan", value, (cosine, self.ring.times(value, cosine)))
