"""The certificate of a map with noise."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acim.certificates.certificate import Certificate, is_traced
from acim.certificates.search.advising import advice_for
from acim.certificates.search.choosing import check_formulas
from acim.certificates.search.fourier_refinement import proposed_with_noise
from acim.certificates.search.written import stored_definition
from acim.certificates.stored_parts import check_keys
from acim.certificates.stored_witness import check_size, decimal_text, exact_number
from acim.checker.definition.reading import read_definition
from acim.checker.density import ProvedBound
from acim.checker.noise.deciding import FourierEvidence, proved_noisy_bound, proved_noisy_exponent
from acim.checker.noise.theorem import NoisyMap, check_noise, witness_of
from acim.checker.witness.effort import USUAL, Effort
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure
from acim.density.result import Density
from acim.density.solving import invariant_density
from acim.errors import LimitError, NoAnswerError
from acim.formula.balls import working_precision
from acim.maps.core import MapCore
from acim.maps.interval_map import IntervalMap
from acim.numerics.piecewise import Piecewise

THEOREM = "noise"
_MOST_MODES, _FLOAT_ACCURACY = 5000, 1e-18


@dataclass
class _ProvedNoisyMaps:
    maps: dict[tuple[str, int | None], NoisyMap] = field(default_factory=dict)


def noisy_map_of(core: MapCore, digits: int | None, written: dict[str, Any] | None = None) -> NoisyMap:
    """The proof is about the stored map `written`, by default that of `core`. The advice comes from `core`."""
    check_formulas(core)
    written = stored_definition(core) if written is None else written
    known, key = core.memory.of(_ProvedNoisyMaps).maps, (json.dumps(written), digits)
    if key not in known:
        check_noise(definition := read_definition(written))
        known[key] = NoisyMap.of(definition, advice_for(core, definition), digits)
    return known[key]


@dataclass(frozen=True, eq=False, repr=False)
class NoisyCertificate(Certificate):
    """Its piecewise witness is made from the Fourier series, and only that series is stored."""

    _evidence: FourierEvidence = field(kw_only=True)

    def lyapunov_exponent(self) -> Enclosure:
        noisy = noisy_map_of(self.map.core, self.digits, self._stored)
        return proved_noisy_exponent(noisy, self._evidence, self._witness_error, self.digits)

    def _witness_as_data(self) -> dict[str, Any]:
        modes = [list(map(decimal_text, mode)) for mode in self._evidence.modes]
        return {"centre": decimal_text(self._evidence.centre), "modes": modes}


def fourier_from_data(data: Any) -> FourierEvidence:
    check_keys(data, ("centre", "modes"), "in its witness")
    if len(data["modes"]) > _MOST_MODES:
        raise LimitError(f"Its witness is past the limit of {_MOST_MODES:,} modes.")
    check_size(data["modes"])
    modes = [(exact_number(real), exact_number(imaginary)) for real, imaginary in data["modes"]]
    return FourierEvidence(modes, exact_number(data["centre"]) % 1)


def noisy_certificate(
    tau: IntervalMap, function: Piecewise, evidence: FourierEvidence, witness: Witness, proved: ProvedBound
) -> NoisyCertificate:
    bound, error, constants, floors = proved
    return NoisyCertificate(
        tau, function, witness, bound, constants, False, error, floors, {}, THEOREM, _evidence=evidence
    )


def prove_with_noise(
    tau: IntervalMap, function: Piecewise, evidence: FourierEvidence, effort: Effort, digits: int | None
) -> Certificate:
    proved, witness = proved_noisy_bound(noisy_map_of(tau.core, digits), function, evidence, effort, digits)
    proof = noisy_certificate(tau, function, evidence, witness, proved)
    return replace(
        proof, digits=digits, _effort=effort, traced=is_traced(tau.core), _written=stored_definition(tau.core)
    )


def _in_floats(core: MapCore, evidence: FourierEvidence) -> Piecewise:
    with working_precision(USUAL.precision(0)):
        witness = witness_of(evidence.modes).as_polynomials(_FLOAT_ACCURACY)[0]
    rows = np.array([piece.coefficients for piece in witness.pieces], dtype=float)
    return Piecewise(core.domain.grid(len(rows)), rows / core.domain.length)


def certify_noisy(tau: IntervalMap, density: Density | None, digits: int | None) -> Certificate:
    """If the solvers find no density, the bound is on the witness, rounded to floats."""
    evidence, effort = proposed_with_noise(noisy_map_of(tau.core, digits), digits)
    if density is None:
        with suppress(NoAnswerError):
            density = invariant_density(tau)
    function = _in_floats(tau.core, evidence) if density is None else density.core.function.plain
    return prove_with_noise(tau, function, evidence, effort, digits)
