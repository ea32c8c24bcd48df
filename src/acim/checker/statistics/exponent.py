"""The step 'exponent': enclosing the mean of the logarithm of the slope. docs/proofs.md has the argument.

integral of log|tau'| h = -sum over the inverses g of the integral of h(g) |g'| log|g'|
"""

from collections.abc import Sequence

from flint import arb

from acim.checker.operator.enclosures import SMALL_POWER, summed
from acim.checker.operator.terms import ProvedTerm
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, ball


def enclose_exponent(terms: Sequence[ProvedTerm], witness: Witness, error: Ball, ceiling: Ball, effort: Effort) -> Ball:
    """`error` bounds the L1 distance from the witness to the density, and `ceiling` bounds that density."""
    found = summed(terms, witness, effort, logarithmic=True)
    total = sum((stretch.integral() for stretch in found.stretches), arb(0, 1) * found.rest)
    power = ball(SMALL_POWER)
    theta, moment = 1 - power, sum((term.slope_sum(power) for term in terms), arb(0))
    excess = (ceiling + witness.largest()) * moment / (arb.const_e() * theta)
    # The logarithm of the slope is at least -flattest. What it has above `level` is weighed by the moment.
    flattest = moment.upper().max(1).log() / power
    level = ((excess / error.max(1e-300)).max(1).log() / theta).max(flattest).upper()
    return total + arb(0, 1) * (level * error + excess * (-theta * level).exp())
