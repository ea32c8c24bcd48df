"""What the theorems need to know of r = P h - h."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from flint import arb

from acim.checker.operator.enclosures import PolynomialEnclosure, summed
from acim.checker.operator.terms import ProvedTerm
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball


@dataclass(frozen=True)
class Residual:
    size: Ball
    """In L1, from above."""
    stretches: Sequence[PolynomialEnclosure] = ()
    """They cover [0, 1], if r without the short tails is proved continuous. Else there are none."""
    short_slopes: Ball = 0
    """The sum of sup|g'| over those tails."""

    @staticmethod
    def of(terms: Sequence[ProvedTerm], witness: Witness, effort: Effort) -> Residual:
        found = summed(terms, witness, effort)
        size = sum((stretch.size() for stretch in found.stretches), found.rest).upper()
        if not found.continuous:
            return Residual(size)
        parts = [
            each.on(start, stop)
            for each in found.stretches
            for start, stop in pairwise(
                each.start + (each.stop - each.start) * part / effort.parts for part in range(effort.parts + 1)
            )
        ]
        return Residual(size, parts, sum((tail.slope_sum(arb(1)) for tail in found.short_tails), arb(0)))
