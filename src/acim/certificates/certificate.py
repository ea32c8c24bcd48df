"""A proved bound on the error of a density."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

from flint import arb

from acim import limits
from acim.branches.reading.written import places_in
from acim.checker import UnprovedError
from acim.checker.branches.definition import stored_definition, straight_intervals
from acim.checker.operator.residual import Residual
from acim.checker.operator.tails import settled
from acim.checker.statistics.exponent import enclose_exponent
from acim.checker.statistics.means import enclose_mean
from acim.checker.theorems.setting import Setting, setting_of
from acim.checker.witness.distance import distance_to_witness
from acim.checker.witness.effort import USUAL, Effort
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure, as_data, as_text, enclosure, float_above, rounded_up
from acim.checker.witness.stored import witness_as_data
from acim.density.documents import write_document
from acim.density.stored_functions import function_as_data
from acim.docstrings import verb
from acim.errors import InputError, plain, quoted
from acim.formula.balls import UnboundedError, ball, exact_value
from acim.formula.evaluation import working_precision
from acim.formula.expression import X
from acim.formula.text.parser import parse
from acim.formula.text.reading import reading
from acim.maps.core import MapCore
from acim.maps.interval_map import IntervalMap
from acim.maps.stored_text import restated_observable
from acim.numerics.piecewise import Piecewise
from acim.output import PathLike, html_table

FORMAT_VERSION = 2
_FLOAT_ACCURACY = 1e-20
"""A finer one would not show in an enclosure by floats."""
_TRACED = (
    "the proof is of this traced text, not of the Python code: a trace rounds floats to fractions, and leaves out "
    "what happens on an exception or a NaN"
)


def _shown(value: Any) -> str:
    """On one line. A line break is marked, since it ends a comment."""
    text = value if isinstance(value, str) else f"[{', '.join(value)}]"
    return " ".join(plain(text.strip().replace("\n", " ⏎ ")).split())


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that the map has one invariant density, and that it is within `l1_bound` of the one given."""

    map: IntervalMap
    """The map that the proof is about."""
    _function: Piecewise
    _witness: Witness
    l1_bound: float
    """Proved, and rounded up."""
    constants: dict[str, float]
    """Those of the theorem in docs/proofs.md, for the domain scaled to [0, 1], each rounded up."""
    mirrored: bool
    """Whether the branches are concave, so that the constants are those of the mirror image."""
    _witness_error: float
    _least_constants: dict[str, float]
    """A smaller float is proved to be on the wrong side of the truth, even allowing for its own rounding."""
    means: dict[str, Enclosure] = field(default_factory=dict)
    """Enclosures that `with_means` added, which `save` stores."""
    theorem: str = "convex"
    """The proof uses "convex", "onto" or "covering"."""
    digits: int | None = None
    """If given, enclosures are pairs of `decimal.Decimal` that are at most 10^-digits apart."""
    _effort: Effort = USUAL
    _cut: float | None = None
    traced: bool = False
    """Whether the map was Python code. The proof is then about the text of its trace, and not about that code."""

    @property
    def definition(self) -> dict[str, Any]:
        """The formulas, parameters, domain and steps that the proof is about. A name is only a label."""
        stored, straight = stored_definition(self.map.core), straight_intervals(self.map.core.without_iterates[0])
        source = {key: value for key, value in stored["source"].items() if key != "name"}
        remarks = {"linear_on": straight, "traced": self.traced}
        return {**source, "steps": stored["steps"], **{key: value for key, value in remarks.items() if value}}

    def _definition_rows(self) -> list[tuple[str, str]]:
        definition = self.definition
        rows = [("formula", _shown(definition["map"]))] if "map" in definition else []
        for position, branch in enumerate(definition.get("branch", []), 1):
            index = f", for {_shown(branch['index'])}" if "index" in branch else ""
            rows.append((f"branch {position}", f"{_shown(branch['formula'])} on {_shown(branch['interval'])}{index}"))
        rows += [("points", ", ".join(map(_shown, definition["points"])))] if "points" in definition else []
        rows += [("parameter", f"{_shown(name)} = {_shown(value)}") for name, value in definition["parameters"].items()]
        rows.append(("domain", _shown(definition["domain"])))
        for operation, argument in definition["steps"]:
            rows.append(("then", f"{operation} {argument}"))
            if operation == "truncate":
                rows += [("linear branch", f"rising and onto, on {_shown(each)}") for each in definition["linear_on"]]
        return rows

    @property
    def _accuracy(self) -> float:
        return _FLOAT_ACCURACY if self.digits is None else 10.0 ** -(self.digits + 7)

    @verb
    def mean(self, observable: str) -> Enclosure:
        """Proved lower and upper bounds on the mean of an observable under the true density.

        Args:
            observable: A bounded formula in x, as text.

        Raises:
            NoAnswerError: It is not proved bounded, or not enclosed to `digits`.

        Example:
            >>> low, high = acim.certify("doubling").mean("x^2")
            >>> low <= 1 / 3 <= high < low + 1e-14
            True
        """
        if not isinstance(observable, str):
            raise InputError(f"A proof needs the observable as formula text, not {quoted(observable)}.")
        with reading("The observable"):
            expr = parse(observable, {"x": X, **self.map.core.parameters}, places_in(self.map.core.domain))
        effort = Effort(self._accuracy)
        with working_precision(effort.precision(self._witness.degree)):
            found = enclose_mean(expr, self.map.core.domain, self._witness.fresh(), ball(self._witness_error), effort)
            return enclosure(found, self.digits, f"The mean of {quoted(observable)}")

    def lyapunov_exponent(self) -> Enclosure:
        """Proved lower and upper bounds on the Lyapunov exponent, the mean of log|tau'| under the true density."""
        setting = setting_of(self.map.core, self.theorem, self.digits, self._cut)
        effort = Effort(min(max(self._accuracy, self._witness_error / 1e4), 1e-8))
        with working_precision(max(setting.precision, effort.precision(self._witness.degree))), _enclosing():
            witness, error = self._witness.fresh(setting.mirrored), ball(self._witness_error)
            terms = settled(setting.terms, witness, effort.accuracy, logarithmic=True)
            found = enclose_exponent(terms, witness, error, setting.theorem.ceiling, effort)
            return enclosure(setting.iterate * found, self.digits, "The exponent")

    def with_means(self, observables: Iterable[str]) -> Certificate:
        """This certificate with the enclosures of these observables' means in `means`."""
        texts = [observables] if isinstance(observables, str) else observables
        return replace(self, means={**self.means, **{text: self.mean(text) for text in texts}})

    def save(self, path: PathLike) -> None:
        """Store the certificate as JSON; `acim.verify_certificate` proves it again."""
        core = self.map.core
        content = {
            "map": stored_definition(self.map.core),
            **({"traced": True} if self.traced else {}),
            **{key: getattr(self, key) for key in ("theorem", "digits", "l1_bound", "constants", "mirrored")},
            "means": {
                restated_observable(text, core.domain, core.parameters, False): as_data(pair)
                for text, pair in self.means.items()
            },
            "accuracy": self._effort.accuracy,
            "function": function_as_data(self._function, self.map.core.domain),
            "witness": witness_as_data(self._witness),
        }
        write_document(path, "certificate", FORMAT_VERSION, content)

    def _summary(self) -> list[tuple[str, str]]:
        pieces, degree = len(self._function.coefficients), self._function.degree
        whose = "the true density" if self.map.truncated_at is None else "the truncated map's density"
        constants = ", ".join(f"{name} = {value:.6g}" for name, value in self.constants.items())
        return [
            ("name", f"{self.map.name} (only a label; the proof is of what follows)"),
            *[("traced", _TRACED)] * self.traced,
            *self._definition_rows(),
            ("density", f"degree {degree} on {pieces:,} piece{'s' * (pieces != 1)}"),
            ("proved bound", f"{self.l1_bound!r} in L1, from {whose}"),
            ("theorem", self.theorem),
            ("constants", constants + " (of the mirror image)" * self.mirrored),
            *((f"mean of {_shown(text)}", f"proved in {as_text(pair)}") for text, pair in self.means.items()),
        ]

    def __repr__(self) -> str:
        what = "; ".join(f"{label} {text}" for label, text in self._definition_rows())
        trace = "the traced text " * self.traced
        return f"<Certificate for {trace}{quoted(what, 300)}: L1 error proved at most {self.l1_bound!r}>"

    def _repr_html_(self) -> str:
        return html_table("Certificate", self._summary())


