"""Choosing the theorem for a map, and proving its hypotheses."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from flint import arb

from acim.checker import UnprovedError
from acim.checker.algebra.products import SideConditionError
from acim.checker.branches.definition import shown_families
from acim.checker.branches.provers import BranchProver, OntoProver
from acim.checker.branches.translation import Frame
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
from acim.formula.balls import UnboundedError
from acim.formula.evaluation import floats, working_precision
from acim.maps.core import MapCore

THEOREMS = ("convex", "onto", "covering")
FLOAT_DIGITS = 17
_SPARE_DIGITS = 25
_TINY, _FAIR_GAIN = 1e-100, 1e12


@dataclass(frozen=True)
class Setting:
    terms: Sequence[ProvedTerm]
    theorem: Theorem
    mirrored: bool
    """Whether the terms are those of the map's mirror image."""
    iterate: int
    """The map is this iterate of the one that the terms make."""
    precision: int

    @property
    def gain(self) -> float:
        """About how many times a small residual the proved error is."""
        with working_precision(self.precision):
            return float((self.theorem.distance(Residual(arb(_TINY)), Witness.flat()) / _TINY).min(1 / _TINY))


@dataclass
class _ProvedSettings:
    settings: dict[tuple[str, int, float | None], Setting] = field(default_factory=dict)


def check_in_scope(core: MapCore) -> None:
    if core.kind or "choice" in core.written:
        raise UnprovedError("formula", f"The map is {core.kind or 'random'}, which no proof here covers.")
    if core.changes_domain:
        raise UnprovedError(
            "domain", "The domain is infinite, or the map was cut down to an attractor. Write it as a map of its own."
        )
    if core.opaque:
        raise UnprovedError(
            "formula", "The map is made of Python functions, of which nothing can be proved. Write it as formula text."
        )
    core = core.without_iterates[0]
    if any(operation == "iterate" for operation, _ in core.steps):
        raise UnprovedError("formula", "The map is a truncated iterate. Truncate it first, and iterate it then.")
    if core.locator.nests:
        raise UnprovedError("tiling", "The map has a family with two indices, which no proof here covers.")


def _looks_concave(core: MapCore) -> bool:
    """A guess at which way to look; a wrong one can only make the proof fail."""
    domain, heads = core.domain, [family.head for family in core.families]
    sag = sum(
        float(((head.low + head.high) / 2 - floats(head.at(head.family.formula, [0.5]))[:, 0]) @ head.width)
        for head in heads
    )
    if abs(sag) > 1e-15 * domain.scale * domain.length:
        return sag < 0
    # Linear pieces: a kink or a short branch decides.
    locator = core.locator
    starts, stops = locator.end_values.T
    slopes = (stops - starts) / np.maximum(locator.right - locator.left, 1e-300)
    convex_kinks = (np.abs(starts[1:] - stops[:-1]) < 1e-12 * domain.scale) & (slopes[1:] > slopes[:-1])
    may_be_convex = np.all((starts == domain.low) | np.append(False, convex_kinks))
    return bool(not may_be_convex and stops[-1] == domain.high)


def _convex(core: MapCore, cut: float | None) -> tuple[Sequence[ProvedTerm], Theorem, bool]:
    frame = Frame(core.domain, _looks_concave(core))
    check_starts(terms := proved_terms(shown_families(core), frame, ConvexProver), frame)
    return terms, convex_theorem(terms, cut), frame.mirrored


def _expanding(core: MapCore, name: str, iterate: int) -> tuple[Sequence[ProvedTerm], Theorem, bool]:
    if name == "covering" and any(family.count is None for family in core.families):
        raise UnprovedError("end values", "Infinitely many branches must all be onto, or all convex and rise from 0.")
    terms = proved_terms(
        shown_families(core), Frame(core.domain, mirrored=False), OntoProver if name == "onto" else BranchProver
    )
    if name == "covering":
        return terms, covering_theorem(terms, iterate), False
    if short := [term.branches[0].name for term in terms if not is_onto(term)]:
        raise UnprovedError("end values", f"It is false, or out of reach, that {short[0]} is onto.")
    return terms, onto_theorem(terms), False


def setting_of(core: MapCore, name: str, digits: int | None, cut: float | None = None) -> Setting:
    """`cut` is the convex theorem's c, if one is preferred."""
    check_in_scope(core)
    known, places = core.memory.of(_ProvedSettings).settings, max(digits or 0, FLOAT_DIGITS) + _SPARE_DIGITS
    if (name, places, cut) not in known:
        (base, iterate), precision = core.without_iterates, Effort(10.0**-places).precision(places)
        try:
            with working_precision(precision):
                found = _convex(base, cut) if name == "convex" else _expanding(base, name, iterate)
        except UnboundedError:
            raise UnprovedError("inverses", "A branch could not be enclosed at its ends.") from None
        except (SideConditionError, InputError) as cause:
            raise UnprovedError("formula", f"Exact algebra failed on the map's formulas: {cause}") from None
        known[name, places, cut] = Setting(*found, iterate, precision)
    return known[name, places, cut]


def _likely_theorems(core: MapCore) -> list[str]:
    """Judged in floats. If all fail, the error of the last is the most telling."""
    rising = all(family.head.rising.all() for family in core.families)
    finite = all(family.count is not None for family in core.families)
    onto = ["onto"] * core.table.onto
    return ["convex"] * rising + onto + ["covering"] * (finite or not (rising or onto))


def best_setting(core: MapCore, digits: int | None) -> Setting:
    """By the first theorem that applies, unless its constants are vast and a later one's are smaller."""
    check_in_scope(core)
    found, failures = [], []
    for name in _likely_theorems(core.without_iterates[0]):
        try:
            found.append(setting_of(core, name, digits))
        except UnprovedError as failure:
            failures.append((name, failure))
        if found and (found[-1].theorem.name == "convex" or found[-1].gain < _FAIR_GAIN):
            break
    if found:
        return min(found, key=lambda setting: setting.gain)
    (name, error), *others = failures
    others = [each for each in others if each[1].cause != error.cause][:1]
    if name != "convex" or not others:
        raise error
    raise UnprovedError(others[0][1].step, f"{others[0][1].cause} The proof for convex maps fails too: {error.cause}")
