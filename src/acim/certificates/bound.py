"""The step 'constants', and the two theorems that turn a residual into a bound."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

from flint import arb

from acim.certificates import UnprovedError
from acim.certificates.effort import Effort
from acim.certificates.residual import Stretch, residual_stretches
from acim.certificates.terms import ShortTail, Term
from acim.certificates.witness import Witness
from acim.formula.balls import Ball, UnboundedError, ball
from acim.formula.expression import ONE, ZERO


@dataclass(frozen=True)
class Constants:
    """c is enclosed; the others are exact numbers that are large enough."""

    c: Ball
    D1: Ball
    S: Ball
    c1: Ball
    c2: Ball


def _enclosed(c: Ball, left_sum: Ball, right_sum: Ball) -> Constants:
    c2 = c / (1 - left_sum)
    return Constants(c, left_sum, right_sum, ((1 + c2 * (right_sum - 1)) / c).max(0), c2)


def best_constants(terms: Sequence[Term]) -> tuple[Constants, Constants]:
    """The constants for the theorems, and balls that hold the least values that they could have."""
    try:
        sums = [term.slope_sum() for term in terms]
    except UnboundedError:
        raise UnprovedError("constants", "The sum of 1/slope over the left ends could not be enclosed.") from None
    candidates = []
    total = sum(sums, arb(0))
    for term, below in zip(terms[1:], accumulate(sums), strict=False):
        c, left_sum = term.ends[0], below.upper()
        if left_sum < 1 and c > 0 and term.branch.bottom is ZERO:
            right_sum = (total - below).upper()
            c2 = (c / (1 - left_sum)).upper()
            c1 = ((1 + c2 * (right_sum - 1)) / c).upper().max(0).upper()
            candidates.append((Constants(c, left_sum, right_sum, c1, c2), _enclosed(c, below, total - below)))
    if not candidates:
        raise UnprovedError(
            "constants",
            "No cut leaves D1, the sum of 1/slope to its left, below 1. The slope at the fixed end of the domain "
            "must exceed 1.",
        )
    # Rounded, so that a tie falls the same way on every machine.
    return min(candidates, key=lambda each: round(float(each[0].c1 + each[0].c2), 6))


def _by_variation(stretches: list[Stretch], constants: Constants, from_short_tails: Ball) -> Ball:
    c1, c2 = constants.c1, constants.c2
    weighted = sum(((c1 * ball(stretch.stop) + c2) * stretch.variation for stretch in stretches), arb(0))
    return 2 * (weighted + (c1 + c2) * (abs(stretches[-1].last_value) + from_short_tails))


def _by_size(stretches: list[Stretch], constants: Constants, witness: Witness, from_short_tails: Ball) -> Ball:
    uncovered = ball(1 - sum(stretch.stop - stretch.start for stretch in stretches))
    residual = sum((stretch.largest * ball(stretch.stop - stretch.start) for stretch in stretches), from_short_tails)
    residual += uncovered * (constants.D1 + constants.S + 1) * witness.largest()
    ceiling = (constants.S / (constants.c * (1 - constants.D1))).max(1)
    growth = (2 * constants.c1 + constants.c2 * (1 + ceiling)) * witness.variation()
    return 2 * (growth * residual).abs_upper().sqrt()


def witness_error(terms: Sequence[Term], constants: Constants, witness: Witness, effort: Effort) -> Ball:
    """An upper bound on the L1 distance from the witness to the invariant density."""
    stretches = residual_stretches(terms, witness, effort)
    short = sum((term.slope_sum().upper() for term in terms if isinstance(term, ShortTail)), arb(0))
    from_short_tails = short * (witness.variation() + witness.largest())
    smooth = len(witness.pieces) == 1 and all((term.branch.bottom, term.branch.top) == (ZERO, ONE) for term in terms)
    if smooth and sum(stretch.stop - stretch.start for stretch in stretches) == 1:
        error = _by_variation(stretches, constants, from_short_tails)
    else:
        error = _by_size(stretches, constants, witness, from_short_tails)
    return (error + abs(witness.integral() - 1)).upper()
