"""The step 'inverses': enclosing the inverse of a branch, on complex discs and at real points."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple

import sympy
from flint import acb, arb

from acim.certificates.regions import Symbolic, ball_function, expansion_degree
from acim.certificates.translation import U
from acim.formula.balls import Ball, UnboundedError, ball, exact_value

Values = Mapping[Symbolic, Ball]
_OFFSET = sympy.Symbol("offset", real=True)
_NEWTON_GOAL = 2.0**-110


def disc(centre: Ball, radius: Ball) -> Ball:
    """A complex ball that holds the disc."""
    spread = arb(0, 1) * radius
    return acb(centre + spread, spread)


def _centred(expr: Symbolic, variables: tuple[Symbolic, ...]) -> Symbolic:
    """The expression at U + _OFFSET, with polynomials in powers of the offset, so that balls do not swell."""
    if expr.is_Add and expr.is_polynomial(U) and 2 <= expansion_degree(expr) <= 12 and expr.has(U):
        return sympy.collect(sympy.expand(expr.xreplace({U: U + _OFFSET})), [_OFFSET, *variables])
    if expr == U:
        return U + _OFFSET
    return expr.func(*(_centred(arg, variables) for arg in expr.args)) if expr.has(U) else expr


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
    variables: tuple[Symbolic, ...]
    left: Symbolic
    right: Symbolic
    bottom: Symbolic
    top: Symbolic
    curve: Symbolic
    is_inverse: bool

    @cached_property
    def _functions(self) -> _BallFunctions:
        exprs = (self.curve, self.curve.diff(U), self.left, self.right, self.bottom, self.top)
        return _BallFunctions(*(ball_function(expr, (U, *self.variables)) for expr in exprs))

    @cached_property
    def _on_discs(self) -> list[Callable[..., Ball]]:
        """The curve and its slope, as functions of a centre, an offset and the variables."""
        centred = _centred(self.curve, self.variables)
        return [ball_function(expr, (U, _OFFSET, *self.variables)) for expr in (centred, centred.diff(_OFFSET))]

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
