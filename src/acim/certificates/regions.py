"""Proving identities (by exact algebra) and inequalities (by balls) on a box of variables."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache
from typing import Any

import sympy

from acim.formula.balls import Ball, BallFunction, UnboundedError, ball, ball_between
from acim.formula.symbolic import from_sympy

Symbolic = Any
Box = Mapping[Symbolic, tuple[Fraction, Fraction]]

_MOST_BOXES = 6_000
_NARROWEST = Fraction(1, 2**44)
_MOST_DEGREE = 400


def _never_bounded(*_: Ball) -> Ball:
    raise UnboundedError


@lru_cache(maxsize=4096)
def ball_function(expr: Symbolic, variables: tuple[Symbolic, ...]) -> Callable[..., Ball]:
    try:
        return BallFunction(from_sympy(sympy.sympify(expr, strict=True)), [variable.name for variable in variables])
    except KeyError:
        return _never_bounded


def enclose(expr: Symbolic, box: Box) -> Ball | None:
    """The range on the box, or None unless the expression is proved analytic there."""
    try:
        return ball_function(expr, tuple(box))(*(ball_between(*ends) for ends in box.values()))
    except UnboundedError:
        return None


def expansion_degree(expr: Symbolic) -> int:
    """A bound on the degree after expanding, to refuse what SymPy would not finish."""
    degrees = [expansion_degree(arg) for arg in expr.args]
    if expr.is_Pow and expr.exp.is_Rational:
        return int(degrees[0] * (abs(expr.exp.p) // expr.exp.q + (expr.exp.q > 1)))
    return sum(degrees) if expr.is_Mul else max(degrees, default=int(not expr.is_Rational))


class Region:
    """A box of real variables. A method that returns True has proved it; False only means not proved."""

    def __init__(self, box: Box) -> None:
        self.box = dict(box)
        self.stuck_at: dict[Symbolic, Fraction] = {}
        """The centre of the last part on which a search gave up."""

    def _free_in(self, expr: Symbolic) -> list[Symbolic]:
        """The variables of the expression that range over more than an enclosed point."""
        return [each for each, (low, high) in self.box.items() if each in expr.free_symbols and high - low > 1e-30]

    def _search(
        self, expr: Symbolic, settles: Callable[[Box], bool], refutes: Callable[[Ball], bool], budget: int
    ) -> bool:
        """Bisect until `settles` holds on every part."""
        splittable = self._free_in(expr)
        pending = [self.box]
        for _ in range(budget):
            if not pending:
                break
            box = pending.pop()
            if settles(box):
                continue
            self.stuck_at = {variable: (low + high) / 2 for variable, (low, high) in box.items()}
            shares = {
                each: (box[each][1] - box[each][0]) / (self.box[each][1] - self.box[each][0]) for each in splittable
            }
            centre = enclose(expr, {**box, **{each: (self.stuck_at[each],) * 2 for each in splittable}})
            if not shares or max(shares.values()) < _NARROWEST or centre is None or refutes(centre):
                return False
            widest = max(shares, key=shares.__getitem__)
            low, high = box[widest]
            pending += [{**box, widest: (low, (low + high) / 2)}, {**box, widest: ((low + high) / 2, high)}]
        return not pending

    def holds_everywhere(self, expr: Symbolic, test: Callable[[Ball], bool]) -> bool:
        """Whether the expression is analytic on the box and the test holds for balls that cover its range."""

        def settles(box: Box) -> bool:
            found = enclose(expr, box)
            return found is not None and bool(test(found))

        return self._search(expr, settles, lambda centre: not test(centre), _MOST_BOXES)

    def is_analytic(self, expr: Symbolic) -> bool:
        return self.holds_everywhere(expr, lambda found: True)

    def _grows_from_face(self, expr: Symbolic, box: Box, depth: int) -> bool:
        """expr >= 0 on the part, if need be because it grows inward from a face of the region where it is >= 0."""
        found = ball(0) if expr == 0 else enclose(expr, box)
        if found is None or found >= 0 or found < 0 or depth == 0:
            return found is not None and bool(found >= 0)
        for variable in self._free_in(expr):
            for side, inward in ((0, 1), (1, -1)):
                end = box[variable][side]
                if (
                    end == self.box[variable][side]
                    and self._grows_from_face(_slope(expr, variable, inward), box, depth - 1)
                    and self._grows_from_face(_at(expr, variable, end), box, depth - 1)
                ):
                    return True
        return False

    def _searched_nonnegative(self, expr: Symbolic, budget: int, depth: int = 3) -> bool:
        return self._search(
            expr, lambda box: self._grows_from_face(expr, box, depth), lambda centre: bool(centre < 0), budget
        )

    def _sign(self, expr: Symbolic, budget: int = 60) -> int | None:
        attempts = ((sign, depth) for depth in (0, 3) for sign in (1, -1))
        return next((sign for sign, depth in attempts if self._searched_nonnegative(sign * expr, budget, depth)), None)

    def is_nonnegative(self, expr: Symbolic) -> bool:
        """Wherever the expression is defined. Factoring shows the sign of one that touches zero."""
        if self._searched_nonnegative(expr, 40, depth=0):
            return True
        sign = 1
        for factor in sympy.Mul.make_args(self.normal(expr)):
            base, exponent = factor.as_base_exp()
            if factor == 0:
                return True
            if exponent.is_even:
                continue
            if exponent.is_Integer:
                sign *= self._sign(base, _MOST_BOXES) or 0
            elif not self._searched_nonnegative(base, _MOST_BOXES):
                sign = 0
        return sign > 0 or self._searched_nonnegative(expr, _MOST_BOXES)

    def is_zero(self, expr: Symbolic) -> bool:
        """Wherever the expression is defined."""
        if expr == 0:
            return True
        sample = enclose(
            expr, {variable: ((2 * low + 5 * high) / 7,) * 2 for variable, (low, high) in self.box.items()}
        )
        if sample is not None and not sample.contains(0):
            return False
        reduced = self.normal(expr)
        if reduced == 0 or sympy.count_ops(reduced) > 200 or expansion_degree(reduced) > _MOST_DEGREE:
            return bool(reduced == 0)
        if reduced.is_number and reduced.is_algebraic:
            unknown = sympy.Dummy()
            return bool(sympy.minimal_polynomial(reduced, unknown) == unknown)
        return bool(sympy.simplify(reduced) == 0)

    def normal(self, expr: Symbolic) -> Symbolic:
        """An equal expression in lowest terms and factored, also under roots. That removes 0/0 at an edge."""
        return _factored(self._with_normal_arguments(expr))

    def _with_normal_arguments(self, expr: Symbolic) -> Symbolic:
        if not expr.args:
            return expr
        if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
            return expr.func(*map(self._with_normal_arguments, expr.args))
        if expr.is_Pow:
            return self._split_power(self.normal(expr.base), self.normal(expr.exp))
        if expr.func is sympy.Abs and (sign := self._sign(inner := self.normal(expr.args[0]))):
            return sign * inner
        return expr.func(*map(self.normal, expr.args))

    def _split_power(self, base: Symbolic, exponent: Symbolic) -> Symbolic:
        """(a b)^p is a^p b^p where a >= 0, so factors of known sign come out."""
        result, rest = sympy.Integer(1), sympy.Integer(1)
        for factor in sympy.Mul.make_args(base):
            inner, power = factor.as_base_exp() if factor.is_Pow and factor.exp.is_Integer else (factor, 1)
            sign = None if inner.is_Rational else self._sign(inner)
            if sign is None:
                rest *= factor
            else:
                result, rest = (result * (sign * inner) ** (power * exponent), rest * sympy.Integer(sign) ** power)
        return result * rest**exponent


@lru_cache(maxsize=1024)
def _slope(expr: Symbolic, variable: Symbolic, sign: int) -> Symbolic:
    return sign * expr.diff(variable)


@lru_cache(maxsize=1024)
def _at(expr: Symbolic, variable: Symbolic, value: Fraction) -> Symbolic:
    return expr.xreplace({variable: sympy.Rational(value.numerator, value.denominator)})


def _opaque_parts(expr: Symbolic) -> set[Symbolic]:
    if expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
        return set().union(*map(_opaque_parts, expr.args))
    return set() if expr.is_Symbol or expr.is_Rational else {expr}


def _factored(expr: Symbolic) -> Symbolic:
    if expansion_degree(expr) > _MOST_DEGREE:
        return expr
    parts = [
        part.expand(power_base=False, power_exp=False, log=False) for part in sympy.together(expr).as_numer_denom()
    ]
    # Hidden behind symbols, so that SymPy does not rewrite under a root.
    masks = {
        part: sympy.Dummy()
        for part in sorted(_opaque_parts(parts[0]) | _opaque_parts(parts[1]), key=sympy.default_sort_key)
    }
    top, bottom = (sympy.factor(part.xreplace(masks)) for part in parts)
    return (top / bottom).xreplace({mask: part for part, mask in masks.items()})
