"""The step 'residual': a sum of terms as polynomials on intervals of y, each with a proved remainder.

An interval is cut only while some term is not analytic on it. The others are interpolated there once, and handed down.
A term that is at most M on the Bernstein ellipse rho has Chebyshev coefficients at most 2 M rho^-k (Trefethen 2013).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from flint import arb, arb_mat, arb_poly, ctx, fmpz_poly

from acim.checker import UnprovedError
from acim.checker.operator.tails import Tail
from acim.checker.operator.terms import LocalTerm, ProvedTerm, Tilt, Window, is_onto
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, UnboundedError, ball, exact_value

_DISCS = (3, 48, 3_000)
"""Radii to try, in half-lengths of the interval."""
_SPARE_NODES = 36
_MARGIN_BITS, _GRID_BITS = 17, 40
"""A jump is avoided by the accuracy over 2 to the first, and placed to that over 2 to the second."""
_GIVEN_UP = 1000
"""An interval on which the sum is proved to be this many times the accuracy, in L1, is not looked into, unless
cutting it at a jump may help."""
_MOST_WORK = 1_500_000
"""In evaluations of an inverse."""
_DISC_WORK, _CUT_WORK = 8, 30
SMALL_POWER = Fraction(7, 8)
_MOST_HALVINGS = 8
_UNKNOWN = arb.pos_inf()


@dataclass(frozen=True)
class PolynomialEnclosure:
    """The sum on an interval, as a polynomial in the place from -1 to 1."""

    start: Fraction
    stop: Fraction
    polynomial: arb_poly
    error: Ball
    swing: Ball
    """Bounds on the size and the variation of what the polynomial leaves out."""
    drift: Ball = 0
    """A bound on the slope of that, in y."""

    @staticmethod
    def zero(start: Fraction, stop: Fraction) -> "PolynomialEnclosure":
        return PolynomialEnclosure(start, stop, arb_poly([]), arb(0), arb(0))

    def on(self, start: Fraction, stop: Fraction) -> "PolynomialEnclosure":
        width = self.stop - self.start
        place = arb_poly([ball((start + stop - self.start - self.stop) / width), ball((stop - start) / width)])
        return replace(self, start=start, stop=stop, polynomial=self.polynomial(place))

    def plus(self, polynomial: arb_poly, error: Ball = 0, swing: Ball = 0, drift: Ball = 0) -> "PolynomialEnclosure":
        return PolynomialEnclosure(
            self.start,
            self.stop,
            self.polynomial + polynomial,
            self.error + error,
            self.swing + swing,
            self.drift + drift,
        )

    def times(self, other: "PolynomialEnclosure") -> "PolynomialEnclosure":
        """On the same interval. Only the size of what it leaves out is known."""
        error = self.error * other.largest() + other.error * self.largest() + self.error * other.error
        return PolynomialEnclosure(self.start, self.stop, self.polynomial * other.polynomial, error, _UNKNOWN, _UNKNOWN)

    def slope(self) -> "PolynomialEnclosure":
        slope = self.polynomial.derivative() * (2 / ball(self.stop - self.start))
        return PolynomialEnclosure(self.start, self.stop, slope, self.drift, _UNKNOWN, _UNKNOWN)

    def largest(self) -> Ball:
        """In size. A polynomial with n terms is at most n times its root mean square, by Legendre's series."""
        by_powers = sum(map(abs, self.polynomial.coeffs()), arb(0))
        by_square = len(self.polynomial) * self._mean(self.polynomial * self.polynomial).abs_upper().sqrt()
        return (by_powers.min(by_square) + self.error).upper()

    def least(self, halvings: int = _MOST_HALVINGS) -> Ball:
        """From below. It is sharpened only as far as it takes to show a positive function to be so."""
        middle, *others = self.polynomial.coeffs() or [arb(0)]
        spread = sum(map(abs, others), self.error)
        if 2 * spread < middle or not (halvings and middle > 0):
            return (middle - spread).lower()
        cut = (self.start + self.stop) / 2
        return min(self.on(*half).least(halvings - 1) for half in ((self.start, cut), (cut, self.stop)))

    def _mean(self, polynomial: arb_poly) -> Ball:
        primitive = polynomial.integral()
        return (primitive(arb(1)) - primitive(arb(-1))) / 2

    def integral(self) -> Ball:
        return ball(self.stop - self.start) * (self._mean(self.polynomial) + arb(0, 1) * self.error)

    def size(self) -> Ball:
        """In L1, by the Cauchy-Schwarz inequality."""
        square = self._mean(self.polynomial * self.polynomial)
        return ball(self.stop - self.start) * (square.abs_upper().sqrt() + self.error)

    def variation(self) -> Ball:
        """T_k varies by 2k."""
        powers = self.polynomial.coeffs() or [arb(0)]
        series = (_basis(len(powers), ctx.prec).to_series * arb_mat([[each] for each in powers])).entries()
        return sum((2 * order * abs(each) for order, each in enumerate(series)), self.swing)


