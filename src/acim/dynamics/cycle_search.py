"""All the cycles of one period, by symbolic dynamics.

A cycle's itinerary is a word w of branches, and one of its rotations is the least. On the cylinder of the points that
follow w, the iterate F is monotone, and the cycles are the solutions of F(x) = x. There is at most one wherever F' - 1
keeps its sign, so the cylinder is halved until it does, or until F takes the part off itself.
"""

import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from flint import arb

from acim import limits
from acim.arrays import EPSILON
from acim.branches.domain import Domain
from acim.branches.ends import DEEP
from acim.dynamics.exact_branches import ExactBranch, ExactBranches, Span
from acim.errors import LimitError, NoAnswerError
from acim.estimate import Estimate
from acim.formula.balls import BallFunction, UnboundedError
from acim.formula.calculus import derivative
from acim.maps.core import MapCore

_MOST_TRIED, _MOST_PARTS = 1_500_000, 20_000
_CHECK_EVERY = 4
_FINE, _FINE_IN_FLOATS = 1024, 8
"""On a part this many times narrower than its cylinder, samples of the slope are trusted where balls do not decide."""
_WHOLE_INTERVAL, _WIDE = 16, 2**20
"""Points that all come back, on more than one part in so many of a cylinder, are no single cycle.

The cylinder must be wider than rounding by the second factor.
"""
_LOST = 1e-3
"""Rounding may grow to this part of the domain in one turn."""
_SAMPLED_SLOPE = 1e-8
"""The error of a slope from differences, as a part of its branch's mean slope."""
Word = tuple[int, ...]


class FoundCycle(NamedTuple):
    points: list[float]
    """As u, in the order of the orbit, from the lowest."""
    point_error: float
    multiplier: Estimate


def _off_centre(start: int, stop: int) -> int:
    """A point that no symmetry singles out."""
    return start + (stop - start) * 382 // 1000


def _zero(function: Callable[[int], tuple[int, Any]], low: int, high: int, rising: bool, enough: int) -> int:
    """By Newton's method, kept between two points of opposite signs. The function gives its slope too."""
    point, before = (low + high) // 2, high - low
    while high - low > enough:
        value, slope = function(point)
        low, high = (low, point) if (value > 0) == rising else (point, high)
        ratio = (arb(value) / slope).mid()
        move = int(ratio.floor().unique_fmpz()) if ratio.is_finite() and abs(ratio) < before else before
        if value == 0 or abs(move) <= enough:
            return point if value == 0 else min(max(point - move, low), high)
        following = point - move if low < point - move < high and 2 * abs(move) < before else (low + high) // 2
        point, before = following, max(abs(following - point), (high - low) * (following != point - move))
    return point


class _Itineraries:
    def __init__(self, exact: ExactBranches) -> None:
        self.exact = exact
        self._preimages: dict[tuple[int, int], int] = {}
        self._slopes: dict[int, BallFunction | None] = {}

    def _step(self, span: Span, number: int) -> Span | None:
        branch = self.exact.branches[number]
        start, stop = max(span[0], branch.left), min(span[1], branch.right)
        if start > stop or not branch.holds(start):
            return None
        first, last = self.exact.image(number, start), self.exact.image(number, stop)
        return (first, last) if first <= last else (last, first)

    def _comes_back(self, span: Span | None, word: Word) -> bool:
        return all((span := span and self._step(span, number)) for number in word)

    def _can_recur(self, span: Span, word: Word, steps: int) -> bool:
        """Whether some of these points follow the word again within so many steps. Many words are only transient."""
        level, seen = {span}, {span}
        for _ in range(steps + 1):
            if any(self._comes_back(each, word) for each in level):
                return True
            images = (self._step(each, number) for each in level for number in self.exact.meeting(each))
            level = set(filter(None, images)) - seen
            seen |= level
        return False

    def _may_be_least(self, word: Word, repeat: int) -> bool:
        """A monotone map has no period but 1, or 2 if it falls. So a word may repeat only once, and only then."""
        falls = math.prod(self.exact.branches[number].direction for number in word[:repeat]) < 0
        return len(word) == repeat or (len(word) == 2 * repeat and falls)

    def closed_words(self, period: int) -> Iterator[Word]:
        """Those that are the least of their rotations, by the rule of Fredricksen, Kessler and Maiorana."""
        lattice = self.exact.lattice
        stack: list[tuple[Word, int, Span]] = [((), 1, (lattice.low, lattice.high))]
        for _ in range(_MOST_TRIED):
            if not stack:
                return
            word, repeat, span = stack.pop()
            if len(word) == period:
                if self._may_be_least(word, repeat) and self._comes_back(span, word):
                    yield word
                continue
            if word and len(word) % _CHECK_EVERY == 0 and not self._can_recur(span, word, period - len(word)):
                continue
            least, met = word[-repeat] if word else 0, self.exact.meeting(span)
            for number in range(max(least, met.start), met.stop):
                if image := self._step(span, number):
                    stack.append(((*word, number), repeat if number == least else len(word) + 1, image))
        raise LimitError(f"The period {period} has more itineraries to try than the limit of {_MOST_TRIED:,}.")

    def _preimage(self, number: int, point: int) -> int:
        """The nearest end, for a point that the branch does not reach."""
        branch, same = self.exact.branches[number], self.exact.lattice.same
        if (point - branch.first) * branch.direction <= same:
            return branch.left
        if (branch.last - point) * branch.direction <= same:
            return branch.right
        if (number, point) not in self._preimages:
            self._preimages[number, point] = _zero(
                lambda x: (branch.value(x) - point, branch.slope(x)),
                branch.left,
                branch.right,
                branch.direction > 0,
                self.exact.lattice.noise // 8 or math.isqrt(same),
            )
        return self._preimages[number, point]

    def cylinder(self, word: Word) -> Span:
        """The points that follow the word, and then land in its first branch."""
        branches = self.exact.branches
        ends = [branches[word[0]].left, branches[word[0]].right]
        for number in reversed(word):
            branch = branches[number]
            ends = (
                sorted(self._preimage(number, end) for end in ends) if branch.direction else [branch.left, branch.right]
            )
        return ends[0], ends[1]

    def slopes_over(self, number: int, start: int, stop: int) -> Any:
        """A ball that holds their sizes, or NaN."""
        family, real = self.exact.branches[number].family, self.exact.lattice.real
        if number not in self._slopes:
            plain = not family.opaque and all(node.op != "root" for node in family.formula.nodes)
            self._slopes[number] = BallFunction(derivative(family.formula), ["x"]) if plain else None
        with suppress(UnboundedError):
            if (slope := self._slopes[number]) is not None:
                return abs(slope(real(start).union(real(stop))))
        return arb.nan()


