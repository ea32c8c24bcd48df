"""A quantity and evidence for its value, to a proved enclosure."""

from typing import NamedTuple

from flint import arb

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import enclose
from acim.checker.claims.pressure import enclose_dimension, enclose_pressure
from acim.checker.claims.system import Evidence, OntoSystem
from acim.checker.claims.variance import enclose_variance
from acim.checker.claims.wirsing import enclose_second_eigenvalue
from acim.checker.theorems.setting import enclosing
from acim.checker.witness.rounding import Enclosure, as_text, enclosure
from acim.errors import InputError, NoAnswerError, quoted
from acim.formula.balls import Ball, working_precision

QUANTITIES = {"dimension": "", "escape rate": "", "pressure": " at t = ", "variance": " of ", "second eigenvalue": ""}
"""Each with the words that lead to its argument, if it has one."""
_LARGEST_T = 100


class Quantity(NamedTuple):
    name: str
    argument: str = ""
    """As stored text."""

    @property
    def label(self) -> str:
        return f"{self.name}{QUANTITIES[self.name]}{self.argument}"


def power_in(system: OntoSystem, quantity: Quantity) -> Ball:
    """The t of a pressure, or of the escape rate."""
    t = enclose(system.definition.observable(quantity.argument), {}) if quantity.name == "pressure" else arb(1)
    if t is None or not abs(t) <= _LARGEST_T:
        raise InputError(f"t must be a number between -{_LARGEST_T} and {_LARGEST_T}, not {quoted(quantity.argument)}.")
    return t


def _enclosed(system: OntoSystem, quantity: Quantity, evidence: Evidence) -> Ball:
    if quantity.name == "variance":
        return enclose_variance(system, system.definition.observable(quantity.argument), evidence)
    if quantity.name == "dimension":
        return enclose_dimension(system, evidence)
    if quantity.name == "second eigenvalue":
        return enclose_second_eigenvalue(system, evidence)
    sign = {"pressure": 1, "escape rate": -1}[quantity.name]
    return sign * enclose_pressure(system, power_in(system, quantity), evidence)


def proved_claim(system: OntoSystem, quantity: Quantity, evidence: Evidence, digits: int | None) -> Enclosure:
    degree = max(witness.degree for witness in evidence.witnesses)
    with working_precision(max(system.precision, evidence.effort.precision(degree))), enclosing():
        found = _enclosed(system, quantity, evidence)
        if not abs(found) < 1e300:
            raise UnprovedError("witness", f"It leaves the {quantity.name} unbounded.")
        pair = enclosure(found, digits, f"The {quantity.name}")
    low, high = pair
    if quantity.name in ("dimension", "escape rate", "variance"):
        low = max(low, type(low)(0))
    return low, min(high, type(high)(1)) if quantity.name == "dimension" else high  # type: ignore[return-value]


def confirmed_claim(
    system: OntoSystem, quantity: Quantity, evidence: Evidence, claimed: Enclosure, digits: int | None
) -> Enclosure:
    """What is proved, if it is all that is claimed."""
    proved = proved_claim(system, quantity, evidence, digits)
    if not claimed[0] <= proved[0] <= proved[1] <= claimed[1]:
        raise NoAnswerError(
            f"The certificate fails to verify: it puts {quoted(quantity.label)} in {as_text(claimed)}, and the proof "
            f"gives only {as_text(proved)}."
        )
    return proved
