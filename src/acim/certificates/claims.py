"""Numbers that are each proved from evidence of their own: searching for it, and storing it."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from acim.certificates.search.advising import advice_for
from acim.certificates.search.choosing import check_formulas
from acim.certificates.search.eigenfunctions import (
    dimension_evidence,
    pressure_evidence,
    second_eigenvalue_evidence,
    variance_evidence,
)
from acim.certificates.search.proposing import target_for
from acim.certificates.search.written import stored_definition
from acim.certificates.stored_parts import check_keys, effort_from_data, enclosure_from_data
from acim.certificates.stored_witness import decimal_text, exact_number, witness_as_data, witness_from_data
from acim.checker import UnprovedError
from acim.checker.claims.deciding import QUANTITIES, Quantity, confirmed_claim, power_in, proved_claim
from acim.checker.claims.system import Evidence, OntoSystem
from acim.checker.definition.reading import read_definition
from acim.checker.witness.rounding import Enclosure, as_data
from acim.errors import InputError, LimitError, quoted
from acim.formula.balls import UnboundedError, working_precision
from acim.formula.expression import X
from acim.formula.text.parser import restated
from acim.maps.core import MapCore

MOST_CLAIMS = 1000
_KEYS = ("quantity", "argument", "enclosure", "accuracy", "number", "witnesses")


class Claim(NamedTuple):
    quantity: Quantity
    enclosure: Enclosure
    evidence: Evidence


@dataclass
class _ProvedSystems:
    systems: dict[tuple[str, int | None], OntoSystem] = field(default_factory=dict)


def system_of(core: MapCore, digits: int | None, written: dict[str, Any] | None = None) -> OntoSystem:
    """The proof is about the stored map `written`, by default that of `core`. The advice comes from `core`."""
    check_formulas(core)
    written = stored_definition(core) if written is None else written
    known, key = core.memory.of(_ProvedSystems).systems, (json.dumps(written), digits)
    if key not in known:
        OntoSystem.check_covered(definition := read_definition(written))
        known[key] = OntoSystem.of(definition, advice_for(core, definition), digits)
    return known[key]


def searched(system: OntoSystem, quantity: Quantity, digits: int | None) -> Evidence:
    target = target_for(digits)
    try:
        with working_precision(system.precision):
            if quantity.name == "variance":
                return variance_evidence(system, system.definition.observable(quantity.argument), target)
            if quantity.name == "dimension":
                return dimension_evidence(system, target)
            if quantity.name == "second eigenvalue":
                return second_eigenvalue_evidence(system, target)
            return pressure_evidence(system, power_in(system, quantity), target)
    except UnboundedError:
        raise UnprovedError("witness", f"The {quantity.name} could not be solved for in raised precision.") from None


def claim_of(system: OntoSystem, quantity: Quantity, digits: int | None) -> Claim:
    evidence = searched(system, quantity, digits)
    return Claim(quantity, proved_claim(system, quantity, evidence, digits), evidence)


def claim_as_data(claim: Claim) -> dict[str, Any]:
    (name, argument), evidence = claim.quantity, claim.evidence
    return {
        "quantity": name,
        **({"argument": argument} if QUANTITIES[name] else {}),
        "enclosure": as_data(claim.enclosure),
        "accuracy": evidence.effort.accuracy,
        "number": decimal_text(evidence.number),
        "witnesses": list(map(witness_as_data, evidence.witnesses)),
    }


def _claim_from_data(data: Any, core: MapCore, digits: int | None) -> Claim:
    if (name := data["quantity"]) not in QUANTITIES:
        raise InputError(f"It is damaged: nothing here proves the quantity {quoted(name)}.")
    check_keys(data, [key for key in _KEYS if key != "argument" or QUANTITIES[name]], f"in the claim on its {name}")
    argument, number = data["argument"] if QUANTITIES[name] else "", exact_number(data["number"])
    if not (isinstance(argument, str) and len(data["witnesses"]) == 1 + (name == "variance") and abs(number) < 10**4):
        raise InputError(f"It is damaged: the claim on its {name} has a wrong argument, number or list of witnesses.")
    for witness in data["witnesses"]:
        check_keys(witness, ("edges", "coefficients"), "in a witness")
    witnesses, effort = tuple(map(witness_from_data, data["witnesses"])), effort_from_data(data["accuracy"], digits)
    pair = enclosure_from_data(data["enclosure"], digits)
    # It names the claim, so it must mean the same when it is typed.
    argument = restated(argument, {"x": X, **core.parameters}, stored=True)
    return Claim(Quantity(name, argument), pair, Evidence(number, witnesses, effort))


def claims_from_data(data: Any, core: MapCore, digits: int | None) -> list[Claim]:
    """They are not yet proved."""
    if len(data) > MOST_CLAIMS:
        raise LimitError(f"The number of its claims is past the limit of {MOST_CLAIMS:,}.")
    claims = [_claim_from_data(each, core, digits) for each in data]
    if len({claim.quantity for claim in claims}) < len(claims):
        raise InputError("It has two readings: it claims one quantity twice.")
    return claims


def confirmed(system: OntoSystem, claim: Claim, digits: int | None) -> Claim:
    return claim._replace(enclosure=confirmed_claim(system, claim.quantity, claim.evidence, claim.enclosure, digits))