@contextmanager
def _enclosing() -> Iterator[None]:
    try:
        yield
    except UnboundedError:
        raise UnprovedError("inverses", "A branch could not be enclosed at its ends.") from None


def _witness_error(setting: Setting, witness: Witness, effort: Effort) -> float:
    with working_precision(max(setting.precision, effort.precision(witness.degree))), _enclosing():
        oriented = witness.fresh(setting.mirrored)
        residual = Residual.of(settled(setting.terms, oriented, effort.accuracy), oriented, effort)
        error = setting.theorem.distance(residual, oriented) + abs(oriented.integral() - 1)
        return rounded_up(error + arb(1e-300), 4)


def prove(
    tau: IntervalMap,
    function: Piecewise,
    witness: Witness,
    effort: Effort = USUAL,
    theorem: str = "convex",
    digits: int | None = None,
    cut: float | None = None,
) -> Certificate:
    """The certificate for any function on the domain, by way of any witness on [0, 1]."""
    setting = setting_of(tau.core, theorem, digits, cut)
    error = _witness_error(setting, witness, effort)
    if digits is not None and not error < 10.0 ** -(digits + 3):
        raise UnprovedError(
            "digits", f"The density is enclosed only to {error:.1e}. Many digits need analytic branches that are onto."
        )
    with working_precision(effort.precision(max(witness.degree, function.degree))):
        bound = rounded_up(ball(error) + distance_to_witness(function, tau.core.domain, witness.fresh()), 4)
    with working_precision(setting.precision):
        pairs = setting.theorem.constants.items()
        constants = {name: float_above(exact_value(used)) for name, (used, _) in pairs}
        floors = {name: max(float(exact_value(least.lower())), 0.0) for name, (_, least) in pairs}
    proof = Certificate(
        tau, function, witness, bound, constants, setting.mirrored, error, floors, {}, theorem, digits, effort, cut
    )
    return replace(proof, traced=tau.core.origin is not None)


def read_digits(core: MapCore, digits: object) -> int | None:
    if digits is None:
        return None
    if any(family.count is None for family in core.families):
        return limits.whole_number(digits, "digits, with infinitely many branches,", most=limits.DIGITS_OF_INFINITE_MAP)
    return limits.whole_number(digits, "digits", most=limits.DIGITS)