def polynomials_of(witness: Witness) -> list[PolynomialEnclosure]:
    places = (arb_poly([1, 1]) * (ball(piece.stop - piece.start) / 2) for piece in witness.pieces)
    return [
        PolynomialEnclosure.zero(piece.start, piece.stop).plus(piece.polynomial(place))
        for piece, place in zip(witness.pieces, places, strict=True)
    ]


@dataclass
class Summed:
    stretches: list[PolynomialEnclosure] = field(default_factory=list)
    """In order. Tails that are only bounded are left out of them."""
    short_tails: list[Tail] = field(default_factory=list)
    rest: Ball = 0
    """In L1: those tails, and the sum outside the stretches."""
    continuous: bool = False
    """Whether the stretches cover [0, 1], and no term jumps where they meet."""


class Basis(NamedTuple):
    nodes: list[Ball]
    from_values: arb_mat
    to_powers: arb_mat
    to_series: arb_mat


@lru_cache(maxsize=256)
def _basis(count: int, precision: int) -> Basis:
    angles = [arb(2 * k + 1) / (2 * count) for k in range(count)]
    cosines = [(arb(k) / (2 * count)).cos_pi() for k in range(4 * count)]
    from_values = [
        [cosines[order * (2 * k + 1) % (4 * count)] * (2 if order else 1) / count for k in range(count)]
        for order in range(count)
    ]
    series = [fmpz_poly.chebyshev_t(order) for order in range(count)]

    def share(order: int, power: int) -> Ball:
        lower, odd = divmod(power - order, 2)
        return arb(0) if odd or lower < 0 else arb(math.comb(power, lower) * (2 if order else 1)) / 2**power

    return Basis(
        [angle.cos_pi() for angle in angles],
        arb_mat(from_values),
        arb_mat([[each[power] for each in series] for power in range(count)]),
        arb_mat([[share(order, power) for power in range(count)] for order in range(count)]),
    )


def basis(count: int) -> Basis:
    """Chebyshev nodes on [-1, 1], and the matrices between values there, Chebyshev series and powers."""
    return _basis(count, ctx.prec)


def ellipse(disc: int) -> Ball:
    """The size of a Bernstein ellipse that the disc holds."""
    return 2 * disc - arb(3) / (5 * disc)


class Enclosed(NamedTuple):
    local: LocalTerm
    rho: Ball
    nodes: int


