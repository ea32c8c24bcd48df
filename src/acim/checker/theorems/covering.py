"""Theorem 3, for finitely many branches that expand and spread every interval. docs/proofs.md has the proof.

It proves the inequality Var(P^k u) <= Var(u) / 2 + B |u|_1 (Lasota and Yorke 1973), and then couples by covering.
"""

import bisect
import math
from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import NamedTuple

from flint import arb

from acim.checker import UnprovedError
from acim.checker.branches.distortion import distortion_bounds
from acim.checker.operator.tails import MOST_MEMBERS, Tail
from acim.checker.operator.terms import BranchTerm, ProvedTerm
from acim.checker.theorems.coupling import LEAST_CONE, Coupling
from acim.formula.balls import Ball, UnboundedError
from acim.memory import cached_property

_SEARCHES = [
    (depth, power)
    for depth, most in ((6, 8), (10, 32), (14, 128))
    for power in (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)
    if power <= most
]
"""How often a cell may be halved, and the iterate, in the order in which they are tried."""
_MOST_PARTS, _MOST_WORK = 4096, 1_500_000
_MANY_BRANCHES, _GRID = 16, 4
_FOLLOWED, _MOST_STEPS = 6, 400
"""How many parts of an interval's image are followed, and how far."""
_LEVELS_AT_ONCE = 3
_TARGETS = ((257, 12), (601, 22))
"""The step of one orbit at which the target lies, and the power of 1/2 that is its half-length."""


class _WeightedInterval(NamedTuple):
    """An interval with exact ends, and a number that goes with it."""

    low: Ball
    high: Ball
    weight: Ball


class _EnclosedBranch:
    def __init__(self, term: BranchTerm) -> None:
        self.ends, self.bounds = term.ends, distortion_bounds(term.branch, term.values)
        self._curve, self._arguments = term.branch.functions.curve, term.branch.arguments(term.values)
        self._start, self._span = term.branch.start_and_span(term.values)
        self.bounds.sort(key=lambda bound: bound.x.mid())
        self._lows, self._highs = _envelope([bound.x for bound in self.bounds])

    def image(self, x: Ball) -> Ball:
        return self._curve((x - self._start) / self._span, *self._arguments)

    def slopes(self, low: Ball, high: Ball) -> tuple[Ball, Ball, Ball]:
        """The least and largest 1/|slope| between two points, and a bound on the bend."""
        own = self.bounds[bisect.bisect_left(self._highs, low) : bisect.bisect_right(self._lows, high)]
        return min(p.least for p in own), max(p.largest for p in own), max(p.bend for p in own)

    def outer_image(self, low: Ball, high: Ball) -> _WeightedInterval:
        first, second = self.image(low), self.image(high)
        bottom, top = first.min(second).lower().max(0).lower(), first.max(second).upper().min(1).upper()
        _, largest, bend = self.slopes(low.lower(), high.upper())
        return _WeightedInterval(bottom, top, largest * (1 + bend * (top - bottom) / 2))

    @cached_property
    def whole_image(self) -> _WeightedInterval:
        return self.outer_image(self.ends.left, self.ends.right)


def _envelope(ranges: Sequence[Ball]) -> tuple[list[Ball], list[Ball]]:
    """Rising lists of bounds on the ranges, from below and from above."""
    lows = list(accumulate((each.lower() for each in reversed(ranges)), min))[::-1]
    return lows, list(accumulate((each.upper() for each in ranges), max))


