"""The piecewise polynomial h on [0, 1] through which a bound is proved. Its coefficients are exact."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

from flint import arb, arb_poly

from acim.formula.balls import Ball, UnboundedError, ball, exact_value
from acim.memory import cached_property
from acim.numerics.piecewise import Piecewise


def chebyshev_polynomial(coefficients: Sequence[float], start: Fraction, stop: Fraction) -> arb_poly:
    """The series on [start, stop], as a polynomial in the distance from `start`."""
    s = arb_poly([-1, 2 / ball(stop - start)])
    later = last = arb_poly([])
    for coefficient in reversed(coefficients[1:]):
        later, last = 2 * s * later - last + coefficient, later
    return s * later - last + coefficients[0]


@dataclass(frozen=True)
class WitnessPiece:
    start: Fraction
    stop: Fraction
    coefficients: tuple[float, ...]

    @cached_property
    def polynomial(self) -> arb_poly:
        return chebyshev_polynomial(self.coefficients, self.start, self.stop)

    @cached_property
    def origin(self) -> Ball:
        return ball(self.start)

    def __call__(self, x: Ball) -> Ball:
        return self.polynomial(x - self.origin)

    def weighted_size(self, weights: Sequence[int]) -> Ball:
        return sum(
            (abs(arb(coefficient)) * weight for coefficient, weight in zip(self.coefficients, weights, strict=True)),
            arb(0),
        )

    def bound_on(self, x: Ball) -> Ball:
        """On a complex ball: |T_k| <= rho^k inside the Bernstein ellipse of size rho."""
        s = (2 * x - ball(self.start + self.stop)) / ball(self.stop - self.start)
        # The sum of the distances to the foci is convex, so it is largest at a corner of the ball.
        across, up = s.real.abs_upper(), s.imag.abs_upper()
        axis = (
            ((((across - 1) ** 2 + up**2).abs_upper().sqrt() + ((across + 1) ** 2 + up**2).sqrt()) / 2)
            .upper()
            .max(1)
            .upper()
        )
        rho = axis + (axis**2 - 1).abs_upper().sqrt()
        return arb_poly([abs(coefficient) for coefficient in self.coefficients])(rho).upper()


@dataclass(frozen=True)
class Witness:
    pieces: tuple[WitnessPiece, ...]

    @staticmethod
    def of(function: Piecewise, mirrored: bool = False) -> Witness:
        edges = [Fraction(edge) for edge in function.edges.tolist()]
        rows = function.coefficients.tolist()
        if mirrored:
            edges = [1 - edge for edge in reversed(edges)]
            rows = [[-c if order % 2 else c for order, c in enumerate(row)] for row in reversed(rows)]
        return Witness(
            tuple(
                WitnessPiece(start, stop, tuple(row)) for (start, stop), row in zip(pairwise(edges), rows, strict=True)
            )
        )

    @cached_property
    def edges(self) -> list[Fraction]:
        return [*(piece.start for piece in self.pieces), self.pieces[-1].stop]

    def piece_at(self, x: Fraction) -> WitnessPiece:
        return self.pieces[min(max(bisect.bisect_right(self.edges, x) - 1, 0), len(self.pieces) - 1)]

    def piece_holding(self, low: Ball, high: Ball) -> WitnessPiece:
        """The piece for points of [0, 1] that are known to lie between two balls."""
        piece = self.piece_at(exact_value((low + high) / 2))
        if (piece.start > 0 and not low >= piece.origin) or (piece.stop < 1 and not high <= ball(piece.stop)):
            raise UnboundedError
        return piece

    def integral(self) -> Ball:
        return sum((piece.polynomial.integral()(ball(piece.stop - piece.start)) for piece in self.pieces), arb(0))

    def largest(self) -> Ball:
        sizes = [piece.weighted_size([1] * len(piece.coefficients)).upper() for piece in self.pieces]
        return max(sizes)

    def variation(self) -> Ball:
        """Var h + |h(1)|, from above. T_k varies by 2k."""
        inside = sum((piece.weighted_size(range(0, 2 * len(piece.coefficients), 2)) for piece in self.pieces), arb(0))
        jumps = sum(
            (abs(before(after.origin) - after(after.origin)) for before, after in pairwise(self.pieces)), arb(0)
        )
        return inside + jumps + abs(self.pieces[-1](arb(1)))
