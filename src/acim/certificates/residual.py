"""The step 'residual': the size and variation of r = P h - h, between the nodes too."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from flint import arb, arb_mat

from acim.certificates import UnprovedError
from acim.certificates.effort import Effort
from acim.certificates.local_inverses import disc
from acim.certificates.terms import BranchTerm, LocalTerm, ShortTail, Term, Window
from acim.certificates.witness import Witness
from acim.formula.balls import Ball, UnboundedError, ball, exact_value

_DISC = 3
"""The disc's radius in half-lengths of its interval. It holds the Bernstein ellipse of size 5.8."""
_RHO = Fraction(29, 5)
_MOST_NODES = 64
_MOST_WORK = 40_000
_MARGIN = Fraction(1, 2**90)


@dataclass(frozen=True)
class Stretch:
    """Bounds for the residual on an interval, without the short tails."""

    start: Fraction
    stop: Fraction
    largest: Ball
    variation: Ball
    last_value: Ball


def _bottom(term: Term) -> Ball:
    return term.branch.start_value(term.values) if isinstance(term, BranchTerm) else arb(0)


def _local_terms(terms: Sequence[Term], witness: Witness, start: Fraction, stop: Fraction) -> list[LocalTerm]:
    window = Window(ball(start), ball(stop), _DISC * ball(stop - start) / 2)
    piece = witness.piece_at(start)
    assert stop <= piece.stop
    found = [LocalTerm(piece.bound_on(disc(window.centre, window.radius)), lambda points: [-piece(y) for y in points])]
    for term in terms:
        bottom, top = _bottom(term), term.ends[2]
        if isinstance(term, ShortTail) or top <= window.start or bottom >= window.stop:
            continue
        if not (bottom <= window.start and window.stop <= top):
            raise UnboundedError
        found.append(term.near(window, witness))
    return found


def _bounds(local: list[LocalTerm], start: Fraction, stop: Fraction, accuracy: float) -> Stretch:
    """Interpolate at Chebyshev nodes. The true coefficients are below 2 M rho^-k, which bounds the rest."""
    size, rho = sum((term.bound for term in local), arb(0)), ball(_RHO)
    needed = float((size.upper().max(1) / accuracy).log() / rho.log())
    if not needed <= _MOST_NODES:
        raise UnboundedError
    count = math.ceil(needed)
    angles = [arb(2 * k + 1) / (2 * count) for k in range(count)]
    points = [ball(start + stop) / 2 + ball(stop - start) / 2 * angle.cos_pi() for angle in angles]
    values = [sum(column, arb(0)) for column in zip(*(term.values(points) for term in local), strict=True)]
    transform = arb_mat(
        [[(order * angle).cos_pi() * (2 if order else 1) / count for angle in angles] for order in range(count)]
    )
    coefficients = (transform * arb_mat([[value] for value in values])).entries()
    # T_k for k >= count is left out and also aliases to a lower T_j, so it counts twice.
    left_out = 4 * size / rho**count / (1 - 1 / rho)
    largest = sum(map(abs, coefficients), left_out)
    variation = sum((2 * order * abs(c) for order, c in enumerate(coefficients)), 2 * left_out * (count + 1))
    return Stretch(start, stop, largest, variation, sum(coefficients, arb(0, 1) * left_out))


def _smooth_intervals(terms: Sequence[Term], witness: Witness) -> Iterator[tuple[Fraction, Fraction]]:
    """Intervals that avoid the jumps of r. Each is checked when it is used, so these need not be exact."""
    cuts = {*witness.edges, *(exact_value(term.ends[2]) for term in terms)}
    for term in (term for term in terms if isinstance(term, BranchTerm)):
        left, right = map(exact_value, term.ends[:2])
        cuts |= {term.branch.rough_image(edge, term.values) for edge in witness.edges if left < edge < right}
    margin = _MARGIN if len(cuts) > 2 else 0
    for start, stop in pairwise(sorted(cut for cut in cuts if 0 <= cut <= 1)):
        if stop - start > 4 * margin:
            yield start + margin, stop - margin


def residual_stretches(terms: Sequence[Term], witness: Witness, effort: Effort) -> list[Stretch]:
    """Disjoint intervals in order. For onto branches and a witness of one piece, they cover [0, 1]."""
    pending = list(_smooth_intervals(terms, witness))[::-1]
    stretches: list[Stretch] = []
    while pending:
        start, stop = pending.pop()
        try:
            # The disc around any part of an interval lies inside the interval's own disc.
            local = _local_terms(terms, witness, start, stop)
            cuts = [start + (stop - start) * part / effort.parts for part in range(effort.parts + 1)]
            stretches += [_bounds(local, low, high, effort.accuracy) for low, high in pairwise(cuts)]
        except UnboundedError:
            if stop - start < 2**-24:
                raise UnprovedError(
                    "inverses",
                    f"The inverse branches could not be enclosed near y = {float(start):.6g} (scaled to [0, 1]).",
                ) from None
            pending += [((start + stop) / 2, stop), (start, (start + stop) / 2)]
        if (len(stretches) / effort.parts + len(pending)) * (len(terms) + 8) > _MOST_WORK:
            raise UnprovedError("residual", "There are too many branches and jumps to bound it in reasonable time.")
    return stretches