class _EnclosedMap:
    def __init__(self, terms: Sequence[BranchTerm]) -> None:
        self.branches, self.work = [_EnclosedBranch(term) for term in terms], 0
        self._lows = list(accumulate((term.ends.left.lower() for term in reversed(terms)), min))[::-1]
        self._highs = list(accumulate((term.ends.right.upper() for term in terms), max))

    def _meeting(self, part: _WeightedInterval) -> list[_EnclosedBranch]:
        found = self.branches[bisect.bisect_right(self._highs, part.low) : bisect.bisect_left(self._lows, part.high)]
        self.work += len(found) + 1
        if self.work > _MOST_WORK:
            raise UnprovedError("expansion", "The map expands or mixes too slowly to prove it in reasonable time.")
        return found

    def outer_images(self, part: _WeightedInterval) -> Iterator[_WeightedInterval]:
        """They hold the image. Each weight is multiplied by a bound on how much that step can raise a variation."""
        for branch in self._meeting(part):
            ends = branch.ends
            if part.low <= ends.left and ends.right <= part.high:
                image = branch.whole_image
            else:
                image = branch.outer_image(
                    part.low.max(ends.left).min(ends.right), part.high.min(ends.right).max(ends.left)
                )
            yield _WeightedInterval(image.low, image.high, part.weight * image.weight)

    def inner_images(self, part: _WeightedInterval) -> Iterator[_WeightedInterval]:
        """The image holds them. Each weight is multiplied by a bound from below on 1/|slope|."""
        for branch in self._meeting(part):
            low, high = max(part.low, branch.ends.left.upper()), min(part.high, branch.ends.right.lower())
            if low < high:
                first, second = branch.image(low), branch.image(high)
                bottom, top = first.min(second).upper(), first.max(second).lower()
                if bottom < top:
                    yield _WeightedInterval(bottom, top, part.weight * branch.slopes(low, high)[0])

    def typical_point(self, steps: int) -> Ball:
        """Only a proposal."""
        x = (1 / arb.pi()).mid()
        for step in range(steps):
            branch = self.branches[min(bisect.bisect_left(self._highs, x), len(self.branches) - 1)]
            x = (branch.image(x.max(branch.ends.left).min(branch.ends.right)) * (1 - arb(2) ** -60 / (step + 3))).mid()
        return x


def _cell(level: int, place: int) -> _WeightedInterval:
    return _WeightedInterval(arb(place) / 2**level, arb(place + 1) / 2**level, arb(1))


def _merged(parts: Sequence[_WeightedInterval]) -> list[_WeightedInterval]:
    """Widened to a coarse grid, so that many become few. Equal intervals have equal paths, so their weights add."""
    weights: dict[tuple[int, int], Ball] = {}
    for part in parts:
        ends = (
            int((part.low * _GRID).lower().floor().unique_fmpz()),
            int((part.high * _GRID).upper().ceil().unique_fmpz()),
        )
        weights[ends] = weights.get(ends, 0) + part.weight
    return [_WeightedInterval(arb(low) / _GRID, arb(high) / _GRID, weight) for (low, high), weight in weights.items()]


