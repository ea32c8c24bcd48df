"""The step 'inverses': enclosing the inverse of a branch, on complex discs and at real points."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from flint import acb, arb

from acim.certificates.boxes import U, ball_function
from acim.formula.balls import Ball, UnboundedError, ball, exact_value
from acim.formula.calculus import derivative
from acim.formula.expression import Expr, variable
from acim.memory import cached_property

Values = Mapping[Expr, Ball]

_OFFSET = variable("offset")
_NEWTON_GOAL = 2.0**-170
"""Far below the accuracy aimed at, since the weights of a tail's rule are large."""
_MOST_CENTRED = 12


def disc(centre: Ball, radius: Ball) -> Ball:
    """A complex ball that holds the disc."""
    spread = arb(0, 1) * radius
    return acb(centre + spread, spread)


def _degree_in_u(node: Expr, degrees: list[float]) -> float:
    """From above, and infinite unless it is plainly a polynomial."""
    if U.value not in node.variables or node is U:
        return int(node is U)
    if node.op == "^" and node.args[1].op == "number" and node.args[1].value.denominator == 1 <= node.args[1].value:
        return degrees[0] * int(node.args[1].value)
    if node.op in ("+", "-", "neg"):
        return max(degrees)
    return sum(degrees) if node.op == "*" or (node.op == "/" and not degrees[1]) else math.inf


def _centred(expr: Expr) -> Expr:
    """The expression at U + _OFFSET, with polynomials in powers of the offset, so that balls do not swell."""
    replacements = {U: U + _OFFSET}
    for node in (node for node in expr.nodes if node.op in ("+", "-")):
        if 2 <= (degree := node.fold(_degree_in_u)) <= _MOST_CENTRED:
            taylor, coefficient = node, node
            for order in range(1, int(degree) + 1):
                coefficient = derivative(coefficient, U) / order
                taylor += coefficient * _OFFSET**order
            replacements[node] = taylor
    return expr.substitute(replacements)


@dataclass(frozen=True)
class LocalInverse:
    """The inverse is analytic on a disc of y, for all the values of the other variables that were given."""

    positions: Ball
    slope_bound: Ball
    at: Callable[[Sequence[Ball], Values], list[tuple[Ball, Ball]]]
    """Positions and slopes at real points of the disc, for real values among those given."""


class _BallFunctions(NamedTuple):
    """Each takes U, then the branch's variables."""

    curve: Callable[..., Ball]
    slope: Callable[..., Ball]
    left: Callable[..., Ball]
    right: Callable[..., Ball]
    bottom: Callable[..., Ball]
    top: Callable[..., Ball]


