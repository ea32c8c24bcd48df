"""What the theorems of this package assume of a map, and what a search hands to them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

from acim.checker import UnprovedError
from acim.checker.branches.advice import Advice
from acim.checker.definition.model import Definition
from acim.checker.operator.enclosures import Summed, summed
from acim.checker.operator.tails import settled
from acim.checker.operator.terms import ProvedTerm, Tilt
from acim.checker.theorems.onto import Expansion, expansion_of
from acim.checker.theorems.setting import onto_terms, proving_hypotheses
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness


@dataclass(frozen=True)
class Evidence:
    """Any gives a true enclosure, and a good one gives a narrow one."""

    number: Fraction
    witnesses: tuple[Witness, ...]
    effort: Effort


@dataclass(frozen=True)
class OntoSystem:
    """The branches of the map before any iterate: analytic and onto, with an iterate that expands, and maybe gaps."""

    definition: Definition
    terms: Sequence[ProvedTerm]
    expansion: Expansion
    precision: int

    @staticmethod
    def check_covered(definition: Definition) -> None:
        definition.refuse_unless(*(["open"] if definition.is_open else ["iterated", "truncated"]))

    @staticmethod
    def of(definition: Definition, advice: Advice, digits: int | None) -> OntoSystem:
        OntoSystem.check_covered(definition)
        with proving_hypotheses(digits) as precision:
            if not (terms := onto_terms(definition, advice)):
                raise UnprovedError("tiling", "No branch is left.")
            return OntoSystem(definition, terms, expansion_of(terms), precision)

    def residual(self, witness: Witness, tilt: Tilt, effort: Effort) -> Summed:
        """L h - h, for the operator with the tilt's weights and with every member of every family."""
        found = summed(settled(self.terms, witness, effort.accuracy, tilt=tilt), witness, effort, tilt=tilt)
        if found.short_tails:
            name = found.short_tails[0].branches[0].name
            raise UnprovedError("tails", f"The far members of {name} do not settle to a series in one variable.")
        return found
