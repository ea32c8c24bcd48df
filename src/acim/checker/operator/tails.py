"""The step 'tails': all the later members of a family, or of families that interleave, as one term.

A member's term is analytic in v = n^(-1/q) or ratio^n. It is interpolated in v, with the error from Hermite's formula
(Trefethen 2013), and the powers of v are summed exactly. docs/proofs.md has the argument.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from fractions import Fraction

from flint import arb

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import U, ball_function
from acim.checker.branches.local_inverses import Ends, ProvedBranch, disc
from acim.checker.branches.translation import IndexVariables, S
from acim.checker.operator.power_sums import PowerSums
from acim.checker.operator.terms import BranchTerm, LocalTerm, ProvedTerm, Samples, Tilt, Window, weighed
from acim.checker.witness.piecewise import Witness, WitnessPiece
from acim.formula.balls import Ball, UnboundedError
from acim.formula.calculus import derivative
from acim.formula.expression import Expr
from acim.memory import cached_property

MOST_MEMBERS = 2048
_MOST_PEELED = 4 * MOST_MEMBERS
_FIRST_SUMMED, _SPARE_NODES, _LARGEST_BOUND = 16, 72, 10**18
_SHORT = 1e-7
"""A tail that is only bounded may be this long, once no more members can be listed."""
_LARGEST_POWER = 1 / 8
"""A geometric tail starts below this where it can, so that the density is analytic on its disc."""
_DISC = 3
"""The radius of the disc of the index's variable, over the largest value that a member has."""


class DivergentError(UnprovedError):
    """The weights of a family's members have no finite sum."""


