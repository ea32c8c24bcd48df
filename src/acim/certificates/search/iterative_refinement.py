"""A witness by mixed-precision iterative refinement (Moler 1967): h <- h + (I - P)^-1 (P h - h). No bound rests on it.

The operator is collocated in floats once. Each round takes the residual in raised precision, and gains a dozen digits.
"""

from __future__ import annotations

import bisect
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from heapq import heapify, heappop, heappush
from itertools import pairwise
from typing import Any

import numpy as np
import scipy
from flint import arb, arb_mat, arb_poly

from acim.arrays import Array
from acim.checker.algebra.boxes import U
from acim.checker.operator.enclosures import basis
from acim.checker.operator.tails import MOST_MEMBERS, Tail, settled
from acim.checker.operator.terms import BranchTerm, ProvedTerm, Tilt
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, ball, exact_value
from acim.formula.calculus import derivative

_MOST_JUMPS, _MOST_SAMPLES, _MOST_HALVINGS = 2_500, 400_000, 14
_EDGE_DIGITS = 16
"""An edge has this many more digits than a coefficient."""
_Ends = tuple[Fraction, Fraction]
_Source = Callable[[Ball], Ball]


def decimal(value: Ball, digits: int) -> Fraction:
    return Fraction(round(exact_value(value) * 10**digits), 10**digits)


def _holder(terms: Sequence[ProvedTerm], x: Ball) -> BranchTerm | None:
    term = next((term for term in terms if term.ends.left < x < term.ends.right), None)
    if isinstance(term, Tail):
        if term.first > term.index.first + MOST_MEMBERS // 2:
            return None
        return _holder(term.peeled(term.first, term.is_short), x)
    return term if isinstance(term, BranchTerm) else None


def _jumps(terms: Sequence[ProvedTerm], target: float, digits: int) -> tuple[list[Fraction], float]:
    """The orbits of the images' ends, while the density's jump there matters, and about the size of the others."""
    found = {Fraction(0), Fraction(1)}
    breaks = {decimal(term.ends.left, digits) for term in terms}
    pending = [(-1.0, end.mid()) for term in terms for end in term.ends[2:]]
    heapify(pending)
    left_out = 0.0
    while pending and len(found) < _MOST_JUMPS:
        size, y = heappop(pending)
        if (edge := decimal(y, digits)) in found or -size < target or (term := _holder(terms, y)) is None:
            left_out += -size * (edge not in found and edge not in breaks)
            found |= {edge} & breaks
            continue
        found.add(edge)
        if edge not in breaks:
            image, slope = term.branch.rough_image(y, term.values)
            heappush(pending, (size * float(slope), image))
    return sorted(found), left_out - sum(size for size, _ in pending)


def _graded(terms: Sequence[ProvedTerm], target: float, digits: int) -> set[Fraction]:
    """Toward the ends of the images of branches that are not analytic there."""
    ends = {decimal(end, digits) for term in terms if term.branches[0].least_slope is not None for end in term.ends[2:]}
    steps = [Fraction(1, 4**power) for power in range(1, math.ceil(-math.log(target, 8)))]
    return {decimal(ball(y), digits) for end in ends for step in steps for y in (end - step, end + step) if 0 < y < 1}


@dataclass
class TermsAtNodes:
    """The sum of the terms, at the Chebyshev nodes of any pieces."""

    terms: Sequence[ProvedTerm]
    count: int
    target: float
    tilt: Tilt | None = None

    def __post_init__(self) -> None:
        self._samples: dict[_Ends, list[tuple[int, Ball, Ball]]] = {}

    def nodes(self, ends: _Ends) -> list[Ball]:
        return [(ball(sum(ends)) + ball(ends[1] - ends[0]) * node) / 2 for node in basis(self.count).nodes]

    def samples(self, ends: _Ends) -> list[tuple[int, Ball, Ball]]:
        """The node, the preimage and its weight, for one piece."""
        if ends not in self._samples:
            points = self.nodes(ends)
            self._samples[ends] = [
                (node, x.mid(), weight.mid())
                for term in self.terms
                for node, found in enumerate(term.samples(points, self.target, self.tilt))
                for x, weight in found
            ]
        return self._samples[ends]

    def on(self, edges: Sequence[Fraction]) -> SeriesOperator:
        cuts, located = [ball(edge).mid() for edge in edges], []
        for piece, ends in enumerate(pairwise(edges)):
            for node, x, weight in self.samples(ends):
                source = bisect.bisect(cuts, x, 1, len(cuts) - 1) - 1
                low, high = cuts[source], cuts[source + 1]
                located.append((piece * self.count + node, source, ((2 * x - low - high) / (high - low)).mid(), weight))
        return SeriesOperator(located, len(edges) - 1, self.count)