def _growth(tau: _EnclosedMap, cell: _WeightedInterval, power: int) -> Ball | None:
    """Theta, by which this iterate can raise the variation of a function on the cell, if it is at most 1/4."""
    parts, most = [cell], min(_MOST_PARTS // len(tau.branches) + 8, 8 * power)
    for _ in range(power):
        if len(parts) > most and len(tau.branches) > _MANY_BRANCHES:
            parts = _merged(parts)
        if len(parts) > most:
            return None
        parts = [image for part in parts for image in tau.outer_images(part)]
    growth = sum((part.weight for part in parts), arb(0))
    return growth if 4 * growth <= 1 else None


def _lasota_yorke(tau: _EnclosedMap) -> tuple[int, Ball]:
    """An iterate k and its B, from cells on which Theta is at most 1/4."""
    stuck = 0.0
    for depth, power in _SEARCHES:
        # The place that defeated the last search is likely to defeat this one.
        if _growth(tau, _cell(depth, int(stuck * 2**depth)), power) is None:
            continue
        pending, factor = [(0, 0)], arb(0)
        while pending:
            level, place = pending.pop()
            if (growth := _growth(tau, _cell(level, place), power)) is not None:
                factor = factor.max(2 * growth * 2**level)
            elif level < depth:
                pending += [(level + 1, 2 * place), (level + 1, 2 * place + 1)]
            else:
                stuck = (place + 0.5) / 2**level
                break
        else:
            return power, factor
    raise UnprovedError("expansion", f"No iterate could be shown to expand enough near {stuck:.4g} (scaled to [0, 1]).")


class _Covering:
    """For each cell J, a multiple n of the stride and a w with P^n 1_J >= w on the target."""

    def __init__(self, tau: _EnclosedMap, target: _WeightedInterval, stride: int) -> None:
        self.tau, self.target, self.stride = tau, target, stride
        self._known: dict[tuple[int, int], tuple[int, Ball]] = {}

    def _from_part(self, part: _WeightedInterval, level: int) -> tuple[int, Ball] | None:
        """By holding the target, or a cell of this level."""
        if part.low <= self.target.low and self.target.high <= part.high:
            return 0, arb(1)
        place = int((part.low * 2 ** max(level, 0)).ceil().unique_fmpz())
        if level < _LEVELS_AT_ONCE or not _cell(level, place).high <= part.high:
            return None
        return self.of(level, place)

    def _followed(self, level: int, place: int) -> tuple[int, Ball]:
        parts = [_cell(level, place)]
        for step in range(_MOST_STEPS):
            for part in parts if step % self.stride == 0 else ():
                if (found := self._from_part(part, level - _LEVELS_AT_ONCE)) is not None:
                    return step + found[0], (part.weight * found[1]).lower()
            images = sorted(
                (i for part in parts for i in self.tau.inner_images(part)), key=lambda i: (i.low - i.high).mid()
            )
            parts = []
            for image in images:
                if len(parts) < _FOLLOWED and not any(p.low <= image.low and image.high <= p.high for p in parts):
                    parts.append(image)
        raise _UncoveredError(float((place + 0.5) / 2**level))

    def of(self, level: int, place: int) -> tuple[int, Ball]:
        if (level, place) not in self._known:
            self._known[level, place] = self._followed(level, place)
        return self._known[level, place]


class _UncoveredError(Exception):
    """It holds a point of the cell."""


def _covered(tau: _EnclosedMap, level: int, stride: int) -> tuple[int, Ball, Ball]:
    """The most steps and the least w over all cells, and the target's length."""
    for steps, power in _TARGETS:
        centre, half = tau.typical_point(steps), arb(2) ** -power
        target = _WeightedInterval((centre - half).max(0).upper(), (centre + half).min(1).lower(), arb(1))
        covering = _Covering(tau, target, stride)
        try:
            found = [covering.of(level, place) for place in range(2**level)]
        except _UncoveredError as error:
            stuck = error.args[0]
        else:
            return max(steps for steps, _ in found), min(weight for _, weight in found), target.high - target.low
    raise UnprovedError(
        "covering",
        f"The images of an interval near {stuck:.6g} could not be shown to reach {float(centre):.6g} (both scaled to "
        "[0, 1]), so the map may have several densities.",
    )


def covering_theorem(terms: Sequence[ProvedTerm], stride: int) -> Coupling:
    """For terms that are proved analytic and strictly monotone. It is about the iterate `stride` too."""
    members = [part for term in terms for part in (term.peeled(MOST_MEMBERS) if isinstance(term, Tail) else [term])]
    listed = [term for term in members if isinstance(term, BranchTerm) and not term.branch.is_inverse]
    if len(listed) < len(members):
        raise UnprovedError(
            "tails", f"A family of a map that is not onto is past the limit of {MOST_MEMBERS:,} members."
        )
    tau = _EnclosedMap(listed)
    try:
        power, factor = _lasota_yorke(tau)
        cone = max(int((2 * factor + 2).upper().ceil().unique_fmpz()), LEAST_CONE)
        level = (2 * cone - 1).bit_length()
        steps, weight, length = _covered(tau, level, stride)
        growth = sum((part.weight for part in tau.outer_images(_cell(0, 0))), arb(0)).max(1)
    except UnboundedError:
        raise UnprovedError("expansion", "A branch could not be enclosed at its ends.") from None
    share = (2**level * weight * length / (2 * (steps + 1))).min(arb(1) / 2).lower()
    halvings = int(((growth**steps * cone + 2 / length).log() / arb.const_log2()).upper().ceil().unique_fmpz())
    return Coupling("covering", cone, steps + stride * power * math.ceil(halvings / stride), share)
