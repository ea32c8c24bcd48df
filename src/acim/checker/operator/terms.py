"""The terms h(g(y)) |g'(y)| of the transfer operator."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

from acim.checker.branches.distortion import distortion_bounds
from acim.checker.branches.local_inverses import Ends, ProvedBranch, Values
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, UnboundedError, ball, exact_value
from acim.formula.expression import ONE, ZERO
from acim.memory import cached_property

Samples = list[list[tuple[Ball, Ball]]]
"""For each of some points y, the points x and weights with which a term is the sum of weight * h(x)."""


@dataclass(frozen=True)
class LocalTerm:
    """A term near one interval of y: a bound on the disc there, and its values at real points of the interval."""

    bound: Ball
    values: Callable[[Sequence[Ball]], list[Ball]]
    cost: int = 1
    """The inverses that one value takes."""


@dataclass(frozen=True, eq=False)
class Tilt:
    """The weight factor * |g'|^power, in the place of |g'|."""

    power: Ball
    factor: Ball


def weighed(slope: Ball, tilt: Tilt | None) -> Ball:
    return slope if tilt is None else tilt.factor * slope**tilt.power


@dataclass(frozen=True)
class Window:
    """An interval of y, and the radius of the disc around its centre."""

    start: Ball
    stop: Ball
    radius: Ball
    accuracy: float
    logarithmic: bool = False
    """Whether each term is to be multiplied by the logarithm of the map's slope."""
    tilt: Tilt | None = None

    @property
    def centre(self) -> Ball:
        return (self.start + self.stop) / 2


class ProvedTerm(Protocol):
    """One branch, or the later members of a family together."""

    @property
    def branches(self) -> Sequence[ProvedBranch]: ...

    @property
    def ends(self) -> Ends:
        """Of a tail, `bottom` and `top` hold those of every member."""

    def jumps(self, witness: Witness) -> list[Ball]:
        """About where the term jumps. No proof rests on this."""

    def over(self, window: Window) -> list[ProvedTerm]:
        """Terms with the same sum on the window, without those that are proved to be 0 there."""

    def near(self, window: Window, witness: Witness) -> LocalTerm:
        """Raises UnboundedError unless the term is proved analytic on the window's disc."""

    def samples(self, points: Sequence[Ball], accuracy: float, tilt: Tilt | None = None) -> Samples:
        """With no proof."""

    def slope_sum(self, power: Ball) -> Ball:
        """From above, the sum of sup|g'|^power over the members, for a power in [7/8, 1]."""


def is_onto(term: ProvedTerm) -> bool:
    return all((branch.bottom, branch.top) == (ZERO, ONE) for branch in term.branches)


@dataclass(frozen=True, eq=False)
class BranchTerm:
    branch: ProvedBranch
    values: Values
    probability: Ball = 1
    """Of its map, if that is a part of a random one. It is at most 1, so bounds leave it out."""

    @property
    def branches(self) -> Sequence[ProvedBranch]:
        return (self.branch,)

    @cached_property
    def ends(self) -> Ends:
        return self.branch.ends(self.values)

    def jumps(self, witness: Witness) -> list[Ball]:
        first, last = (bisect.bisect(witness.edges, exact_value(end)) for end in self.ends[:2])
        inside = [x for x in map(ball, witness.edges[first:last]) if self.ends.left < x < self.ends.right]
        return [self.ends.bottom, self.ends.top, *(self.branch.rough_image(x, self.values)[0] for x in inside)]

    def over(self, window: Window) -> list[ProvedTerm]:
        return [] if self.ends.top <= window.start or self.ends.bottom >= window.stop else [self]

    def near(self, window: Window, witness: Witness) -> LocalTerm:
        if not (self.ends.bottom <= window.start and window.stop <= self.ends.top):
            raise UnboundedError
        local = self.branch.near(window.centre, window.radius, self.values)
        piece = witness.pieces[0]
        if len(witness.pieces) > 1:
            (low, _), (high, _) = local.at([window.start, window.stop], self.values)[:: 1 if self.branch.rising else -1]
            piece = witness.piece_holding(low.max(self.ends.left), high.min(self.ends.right))
        bound, tilt = piece.bound_on(local.positions), window.tilt
        chance = self.probability
        bound *= (
            abs(tilt.factor) * local.power_bound(self.branch.factored_scale, tilt.power) if tilt else local.slope_bound
        )
        if window.logarithmic:
            return LocalTerm(
                bound * local.log_bound(self.branch.factored_scale),
                lambda points: [-chance * piece(x) * slope * slope.log() for x, slope in local.at(points, self.values)],
            )
        return LocalTerm(
            bound,
            lambda points: [chance * piece(x) * weighed(slope, tilt) for x, slope in local.at(points, self.values)],
        )

    def samples(self, points: Sequence[Ball], accuracy: float, tilt: Tilt | None = None) -> Samples:
        reached = [bool(self.ends.bottom < y < self.ends.top) for y in points]
        inside = points if all(reached) else [y for y, it in zip(points, reached, strict=True) if it]
        preimages = self.branch.rough_preimages(inside, self.values, accuracy)
        found = ((x, self.probability * weighed(slope, tilt)) for x, slope in preimages)
        return [[next(found)] if it else [] for it in reached]

    def slope_sum(self, power: Ball) -> Ball:
        return self._largest_slope**power

    @cached_property
    def _largest_slope(self) -> Ball:
        if self.branch.convex:
            return self.branch.inverse_slope(0, self.values).upper()
        return max(bound.largest for bound in distortion_bounds(self.branch, self.values))
