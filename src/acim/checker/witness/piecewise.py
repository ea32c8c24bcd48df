"""The piecewise polynomial h on [0, 1] through which a bound is proved. Its coefficients are exact."""

from __future__ import annotations

import bisect
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from typing import Any, Protocol

from flint import arb, arb_poly

from acim.checker import UnprovedError
from acim.formula.balls import Ball, UnboundedError, ball, exact_value
from acim.memory import cached_property

MOST_TERMS = 400


class FloatSeries(Protocol):
    """A Chebyshev series on each piece. Both attributes are arrays, whose floats are read as exact numbers."""

    @property
    def edges(self) -> Any: ...

    @property
    def coefficients(self) -> Any: ...


def chebyshev_polynomial(coefficients: Sequence[float | Fraction], start: Fraction, stop: Fraction) -> arb_poly:
    """The series on [start, stop], as a polynomial in the distance from `start`."""
    s = arb_poly([-1, 2 / ball(stop - start)])
    later = last = arb_poly([])
    for coefficient in reversed(coefficients[1:]):
        later, last = 2 * s * later - last + ball(coefficient), later
    return arb_poly(s * later - last + ball(coefficients[0]))


@dataclass(frozen=True)
class WitnessPiece:
    start: Fraction
    stop: Fraction
    coefficients: tuple[float | Fraction, ...]

    @cached_property
    def polynomial(self) -> arb_poly:
        return chebyshev_polynomial(self.coefficients, self.start, self.stop)

    @cached_property
    def origin(self) -> Ball:
        return ball(self.start)

    def __call__(self, x: Ball) -> Ball:
        return self.polynomial(x - self.origin)

    def weighted_size(self, weights: Sequence[int]) -> Ball:
        return sum((size * weight for size, weight in zip(self._sizes.coeffs(), weights, strict=False)), arb(0))

    @cached_property
    def _sizes(self) -> arb_poly:
        return arb_poly([abs(ball(coefficient)) for coefficient in self.coefficients])

    @cached_property
    def largest(self) -> Ball:
        return self._sizes(arb(1)).upper()

    @cached_property
    def _sum_and_width(self) -> tuple[Ball, Ball]:
        return ball(self.start + self.stop), ball(self.stop - self.start)

    def bound_on(self, x: Ball) -> Ball:
        """On a complex ball: |T_k| <= rho^k inside the Bernstein ellipse of size rho."""
        s = (2 * x - self._sum_and_width[0]) / self._sum_and_width[1]
        # The sum of the distances to the foci is convex, so it is largest at a corner of the ball.
        across, up = s.real.abs_upper(), s.imag.abs_upper()
        axis = (
            ((((across - 1) ** 2 + up**2).abs_upper().sqrt() + ((across + 1) ** 2 + up**2).sqrt()) / 2)
            .upper()
            .max(1)
            .upper()
        )
        rho = axis + (axis**2 - 1).abs_upper().sqrt()
        return self._sizes(rho).upper()


@dataclass(frozen=True)
class Witness:
    pieces: tuple[WitnessPiece, ...]

    def __post_init__(self) -> None:
        """This is all that a proof asks of it."""
        starts, stops = [piece.start for piece in self.pieces], [piece.stop for piece in self.pieces]
        if [*starts, 1] != [0, *stops] or not all(each.start < each.stop and each.coefficients for each in self.pieces):
            raise UnprovedError("witness", "Its pieces do not tile [0, 1].")

    @staticmethod
    def of(function: FloatSeries) -> Witness:
        return Witness.between([Fraction(edge) for edge in function.edges.tolist()], function.coefficients.tolist())

    @staticmethod
    def between(edges: Sequence[Fraction], rows: Sequence[Sequence[float | Fraction]]) -> Witness:
        return Witness(tuple(WitnessPiece(*ends, tuple(row)) for ends, row in zip(pairwise(edges), rows, strict=True)))

    @staticmethod
    def flat(edges: Sequence[Fraction] = (Fraction(0), Fraction(1))) -> Witness:
        return Witness.between(edges, [[1.0]] * (len(edges) - 1))

    def fresh(self, mirrored: bool = False) -> Witness:
        """A copy that holds no ball yet, since those have the precision at which they were first needed."""
        rows = [piece.coefficients for piece in self.pieces]
        if not mirrored:
            return Witness.between(self.edges, rows)
        return Witness.between(
            [1 - edge for edge in reversed(self.edges)],
            [[-c if order % 2 else c for order, c in enumerate(row)] for row in reversed(rows)],
        )

    @property
    def degree(self) -> int:
        return max(len(piece.coefficients) for piece in self.pieces) - 1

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
        return max(piece.largest for piece in self.pieces)

    def pieces_meeting(self, start: Fraction, stop: Fraction) -> tuple[WitnessPiece, ...]:
        return self.pieces[max(bisect.bisect_right(self.edges, start) - 1, 0) : bisect.bisect_left(self.edges, stop)]

    def variation(self) -> Ball:
        """Var h + |h(1)|, from above. T_k varies by 2k."""
        inside = sum((piece.weighted_size(range(0, 2 * len(piece.coefficients), 2)) for piece in self.pieces), arb(0))
        jumps = sum(
            (abs(before(after.origin) - after(after.origin)) for before, after in pairwise(self.pieces)), arb(0)
        )
        return inside + jumps + abs(self.pieces[-1](arb(1)))
