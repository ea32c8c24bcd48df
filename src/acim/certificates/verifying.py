"""Proving a stored certificate again. docs/formats.md describes the format."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from typing import Any

from acim.branches.domain import Domain
from acim.certificates.certificate import FORMAT_VERSION, Certificate, read_digits
from acim.certificates.search.choosing import setting_of
from acim.certificates.search.proposing import finest_accuracy
from acim.certificates.search.written import with_points_in_order
from acim.checker.theorems.setting import THEOREMS
from acim.checker.verdict import DensityClaims
from acim.checker.witness.effort import USUAL, Effort
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure
from acim.checker.witness.stored import MOST_TERMS, check_size, exact_number, witness_from_data
from acim.density.documents import opened_document
from acim.density.stored_functions import function_from_data
from acim.docstrings import verb
from acim.errors import InputError, LimitError, quoted, suggestion
from acim.formula.expression import ONE, ZERO
from acim.maps.core import MapCore
from acim.maps.files import from_definition
from acim.maps.stored_text import restated_observable
from acim.output import PathLike

_COARSEST, _MOST_MEANS = 1e-8, 10_000
_FIRST_KEYS = (
    *("format", "version", "written_by", "map", "l1_bound", "constants", "mirrored", "means", "function", "witness"),
)
_KEYS = (*_FIRST_KEYS, "theorem", "digits", "accuracy", "traced")


def _enclosure(pair: Any, digits: int | None) -> Enclosure:
    low, high = pair
    if digits is None:
        return float(low), float(high)
    exact_number(low), exact_number(high)
    return Decimal(low), Decimal(high)


def _with_typed_means(proof: Certificate, means: Mapping[str, Enclosure]) -> Certificate:
    """Each is named by text that has its meaning when typed."""
    core, read, found = proof.map.core, proof._read.observable, {}
    for stored, pair in means.items():
        text = restated_observable(stored, core.domain, core.parameters, True)
        found[text] = pair if read(proof._stored_observable(text)) is read(stored) else proof.mean(text)
    return replace(proof, means=found)


def _check_keys(document: dict[str, Any]) -> None:
    """A reader would take any other key for part of what is proved."""
    function = ("values", "edges", "coefficients", "charts")
    for where, table, keys in (
        ("at the top", document, _FIRST_KEYS if document["version"] == 1 else _KEYS),
        ("in its map", document["map"], ("source", "steps")),
        ("in its function", document["function"], function),
        ("in its witness", document["witness"], function if document["version"] == 1 else ("edges", "coefficients")),
    ):
        if isinstance(table, dict) and (unknown := [key for key in table if key not in keys]):
            raise InputError(
                f"Unknown key {quoted(unknown[0])} {where}.{suggestion(unknown[0], keys)} A certificate of version "
                f"{document['version']:g} holds only what is proved."
            )
    if not isinstance(document.get("traced", False), bool):
        raise InputError(f"It is damaged: 'traced' must be true or false, not {quoted(document['traced'])}.")


def _recipe(document: dict[str, Any], core: MapCore) -> tuple[Witness, Effort, str, int | None]:
    """The witness, the effort, the theorem and the digits."""
    if document["version"] == 1:
        function = function_from_data(document["witness"], Domain(ZERO, ONE))
        check_size(function.coefficients.tolist())
        return Witness.of(function), USUAL, "convex", None
    if document["theorem"] not in THEOREMS:
        raise InputError(f"It is damaged: there is no theorem {quoted(document['theorem'])}.")
    finest = finest_accuracy(digits := read_digits(core, document["digits"]))
    if not finest <= (accuracy := float(document["accuracy"])) <= _COARSEST:
        raise InputError(f"It is damaged: its accuracy must be between {finest:g} and {_COARSEST:g}.")
    return witness_from_data(document["witness"]), Effort(accuracy), document["theorem"], digits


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
        function = function_from_data(document["function"], tau.core.domain)
        witness, usual, theorem, digits = _recipe(document, tau.core)
        if max(function.degree, witness.degree) >= MOST_TERMS:
            raise InputError(f"Its degree is past the limit of {MOST_TERMS - 1}.")
        if len(document["means"]) > _MOST_MEANS:
            raise LimitError(f"The number of its means is past the limit of {_MOST_MEANS:,}.")
        bound, mirrored = float(document["l1_bound"]), document["mirrored"]
        constants = {name: float(value) for name, value in document["constants"].items()}
        means = {text: _enclosure(pair, digits) for text, pair in document["means"].items()}
        written = with_points_in_order(document["map"])
    cut = constants["c"] if 0 < constants.get("c", 0) < 1 else None
    setting = setting_of(tau.core, theorem, digits, cut, written)
    claims = DensityClaims(bound, mirrored, constants, means)
    (bound, error, constants, floors), enclosures, effort = claims.confirmed(setting, function, witness, usual, digits)
    proof = Certificate(tau, function, witness, bound, constants, setting.mirrored, error, floors, {}, theorem, digits)
    proof = replace(proof, _effort=effort, _cut=cut, traced=document.get("traced", False), _written=written)
    return _with_typed_means(proof, enclosures)
