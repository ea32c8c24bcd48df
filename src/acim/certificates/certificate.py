"""A proved bound on the error of a density."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from acim import limits
from acim.branches.reading.written import places_in
from acim.certificates.search.choosing import setting_of
from acim.certificates.search.written import stored_definition
from acim.certificates.showing import Rows, read_rows, shown, written_rows
from acim.checker.definition.model import Definition, bracketed
from acim.checker.density import proved_bound, proved_exponent, proved_mean
from acim.checker.theorems.setting import Setting
from acim.checker.witness.effort import USUAL, Effort
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure, as_data, as_text
from acim.checker.witness.stored import witness_as_data
from acim.density.documents import write_document
from acim.density.stored_functions import function_as_data
from acim.docstrings import verb
from acim.errors import InputError, quoted
from acim.formula.expression import X
from acim.formula.printing import to_text
from acim.formula.text.parser import parse
from acim.formula.text.reading import reading
from acim.maps.core import MapCore
from acim.maps.interval_map import IntervalMap
from acim.maps.stored_text import restated_definition, restated_observable
from acim.numerics.piecewise import Piecewise
from acim.output import PathLike, html_table

FORMAT_VERSION = 3
_TRACED = (
    "the proof is of this traced text, not of the Python code: a trace rounds floats to fractions, and leaves out "
    "what happens on an exception or a NaN"
)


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
    _written: dict[str, Any] | None = None
    """The stored map that the checker read. Certificates that earlier releases pickled have none."""

    @property
    def _stored(self) -> dict[str, Any]:
        return self._written or stored_definition(self.map.core)

    @property
    def _read(self) -> Definition:
        return self._setting.definition

    @property
    def _setting(self) -> Setting:
        return setting_of(self.map.core, self.theorem, self.digits, self._cut, self._stored)

    @property
    def definition(self) -> dict[str, Any]:
        """The formulas, parameters, domain and steps that the proof is about. A name is only a label."""
        stored = restated_definition(self._stored, stored=True)
        table = {key: value for key, value in stored["source"].items() if key != "name"} | {"steps": stored["steps"]}
        table |= {"domain": table["restricted_to"]} if "restricted_to" in table else {}
        for each, spans in zip(table.get("choice", [table]), self._setting.linear_on, strict=True):
            each |= {"linear_on": [[to_text(end) for end in span] for span in spans]} if spans else {}
        return table | ({"traced": True} if self.traced else {})

    @property
    def as_read(self) -> list[str]:
        """The map as the checker read it, with the parameters put in, and with brackets around every operation."""
        return self._read.lines()

    def _stored_observable(self, text: str) -> str:
        return restated_observable(text, self.map.core.domain, self.map.core.parameters, False)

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
            parse(observable, {"x": X, **self.map.core.parameters}, places_in(self.map.core.domain))
        return proved_mean(
            self._read, self._stored_observable(observable), self._witness, self._witness_error, self.digits
        )

    def lyapunov_exponent(self) -> Enclosure:
        """Proved lower and upper bounds on the Lyapunov exponent, the mean of log|tau'| under the true density."""
        return proved_exponent(self._setting, self._witness, self._witness_error, self.digits)

    def with_means(self, observables: Iterable[str]) -> Certificate:
        """This certificate with the enclosures of these observables' means in `means`."""
        texts = [observables] if isinstance(observables, str) else observables
        return replace(self, means={**self.means, **{text: self.mean(text) for text in texts}})

    def save(self, path: PathLike) -> None:
        """Store the certificate as JSON; `acim.verify_certificate` proves it again."""
        content = {
            "map": self._stored,
            **({"traced": True} if self.traced else {}),
            **{key: getattr(self, key) for key in ("theorem", "digits", "l1_bound", "constants", "mirrored")},
            "means": {self._stored_observable(text): as_data(pair) for text, pair in self.means.items()},
            "accuracy": self._effort.accuracy,
            "function": function_as_data(self._function, self.map.core.domain),
            "witness": witness_as_data(self._witness),
        }
        write_document(path, "certificate", FORMAT_VERSION if self._read.choices else 2, content)

    def _mean_rows(self, text: str) -> Rows:
        observable = bracketed(self._read.observable(self._stored_observable(text)))
        return [(f"mean of {shown(text)}", f"proved in {as_text(self.means[text])}"), ("read as", observable)]

    def _summary(self) -> list[tuple[str, str]]:
        pieces, degree = len(self._function.coefficients), self._function.degree
        whose = "the true density" if self.map.truncated_at is None else "the truncated map's density"
        constants = ", ".join(f"{name} = {value:.6g}" for name, value in self.constants.items())
        return [
            ("name", f"{self.map.name} (only a label; the proof is of what follows)"),
            *[("traced", _TRACED)] * self.traced,
            *written_rows(self.definition),
            *read_rows(self._read),
            ("density", f"degree {degree} on {pieces:,} piece{'s' * (pieces != 1)}"),
            ("proved bound", f"{self.l1_bound!r} in L1, from {whose}"),
            ("theorem", self.theorem),
            ("constants", constants + " (of the mirror image)" * self.mirrored),
            *(row for text in self.means for row in self._mean_rows(text)),
        ]

    def __repr__(self) -> str:
        what = "; ".join(f"{label} {text}" for label, text in written_rows(self.definition))
        read = quoted("; ".join(self.as_read), 300)
        trace = "the traced text " * self.traced
        return (
            f"<Certificate for {trace}{quoted(what, 300)}, read as {read}: L1 error proved at most {self.l1_bound!r}>"
        )

    def _repr_html_(self) -> str:
        return html_table("Certificate", self._summary())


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
    setting, written = setting_of(tau.core, theorem, digits, cut), stored_definition(tau.core)
    bound, error, constants, floors = proved_bound(setting, function, witness, effort, digits)
    traced = any(each.origin is not None for each in tau.core.maps)
    proof = Certificate(tau, function, witness, bound, constants, setting.mirrored, error, floors, {}, theorem, digits)
    return replace(proof, _effort=effort, _cut=cut, traced=traced, _written=written)


def read_digits(core: MapCore, digits: object) -> int | None:
    if digits is None:
        return None
    if any(family.count is None for family in core.families):
        return limits.whole_number(digits, "digits, with infinitely many branches,", most=limits.DIGITS_OF_INFINITE_MAP)
    return limits.whole_number(digits, "digits", most=limits.DIGITS)