def interpolated(stretch: PolynomialEnclosure, enclosed: Sequence[Enclosed]) -> PolynomialEnclosure:
    """Add these terms, by interpolation. The true coefficients are below 2 M rho^-k, which bounds the rest."""
    count = max(each.nodes for each in enclosed)
    own, centre, half = basis(count), ball(stretch.start + stretch.stop) / 2, ball(stretch.stop - stretch.start) / 2
    points = [centre + half * node for node in own.nodes]
    values = [sum(column) for column in zip(*(each.local.values(points) for each in enclosed), strict=True)]
    series = (own.from_values * arb_mat([[value] for value in values])).entries()
    # T_k for k >= count is left out and also aliases to a lower T_j, so it counts twice.
    left_out = sum((4 * each.local.bound / each.rho**count / (1 - 1 / each.rho) for each in enclosed), arb(0))
    error = sum((each.rad() for each in series), left_out)
    swing = sum((2 * order * each.rad() for order, each in enumerate(series)), 2 * left_out * (count + 1))
    if not error.is_finite():
        raise UnboundedError
    powers = own.to_powers * arb_mat([[each.mid()] for each in series])
    # The slope of T_k is at most k^2.
    return stretch.plus(arb_poly(powers.entries()), error, swing, error * (count + 1) ** 2 / half)


class _Pending(NamedTuple):
    term: ProvedTerm
    jumps: list[Fraction]


