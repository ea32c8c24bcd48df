"""Theorem 2, for onto branches of which some iterate expands. docs/proofs.md has the proof.

Bounded distortion, |g''/g'| <= K, gives Var(P^N u) <= m_N Var(u) + K sum of m_j for a density u (Lasota and Yorke
1973), where m_j bounds the slopes of the inverses of tau^j. It also bounds P^N u from below, for the coupling.
"""

import math
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from flint import arb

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


def _cells_meeting(values: Ball) -> slice:
    """All the closed cells that hold one of its points."""
    first, last = math.ceil(exact_value(values.lower()) * _CELLS) - 1, math.floor(exact_value(values.upper()) * _CELLS)
    return slice(min(max(first, 0), _CELLS - 1), min(max(last, 0), _CELLS - 1) + 1)


def _contractions(every: Sequence[DistortionBound]) -> tuple[list[Ball], list[Ball]]:
    """For the inverses of the iterates 0, 1, ...: bounds on their slopes and on the lengths of their images.

    The lists end with the first iterate whose slopes are at most 1/2.
    """
    logs = [math.ceil(exact_value(each.largest.log().upper()) * _UNIT) for each in every]
    sources, targets = [_cells_meeting(each.x) for each in every], [_cells_meeting(each.y) for each in every]
    on_cells, slopes, lengths = [0] * _CELLS, [arb(1)], [arb(1)]
    for _ in range(_MOST_STEPS):
        reached = [log + max(on_cells[source]) for log, source in zip(logs, sources, strict=True)]
        on_cells = [min(reached)] * _CELLS
        for place in sorted(range(len(every)), key=reached.__getitem__):  # So the largest is written last.
            on_cells[targets[place]] = [reached[place]] * (targets[place].stop - targets[place].start)
        slopes.append((arb(max(on_cells)) / _UNIT).exp())
        sizes = Counter(-(-each // (_UNIT // 32)) for each in on_cells)
        mean = sum(count * (arb(size) / 32).exp() for size, count in sorted(sizes.items())) / _CELLS
        lengths.append(slopes[-1].min(mean).min(1))
        if 2 * slopes[-1] <= 1:
            return slopes, lengths
        if max(on_cells) > 100 * _UNIT:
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