class _Return:
    """The iterate along one word."""

    def __init__(self, itineraries: _Itineraries, word: Word) -> None:
        self._itineraries, self._word, self._lattice = itineraries, word, itineraries.exact.lattice
        self._branches: list[ExactBranch] = [itineraries.exact.branches[number] for number in word]
        self._orbits: dict[int, list[int]] = {}
        self._rising = math.prod(branch.direction for branch in self._branches) > 0
        self._cylinder = itineraries.cylinder(word)
        self._noise = self._lattice.same * len(word)

    def _orbit(self, point: int) -> list[int]:
        if point not in self._orbits:
            points = self._orbits[point] = [point]
            for branch in self._branches:
                points.append(branch.value(points[-1]))
        return self._orbits[point]

    def _excess(self, point: int) -> int:
        return self._orbit(point)[-1] - point

    def _slopes(self, point: int) -> list[Any]:
        return list(map(ExactBranch.slope, self._branches, self._orbit(point)))

    def _slope(self, point: int) -> Any:
        return math.prod(self._slopes(point), start=arb(1)).mid()

    def _is_fixed(self, point: int) -> bool:
        return abs(self._excess(point)) <= self._noise

    def _crosses_once(self, start: int, stop: int) -> bool:
        """At most."""
        if not self._rising:
            return True
        least = most = arb(1)
        for number, *ends in zip(self._word, self._orbit(start), self._orbit(stop), strict=False):
            ball = self._itineraries.slopes_over(number, *ends)
            least, most = least * ball.abs_lower(), most * ball.abs_upper()
        if least > 1 or most < 1:
            return True
        if (stop - start) * (_FINE_IN_FLOATS if self._lattice.sampled else _FINE) > self._cylinder[1] - self._cylinder[
            0
        ]:
            return False
        slopes = [self._slope(x) - 1 for x in (start, (start + stop) // 2, stop)]
        slopes.append((arb(self._excess(stop) - self._excess(start)) / (stop - start)).mid())
        return bool(min(map(abs, slopes)) > 2 * (max(slopes) - min(slopes)))

    def _solutions(self) -> Iterator[Span]:
        """From left to right, each as the points that rounding cannot tell from it."""
        parts = [self._cylinder]
        for _ in range(_MOST_PARTS):
            if not parts:
                return
            start, stop = parts.pop()
            middle, images = (start + stop) // 2, sorted(self._orbit(x)[-1] for x in (start, stop))
            if images[0] > stop + self._noise or images[1] < start - self._noise:
                continue
            if all(map(self._is_fixed, (start, stop, _off_centre(start, stop)))):
                yield start, stop
            elif stop - start <= self._lattice.same or self._crosses_once(start, stop):
                if fixed := [x for x in (start, stop) if self._is_fixed(x)]:
                    yield fixed[0], fixed[0]
                elif (rises := self._excess(stop) > 0) != (self._excess(start) > 0):
                    enough = self._lattice.noise // 8 or (stop - start) >> 64
                    root = _zero(lambda x: (self._excess(x), self._slope(x) - 1), start, stop, rises, enough)
                    yield root, root
            else:
                parts += [(middle, stop), (start, middle)]
        raise NoAnswerError(
            "The periodic orbits are out of reach: an iterate stays too near the diagonal to part them."
        )

    def _distinct_solutions(self) -> list[Span]:
        found: list[Span] = []
        for start, stop in self._solutions():
            if found and abs(self._excess((found[-1][1] + start) // 2)) <= 4 * self._noise:
                start = found.pop()[0]
            found.append((start, stop))
        return found

    def _blurs(self, point: int, width: int) -> list[float]:
        """How far each point of the cycle may be off, in the lattice's units."""
        slopes, rounding = self._slopes(point), arb(0)
        for slope in slopes:
            rounding = rounding * abs(slope) + self._lattice.same
        if rounding > (self._lattice.high - self._lattice.low) * _LOST:
            raise NoAnswerError("The periodic orbits are out of reach: one repels so strongly that rounding hides it.")
        steepness = abs(self._slope(point) - 1).max(arb(1e-30))
        blurs = [width + rounding if width else 2 * (rounding + abs(self._excess(point))) / steepness]
        for slope in slopes[:-1]:
            blurs.append(blurs[-1] * abs(slope) + self._lattice.same)
        return [float(blur) for blur in blurs]

    def _multiplier(self, points: list[int], blurs: list[float]) -> Estimate:
        singular = [size for size in map(ExactBranch.singular_slope, self._branches, points) if size is not None]
        product = arb(1)
        for branch, point, blur in zip(self._branches, points, blurs, strict=True):
            slope = branch.slope(point)
            doubt = max(abs(branch.slope(point + side * int(blur)) - slope).mid() for side in (-1, 1))
            if self._lattice.sampled:
                doubt += _SAMPLED_SLOPE * (abs(slope) + abs(branch.last - branch.first) / (branch.right - branch.left))
            product *= arb(slope, doubt.abs_upper())
        if singular:
            return Estimate(math.prod(singular) * (1 if self._rising else -1) + 0, 0.0)
        return Estimate(value := float(product.mid()), 2 * float(product.rad()) + EPSILON * abs(value))

    def cycles(self, domain: Domain) -> Iterator[FoundCycle]:
        lattice, word, (left, right) = self._lattice, self._word, self._cylinder
        shifts = [k for k in range(1, len(word)) if word[k:] + word[:k] == word]
        for start, stop in self._distinct_solutions():
            if fills := (stop - start) * _WHOLE_INTERVAL > right - left > _WIDE * lattice.same:
                point = _off_centre(start, stop)
            else:
                point = left if start == left else right if stop == right else (start + stop) // 2
            points = list(map(self._itineraries.exact.snapped, self._orbit(point)[:-1]))
            blurs = self._blurs(point, 1 if fills else stop - start)
            # A word that repeats also has the cycles of shorter periods, and each of its own from several points.
            rises = [(points[k] - points[0]) / (2 * (blurs[0] + blurs[k])) for k in shifts]
            if any((abs(rise) if fills else rise) <= 1 for rise in rises):
                continue
            if fills:
                span = domain.shown_between(float(lattice.real(start)), float(lattice.real(stop)), 6)
                raise NoAnswerError(f"There are infinitely many orbits of period {len(word)}: they fill {span}.")
            places = np.roll([float(lattice.real(each)) for each in points], -points.index(min(points)))
            if all(map(ExactBranch.holds, self._branches, points)) and np.isfinite(domain.outer(places)).all():
                yield FoundCycle(places.tolist(), float(lattice.real(1)) * max(blurs), self._multiplier(points, blurs))


def cycles_of_period(core: MapCore, period: int) -> list[FoundCycle]:
    """By their lowest points."""
    core.require_plain("A periodic orbit", "open", "periodic")
    if any(piece.count is None for piece in core.pieces):
        raise NoAnswerError(
            "The periodic orbits cannot be listed: the map has infinitely many branches. Keep finitely many with "
            "truncate or --truncate, or make a hole of the others."
        )
    with DEEP.active():
        itineraries, words = _Itineraries(ExactBranches(core)), []
        for word in itineraries.closed_words(period):
            words.append(word)
            if len(words) * period > limits.PERIODIC_POINTS:
                raise LimitError(
                    f"The orbits of period {period} have more points than the limit of {limits.PERIODIC_POINTS:,}. "
                    "The topological entropy says how fast their number grows."
                )
        return sorted(cycle for word in words for cycle in _Return(itineraries, word).cycles(core.domain))