class _Summing:
    def __init__(self, witness: Witness, effort: Effort, logarithmic: bool, tilt: Tilt | None) -> None:
        self.witness, self.effort, self.logarithmic, self.tilt = witness, effort, logarithmic, tilt
        self.margin = Fraction(1, 2 ** (effort.bits + _MARGIN_BITS))
        self.height, self.work = witness.largest(), 0

    def _on_grid(self, y: Fraction) -> Fraction:
        cells = self.margin.denominator << _GRID_BITS
        return Fraction(round(y * cells), cells)

    def pending(self, term: ProvedTerm) -> _Pending:
        return _Pending(term, sorted(self._on_grid(exact_value(y)) for y in term.jumps(self.witness)))

    def crude(self, terms: Sequence[ProvedTerm]) -> Ball:
        """A bound on their sum that needs no analyticity. |t log t| is at most 3 t^(7/8) + t^2."""
        total = sum((term.slope_sum(arb(1)) for term in terms), arb(0))
        if self.logarithmic:
            total = total * total + 3 * sum((term.slope_sum(ball(SMALL_POWER)) for term in terms), arb(0))
        return self.height * total

    def _window(self, start: Fraction, stop: Fraction, disc: int) -> Window:
        accuracy = self.effort.accuracy * min(max(1.0, 2.0**-10 / float(stop - start)), 1e-6 / self.effort.accuracy)
        return Window(ball(start), ball(stop), ball(disc * (stop - start) / 2), accuracy, self.logarithmic, self.tilt)

    def _enclosed(self, term: ProvedTerm, windows: Sequence[Window]) -> Enclosed | None:
        """On the disc that needs the fewest nodes."""
        best = None
        for disc, window in zip(_DISCS, windows, strict=True):
            self.work += _DISC_WORK
            try:
                local, rho = term.near(window, self.witness), ellipse(disc)
            except UnboundedError:
                break
            needed = float((local.bound.upper().max(1) / window.accuracy).log() / rho.log())
            if not needed <= (best.nodes - 1 if best else _SPARE_NODES - math.log(window.accuracy, 5.8)):
                break
            best = Enclosed(local, rho, max(math.ceil(needed), 1))
        return best

    def _absorbed(
        self, stretch: PolynomialEnclosure, pending: Sequence[_Pending]
    ) -> tuple[PolynomialEnclosure, list[_Pending]]:
        start, stop = stretch.start, stretch.stop
        windows = [self._window(start, stop, disc) for disc in _DISCS]
        left, ready = [], []
        for known in pending:
            for term in known.term.over(windows[0]):
                every = (known if term is known.term else self.pending(term)).jumps
                each = _Pending(term, [y for y in every if start < y < stop])
                enclosed = None if each.jumps else self._enclosed(term, windows)
                if enclosed is None:
                    left.append(each)
                else:
                    ready.append((each, enclosed))
        self.work += max((each.nodes for _, each in ready), default=0) * sum(each.local.cost for _, each in ready)
        try:
            return interpolated(stretch, [each for _, each in ready]) if ready else stretch, left
        except UnboundedError:
            return stretch, left + [each for each, _ in ready]

    def _minus_witness(self, stretch: PolynomialEnclosure) -> PolynomialEnclosure:
        piece = self.witness.piece_at(stretch.start)
        centre, half = (stretch.start + stretch.stop) / 2, (stretch.stop - stretch.start) / 2
        return stretch.plus(-piece.polynomial(arb_poly([ball(centre - piece.start), ball(half)])))

    def _crude_size(self, stretch: PolynomialEnclosure, left: Sequence[_Pending]) -> Ball:
        own = () if self.logarithmic else self.witness.pieces_meeting(stretch.start, stretch.stop)
        height = self.crude([each.term for each in left]) + max((piece.largest for piece in own), default=0)
        return stretch.size() + ball(stretch.stop - stretch.start) * height

    def _parts(self, stretch: PolynomialEnclosure, left: Sequence[_Pending]) -> list[tuple[Fraction, Fraction]]:
        """A margin is left out around a jump."""
        start, stop, margin = stretch.start, stretch.stop, self.margin
        jumps = sorted(y for each in left for y in each.jumps if start < y < stop)
        if jumps:
            cut = jumps[len(jumps) // 2]
            return [part for part in ((start, cut - margin), (cut + margin, stop)) if part[0] < part[1]]
        return [(start, (start + stop) / 2), ((start + stop) / 2, stop)]

    def run(self, terms: Sequence[ProvedTerm], result: Summed) -> None:
        pending = [self.pending(term) for term in terms]
        whole = PolynomialEnclosure.zero(Fraction(0), Fraction(1))
        smooth = len(self.witness.pieces) == 1 and all(map(is_onto, terms))
        stack = [(whole if smooth else whole.on(self.margin, 1 - self.margin), pending)]
        skipped = Fraction(1)
        while stack:
            stretch, left = self._absorbed(*stack.pop())
            start, stop = stretch.start, stretch.stop
            edges = [] if self.logarithmic else [each.start for each in self.witness.pieces_meeting(start, stop)[1:]]
            if not left and not edges:
                result.stretches.append(stretch if self.logarithmic else self._minus_witness(stretch))
                skipped -= stop - start
                continue
            if left and stop - start < 2**-8:
                size = self._crude_size(stretch, left)
                allowed = self.effort.accuracy * (1 if any(each.jumps for each in left) else _GIVEN_UP)
                if size < allowed or stop - start < self.margin:
                    result.rest, skipped = result.rest + size, skipped - (stop - start)
                    continue
            if self.work > _MOST_WORK:
                raise UnprovedError(
                    "inverses",
                    "There are too many branches and jumps to enclose in reasonable time, or the inverses are not "
                    f"analytic, near y = {float(start):.6g} (scaled to [0, 1]).",
                )
            parts = self._parts(stretch, left) if left else pairwise([start, *edges, stop])
            stack += [(stretch.on(*part), left) for part in parts][::-1]
            self.work += _CUT_WORK
        result.continuous = smooth and sum(each.stop - each.start for each in result.stretches) == 1
        if skipped:
            result.rest += ball(skipped) * (self.crude(terms) + self.height)


def summed(
    terms: Sequence[ProvedTerm], witness: Witness, effort: Effort, logarithmic: bool = False, tilt: Tilt | None = None
) -> Summed:
    """The residual P h - h; or if `logarithmic`, P applied to h times the logarithm of the map's slope.

    With a tilt P has its weights. The stretches then hold, but `rest` bounds nothing.
    """
    summing, result = _Summing(witness, effort, logarithmic, tilt), Summed()
    result.short_tails = [term for term in terms if isinstance(term, Tail) and term.is_short]
    result.rest = summing.crude(result.short_tails)
    summing.run([term for term in terms if term not in result.short_tails], result)
    return result
