"""The topological entropy by Hofbauer's Markov diagram.

Its vertices are intervals, and J leads to tau(J n I) for each lap I. Paths are then the laps of the iterates, so

    entropy = lim log(laps of tau^n) / n = log(spectral radius of the diagram).

The diagram is cut at a depth n. Dropping the deeper intervals gives too little, and widening them to whole laps gives
too much. The two differ by about exp(-n entropy). Where that is not small, the cells between the intervals' ends give
another value from above, which is exact for an attracting cycle with no entropy around it.
"""

import bisect
import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from acim.arrays import EPSILON
from acim.branches.ends import DEEP
from acim.branches.family import Family
from acim.dynamics.exact_branches import ExactBranches, Span
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.core import MapCore
from acim.numerics.spectral_radius import log_radius_between

_TARGET = 1e-13
_FIRST_DEPTH, _LAST_DEPTH, _MOST_EDGES = 48, 2**14, 1_000_000
_HORSESHOES, _RETURN_STEPS = (2**10, 2**20), 40
Edges = list[tuple[int, int]]


class _LapPartition:
    """Neighbouring branches that go on in one direction without a jump are one lap. A flat piece is none."""

    def __init__(self, exact: ExactBranches) -> None:
        self.exact, self.lattice, branches = exact, exact.lattice, exact.branches
        self.runs: list[list[int]] = []
        for number, branch in enumerate(branches):
            before = branches[number - 1]
            joins = number and not before.holds_right and abs(before.last - branch.first) <= exact.lattice.same
            if branch.direction and joins and before.direction == branch.direction:
                self.runs[-1][1] = number
            elif branch.direction:
                self.runs.append([number, number])
        self.lefts = [branches[first].left for first, _ in self.runs]
        self.rights = [branches[last].right for _, last in self.runs]

    def meeting(self, span: Span) -> range:
        return range(bisect.bisect_right(self.rights, span[0]), bisect.bisect_left(self.lefts, span[1]))

    def images(self, span: Span, margin: int = 0) -> Iterator[Span]:
        """Of its parts in the laps, each widened by the margin."""
        exact = self.exact
        for lap in self.meeting(span):
            start, stop, (first, last) = max(span[0], self.lefts[lap]), min(span[1], self.rights[lap]), self.runs[lap]
            numbers = (
                bisect.bisect_right(exact.rights, start, first, last),
                bisect.bisect_left(exact.rights, stop, first, last),
            )
            low, high = sorted(map(exact.image, numbers, (start, stop)))
            low, high = max(low - margin, self.lattice.low), min(high + margin, self.lattice.high)
            if low < high:
                yield low, high

    def are_one_to_one(self) -> bool:
        images = sorted(self.images((self.lattice.low, self.lattice.high)))
        return all(after[0] >= before[1] - 2 * self.lattice.same for before, after in pairwise(images))


class _Diagram:
    """Vertex k is lap k, so that an interval can be widened to the laps that it meets."""

    def __init__(self, laps: _LapPartition, margin: int) -> None:
        self._laps, self._margin = laps, margin
        self.vertices = {span: number for number, span in enumerate(zip(laps.lefts, laps.rights, strict=True))}
        self.edges: Edges = []
        self._deepest, self._depth = list(self.vertices), 0

    @property
    def is_finished(self) -> bool:
        return not self._deepest or len(self.edges) > _MOST_EDGES or self._depth >= _LAST_DEPTH

    def deepen(self) -> None:
        goal = min(2 * self._depth or _FIRST_DEPTH // len(self._laps.runs).bit_length(), _LAST_DEPTH)
        while self._depth < goal and not self.is_finished:
            level, self._deepest, self._depth = self._deepest, [], self._depth + 1
            for span in level:
                if len(self.edges) > _MOST_EDGES:
                    self._deepest.append(span)
                    continue
                for image in self._laps.images(span, self._margin):
                    if image not in self.vertices:
                        self.vertices[image] = len(self.vertices)
                        self._deepest.append(image)
                    self.edges.append((self.vertices[span], self.vertices[image]))

    def from_below(self) -> float:
        return log_radius_between(self.edges)[0]

    def from_above(self) -> float:
        laps = self._laps
        # A deepest interval takes the steps of the whole laps that it meets.
        of_laps: dict[int, list[int]] = {}
        for source, target in self.edges[: len(laps.runs)]:
            of_laps.setdefault(source, []).append(target)
        widened = [
            (self.vertices[span], target)
            for span in self._deepest
            for lap in laps.meeting(span)
            for target in of_laps.get(lap, ())
        ]
        return log_radius_between(self.edges + widened)[1]

    def from_cells(self) -> float:
        """From above: a cell leads to each cell that its image meets."""
        cuts, edges = sorted({end for span in self.vertices for end in span}), []
        if len(cuts) * len(self._laps.runs) > _MOST_EDGES:
            return math.inf
        for number, cell in enumerate(pairwise(cuts)):
            for low, high in self._laps.images(cell, self._margin):
                met = range(max(bisect.bisect_right(cuts, low) - 1, 0), bisect.bisect_left(cuts, high))
                edges += [(number, target) for target in met]
        return log_radius_between(edges)[1]


def _between(laps: _LapPartition) -> tuple[float, float]:
    """The images of a map that is known only in floats are narrowed for one value, and widened for the other."""
    if laps.are_one_to_one():
        return 0.0, 0.0
    noise = laps.lattice.noise
    outer = _Diagram(laps, 2 * noise)
    inner = _Diagram(laps, -2 * noise) if noise else outer
    low, high = 0.0, math.inf
    while high - low > _TARGET and not (inner.is_finished and outer.is_finished):
        gap = high - low
        for diagram in {inner, outer}:
            diagram.deepen()
        low, high = max(low, inner.from_below()), min(high, outer.from_above())
        if low < high / 2:
            high = min(high, outer.from_cells())
        if noise and low > 0 and high - low > 0.9 * gap:
            break
    return low, max(low, high)


def _has_horseshoe(core: MapCore, family: Family, first: int) -> bool:
    """Whether the members from this one to its double all come back over each other, by way of the first branches."""
    members, heads = family.members([first, first + 1, 3 * first // 2, 2 * first]), core.locator
    start, stop = members.left.min(), members.right.max()
    low, high = members.low.max(), members.high.min()
    for _ in range(_RETURN_STEPS):
        if low <= start and stop <= high:
            return True
        left, right = np.maximum(heads.left, low), np.minimum(heads.right, high)
        if not (met := left < right).any():
            return False
        ends = np.sort([heads.step(x).values for x in (left[met], np.nextafter(right[met], -np.inf))], axis=0)
        covering = (ends[0] <= start) & (stop <= ends[1])
        low, high = ends[:, np.argmax(covering if covering.any() else ends[1] - ends[0])]
    return False


def entropy_of(core: MapCore) -> Estimate:
    core.require_plain("The topological entropy", "open", "periodic")
    core, steps = core.without_iterates
    if endless := [piece for piece in core.pieces if piece.count is None]:
        if any(all(_has_horseshoe(core, each, first) for first in _HORSESHOES) for each in endless):
            return Estimate(math.inf, 0.0)
        raise NoAnswerError(
            "The topological entropy is out of reach: the map has infinitely many branches, and they are not seen to "
            "cover each other, which would make it infinite. A truncation has finitely many."
        )
    with DEEP.active():
        laps = _LapPartition(ExactBranches(core))
        low, high = _between(laps)
    rounding = 8 * EPSILON * max(high, 1) * (high > 0)
    return Estimate(steps * (low + high) / 2, steps * ((high - low) / 2 + rounding))
