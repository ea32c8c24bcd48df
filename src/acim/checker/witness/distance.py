"""The step 'distance': from the computed density to the witness."""

import bisect
from fractions import Fraction
from itertools import pairwise

from flint import arb, arb_poly

from acim.checker import UnprovedError
from acim.checker.definition.model import ExactInterval
from acim.checker.witness.piecewise import FloatSeries, Witness, WitnessPiece, chebyshev_polynomial
from acim.formula.balls import Ball, BallFunction, ball

_FINEST_STEP = Fraction(1, 2048)
_FINEST_CURVE = Fraction(1, 32)


class _StepComparison:
    """The integral of |constant - h| on short intervals, with h replaced by its tangent."""

    def __init__(self, piece: WitnessPiece) -> None:
        self.piece, self.slope = piece, piece.polynomial.derivative()
        orders = range(len(piece.coefficients))
        # Markov's inequality for T_k''.
        self.bend = (
            piece.weighted_size([k**2 * (k**2 - 1) // 3 for k in orders]) * 4 / ball(piece.stop - piece.start) ** 2
        )

    def __call__(self, height: Ball, start: Ball, stop: Ball) -> Ball:
        width, middle = stop - start, (start + stop) / 2 - self.piece.origin
        gap = (height - self.piece.polynomial(middle)).abs_upper()
        swing = (self.slope(middle) * width / 2).abs_upper()
        # This mean of |gap + swing t| on [-1, 1] grows with both.
        mean = gap if gap >= swing else (gap * gap + swing * swing) / (2 * swing)
        return width * (mean + self.bend * width * width / 24)


def _curve_distance(own: arb_poly, own_start: Fraction, piece: WitnessPiece, start: Fraction, stop: Fraction) -> Ball:
    """By the Cauchy-Schwarz inequality."""
    difference = own(arb_poly([ball(start - own_start), 1])) - piece.polynomial(
        arb_poly([ball(start - piece.start), 1])
    )
    width = ball(stop - start)
    return (width * (difference * difference).integral()(width)).abs_upper().sqrt()


def domain_balls(domain: ExactInterval) -> tuple[Ball, Ball]:
    return BallFunction(domain.left, [], analytic=False)(), BallFunction(domain.right, [], analytic=False)()


def distance_to_witness(density: FloatSeries, domain: ExactInterval, witness: Witness) -> Ball:
    """An upper bound on the L1 distance, with the witness carried from [0, 1] to the exact domain."""
    low, high = (Fraction(float(edge)) for edge in density.edges[[0, -1]])
    if not all(start < stop for start, stop in pairwise(density.edges.tolist())):
        raise UnprovedError("distance", "The edges of the density do not rise.")
    curved = len(density.coefficients[0]) > 1
    length, total = high - low, arb(0)
    scale = ball(length)
    comparisons = [_StepComparison(piece) for piece in witness.pieces]
    finest = _FINEST_CURVE if curved else _FINEST_STEP
    edges = ((Fraction(edge) - low) / length for edge in density.edges.tolist())
    for (first, last), row in zip(pairwise(edges), density.coefficients, strict=True):
        own = chebyshev_polynomial(row.tolist(), first, last) * scale if curved else None
        place = bisect.bisect_right(witness.edges, first) - 1
        start = first
        while start < last:
            piece = witness.pieces[place]
            stop = min(last, piece.stop, start + finest)
            if own is None:
                total += comparisons[place](arb(float(row[0])) * scale, ball(start), ball(stop))
            else:
                total += _curve_distance(own, first, piece, start, stop)
            start, place = stop, place + (stop == piece.stop)
    # The density's edges are floats, and the domain's ends may not be.
    left, right = domain_balls(domain)
    shift = (abs(left - ball(low)) + abs(right - ball(high))) / scale.min(right - left)
    return (total + 2 * shift * (witness.variation() + witness.largest())).upper()