@dataclass(frozen=True, eq=False)
class Tail:
    """The members first <= n <= last of each branch. For one n they follow each other in this order.

    If the formulas hold the index only through one variable v, a term is analytic in v and vanishes at v = 0 as the
    widths do. What is left after dividing that out is interpolated, and the interpolant is summed exactly. Any other
    tail is only bounded.
    """

    branches: tuple[ProvedBranch, ...]
    index: IndexVariables
    first: int
    last: int | None
    limit: Ball
    moves_up: bool
    """Whether later members lie further right."""
    is_short: bool = False
    """Whether it is to be bounded, and not summed."""
    probability: Ball = 1
    """As in `BranchTerm`."""

    @cached_property
    def variable(self) -> Expr | None:
        parts = [part for each in self.branches for part in (each.left, each.right, each.top, each.curve)]
        used = set[str]().union(*(part.variables for part in parts)) - {U.value}
        return next((each for each in (S, *self.index.ratios) if used == {each.value}), None)

    def _sums_of(self, variable: Expr) -> PowerSums:
        return PowerSums(self.first, self.last, self.index.root, self.index.ratios.get(variable))

    @cached_property
    def _sums(self) -> PowerSums:
        return self._sums_of(self.variable or S)

    def _tilted(self, branch: ProvedBranch, tilt: Tilt) -> tuple[PowerSums, Expr]:
        """With the slope's scale written as v^k times an analytic rest: the sums from v^(k power) on, and that rest."""
        if self.variable is None or (found := branch.reduced_scale(self.variable, self._sums.order)) is None:
            raise UnprovedError("tails", f"The widths of {branch.name} do not factor by their leading power.")
        if self._last_tilted.get(found[0], (None,))[0] is not tilt:
            self._last_tilted[found[0]] = tilt, replace(self._sums, leading=found[0] * tilt.power, _rules={})
        if not (sums := self._last_tilted[found[0]][1]).converges:
            least = f"{Fraction(sums.root, found[0]) if sums.ratio is None else 0}"
            raise DivergentError("tails", f"The sum over {branch.name} converges only for t > {least}.")
        return sums, found[1]

    @cached_property
    def _last_tilted(self) -> dict[int, tuple[Tilt, PowerSums]]:
        return {}

    def _values(self, value: Ball) -> dict[Expr, Ball]:
        return dict.fromkeys((S, *self.index.ratios), value)

    def members(self, n: int) -> list[BranchTerm]:
        return [BranchTerm(branch, self.index.at(n), self.probability) for branch in self.branches]

    def peeled(self, count: int, is_short: bool = False) -> list[ProvedTerm]:
        """That many more members one by one, and the rest, from left to right."""
        stop = self.first + count if self.last is None else min(self.first + count, self.last + 1)
        terms: list[ProvedTerm] = [term for n in range(self.first, stop) for term in self.members(n)]
        if self.last is None or stop <= self.last:
            terms.append(replace(self, first=stop, is_short=is_short))
        return terms if self.moves_up else terms[::-1]

    def _tops(self, branch: ProvedBranch) -> tuple[Ball, Ball]:
        """Bounds for all members, by the mean value theorem from the limit."""
        largest = self.index.at(self.first)
        ranges = branch.arguments({each: arb(0).union(value) for each, value in largest.items()})
        low = high = ball_function(branch.top, branch.variables)(*(0 * each.mid() for each in ranges))
        for each in (each for each in branch.variables if each.value in branch.top.variables):
            try:
                slopes = ball_function(derivative(branch.top, each), branch.variables)(*ranges)
            except UnboundedError:
                return arb(0), arb(1)
            low, high = low + slopes.lower().min(0) * largest[each], high + slopes.upper().max(0) * largest[each]
        return low.lower(), high.upper()

    @cached_property
    def _top_range(self) -> tuple[Ball, Ball]:
        lows, highs = zip(*map(self._tops, self.branches), strict=True)
        return min(lows), max(highs)

    @cached_property
    def ends(self) -> Ends:
        outer = self.members(self.first)[0].ends
        left, right = (outer.left, self.limit) if self.moves_up else (self.limit, outer.right)
        return Ends(left, right, arb(0), self._top_range[0].union(self._top_range[1]))

    @property
    def has_many_heights(self) -> bool:
        return any(branch.top.variables for branch in self.branches)

    @property
    def length(self) -> Ball:
        return self.ends.right - self.ends.left

    @cached_property
    def _limit_tops(self) -> list[Ball]:
        return [branch.ends(self._values(arb(0))).top for branch in self.branches]

    def jumps(self, witness: Witness) -> list[Ball]:
        return self._limit_tops

    def over(self, window: Window) -> list[ProvedTerm]:
        """Members are taken off until the rest all reach the window, or none does."""
        gap = (window.stop - window.start) / 4
        crowded = any(window.start - gap < top < window.stop + gap for top in self._limit_tops)
        found: list[ProvedTerm] = []
        tail = self
        while tail._top_range[0] < window.stop and tail.first < self.index.first + _MOST_PEELED:
            if tail._top_range[1] <= window.start:
                return found
            reaching = [each for member in tail.members(tail.first) for each in member.over(window)]
            if crowded and any(each.ends.top < window.stop for each in reaching):
                break
            found += reaching
            if tail.first == tail.last:
                return found
            tail = replace(tail, first=tail.first + 1)
        return [*found, tail]

    def summed(self, branch: ProvedBranch, window: Window, piece: WitnessPiece) -> LocalTerm:
        """For a window that every member reaches."""
        if self.variable is None:
            raise UnboundedError
        sums, logarithmic, tilt = self._sums, window.logarithmic, window.tilt
        radius = _DISC * sums.largest
        local = branch.near(window.centre, window.radius, self._values(disc(arb(0), radius)))
        total, exponent = sums.lowest, 0
        if logarithmic:
            if (found := branch.reduced_scale(self.variable, sums.order)) is None:
                raise UnprovedError("exponent", f"The widths of {branch.name} do not factor by their leading power.")
            exponent, reduced = found
            total = total * local.log_bound(reduced) + exponent * abs(sums.lowest_with_log)
        if tilt is None:  # Schwarz's lemma bounds each term by its bound on the disc times (v / radius)^order.
            bound = piece.bound_on(local.positions) * local.slope_bound * total / radius**sums.order
        else:
            sums, reduced = self._tilted(branch, tilt)
            bound = (
                piece.bound_on(local.positions)
                * local.power_bound(reduced, tilt.power)
                * abs(tilt.factor)
                * sums.lowest
            )
        needed = float((bound.upper().max(1) / window.accuracy).log()) / math.log(8)
        if not needed < _SPARE_NODES - math.log(window.accuracy, 8):
            raise UnboundedError
        count = 4 * max(math.ceil(needed / 4), 1)
        remainder = arb(0, 1) * 3 * bound / arb(8) ** count  # Hermite's formula, at Chebyshev nodes.

        def values(points: Sequence[Ball]) -> list[Ball]:
            totals, rule = [remainder] * len(points), sums.rule(count, logarithmic)
            for node, weight, log_weight in zip(rule.nodes, rule.weights, rule.log_weights, strict=True):
                for place, (x, slope) in enumerate(local.at(points, self._values(node))):
                    factor = -weight * (slope / node**exponent).log() - exponent * log_weight if logarithmic else weight
                    totals[place] += factor * piece(x) * weighed(slope, tilt)
            return [self.probability * each for each in totals]

        return LocalTerm(bound, values, count)

    def near(self, window: Window, witness: Witness) -> LocalTerm:
        if not window.stop <= self._top_range[0]:
            raise UnboundedError
        piece = witness.piece_holding(*self.ends[:2])
        parts = [self.summed(branch, window, piece) for branch in self.branches]
        return LocalTerm(
            sum(part.bound for part in parts),
            lambda points: [sum(each) for each in zip(*(part.values(points) for part in parts), strict=True)],
            sum(part.cost for part in parts),
        )

    def samples(self, points: Sequence[Ball], accuracy: float, tilt: Tilt | None = None) -> Samples:
        found: Samples = [[] for _ in points]
        reached = [place for place, y in enumerate(points) if y < self._top_range[0]]
        if self.is_short or not reached:
            return found
        inside = points if len(reached) == len(points) else [points[place] for place in reached]
        for branch in self.branches:
            sums = self._sums if tilt is None else self._tilted(branch, tilt)[0]
            rule = sums.rule(4 * math.ceil(-math.log(accuracy, 12) / 4))
            for node, weight in zip(rule.nodes, rule.weights, strict=True):
                preimages = branch.rough_preimages(inside, self._values(node), accuracy)
                for place, (x, slope) in zip(reached, preimages, strict=True):
                    found[place].append((x, self.probability * weight * weighed(slope, tilt)))
        return found

    def _slope_sum(self, branch: ProvedBranch, power: Ball) -> Ball:
        """Each sup|g'| is at most a constant times something with a known sum."""
        for symbol in (*self.index.ratios, S):
            sums = self._sums_of(symbol)
            if (factor := branch.steepest(symbol**sums.order)) is not None:
                return factor**power * sums.of(sums.order * power)
        factor = branch.steepest(branch.right - branch.left)
        if factor is not None and power == 1:
            return factor * self.length
        shares = [branch.bound_of(derivative(branch.right - branch.left, each)) for each in self.index.ratios]
        if factor is not None and S.value not in branch.left.variables | branch.right.variables and None not in shares:
            # By the mean value theorem, a width is at most the sum of these times the powers.
            powers = map(self._sums_of, self.index.ratios)
            return sum((factor * share) ** power * sums.of(power) for share, sums in zip(shares, powers, strict=True))
        if factor is not None and self.variable is not None:
            with suppress(UnboundedError):  # By Schwarz's lemma on the widths.
                sums = self._sums
                span = branch.start_and_span(self._values(disc(arb(0), sums.largest)))[1].abs_upper()
                return (factor * span / sums.largest**sums.order) ** power * sums.of(sums.order * power)
        raise UnprovedError("tails", f"The slopes of the far members of {branch.name} could not be summed.")

    def slope_sum(self, power: Ball) -> Ball:
        if (key := float(power)) not in self._slope_sums:
            self._slope_sums[key] = sum((self._slope_sum(branch, power) for branch in self.branches), arb(0)).upper()
        return self._slope_sums[key]

    @cached_property
    def _slope_sums(self) -> dict[float, Ball]:
        return {}

    def largest_slope(self) -> Ball:
        """A bound on |g'| for every member."""
        bounds = [self.slope_sum(arb(1))]
        for symbol in (*self.index.ratios, S):
            sums = self._sums_of(symbol)
            factors = [branch.steepest(symbol**sums.order) for branch in self.branches]
            if all(factor is not None for factor in factors):
                bounds.append((max(factors) * sums.largest**sums.order).upper())  # type: ignore[type-var]
        return min(bounds)

    def _can_be_summed(self, witness: Witness, accuracy: float, logarithmic: bool, tilt: Tilt | None) -> bool:
        """Whether its disc of v is small enough."""
        if self.variable is None or (self.last is not None and self.last - self.first <= 2 * _FIRST_SUMMED):
            return False
        if self.variable is not S and self._sums.largest > _LARGEST_POWER and self.first < MOST_MEMBERS // 2:
            return False
        members = self.members(self.first)

        def works(term: ProvedTerm, y: Ball, radius: Ball) -> bool:
            try:
                return bool(
                    term.near(Window(y, y, radius, accuracy, logarithmic, tilt), witness).bound < _LARGEST_BOUND
                )
            except UnboundedError:
                return False

        def keeps_up(y: Ball) -> bool:
            """With room to spare, or the intervals of y would have to be far shorter than for one member."""
            radii = [arb(1) / (48 * 2**power) for power in range(6)]
            radius = next((each for each in radii if all(works(one, y, 2 * each) for one in members)), radii[-1])
            return works(self, y, radius)

        # The logarithm of a slope may be infinite at an end.
        return all(keeps_up((self._top_range[0] * part / 16).mid()) for part in range(logarithmic, 17, 2))

    def settled(
        self, witness: Witness, accuracy: float, logarithmic: bool = False, tilt: Tilt | None = None
    ) -> list[ProvedTerm]:
        """From left to right: members one by one, then a tail that can be summed or, with no tilt, is negligible."""
        n = max(self.first, _FIRST_SUMMED)
        while n <= self.index.first + MOST_MEMBERS and (self.last is None or n <= self.last):
            rest = replace(self, first=n)
            summable = rest._can_be_summed(witness, accuracy, logarithmic, tilt)
            if summable or (tilt is None and rest.length < accuracy):
                return self.peeled(n + logarithmic * n // 2 - self.first, is_short=not summable)
            n = n * 3 // 2
        if self.last is not None and self.last <= self.index.first + MOST_MEMBERS:
            return self.peeled(self.last + 1 - self.first)
        if tilt is None and replace(self, first=self.index.first + MOST_MEMBERS).length < _SHORT:
            return self.peeled(max(self.index.first + MOST_MEMBERS - self.first, 0), is_short=True)
        raise UnprovedError(
            "tails",
            f"The members of {self.branches[0].name} neither become negligible nor settle to a series within the limit "
            f"of {MOST_MEMBERS:,} members.",
        )


def settled(
    terms: Sequence[ProvedTerm], witness: Witness, accuracy: float, logarithmic: bool = False, tilt: Tilt | None = None
) -> list[ProvedTerm]:
    return [
        part
        for term in terms
        for part in (term.settled(witness, accuracy, logarithmic, tilt) if isinstance(term, Tail) else [term])
    ]
