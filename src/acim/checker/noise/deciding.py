"""What a certificate of a noisy map says: a bound in L1, and an enclosure of the exponent."""

from fractions import Fraction
from typing import NamedTuple

from flint import arb

from acim.checker import UnprovedError
from acim.checker.density import ProvedBound, accuracy_for, bound_through
from acim.checker.noise.doeblin import doeblin
from acim.checker.noise.exponent import enclose_noisy_exponent
from acim.checker.noise.theorem import Modes, NoisyMap, witness_of
from acim.checker.theorems.setting import enclosing
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import FloatSeries, Witness
from acim.checker.witness.rounding import Enclosure, enclosure, rounded_up
from acim.formula.balls import ball, working_precision


class FourierEvidence(NamedTuple):
    modes: Modes
    centre: Fraction
    """A point of [0, 1] that orbits often visit."""


def proved_noisy_bound(
    noisy: NoisyMap, function: FloatSeries, evidence: FourierEvidence, effort: Effort, digits: int | None
) -> tuple[ProvedBound, Witness]:
    """The bound, and the piecewise polynomial whose error it gives. That error bounds the Fourier series' too."""
    with working_precision(max(noisy.precision, effort.precision(0))), enclosing():
        h, mixing = witness_of(evidence.modes), doeblin(noisy.pieces, noisy.size, evidence.centre)
        witness, apart = h.as_polynomials(effort.accuracy)
        error = rounded_up(ball(mixing.gain) * noisy.residual(h, effort.accuracy) + apart, 4)
        constants = {"N": float(mixing.steps), "log(1/xi)": float((-ball(mixing.share).log()).upper().ceil())}
    if digits is not None and not error < 10.0 ** -(digits + 3):
        raise UnprovedError("digits", f"The density is enclosed only to {error:.1e}.")
    bound = bound_through(noisy.definition, function, witness, error, effort)
    return ProvedBound(bound, error, constants, constants), witness


def proved_noisy_exponent(noisy: NoisyMap, evidence: FourierEvidence, error: float, digits: int | None) -> Enclosure:
    """`error` is the witness's, from `proved_noisy_bound`. It is no less than the residual."""
    with working_precision(noisy.precision), enclosing():
        at_each_point = (noisy.kernel_within(arb(0)) + 1) * error
        found = enclose_noisy_exponent(noisy, witness_of(evidence.modes), at_each_point, accuracy_for(digits))
        return enclosure(found, digits, "The exponent")
