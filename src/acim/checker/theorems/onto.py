"""Theorem 2, for onto branches of which some iterate expands. docs/proofs.md has the proof.

Bounded distortion, |g''/g'| <= K, gives Var(P^N u) <= m_N Var(u) + K sum of m_j for a density u (Lasota and Yorke
1973), where m_j bounds the slopes of the inverses of tau^j. It also bounds P^N u from below, for the coupling.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from flint import arb

from acim.arrays import Integers, ragged_ranges
from acim.checker import UnprovedError
from acim.checker.algebra.boxes import U
from acim.checker.branches.distortion import DistortionBound, distortion_bounds
from acim.checker.operator.tails import Tail
from acim.checker.operator.terms import BranchTerm, ProvedTerm
from acim.checker.theorems.coupling import LEAST_CONE, Coupling
from acim.formula.balls import Ball, exact_value
from acim.formula.calculus import derivative

_CELLS = 2048
_UNIT = 2**24
"""Logarithms of slopes are whole multiples of 1 over this, rounded up, so that their sums are exact."""
_MOST_STEPS = 1000


class _Shape(NamedTuple):
    bounds: list[DistortionBound]
    distortion: Ball
    """A bound on how much log|g'| varies on one branch."""


def _tail_shape(tail: Tail) -> _Shape:
    bends, distortions = [], []
    for branch in tail.branches:
        slope = derivative(branch.curve, U)
        if (bend := branch.bound_of(derivative(slope, U) / (slope if branch.is_inverse else slope**2))) is None:
            raise UnprovedError("expansion", f"The curvature of the far members of {branch.name} could not be bounded.")
        slopes = None if branch.is_inverse else branch.region.search.hull(slope)
        bends.append(bend)
        distortions.append(bend if slopes is None else (slopes[1] / slopes[0]).log().min(bend).upper())
    everywhere = arb(0).union(1)
    whole = DistortionBound(tail.ends.left.union(tail.ends.right), everywhere, arb(0), tail.largest_slope(), max(bends))
    return _Shape([whole], max(distortions))


def _shape(term: ProvedTerm) -> _Shape:
    if isinstance(term, Tail):
        return _tail_shape(term)
    assert isinstance(term, BranchTerm)
    own = distortion_bounds(term.branch, term.values)
    return _Shape(own, (max(each.largest for each in own) / min(each.least for each in own)).log().upper())


def _cells_meeting(ranges: Sequence[Ball]) -> tuple[Integers, Integers]:
    """For each range, all the closed cells that hold one of its points, as `ragged_ranges` gives them."""
    first = np.array([-(-exact_value(each.lower()) * _CELLS // 1) - 1 for each in ranges]).clip(0, _CELLS - 1)
    last = np.array([exact_value(each.upper()) * _CELLS // 1 for each in ranges]).clip(0, _CELLS - 1)
    return ragged_ranges(first, last - first + 1)


def _contractions(every: Sequence[DistortionBound]) -> tuple[list[Ball], list[Ball]]:
    """For the inverses of the iterates 0, 1, ...: bounds on their slopes and on the lengths of their images.

    The lists end with the first iterate whose slopes are at most 1/2.
    """
    logs = np.array([-(-exact_value(each.largest.log().upper()) * _UNIT // 1) for each in every], dtype=np.int64)
    (source_of, sources), (target_of, targets) = (_cells_meeting(each) for each in list(zip(*every, strict=True))[:2])
    starts = np.searchsorted(source_of, np.arange(len(every)))
    on_cells, slopes, lengths = np.zeros(_CELLS, dtype=np.int64), [arb(1)], [arb(1)]
    lowest = np.iinfo(np.int64).min
    for _ in range(_MOST_STEPS):
        reached = logs + np.maximum.reduceat(on_cells[sources], starts)
        on_cells = np.full(_CELLS, lowest)
        np.maximum.at(on_cells, targets, reached[target_of])
        assert on_cells.min() > lowest
        sizes, counts = np.unique(-(-on_cells // (_UNIT // 32)), return_counts=True)
        slopes.append((arb(int(on_cells.max())) / _UNIT).exp())
        mean = sum(int(count) * (arb(int(size)) / 32).exp() for size, count in zip(sizes, counts, strict=True)) / _CELLS
        lengths.append(slopes[-1].min(mean).min(1))
        if 2 * slopes[-1] <= 1:
            return slopes, lengths
        if on_cells.max() > 100 * _UNIT:
            break
    raise UnprovedError("expansion", f"No iterate up to the {_MOST_STEPS}th could be shown to expand everywhere.")


class Expansion(NamedTuple):
    """The K, D, m_j and l_j of docs/proofs.md. The lists end with the first m_j that is at most 1/2."""

    bend: Ball
    distortion: Ball
    slopes: list[Ball]
    lengths: list[Ball]


def expansion_of(terms: Sequence[ProvedTerm]) -> Expansion:
    """For terms that are proved analytic, monotone and onto. They may leave gaps."""
    shapes = [_shape(term) for term in terms]
    every = [bound for shape in shapes for bound in shape.bounds]
    bend, distortion = max(each.bend for each in every), max(shape.distortion for shape in shapes)
    return Expansion(bend, distortion, *_contractions(every))


def onto_theorem(terms: Sequence[ProvedTerm]) -> Coupling:
    return onto_coupling(expansion_of(terms))


def onto_coupling(expansion: Expansion) -> Coupling:
    """For branches that tile [0, 1]."""
    bend, distortion, slopes, lengths = expansion
    period, ratio = len(slopes) - 1, slopes[-1]
    cone = max(int((2 * bend * sum(slopes[:-1]) / (1 - ratio) + 1).upper().ceil().unique_fmpz()), LEAST_CONE)
    blocks = 1
    while not 2 * cone * ratio**blocks <= 1:
        blocks += 1
    spread: Ball = sum(
        distortion.min(bend * ratio**block * length) for block in range(blocks) for length in lengths[:-1]
    )
    return Coupling("onto", cone, period * blocks, ((-spread).exp() / 2).lower())
