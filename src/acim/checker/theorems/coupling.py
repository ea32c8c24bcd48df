"""The coupling lemma, on which theorems 2 and 3 end. docs/proofs.md has the proof.

It is Doeblin's argument: if a mean M of powers up to P^N gives all densities of small variation a common part xi,

    |h - m f|_1 <= j N |P h - h|_1 + 5 A (1 - xi)^j for each j, with m the integral of h and A its variation.
"""

import math
from dataclasses import dataclass

from flint import arb

from acim.checker.operator.residual import Residual
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball

LEAST_CONE = 6


@dataclass(frozen=True)
class Coupling:
    """Some mean of powers of P, up to `steps`, gives all densities of variation at most `cone` a common `share`."""

    name: str
    cone: int
    steps: int
    share: Ball

    def __post_init__(self) -> None:
        assert self.cone >= LEAST_CONE
        assert 0 < self.share < 1

    @property
    def constants(self) -> dict[str, tuple[Ball, Ball]]:
        numbers = {"R": arb(self.cone), "N": arb(self.steps), "log(1/xi)": -self.share.log()}
        return {name: (value.upper().ceil(),) * 2 for name, value in numbers.items()}

    @property
    def ceiling(self) -> Ball:
        return arb(self.cone + 1)

    def distance(self, residual: Residual, witness: Witness) -> Ball:
        return self.bound(residual.size, witness.variation() + witness.largest())

    def bound(self, residual: Ball, variation: Ball) -> Ball:
        """On j N residual + 5 variation (1 - xi)^j, for a good j.

        (1 - xi)^j is at most exp(-j xi), and j is at most 1 more than folds / xi.
        """
        start, each_round = 5 * variation, self.steps * residual
        gain = start.upper().max(1) * self.share / each_round.upper().max(1e-300)
        folds = math.ceil(float(gain.log().max(0)))
        return ((folds / self.share + 1) * each_round + start / arb(folds).exp()).upper()
