"""Theorem 8: the density of x -> tau(x) + noise, modulo 1, where the noise is Gaussian.

(P h)(y) = integral of k(y - tau(x)) h(x) dx, with k(y) = 1 + 2 sum of exp(-2 pi^2 size^2 m^2) cos(2 pi m y).
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from flint import acb, arb

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import U
from acim.checker.branches.advice import Advice
from acim.checker.branches.translation import Frame
from acim.checker.definition.model import Definition, WrittenNoise
from acim.checker.noise.fourier import FourierSeries, exponential_sums
from acim.checker.noise.quadrature import Arc, gauss_rule
from acim.checker.operator.structure import smooth_pieces
from acim.checker.theorems.setting import proving_hypotheses
from acim.checker.witness.effort import Effort
from acim.formula.balls import Ball, ball, working_precision
from acim.formula.expression import X

LEAST_SIZE, _LARGEST_SIZE = Fraction(1, 1000), 10
"""As parts of the domain."""
_SPARE_BITS = 96

Modes = Sequence[tuple[Fraction, Fraction]]
"""The real and imaginary parts of a witness's c_1, c_2, ..."""


def witness_of(modes: Modes) -> FourierSeries:
    """Its integral is 1."""
    return FourierSeries([acb(1), *(acb(ball(real), ball(imaginary)) for real, imaginary in modes)])


def check_noise(definition: Definition) -> WrittenNoise:
    definition.refuse_unless("noisy")
    if (noise := definition.noise) is None or (noise.kind, noise.boundary) != ("gaussian", "wrap"):
        raise UnprovedError("noise", "Only noise that is Gaussian and wrapped has a proof here.")
    return noise


def _size_of_noise(noise: WrittenNoise, frame: Frame) -> Ball:
    size = frame.value(frame.translated(noise.size) / frame.length)
    if size is None or not ball(LEAST_SIZE) * 0.999 < size < _LARGEST_SIZE * 1.001:
        raise UnprovedError("noise", f"Its size must be between {LEAST_SIZE} and {_LARGEST_SIZE} times the domain.")
    return size


class Sampled(NamedTuple):
    """For each y, (P h)(y) is within `error` of the sum of weight * h(point) * k(y - image)."""

    points: list[Ball]
    weights: list[Ball]
    images: list[Ball]
    error: Ball


@dataclass(frozen=True)
class NoisyMap:
    """Scaled to [0, 1]."""

    definition: Definition
    pieces: Sequence[Arc]
    size: Ball
    frame: Frame
    precision: int

    @staticmethod
    def of(definition: Definition, advice: Advice, digits: int | None) -> NoisyMap:
        with proving_hypotheses(digits) as precision:
            frame, pieces = Frame(definition.domain, mirrored=False), []
            size = _size_of_noise(check_noise(definition), frame)
            for left, right, formula in smooth_pieces(definition, advice, frame):
                start, width = frame.value(left), frame.value(right - left)
                if start is None or width is None or not width > 0:
                    raise UnprovedError("tiling", "A piece of the map could not be shown to have a positive width.")
                curve = formula.substitute({X: left + (right - left) * U})
                pieces.append(Arc(start, width, curve, frame.box_for(curve)))
        return NoisyMap(definition, pieces, size, frame, precision)

    def kernel_within(self, height: Ball) -> Ball:
        """A bound on k, up to this distance from the real line."""
        return (1 + 1 / (self.size * (2 * arb.pi()).sqrt())) * (height * height / (2 * self.size**2)).upper().exp()

    def damping(self, mode: int) -> Ball:
        return (-2 * (arb.pi() * self.size * mode) ** 2).exp()

    def sampled(self, bound_within: Callable[[Ball], Ball], accuracy: float) -> Sampled:
        """For every entire function h that has these bounds at a distance from the real line."""
        points, weights, images, error = [], [], list[Ball](), arb(0)
        for piece in self.pieces:
            around, curve = piece.around(piece.curve), piece.function(piece.curve)

            def bound_on(u: Ball, around: Callable[[Ball], Ball] = around, width: Ball = piece.width) -> Ball:
                return self.kernel_within(around(u).imag.abs_upper()) * bound_within((width * u.imag).abs_upper())

            rule = gauss_rule(piece, bound_on, accuracy)
            left_out = piece.width * ball(sum(high - low for low, high in rule.left_out))
            error += rule.error + left_out * self.kernel_within(arb(0)) * bound_within(arb(0))
            points += [piece.start + piece.width * u for u in rule.places]
            weights += rule.weights
            images += map(curve, rule.places)
        return Sampled(points, weights, images, error)

    def image(self, sampled: Sampled, h: FourierSeries, accuracy: float) -> tuple[list[Ball], Ball]:
        """As many coefficients of P h as h has, and a bound on how far their series is from P h."""
        with working_precision(_SPARE_BITS + Effort(accuracy).bits):  # This is most of the work.
            masses = [weight * h(x) for x, weight in zip(sampled.points, sampled.weights, strict=True)]
            sums = exponential_sums(sampled.images, masses, count := len(h.coefficients))
        later = self.damping(count) / (1 - self.damping(count + 1) / self.damping(count))
        error = sampled.error + 2 * later * sum(map(abs, masses), arb(0))
        return [(2 if mode else 1) * self.damping(mode) * each for mode, each in enumerate(sums)], error

    def residual(self, h: FourierSeries, accuracy: float) -> Ball:
        """A bound on |P h - h| at each point."""
        image, error = self.image(self.sampled(h.bound_within, accuracy), h, accuracy)
        return sum((abs(after - before) for after, before in zip(image, h.coefficients, strict=True)), error)
