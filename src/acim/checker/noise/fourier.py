"""Real trigonometric polynomials on [0, 1]: h(x) is the real part of the sum of c_m exp(2 pi i m x), for m >= 0."""

import math
from collections.abc import Sequence
from fractions import Fraction
from itertools import accumulate, pairwise, repeat
from operator import mul

from flint import acb, acb_mat, acb_poly, arb, arb_mat, arb_poly

from acim.checker import UnprovedError
from acim.checker.operator.enclosures import basis
from acim.checker.witness.piecewise import MOST_TERMS, Witness
from acim.formula.balls import Ball, ball, exact_value

_BLOCK = 48
"""Each product with a point of the unit circle widens a complex ball, so no chain of them is much longer."""
_POINTS_AT_ONCE, _MODES_A_PIECE, _ELLIPSE = 512, 12, 8


def _powers(first: Ball, turns: Ball, count: int) -> list[Ball]:
    return list(accumulate(repeat(acb(2 * turns).exp_pi_i(), count - 1), mul, initial=acb(first)))


def exponential_sums(points: Sequence[Ball], weights: Sequence[Ball], count: int) -> list[Ball]:
    """The sum of weight * exp(-2 pi i m point) for each m below `count`, as a product of two matrices of powers."""
    blocks = -(-count // _BLOCK)
    total = acb_mat(blocks, _BLOCK)
    for first in range(0, len(points), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        coarse = [_powers(weight, -_BLOCK * x, blocks) for x, weight in zip(points[part], weights[part], strict=True)]
        total += acb_mat(coarse).transpose() * acb_mat([_powers(1, -x, _BLOCK) for x in points[part]])
    return list(total.entries()[:count])


class FourierSeries:
    def __init__(self, coefficients: Sequence[Ball]) -> None:
        self.coefficients = list(coefficients)
        self._blocks = [acb_poly(self.coefficients[k : k + _BLOCK]) for k in range(0, len(coefficients), _BLOCK)]
        self._sizes = arb_poly([each.abs_upper() for each in coefficients])

    def __call__(self, x: Ball) -> Ball:
        turn = acb(2 * x).exp_pi_i()
        return acb_poly([block(turn) for block in self._blocks])(acb(2 * _BLOCK * x).exp_pi_i()).real

    def bound_within(self, height: Ball) -> Ball:
        """Of its analytic continuation, up to this distance from the real line."""
        return self._sizes((2 * arb.pi() * height).exp().upper()).upper()

    def as_polynomials(self, accuracy: float) -> tuple[Witness, Ball]:
        """Its Chebyshev interpolants on equal pieces, and a bound on their largest error."""
        pieces = 2 ** (len(self.coefficients) // _MODES_A_PIECE).bit_length()
        bound = self.bound_within(arb(_ELLIPSE) / (4 * pieces))
        if not (needed := float((bound.max(1) / accuracy).log()) / math.log(_ELLIPSE)) < MOST_TERMS:
            raise UnprovedError("witness", "Its Fourier coefficients do not fall as a density's do.")
        own, edges = basis(count := math.ceil(needed)), [Fraction(k, pieces) for k in range(pieces + 1)]
        values = [[self((ball(a + b) + node / pieces) / 2) for node in own.nodes] for a, b in pairwise(edges)]
        rows = (arb_mat(values) * own.from_values.transpose()).tolist()
        rounding = max(sum((each.rad() for each in row), arb(0)).upper() for row in rows)
        left_out = 4 * bound / arb(_ELLIPSE) ** count / (1 - 1 / arb(_ELLIPSE))
        return Witness.between(edges, [list(map(exact_value, row)) for row in rows]), (rounding + left_out).upper()
