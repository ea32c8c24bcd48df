"""The step 'inverses': enclosing the inverse of a branch, on complex discs and at real points.

By Banach's theorem, tau(u) = y has one solution in a disc that the simplified Newton map
u -> u - (tau(u) - y) / tau'(u_0) sends into itself and contracts. The nearest standard test is Krawczyk's.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

from flint import acb, arb, ctx

from acim.checker.algebra.boxes import U, ball_function
from acim.checker.algebra.products import SideConditionError
from acim.checker.algebra.regions import Region
from acim.formula.balls import Ball, UnboundedError
from acim.formula.calculus import derivative
from acim.formula.expression import Expr, variable
from acim.memory import cached_property

Values = Mapping[Expr, Ball]
Pairs = list[tuple[Ball, Ball]]

_OFFSET = variable("offset")
_RIM_BALLS, _WORTH_A_LOOK = 13, 100
"""So many discs of a quarter of the radius cover a circle."""
_MOST_CENTRED, _MOST_STEPS, _HIGHEST_ORDER = 12, 400, 24


def newton_goal() -> Ball:
    """Far below the accuracy aimed at, since a series in powers and the weights of a tail's rule swell a ball."""
    return arb(2) ** -(ctx.prec // 2 + 42)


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


def centred_function(expr: Expr, variables: tuple[Expr, ...]) -> Callable[..., Ball]:
    """An expression in U, as a function of a centre, an offset from it and the other variables."""
    if _OFFSET.value not in expr.cache:
        expr.cache[_OFFSET.value] = _centred(expr)
    return ball_function(expr.cache[_OFFSET.value], (U, _OFFSET, *variables))


def _log(value: Ball) -> Ball:
    if not value.real > 0:
        raise UnboundedError
    return value.log()


@dataclass(frozen=True)
class LocalInverse:
    """The inverse g is analytic on a disc of y, for all the values of the other variables that were given.

    A slope is g' with the sign that makes it positive on the image.
    """

    positions: Ball
    slope_bound: Ball
    at: Callable[[Sequence[Ball], Values], Pairs]
    """Positions and slopes at real points of the disc, for real values among those given."""
    scaled: Callable[[Expr], Ball]
    """From the branch's `slope_scale` over some unit to slope / unit, up to a factor."""
    wobble: Ball = 0
    """That factor has an analytic logarithm of at most this size."""

    def log_bound(self, reduced: Expr) -> Ball:
        """Bounds log(slope / unit), and proves that it is analytic."""
        return _log(self.scaled(reduced)).abs_upper() + self.wobble

    def power_bound(self, reduced: Expr, power: Ball) -> Ball:
        """Likewise for (slope / unit)^power."""
        size = self.scaled(reduced)
        ends = (power * _log(each) for each in (size.real.lower(), size.abs_upper()))
        return (max(each.upper() for each in ends) + abs(power) * self.wobble).exp().upper()


class _BallFunctions(NamedTuple):
    """Each takes U, then the branch's variables."""

    curve: Callable[..., Ball]
    slope: Callable[..., Ball]
    left: Callable[..., Ball]
    right: Callable[..., Ball]
    bottom: Callable[..., Ball]
    top: Callable[..., Ball]


class Ends(NamedTuple):
    left: Ball
    right: Ball
    bottom: Ball
    top: Ball


@dataclass(frozen=True, eq=False)
class ProvedBranch:
    """A branch, or all members of a family from some index on, proved monotone between `bottom` and `top`.

    Either `curve` is the map in terms of the place U across the branch, counted from the end that is sent to the
    bottom, or it is the inverse in terms of y = U. All are expressions in U and `variables`, which `region` covers.
    """

    name: str
    variables: tuple[Expr, ...]
    region: Region
    left: Expr
    right: Expr
    bottom: Expr
    top: Expr
    curve: Expr
    is_inverse: bool
    rising: bool
    convex: bool
    least_slope: Ball | None = None
    """Only for a convex curve that is not analytic at an end: it holds the limit of the curve's slope at 0."""
    _last: dict[bool, tuple[Sequence[Ball], Pairs]] = field(default_factory=dict)
    _bounds: dict[Expr, Ball | None] = field(default_factory=dict)
    _quotients: dict[Expr, tuple[int, Expr] | None] = field(default_factory=dict)

    @cached_property
    def functions(self) -> _BallFunctions:
        exprs = (self.curve, derivative(self.curve, U), self.left, self.right, self.bottom, self.top)
        return _BallFunctions(*(ball_function(expr, (U, *self.variables)) for expr in exprs))

    @property
    def slope_scale(self) -> Expr:
        """The factor of the slope that shrinks along a family: all of it for an inverse, and else the width."""
        return self._sign * derivative(self.curve, U) if self.is_inverse else self.right - self.left

    @cached_property
    def factored_scale(self) -> Expr:
        """`slope_scale` in a form that does not cancel, if one is found."""
        with suppress(SideConditionError):
            if self.is_inverse and self.region.search.is_analytic(found := self.region.normal(self.slope_scale)):
                return found
        return self.slope_scale

    @property
    def _sign(self) -> int:
        return 1 if self.rising else -1

    def bound_of(self, expr: Expr) -> Ball | None:
        """Of its size on all members, after cancelling."""
        if expr not in self._bounds:
            self._bounds[expr] = None
            with suppress(SideConditionError):
                found = self.region.search.hull(self.region.normal(expr), slack=1 / 4)
                self._bounds[expr] = found and max(-found[0], found[1])
        return self._bounds[expr]

    def steepest(self, unit: Expr) -> Ball | None:
        """A bound on |g'| / unit for all members."""
        return self.bound_of(self.slope_scale / (unit if self.is_inverse else unit * derivative(self.curve, U)))

    def reduced_scale(self, variable: Expr, least: int) -> tuple[int, Expr] | None:
        """The highest k for which `slope_scale` over variable^k is shown to be analytic, and that quotient."""
        if variable not in self._quotients:
            self._quotients[variable] = None
            with suppress(SideConditionError):
                for order in range(least, _HIGHEST_ORDER):
                    quotient = self.region.normal(self.slope_scale / variable**order)
                    if not self.region.search.is_analytic(quotient):
                        break
                    self._quotients[variable] = order, quotient
        return self._quotients[variable]

    def _on_discs(self, expr: Expr) -> Callable[..., Ball]:
        return centred_function(expr, self.variables)

    @cached_property
    def _centred_curve(self) -> Expr:
        return _centred(self.curve)

    @cached_property
    def _slope_on_discs(self) -> Callable[..., Ball]:
        return ball_function(derivative(self._centred_curve, _OFFSET), (U, _OFFSET, *self.variables))

    def arguments(self, values: Values) -> list[Ball]:
        return [values[variable] for variable in self.variables]

    def ends(self, values: Values) -> Ends:
        arguments = [arb(0), *self.arguments(values)]
        return Ends(*(function(*arguments) for function in self.functions[2:]))

    def start_and_span(self, values: Values) -> tuple[Ball, Ball]:
        """The point at the place U is start + span U."""
        left, right = (end(arb(0), *self.arguments(values)) for end in self.functions[2:4])
        return (left, right - left) if self.rising else (right, left - right)

    def inverse_slope(self, side: int, values: Values) -> Ball:
        """At the bottom (0) or the top (1)."""
        known = None if side else self.least_slope
        slope = self.functions.slope(arb(side), *self.arguments(values)) if known is None else known
        return self._sign * (slope if self.is_inverse else self.start_and_span(values)[1] / slope)

    def _rough_place(self, goal: Ball, arguments: Sequence[Ball], tolerance: Ball, u: Ball | None = None) -> Ball:
        """About where the curve has this value, by Newton's method inside (0, 1). No proof rests on this."""
        low, high, sign = arb(0), arb(1), self._sign if self.is_inverse else 1
        u = high / 2 if u is None else u
        for _ in range(_MOST_STEPS):
            miss = (self.functions.curve(u, *arguments) - goal).mid()
            if abs(miss) < tolerance:
                break
            # Beside an infinite slope, a short bracket still spans many values.
            if (high - low) * abs(slope := self.functions.slope(u, *arguments)).max(1) < tolerance:
                break
            low, high = (u, high) if sign * miss < 0 else (low, u)
            u = (u - miss / slope).mid()
            if not low < u < high:
                share = 1 if u <= 0 and low == 0 else 15 if u >= 1 and high == 1 else 8
                u = (low + (high - low) * share / 16).mid()
        return u

    def rough_image(self, x: Ball, values: Values) -> tuple[Ball, Ball]:
        """About where the branch sends a point of its interval, and the inverse's slope there."""
        arguments = self.arguments(values)
        if self.is_inverse:
            y = self._rough_place(x, arguments, newton_goal())
            return y, abs(self.functions.slope(y, *arguments))
        start, span = self.start_and_span(values)
        u = ((x - start) / span).mid()
        return self.functions.curve(u, *arguments).mid(), abs(span / self.functions.slope(u, *arguments))

    def _once_for_all(self, points: Sequence[Ball], compute: Callable[[], Pairs], proved: bool) -> Pairs:
        """The members of a family often have one curve, and are asked about the same points in turn."""
        if self.curve.variables - {U.value}:
            return compute()
        if proved not in self._last or self._last[proved][0] is not points:
            self._last[proved] = points, compute()
        return self._last[proved][1]

    def _placed(self, found: Pairs, values: Values) -> Pairs:
        """From places and the curve's slopes, to positions and the inverse's."""
        start, span = self.start_and_span(values)
        width = self._sign * span
        return [(start + span * place, width / slope) for place, slope in found]

    def rough_preimages(self, points: Sequence[Ball], values: Values, accuracy: float) -> Pairs:
        """Positions and slopes, with no proof."""
        if self.is_inverse:
            return self._explicit(points, values)
        arguments, goal = self.arguments(values), arb(accuracy) / 2**20

        def solve() -> Pairs:
            found, u = [], None
            for y in points:
                u = self._rough_place(y, arguments, goal, u)
                found.append((u, self.functions.slope(u, *arguments)))
            return found

        return self._placed(self._once_for_all(points, solve, proved=False), values)

    def _farthest(self, expr: Expr, target: Ball, start: Ball, offset: Ball, arguments: Sequence[Ball]) -> Ball:
        """A bound on |expr - target|: by one ball, or by the mean value theorem if that is less."""
        names, ranges = (_OFFSET, *self.variables), (offset, *arguments)
        function, middles = ball_function(expr, (U, *names)), [each.mid() for each in ranges]
        direct, total = (abs(function(start, *at) - target) for at in (ranges, middles))
        with suppress(UnboundedError):
            for name, values, middle in zip(names, ranges, middles, strict=True):
                slope = ball_function(derivative(expr, name), (U, *names))
                total += 0 if values.is_exact() else abs(slope(start, *ranges)) * abs(values - middle)
            return min(direct.upper(), total.upper())
        return direct.upper()

    def near(self, centre: Ball, radius: Ball, values: Values) -> LocalInverse:
        """On the disc around a point of the image. Raises UnboundedError if analyticity is not proved."""
        arguments = self.arguments(values)
        if self.is_inverse:
            on_disc = (centre, disc(arb(0), radius), *arguments)
            return LocalInverse(
                acb(self._on_discs(self.curve)(*on_disc)),
                self._slope_on_discs(*on_disc).abs_upper(),
                self._explicit,
                lambda reduced: self._on_discs(reduced)(*on_disc),
            )
        typical = [argument.real.mid() for argument in arguments]
        start = self._rough_place(centre, typical, radius / 256)
        # u -> u - (curve(u) - y) / scale maps the disc of this reach into itself, and contracts.
        scale = self.functions.slope(start, *typical).mid()
        first_step = (self._farthest(self._centred_curve, centre, start, arb(0), arguments) + radius) / scale
        reach = (3 * first_step).upper()
        slope = derivative(self._centred_curve, _OFFSET)
        contraction = self._farthest(slope, scale, start, disc(arb(0), reach), arguments) / scale
        if 0.66 <= contraction < _WORTH_A_LOOK:
            # The slope is analytic on the disc, so it strays furthest on the rim. Small balls there swell less.
            rim = (reach * acb(arb(2 * k) / _RIM_BALLS).exp_pi_i() + disc(arb(0), reach / 4) for k in range(_RIM_BALLS))
            contraction = max(self._farthest(slope, scale, start, each, arguments) for each in rim) / scale
        if not (scale > 0 and contraction < 0.66):
            raise UnboundedError
        least_slope = scale / 3
        first, span = self.start_and_span(values)

        def at(points: Sequence[Ball], real_values: Values) -> Pairs:
            solve = partial(self._by_newton, points, real_values, start, reach, least_slope)
            return self._placed(self._once_for_all(points, solve, proved=True), real_values)

        def scaled(reduced: Expr) -> Ball:
            return self._on_discs(reduced)(start, arb(0), *arguments) / scale

        return LocalInverse(first + span * disc(start, reach), span.abs_upper() / least_slope, at, scaled, arb(3).log())

    def _explicit(self, points: Sequence[Ball], values: Values) -> Pairs:
        curve, slope = self.functions.curve, self.functions.slope
        arguments, sign = self.arguments(values), self._sign
        return [(curve(y, *arguments), sign * slope(y, *arguments)) for y in points]

    def _by_newton(self, points: Sequence[Ball], values: Values, start: Ball, reach: Ball, least_slope: Ball) -> Pairs:
        """Places, and the curve's slopes there."""
        curve, slope = self.functions.curve, self.functions.slope
        arguments, goal = self.arguments(values), newton_goal()
        found, u, steepness = [], start, slope(start, *arguments)
        reached = curve(u, *arguments)
        for y in points:
            for _ in range(30):
                if (reached - y).abs_upper() < goal + 4 * (reached - y).rad():
                    break
                u = (u - (reached - y) / steepness).mid()
                reached = curve(u, *arguments)
                steepness = steepness if (reached - y).abs_upper() < goal else slope(u, *arguments)
            if not abs(u - start) < reach:
                raise UnboundedError
            # The mean value theorem, between two points of the disc.
            place = u + arb(0, 1) * ((reached - y).abs_upper() / least_slope)
            found.append((place, steepness := slope(place, *arguments)))
        return found
