"""Theorem 1, for convex branches that rise from 0. docs/proofs.md has the proof.

    |h - m f|_1 <= 2 |P h - h|_G, with m the integral of h and G a weighted variation

The classes are those of Islam, Gora and Rahman (2024). This a posteriori bound is acim's own.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate

from flint import arb

from acim.checker import UnprovedError
from acim.checker.operator.residual import Residual
from acim.checker.operator.tails import MOST_MEMBERS, Tail
from acim.checker.operator.terms import BranchTerm, ProvedTerm, Window
from acim.checker.witness.effort import USUAL
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, UnboundedError, ball
from acim.formula.expression import ZERO

_SAME_CUT = 1e-14


@dataclass(frozen=True)
class ConvexTheorem:
    c: Ball
    below: Ball
    above: Ball
    """Enclosures of the sums of 1/slope at the left ends, to the left of c and from c on."""
    name = "convex"

    def _constants(self, d1: Ball, s: Ball, rounded: bool) -> dict[str, Ball]:
        c2 = self.c / (1 - d1)
        c2 = c2.upper() if rounded else c2
        c1 = ((1 + c2 * (s - 1)) / self.c).max(0)
        return {"c": self.c, "D1": d1, "S": s, "c1": c1.upper() if rounded else c1, "c2": c2}

    @property
    def _used(self) -> dict[str, Ball]:
        return self._constants(self.below.upper(), self.above.upper(), rounded=True)

    @property
    def constants(self) -> dict[str, tuple[Ball, Ball]]:
        least = self._constants(self.below, self.above, rounded=False)
        return {name: (value, least[name]) for name, value in self._used.items()}

    @property
    def ceiling(self) -> Ball:
        return (self.above.upper() / (self.c * (1 - self.below.upper()))).max(1).upper()

    def _by_variation(self, residual: Residual, witness: Witness) -> Ball:
        c1, c2 = self._used["c1"], self._used["c2"]
        weighted = sum(((c1 * ball(each.stop) + c2) * each.variation() for each in residual.stretches), arb(0))
        last = residual.stretches[-1]
        short = residual.short_slopes * (witness.variation() + witness.largest())
        return 2 * (weighted + (c1 + c2) * (abs(last.polynomial(arb(1))) + last.error + short))

    def _by_square_root(self, size: Ball, witness: Witness) -> Ball:
        growth = (2 * self._used["c1"] + self._used["c2"] * (1 + self.ceiling)) * witness.variation()
        return 2 * (growth * size).abs_upper().sqrt()

    def _by_rate(self, size: Ball, witness: Witness) -> Ball:
        c1, c2 = self._used["c1"], self._used["c2"]
        density_norm = c1 + c2 * self.ceiling
        steps = (arb.const_e() * (density_norm + (c1 + c2) / self.c) * (1 + self.ceiling)).upper().ceil()
        start, each_round = (c1 + c2) * witness.variation() + abs(witness.integral()) * density_norm, steps * size / 2
        rounds = math.ceil(float((start.upper().max(1) / each_round.upper().max(1e-300)).log().max(0)))
        return rounds * each_round + start / arb(rounds).exp()

    def distance(self, residual: Residual, witness: Witness) -> Ball:
        bounds = [self._by_square_root(residual.size, witness), self._by_rate(residual.size, witness)]
        bounds += [self._by_variation(residual, witness)] if residual.stretches else []
        return min(bound.upper() for bound in bounds)


def _slope_sum(term: ProvedTerm) -> Ball:
    """An enclosure of the sum of 1/slope over the left ends of the branches that start in the term."""
    if isinstance(term, BranchTerm):
        return term.branch.inverse_slope(0, term.values) if term.branch.bottom is ZERO else arb(0)
    assert isinstance(term, Tail)
    if term.is_short:
        return arb(0).union(term.slope_sum(arb(1)))
    window, (one,) = Window(arb(0), arb(0), arb(2) ** -40, USUAL.accuracy), Witness.flat().pieces
    return sum(term.summed(branch, window, one).values([arb(0)])[0] for branch in term.branches)


def _candidates(terms: Sequence[ProvedTerm]) -> Iterator[ConvexTheorem]:
    try:
        sums = [_slope_sum(term) for term in terms]
    except UnboundedError:
        raise UnprovedError("constants", "The sum of 1/slope over the left ends could not be enclosed.") from None
    total = sum(sums, arb(0))
    for term, below in zip(terms[1:], accumulate(sums), strict=False):
        if below < 1 and term.ends.left > 0 and term.branches[0].bottom is ZERO:
            yield ConvexTheorem(term.ends.left, below, total - below)


def _listed_further(terms: Sequence[ProvedTerm]) -> list[ProvedTerm]:
    return [
        part
        for term in terms
        for part in (term.peeled(MOST_MEMBERS, term.is_short) if isinstance(term, Tail) else [term])
    ]


def convex_theorem(terms: Sequence[ProvedTerm], cut: float | None = None) -> ConvexTheorem:
    """For terms that are proved convex, and to start at 0. `cut` is preferred, and else the least c1 + c2."""

    def is_wanted(theorem: ConvexTheorem) -> bool:
        return cut is None or bool(abs(theorem.c - ball(Fraction(cut))) < _SAME_CUT * theorem.c)

    candidates = list(_candidates(terms))
    if not any(map(is_wanted, candidates)) and any(isinstance(term, Tail) for term in terms):
        candidates += _candidates(_listed_further(terms))
    if not candidates:
        raise UnprovedError(
            "constants",
            "No cut leaves D1, the sum of 1/slope to its left, below 1. The slope at the fixed end of the domain "
            "must exceed 1.",
        )
    # Rounded, so that a tie falls the same way on every machine.
    return min(candidates, key=lambda each: (not is_wanted(each), round(float(each._used["c1"] + each._used["c2"]), 6)))