@dataclass(frozen=True)
class SeriesOperator:
    """An operator on a Chebyshev series for each piece. In raised precision those are the rows of a matrix."""

    located: list[tuple[int, int, Ball, Ball]]
    """The row, the preimage's piece, its place there from -1 to 1, and its weight."""
    pieces: int
    count: int

    def in_floats(self) -> Any:
        count, columns = self.count, zip(*self.located, strict=True)
        rows, sources, places, weights = (np.array(list(map(float, column))) for column in columns)
        entries = np.polynomial.chebyshev.chebvander(places, count - 1) * weights[:, None]
        where = rows.astype(int).repeat(count), (sources.astype(int)[:, None] * count + np.arange(count)).ravel()
        at_nodes = scipy.sparse.csr_array((entries.ravel(), where), shape=(self.pieces * count,) * 2)
        transform = as_floats(basis(count).from_values).reshape(count, count)
        return scipy.sparse.kron(scipy.sparse.eye_array(self.pieces), transform) @ at_nodes

    def __call__(self, series: arb_mat) -> arb_mat:
        own = basis(self.count)
        powers = [arb_poly(row) for row in (series * own.to_powers.transpose()).tolist()]
        values = [arb(0)] * (self.pieces * self.count)
        for row, source, place, weight in self.located:
            values[row] += weight * powers[source](place)
        return arb_mat(self.pieces, self.count, values) * own.from_values.transpose()

    def bordered_solver(self, column: Array, row: Array) -> Callable[[Array], Array]:
        """For I minus the operator, with one more unknown and one more equation."""
        from scipy.sparse.linalg import splu

        operator = scipy.sparse.eye_array(self.pieces * self.count) - self.in_floats()
        blocks: Any = [[operator, column[:, None]], [row[None], None]]
        return splu(scipy.sparse.block_array(blocks, format="csc")).solve


def as_floats(matrix: arb_mat) -> Array:
    return np.array(list(map(float, matrix.entries())))


def _solved(collocation: TermsAtNodes, edges: Sequence[Fraction], source: _Source | None) -> list[list[Ball]]:
    """A Chebyshev series for each piece."""
    operator, count, pieces = collocation.on(edges), collocation.count, len(edges) - 1
    areas = [
        ball(stop - start) * (1 - k % 2) / ((1 - k * k) or 1) for start, stop in pairwise(edges) for k in range(count)
    ]
    solve = operator.bordered_solver((np.arange(pieces * count) % count == 0) * 1.0, np.array(list(map(float, areas))))
    series, forcing, before = arb_mat(pieces, count), arb_mat(pieces, count), math.inf
    if source is not None:
        values = [list(map(source, collocation.nodes(ends))) for ends in pairwise(edges)]
        forcing = arb_mat(values) * basis(count).from_values.transpose()
    while True:
        missing = int(source is None) - sum(area * each for area, each in zip(areas, series.entries(), strict=True))
        step = solve(np.append(as_floats(operator(series) - series + forcing), float(missing)))[:-1]
        series = (series + arb_mat(pieces, count, step.tolist())).mid()
        if not collocation.target / 100 < (size := np.abs(step).max()) < before / 4:
            return list(series.tolist())
        before = size


def as_witness(edges: Sequence[Fraction], series: Sequence[Sequence[Ball]], target: float) -> Witness:
    rows, digits = [], math.ceil(-math.log10(target)) + 3
    for row, (start, stop) in zip(series, pairwise(edges), strict=True):
        kept = [decimal(each, digits) for each in row]
        # Coefficients that are only rounding would swell the bounds on complex discs.
        while len(kept) > 1 and abs(kept[-1]) * (stop - start) * len(series) * 100 < target:
            kept.pop()
        rows.append(kept)
    return Witness.between(edges, rows)


def _is_straight(term: ProvedTerm) -> bool:
    return all(U.value not in derivative(branch.curve, U).variables for branch in term.branches)


def polished(terms: Sequence[ProvedTerm], target: float, source: _Source | None = None) -> tuple[Witness, float]:
    """A witness whose residual should be about the target, and an estimate of what it is.

    It is the density, or with a source the solution of u - P u = source that has the integral 0.
    """
    wanted = math.ceil(-math.log10(target))
    digits = wanted + 3
    jumps, left_out = _jumps(terms, target, digits + _EDGE_DIGITS)
    edges = sorted({*jumps, *_graded(terms, target, digits + _EDGE_DIGITS)})
    is_steps = source is None and all(map(_is_straight, terms))
    count = 1 if is_steps else 4 + math.ceil(wanted * (1.3 if len(edges) == 2 else 0.8))
    collocation = TermsAtNodes(settled(terms, Witness.flat(jumps), target), count, target)
    for _ in range(_MOST_HALVINGS):
        series, pieces = _solved(collocation, edges, source), list(pairwise(edges))
        lost = [
            float(sum(map(abs, row[1:][-2:]), arb(0))) * float(b - a)
            for row, (a, b) in zip(series, pieces, strict=True)
        ]
        halved = [(a + b) / 2 for (a, b), size in zip(pieces, lost, strict=True) if size > target / len(pieces)]
        work = sum(len(collocation.samples(each)) for each in pieces) * (1 + len(halved) / len(pieces))
        if sum(lost) < target or work > _MOST_SAMPLES:
            break
        edges = sorted({*edges, *(decimal(ball(y), digits + _EDGE_DIGITS) for y in halved)})
    witness = as_witness([Fraction(0), *(stop for _, stop in pieces)], series, target)
    return witness, sum(lost) + left_out / len(pieces) ** 2
