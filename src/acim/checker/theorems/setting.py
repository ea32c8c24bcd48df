"""A written map and advice, to the proved hypotheses of a theorem."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace

from flint import arb

from acim.checker import UnprovedError
from acim.checker.algebra.products import SideConditionError
from acim.checker.branches.advice import Advice
from acim.checker.branches.provers import BranchProver, OntoProver
from acim.checker.branches.translation import Frame
from acim.checker.definition.model import Definition, ExactInterval
from acim.checker.operator.residual import Residual
from acim.checker.operator.structure import proved_terms
from acim.checker.operator.terms import ProvedTerm, is_onto
from acim.checker.theorems import Theorem
from acim.checker.theorems.convex import convex_theorem
from acim.checker.theorems.convexity import ConvexProver, check_starts
from acim.checker.theorems.covering import covering_theorem
from acim.checker.theorems.onto import onto_theorem
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.errors import InputError
from acim.formula.balls import UnboundedError, working_precision
from acim.formula.expression import ONE, ZERO

THEOREMS = ("convex", "onto", "covering")
FLOAT_DIGITS = 17
_SPARE_DIGITS = 25
_TINY = 1e-100


@dataclass(frozen=True)
class Setting:
    definition: Definition
    linear_on: Sequence[Sequence[ExactInterval]]
    """For the map, or for each choice: where a truncation is linear. The advice chose that, so it must be shown."""
    terms: Sequence[ProvedTerm]
    theorem: Theorem
    mirrored: bool
    """Whether the terms are those of the map's mirror image."""
    precision: int

    @property
    def iterate(self) -> int:
        """The map is this iterate of the one that the terms make."""
        return self.definition.iterate

    @property
    def gain(self) -> float:
        """About how many times a small residual the proved error is."""
        with working_precision(self.precision):
            return float((self.theorem.distance(Residual(arb(_TINY)), Witness.flat()) / _TINY).min(1 / _TINY))


@contextmanager
def enclosing() -> Iterator[None]:
    try:
        yield
    except UnboundedError:
        raise UnprovedError("inverses", "A branch could not be enclosed at its ends.") from None


@contextmanager
def proving_hypotheses(digits: int | None) -> Iterator[int]:
    """At the precision for so many digits, which it gives."""
    places = max(digits or 0, FLOAT_DIGITS) + _SPARE_DIGITS
    try:
        with working_precision(precision := Effort(10.0**-places).precision(places)), enclosing():
            yield precision
    except (SideConditionError, InputError) as cause:
        raise UnprovedError("formula", f"Exact algebra failed on the map's formulas: {cause}") from None


def _convex(
    definition: Definition, advice: Advice, cut: float | None, mirrored: bool
) -> tuple[Sequence[ProvedTerm], Theorem]:
    frame = Frame(definition.domain, mirrored)
    check_starts(terms := proved_terms(definition, advice, frame, ConvexProver), frame)
    return terms, convex_theorem(terms, cut)


def _covering(definition: Definition, advice: Advice) -> tuple[Sequence[ProvedTerm], Theorem]:
    if any(family.count is None for family in advice.families):
        raise UnprovedError("end values", "Infinitely many branches must all be onto, or all convex and rise from 0.")
    terms = proved_terms(definition, advice, Frame(definition.domain, mirrored=False), BranchProver)
    return terms, covering_theorem(terms, definition.iterate)


def onto_terms(definition: Definition, advice: Advice) -> list[ProvedTerm]:
    terms = proved_terms(definition, advice, Frame(definition.domain, mirrored=False), OntoProver)
    if short := [term.branches[0].name for term in terms if not is_onto(term)]:
        raise UnprovedError("end values", f"It is false, or out of reach, that {short[0]} is onto.")
    return terms


def _mixed_terms(definition: Definition, advice: Advice) -> list[ProvedTerm]:
    """Those of all the parts of a random map, each with its probability."""
    frame, terms = Frame(definition.domain, mirrored=False), list[ProvedTerm]()
    chances = [frame.translated(chance) for chance, _ in definition.choices]
    if any(chance.variables for chance in chances):
        raise UnprovedError("probabilities", "They depend on x, and the proof covers only constant ones.")
    if not (all(frame.at_most(ZERO, chance) for chance in chances) and frame.same(sum(chances, ZERO), ONE)):
        raise UnprovedError(
            "probabilities", "They are not exactly a distribution. Write them as exact formulas, such as p and 1 - p."
        )
    for position, (chance, (_, part), own) in enumerate(zip(chances, definition.choices, advice.parts, strict=True), 1):
        if frame.same(chance, ZERO):
            continue
        try:
            part.refuse_unless("truncated")
            if not all(map(frame.same, frame.placed(part.domain), (ZERO, ONE))):
                raise UnprovedError("domain", "Its domain is not exactly that of map 1.")
            if own is None or (probability := frame.value(chance)) is None:
                raise UnprovedError("probabilities", "Its probability is too near 0.")
            terms += [replace(term, probability=probability) for term in onto_terms(part, own)]  # type: ignore[type-var]
        except UnprovedError as error:
            raise UnprovedError(error.step, f"In map {position} of the random map: {error.cause}") from None
    return terms


def _onto(definition: Definition, advice: Advice) -> tuple[Sequence[ProvedTerm], Theorem]:
    terms = _mixed_terms(definition, advice) if definition.choices else onto_terms(definition, advice)
    return terms, onto_theorem(terms)


def proved_setting(
    definition: Definition,
    advice: Advice,
    name: str,
    digits: int | None,
    cut: float | None = None,
    mirrored: bool = False,
) -> Setting:
    """The theorem of this name, with its hypotheses proved. The convex one takes advice on its c and its way up."""
    definition.refuse_unless("iterated", "truncated", *(["random"] if name == "onto" else []))
    mirrored = mirrored and name == "convex"
    with proving_hypotheses(digits) as precision:
        if name == "convex":
            terms, theorem = _convex(definition, advice, cut, mirrored)
        else:
            terms, theorem = (_onto if name == "onto" else _covering)(definition, advice)
    parts = advice.parts if definition.choices else [advice]
    linear_on = [
        [ExactInterval(each.left, each.right) for each in (part.pieces if part else ()) if each.role == "linear"]
        for part in parts
    ]
    return Setting(definition, linear_on, terms, theorem, mirrored, precision)
