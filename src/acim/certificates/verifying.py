"""Proving a stored certificate again. docs/formats.md describes the format."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

from acim.branches.domain import Domain
from acim.certificates.certificate import FORMAT_VERSION, Certificate, prove, read_digits
from acim.certificates.search.proposing import finest_accuracy
from acim.checker import UnprovedError
from acim.checker.theorems.setting import THEOREMS
from acim.checker.witness.effort import USUAL, Effort
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure, as_text
from acim.checker.witness.stored import MOST_TERMS, check_size, exact_number, witness_from_data
from acim.density.documents import opened_document
from acim.density.stored_functions import function_from_data
from acim.docstrings import verb
from acim.errors import InputError, LimitError, NoAnswerError, quoted, suggestion
from acim.formula.expression import ONE, ZERO
from acim.maps.core import MapCore
from acim.maps.files import from_definition
from acim.maps.interval_map import IntervalMap
from acim.maps.stored_text import restated_observable
from acim.output import PathLike

_COARSEST, _MOST_MEANS = 1e-8, 10_000
_FIRST_KEYS = (
    *("format", "version", "written_by", "map", "l1_bound", "constants", "mirrored", "means", "function", "witness"),
)
_KEYS = (*_FIRST_KEYS, "theorem", "digits", "accuracy", "traced")
_MOST_LEFT_TO_GAIN = 3
"""Once a greater effort has been made, a claim that is still missed by this factor is given up."""


@dataclass(frozen=True)
class _Claims:
    bound: float
    mirrored: object
    constants: dict[str, float]
    means: dict[str, Enclosure]

    def too_sharp_for(self, proved: Certificate) -> list[str]:
        faults = []
        if not self.bound >= proved.l1_bound:
            faults.append(f"it claims the bound {self.bound!r}, and the proof gives only {proved.l1_bound!r}")
        for text, pair in self.means.items():
            if not pair[0] <= proved.means[text][0] <= proved.means[text][1] <= pair[1]:
                faults.append(
                    f"it puts the mean of {quoted(text)} in {as_text(pair)}, and the proof gives only "
                    f"{as_text(proved.means[text])}"
                )
        return faults

    def about_constants(self, proved: Certificate) -> list[str]:
        if self.constants.keys() != proved.constants.keys() or self.mirrored is not proved.mirrored:
            return ["its constants are not those of its map"]
        return [
            f"its constant {name} = {value!r} is not that of its map, which is {proved.constants[name]!r} rounded up"
            for name, value in self.constants.items()
            if not value >= proved._least_constants[name]
            or not math.isclose(value, proved.constants[name], rel_tol=1e-12, abs_tol=1e-15)
        ]


def _enclosure(pair: Any, digits: int | None) -> Enclosure:
    low, high = pair
    if digits is None:
        return float(low), float(high)
    exact_number(low), exact_number(high)
    return Decimal(low), Decimal(high)


def _as_typed(means: dict[str, Enclosure], tau: IntervalMap) -> dict[str, Enclosure]:
    """If two texts become one, both their claims are checked."""
    found: dict[str, Any] = {}
    for stored, pair in means.items():
        low, high = found.get(text := restated_observable(stored, tau.core.domain, tau.core.parameters, True), pair)
        found[text] = max(pair[0], low), min(pair[1], high)
    return found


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
        means = _as_typed(means, tau)
    claims = _Claims(bound, mirrored, constants, means)
    cut = constants["c"] if 0 < constants.get("c", 0) < 1 else None
    proved = prove(tau, function, witness, usual, theorem, digits, cut).with_means(means)
    faults = claims.about_constants(proved)
    for effort in usual.greater():
        if faults or not claims.too_sharp_for(proved):
            break
        with suppress(UnprovedError):
            sharper = prove(tau, function, witness, effort, theorem, digits, cut).with_means(means)
            if sharper._witness_error <= proved._witness_error:
                proved = sharper
        if not bound * _MOST_LEFT_TO_GAIN >= proved.l1_bound:
            break
    if faults := claims.too_sharp_for(proved) + faults:
        raise NoAnswerError(f"The certificate fails to verify: {'; '.join(faults)}.")
    return replace(proved, traced=document.get("traced", False))