@dataclass(frozen=True, eq=False)
class ConvexBranch:
    """A branch, or all members of a family from some index on, proved convex and to rise from `bottom` to `top`.

    Either `curve` is the map in terms of the place U across [left, right], or it is the inverse in terms
    of y = U. All are expressions in U and `variables`.
    """

    name: str
    variables: tuple[Expr, ...]
    left: Expr
    right: Expr
    bottom: Expr
    top: Expr
    curve: Expr
    is_inverse: bool

    @cached_property
    def _functions(self) -> _BallFunctions:
        exprs = (self.curve, derivative(self.curve, U), self.left, self.right, self.bottom, self.top)
        return _BallFunctions(*(ball_function(expr, (U, *self.variables)) for expr in exprs))

    @cached_property
    def _on_discs(self) -> list[Callable[..., Ball]]:
        """The curve and its slope, as functions of a centre, an offset and the variables."""
        centred = _centred(self.curve)
        return [ball_function(expr, (U, _OFFSET, *self.variables)) for expr in (centred, derivative(centred, _OFFSET))]

    def _arguments(self, values: Values) -> list[Ball]:
        return [values[variable] for variable in self.variables]

    def ends(self, values: Values) -> tuple[Ball, Ball, Ball]:
        """Left end, right end and top."""
        functions, arguments = self._functions, [arb(0), *self._arguments(values)]
        return functions.left(*arguments), functions.right(*arguments), functions.top(*arguments)

    def start_value(self, values: Values) -> Ball:
        return self._functions.bottom(arb(0), *self._arguments(values))

    def inverse_slope(self, side: int, values: Values) -> Ball:
        """1/tau' at the left (0) or right (1) end."""
        slope = self._functions.slope(arb(side), *self._arguments(values))
        left, right, _ = self.ends(values)
        return slope if self.is_inverse else (right - left) / slope

    def rough_image(self, x: Fraction, values: Values) -> Fraction:
        """About where the branch sends a point of its interval. No proof rests on this."""
        left, right, top = self.ends(values)
        if self.is_inverse:
            return exact_value(self._bisect(ball(x), self._arguments(values), top.mid(), 110))
        return exact_value(self._functions.curve(((ball(x) - left) / (right - left)).mid(), *self._arguments(values)))

    def _bisect(self, goal: Ball, arguments: Sequence[Ball], high: Ball, steps: int) -> Ball:
        low = arb(0)
        for _ in range(steps):
            middle = ((low + high) / 2).mid()
            low, high = (middle, high) if self._functions.curve(middle, *arguments) < goal else (low, middle)
        return ((low + high) / 2).mid()

    def near(self, centre: Ball, radius: Ball, values: Values) -> LocalInverse:
        """On the disc around a point of the image. Raises UnboundedError if analyticity is not proved."""
        curve, slope = self._functions.curve, self._functions.slope
        arguments = self._arguments(values)
        if self.is_inverse:
            positions, slopes = (function(centre, disc(arb(0), radius), *arguments) for function in self._on_discs)
            return LocalInverse(acb(positions), slopes.abs_upper(), self._explicit)
        typical = [argument.real.mid() for argument in arguments]
        start = self._bisect(centre, typical, arb(1), 12)
        for _ in range(2):
            start = (start - (curve(start, *typical) - centre) / slope(start, *typical)).mid().max(0).min(1).mid()
        # u -> u - (curve(u) - y) / scale maps the disc of this reach into itself, and contracts.
        scale = slope(start, *typical).mid()
        first_step = ((curve(start, *arguments) - centre).abs_upper() + radius) / scale
        reach = 3 * first_step
        places = disc(start, reach)
        contraction = (1 - self._on_discs[1](start, disc(arb(0), reach), *arguments) / scale).abs_upper()
        if not (scale > 0 and contraction < 0.66):
            raise UnboundedError
        least_slope = scale / 3
        left, right, _ = self.ends(values)

        def at(points: Sequence[Ball], real_values: Values) -> list[tuple[Ball, Ball]]:
            return self._by_newton(points, real_values, start, reach, least_slope)

        return LocalInverse(left + (right - left) * places, (right - left).abs_upper() / least_slope, at)

    def _explicit(self, points: Sequence[Ball], values: Values) -> list[tuple[Ball, Ball]]:
        curve, slope = self._functions.curve, self._functions.slope
        arguments = self._arguments(values)
        return [(curve(y, *arguments), slope(y, *arguments)) for y in points]

    def _by_newton(
        self, points: Sequence[Ball], values: Values, start: Ball, reach: Ball, least_slope: Ball
    ) -> list[tuple[Ball, Ball]]:
        curve, slope = self._functions.curve, self._functions.slope
        arguments = self._arguments(values)
        left, right, _ = self.ends(values)
        found, u, steepness = [], start, slope(start, *arguments)
        for y in points:
            residual = curve(u, *arguments) - y
            for _ in range(30):
                if residual.abs_upper() < _NEWTON_GOAL + 4 * residual.rad():
                    break
                u = (u - residual / steepness).mid()
                residual, steepness = curve(u, *arguments) - y, slope(u, *arguments)
            if not abs(u - start) < reach:
                raise UnboundedError
            # The mean value theorem, between two points of the disc.
            place = u + arb(0, 1) * (residual.abs_upper() / least_slope)
            found.append((left + (right - left) * place, (right - left) / slope(place, *arguments)))
        return found
