"""The terms h(g(y)) g'(y) of the transfer operator: one branch, or a whole tail (the step 'tails')."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from fractions import Fraction

from flint import arb, arb_mat

from acim.certificates.local_inverses import ConvexBranch, Values, disc
from acim.certificates.translation import S
from acim.certificates.witness import Witness, WitnessPiece
from acim.formula.balls import Ball, UnboundedError
from acim.formula.evaluation import working_precision
from acim.formula.expression import ZERO
from acim.memory import cached_property

_MOST_NODES = 96


@dataclass(frozen=True)
class LocalTerm:
    """A term near one interval of y: a bound on the disc there, and its values at real points of the interval."""

    bound: Ball
    values: Callable[[Sequence[Ball]], list[Ball]]


@dataclass(frozen=True)
class Window:
    """An interval of y, and the radius of the disc around its centre."""

    start: Ball
    stop: Ball
    radius: Ball

    @property
    def centre(self) -> Ball:
        return (self.start + self.stop) / 2


@dataclass(frozen=True, eq=False)
class BranchTerm:
    branch: ConvexBranch
    values: Values

    @cached_property
    def ends(self) -> tuple[Ball, Ball, Ball]:
        return self.branch.ends(self.values)

    def slope_sum(self) -> Ball:
        return self.branch.inverse_slope(0, self.values) if self.branch.bottom is ZERO else arb(0)

    def near(self, window: Window, witness: Witness) -> LocalTerm:
        local = self.branch.near(window.centre, window.radius, self.values)
        piece = witness.pieces[0]
        if len(witness.pieces) > 1:
            (low, _), (high, _) = local.at([window.start, window.stop], self.values)
            piece = witness.piece_holding(low.max(self.ends[0]), high.min(self.ends[1]))
        return LocalTerm(
            piece.bound_on(local.positions) * local.slope_bound,
            lambda points: [piece(x) * slope for x, slope in local.at(points, self.values)],
        )


@dataclass(frozen=True, eq=False)
class PowerTail:
    """The members first <= n <= last, where each term is analytic in s = n^(-1/root) on a disc around 0.

    A term vanishes there to the order root + 1, as the widths do. What is left after dividing that out is
    interpolated, and the interpolant is summed exactly by Hurwitz's zeta function.
    """

    branch: ConvexBranch
    first: int
    last: int | None
    root: int
    ends: tuple[Ball, Ball, Ball]
    accuracy: float
    _rules: dict[int, tuple[list[Ball], list[Ball]]] = field(default_factory=dict)

    @cached_property
    def _largest(self) -> Ball:
        return 1 / arb(self.first).root(self.root)

    def _power_sum(self, power: int) -> Ball:
        exponent = arb(power) / self.root
        return exponent.zeta(self.first) - (0 if self.last is None else exponent.zeta(self.last + 1))

    def _rule(self, count: int) -> tuple[list[Ball], list[Ball]]:
        if count not in self._rules:
            with working_precision(400 + (8 + self.first.bit_length()) * count):
                largest, order = 1 / arb(self.first).root(self.root), self.root + 1
                places = [(1 + (arb(2 * k + 1) / (2 * count)).cos_pi()) / 2 for k in range(count)]
                powers = arb_mat([[place ** (order + j) for place in places] for j in range(count)])
                moments = arb_mat([[self._power_sum(order + j) / largest ** (order + j)] for j in range(count)])
                self._rules[count] = [largest * place for place in places], powers.solve(moments).entries()
        return self._rules[count]

    def _summed(self, window: Window, piece: WitnessPiece) -> LocalTerm:
        radius = 3 * self._largest
        local = self.branch.near(window.centre, window.radius, {S: disc(arb(0), radius)})
        # Schwarz's lemma bounds each term by its bound on the disc times (s / radius)^order.
        order = self.root + 1
        bound = piece.bound_on(local.positions) * local.slope_bound * self._power_sum(order) / radius**order
        needed = float((bound.upper().max(1) / self.accuracy).log()) / math.log(8)
        if not needed < _MOST_NODES:
            raise UnboundedError
        count = 4 * math.ceil(needed / 4)
        remainder = arb(0, 1) * 3 * bound / arb(8) ** count  # Hermite's formula, at Chebyshev nodes.

        def values(points: Sequence[Ball]) -> list[Ball]:
            sums = [remainder] * len(points)
            for node, weight in zip(*self._rule(count), strict=True):
                sums = [
                    total + weight * piece(x) * slope
                    for total, (x, slope) in zip(sums, local.at(points, {S: node}), strict=True)
                ]
            return sums

        return LocalTerm(bound, values)

    def near(self, window: Window, witness: Witness) -> LocalTerm:
        return self._summed(window, witness.piece_holding(*self.ends[:2]))

    def slope_sum(self) -> Ball:
        one = WitnessPiece(Fraction(0), Fraction(1), (1.0,))
        return self._summed(Window(arb(0), arb(0), arb(2) ** -40), one).values([arb(0)])[0]


@dataclass(frozen=True, eq=False)
class ShortTail:
    """Members of so little total length that they are bounded instead of summed."""

    branch: ConvexBranch
    ends: tuple[Ball, Ball, Ball]
    largest_slope_sum: Ball

    def slope_sum(self) -> Ball:
        return arb(0).union(self.largest_slope_sum)


Term = BranchTerm | PowerTail | ShortTail
