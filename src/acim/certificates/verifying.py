"""Proving a stored certificate again. docs/formats.md describes the format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from acim.branches.domain import Domain
from acim.certificates import noisy, survivors
from acim.certificates.certificate import FORMAT_VERSION, Certificate, read_digits
from acim.certificates.claims import claims_from_data, confirmed, system_of
from acim.certificates.search.choosing import setting_of
from acim.certificates.search.written import with_points_in_order
from acim.certificates.stored_parts import check_keys, effort_from_data, enclosure_from_data
from acim.certificates.stored_witness import check_size, witness_from_data
from acim.checker import UnprovedError
from acim.checker.density import ProvedBound, proved_bound
from acim.checker.noise.deciding import FourierEvidence, proved_noisy_bound
from acim.checker.theorems.setting import THEOREMS
from acim.checker.verdict import DensityClaims
from acim.checker.witness.effort import USUAL, Effort
from acim.checker.witness.piecewise import MOST_TERMS, Witness
from acim.checker.witness.rounding import Enclosure
from acim.density.documents import opened_document
from acim.density.stored_functions import function_from_data
from acim.docstrings import verb
from acim.errors import InputError, LimitError, quoted
from acim.formula.expression import ONE, ZERO, X
from acim.formula.text.parser import restated
from acim.maps.core import MapCore
from acim.maps.files import from_definition
from acim.maps.interval_map import IntervalMap
from acim.maps.stored_text import restated_observable
from acim.numerics.piecewise import Piecewise
from acim.output import PathLike

_MOST_MEANS = 10_000
_FIRST_KEYS = (
    *("format", "version", "written_by", "map", "l1_bound", "constants", "mirrored", "means", "function", "witness"),
)
_KEYS = (*_FIRST_KEYS, "theorem", "digits", "accuracy", "traced")
_OPEN_KEYS = ("format", "version", "written_by", "map", "theorem", "digits", "traced", "claims")


def _with_typed_means(proof: Certificate, means: Mapping[str, Enclosure]) -> Certificate:
    """Each is named by text that has its meaning when typed."""
    core, read, found = proof.map.core, proof._read.observable, {}
    for stored, pair in means.items():
        text = restated_observable(stored, core.domain, core.parameters, True)
        try:
            found[text] = pair if read(proof._stored_observable(text)) is read(stored) else proof.mean(text)
        except UnprovedError:  # The file's claim stands, under a name that has its reading everywhere.
            found[restated(stored, {"x": X, **core.parameters}, stored=True)] = pair
    return replace(proof, means=found)


def _check_keys(document: dict[str, Any]) -> None:
    version, function = document["version"], ("values", "edges", "coefficients", "charts")
    whose, theorem = f"A certificate of version {version:g}", document["theorem"] if version > 1 else "convex"
    if theorem not in (*THEOREMS, *([noisy.THEOREM, survivors.THEOREM] if version > 2 else [])):
        raise InputError(f"It is damaged: there is no theorem {quoted(theorem)} in version {version:g}.")
    keys = _OPEN_KEYS if theorem == survivors.THEOREM else {1: _FIRST_KEYS, 2: _KEYS, 3: (*_KEYS, "claims")}[version]
    check_keys(document, keys, "at the top", whose)
    check_keys(document["map"], ("source", "steps"), "in its map", whose)
    check_keys(document.get("function"), function, "in its function", whose)
    if theorem in THEOREMS:
        check_keys(
            document["witness"], function if version == 1 else ("edges", "coefficients"), "in its witness", whose
        )
    if not isinstance(document.get("traced", False), bool):
        raise InputError(f"It is damaged: 'traced' must be true or false, not {quoted(document['traced'])}.")


class _StoredDensity(NamedTuple):
    function: Piecewise
    witness: Witness | FourierEvidence
    effort: Effort
    claims: DensityClaims


def _witness(document: dict[str, Any]) -> Witness | FourierEvidence:
    if document["version"] == 1:
        function = function_from_data(document["witness"], Domain(ZERO, ONE))
        check_size(function.coefficients.tolist())
        return Witness.of(function)
    return (witness_from_data if document["theorem"] in THEOREMS else noisy.fourier_from_data)(document["witness"])


def _stored_density(document: dict[str, Any], core: MapCore, digits: int | None) -> _StoredDensity:
    function = function_from_data(document["function"], core.domain)
    effort = USUAL if document["version"] == 1 else effort_from_data(document["accuracy"], digits)
    witness = _witness(document)
    if max(function.degree, witness.degree if isinstance(witness, Witness) else 0) >= MOST_TERMS:
        raise InputError(f"Its degree is past the limit of {MOST_TERMS - 1}.")
    if len(document["means"]) > _MOST_MEANS:
        raise LimitError(f"The number of its means is past the limit of {_MOST_MEANS:,}.")
    bound, mirrored = float(document["l1_bound"]), document["mirrored"]
    constants = {name: float(value) for name, value in document["constants"].items()}
    means = {text: enclosure_from_data(pair, digits) for text, pair in document["means"].items()}
    return _StoredDensity(function, witness, effort, DensityClaims(bound, mirrored, constants, means))


def _verified_density(
    tau: IntervalMap, written: dict[str, Any], theorem: str, digits: int | None, stored: _StoredDensity
) -> Certificate:
    function, witness, usual, claims = stored
    if isinstance(witness, FourierEvidence):
        found = noisy.noisy_map_of(tau.core, digits, written)
        prove = partial(proved_noisy_bound, found, function, witness, digits=digits)
        proved, means, effort, pieces = claims.confirmed(found.definition, prove, False, usual, digits)
        proof: Certificate = noisy.noisy_certificate(tau, function, witness, pieces, proved)
    else:
        cut = claims.constants["c"] if 0 < claims.constants.get("c", 0) < 1 else None
        setting = setting_of(tau.core, theorem, digits, cut, written)

        def through_witness(effort: Effort) -> tuple[ProvedBound, Witness]:
            return proved_bound(setting, function, witness, effort, digits), witness

        proved, means, effort, _ = claims.confirmed(
            setting.definition, through_witness, setting.mirrored, usual, digits
        )
        bound, error, constants, floors = proved
        proof = Certificate(tau, function, witness, bound, constants, setting.mirrored, error, floors, _cut=cut)
    return _with_typed_means(replace(proof, theorem=theorem, digits=digits, _effort=effort, _written=written), means)


@verb
def verify_certificate(path: PathLike) -> Certificate:
    """Prove a stored certificate again from its map and coefficients. No stored number is trusted.

    Args:
        path: The file that `Certificate.save` wrote.

    Returns:
        The `Certificate`.

    Raises:
        NoAnswerError: The proof does not support one of its claims.

    Example:
        >>> acim.certify("lanford").save("proof.json")
        >>> acim.verify_certificate("proof.json").l1_bound < 1e-14
        True
    """
    with opened_document(path, "certificate", FORMAT_VERSION) as document:
        _check_keys(document)
        tau = from_definition(document["map"])
        theorem = document.get("theorem", "convex")
        digits = read_digits(tau.core, document["digits"]) if document["version"] > 1 else None
        density = None if theorem == survivors.THEOREM else _stored_density(document, tau.core, digits)
        claims = claims_from_data(
            document["claims"] if density is None else document.get("claims", []), tau.core, digits
        )
        if density is None and not claims:
            raise InputError("It is damaged: it claims nothing.")
        written = with_points_in_order(document["map"])
    if density is None:
        if not system_of(tau.core, digits, written).definition.is_open:
            raise InputError(f"It is damaged: the theorem {theorem!r} is for an open map, and its map has no hole.")
        proof = survivors.open_certificate(tau, written, digits)
    else:
        proof = _verified_density(tau, written, theorem, digits, density)
    proved = tuple(confirmed(system_of(tau.core, digits, written), claim, digits) for claim in claims)
    return replace(proof, traced=document.get("traced", False), _claims=proved)
