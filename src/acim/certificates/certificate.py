"""A proved bound on the error of a density."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from acim import limits
from acim.branches.reading.written import places_in
from acim.certificates.claims import MOST_CLAIMS, Claim, claim_as_data, claim_of, system_of
from acim.certificates.search.choosing import definition_of, setting_of
from acim.certificates.search.written import stored_definition
from acim.certificates.showing import Rows, constant_text, read_rows, shown, written_rows
from acim.certificates.stored_witness import witness_as_data
from acim.checker.claims.deciding import Quantity
from acim.checker.definition.model import Definition, ExactInterval, bracketed
from acim.checker.density import proved_bound, proved_exponent, proved_mean
from acim.checker.theorems.setting import THEOREMS, Setting
from acim.checker.witness.effort import USUAL, Effort
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure, as_data, as_text
from acim.density.documents import write_document
from acim.density.stored_functions import function_as_data
from acim.docstrings import verb
from acim.errors import InputError, LimitError, quoted
from acim.formula.expression import X
from acim.formula.printing import to_text
from acim.formula.text.parser import parse, restated
from acim.formula.text.reading import Constant, read_constant, reading
from acim.maps.core import MapCore
from acim.maps.interval_map import IntervalMap
from acim.maps.stored_text import restated_definition
from acim.numerics.piecewise import Piecewise
from acim.output import PathLike, html_table

FORMAT_VERSION = 3
_TRACED = (
    "the proof is of this traced text, not of the Python code: a trace rounds floats to fractions, and leaves out "
    "what happens on an exception or a NaN"
)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that the map has one invariant density, and that it is within `l1_bound` of the one given.

    That of an open map proves its dimension and its escape rate, and nothing of a density.
    """

    map: IntervalMap
    """The map that the proof is about."""
    _function: Piecewise
    _witness: Witness
    l1_bound: float
    """Proved, and rounded up. It is infinite for an open map."""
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
    """The proof uses "convex", "onto", "covering", "noise" or, for an open map, "pressure"."""
    digits: int | None = None
    """If given, enclosures are pairs of `decimal.Decimal` that are at most 10^-digits apart."""
    _effort: Effort = USUAL
    _cut: float | None = None
    traced: bool = False
    """Whether the map was Python code. The proof is then about the text of its trace, and not about that code."""
    _written: dict[str, Any] | None = None
    """The stored map that the checker read. Certificates that earlier releases pickled have none."""
    _claims: tuple[Claim, ...] = ()

    @property
    def _stored(self) -> dict[str, Any]:
        return self._written or stored_definition(self.map.core)

    @property
    def _read(self) -> Definition:
        return definition_of(self.map.core, self._stored)

    @property
    def _linear_on(self) -> Sequence[Sequence[ExactInterval]]:
        """Only a truncation needs the setting, which an unpickled certificate must prove again."""
        parts = [part for _, part in self._read.choices] or [self._read]
        return self._setting.linear_on if any(part.truncated for part in parts) else [()] * len(parts)

    @property
    def _setting(self) -> Setting:
        return setting_of(self.map.core, self.theorem, self.digits, self._cut, self._stored)

    @property
    def definition(self) -> dict[str, Any]:
        """The formulas, parameters, domain and steps that the proof is about. A name is only a label."""
        stored = restated_definition(self._stored, stored=True)
        table = {key: value for key, value in stored["source"].items() if key != "name"} | {"steps": stored["steps"]}
        table |= {"domain": table["restricted_to"]} if "restricted_to" in table else {}
        for each, spans in zip(table.get("choice", [table]), self._linear_on, strict=True):
            each |= {"linear_on": [[to_text(end) for end in span] for span in spans]} if spans else {}
        return table | ({"traced": True} if self.traced else {})

    @property
    def as_read(self) -> list[str]:
        """The map as the checker read it, with the parameters put in, and with brackets around every operation."""
        return self._read.lines(self._linear_on)

    def _stored_observable(self, text: str) -> str:
        """With the reading that it has when typed. Samples would miss a narrow place where another one differs."""
        return restated(text, {"x": X, **self.map.core.parameters}, stored=False)

    def _checked(self, observable: str) -> str:
        """As stored text."""
        if not isinstance(observable, str):
            raise InputError(f"A proof needs the observable as formula text, not {quoted(observable)}.")
        with reading("The observable"):
            parse(observable, {"x": X, **self.map.core.parameters}, places_in(self.map.core.domain))
        return self._stored_observable(observable)

    def _pressure_at(self, t: Constant) -> Quantity:
        with reading("t"):
            power = read_constant(t, self.map.core.parameters)
        return Quantity("pressure", self._stored_observable(t if isinstance(t, str) else to_text(power)))

    def _claim(self, quantity: Quantity) -> Claim:
        known = next((claim for claim in self._claims if claim.quantity == quantity), None)
        return known or claim_of(system_of(self.map.core, self.digits, self._stored), quantity, self.digits)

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
        return proved_mean(self._read, self._checked(observable), self._witness, self._witness_error, self.digits)

    def lyapunov_exponent(self) -> Enclosure:
        """Proved lower and upper bounds on the Lyapunov exponent, the mean of log|tau'| under the true density."""
        return proved_exponent(self._setting, self._witness, self._witness_error, self.digits)

    @verb
    def birkhoff_variance(self, observable: str) -> Enclosure:
        """Proved lower and upper bounds on the variance of a sum of n values along an orbit, over n, in the limit.

        Args:
            observable: A formula in x, as text, that is analytic on the whole domain.

        Raises:
            NoAnswerError: The branches are not proved analytic and onto, or the observable is not proved analytic.

        Example:
            >>> print(*acim.certify("lanford", digits=20).birkhoff_variance("x^2"))
            0.3601094861991606728988 0.3601094861991606728989
        """
        return self._claim(Quantity("variance", self._checked(observable))).enclosure

    @verb
    def pressure(self, t: Constant = 1) -> Enclosure:
        """Proved lower and upper bounds on the pressure of `-t log|tau'|`. An open map's is that of the survivors.

        Args:
            t: A number, or text such as "3/4". A float stands for its shortest decimal or simple fraction.

        Raises:
            NoAnswerError: The branches are not proved analytic and onto, or the pressure is infinite.

        Example:
            >>> print(*acim.certify("lanford", digits=10).pressure(2))
            -0.614115128327 -0.614115128326
        """
        return self._claim(self._pressure_at(t)).enclosure

    def dimension(self) -> Enclosure:
        """Proved lower and upper bounds on the Hausdorff dimension of the points that never escape."""
        return self._claim(Quantity("dimension")).enclosure

    def escape_rate(self) -> Enclosure:
        """Proved lower and upper bounds on the rate: the share that is left after n steps falls like exp(-rate n)."""
        return self._claim(Quantity("escape rate")).enclosure

    def second_eigenvalue(self) -> Enclosure:
        """For the Gauss map: proved bounds on the eigenvalue of its transfer operator that is next to 1 in size."""
        return self._claim(Quantity("second eigenvalue")).enclosure

    @property
    def claims(self) -> dict[str, Enclosure]:
        """The enclosures that `with_claims` added, and an open map's dimension and escape rate. `save` stores them."""
        return {claim.quantity.label: claim.enclosure for claim in self._claims}

    def with_claims(
        self,
        *,
        pressures: Iterable[Constant] | Constant = (),
        variances: Iterable[str] = (),
        second_eigenvalue: bool = False,
    ) -> Certificate:
        """This certificate with more in `claims`: the pressure at each t, and the variance of each observable."""
        powers = pressures if isinstance(pressures, Iterable) and not isinstance(pressures, str) else [pressures]
        texts = [variances] if isinstance(variances, str) else variances
        asked = [*map(self._pressure_at, powers), *(Quantity("variance", self._checked(text)) for text in texts)]
        asked += [Quantity("second eigenvalue")] if second_eigenvalue else []
        quantities = dict.fromkeys([*(claim.quantity for claim in self._claims), *asked])
        if len(quantities) > MOST_CLAIMS:
            raise LimitError(f"The number of claims is past the limit of {MOST_CLAIMS:,}.")
        return replace(self, _claims=tuple(map(self._claim, quantities)))

    def with_means(self, observables: Iterable[str]) -> Certificate:
        """This certificate with the enclosures of these observables' means in `means`."""
        texts = [observables] if isinstance(observables, str) else observables
        return replace(self, means={**self.means, **{text: self.mean(text) for text in texts}})

    def _witness_as_data(self) -> dict[str, Any]:
        return witness_as_data(self._witness)

    def _density_as_data(self) -> dict[str, Any]:
        return {
            **{key: getattr(self, key) for key in ("l1_bound", "constants", "mirrored")},
            "means": {self._stored_observable(text): as_data(pair) for text, pair in self.means.items()},
            "accuracy": self._effort.accuracy,
            "function": function_as_data(self._function, self.map.core.domain),
            "witness": self._witness_as_data(),
        }

    def save(self, path: PathLike) -> None:
        """Store the certificate as JSON; `acim.verify_certificate` proves it again."""
        content = {
            "map": self._stored,
            **({"traced": True} if self.traced else {}),
            "theorem": self.theorem,
            "digits": self.digits,
            **self._density_as_data(),
            **({"claims": list(map(claim_as_data, self._claims))} if self._claims else {}),
        }
        is_old = self.theorem in THEOREMS and not (self._claims or self._read.choices)
        write_document(path, "certificate", 2 if is_old else FORMAT_VERSION, content)

    def _mean_rows(self, text: str) -> Rows:
        observable = bracketed(self._read.observable(self._stored_observable(text)))
        return [(f"mean of {shown(text)}", f"proved in {as_text(self.means[text])}"), ("read as", observable)]

    def _claim_rows(self, claim: Claim) -> Rows:
        rows, argument = (
            [(shown(claim.quantity.label), f"proved in {as_text(claim.enclosure)}")],
            claim.quantity.argument,
        )
        return rows + ([("read as", bracketed(self._read.observable(argument)))] if argument else [])

    def _density_rows(self) -> Rows:
        pieces, degree = len(self._function.coefficients), self._function.degree
        whose = "the true density" if self.map.truncated_at is None else "the truncated map's density"
        constants = ", ".join(
            f"{name} = {constant_text(value, self._least_constants[name])}" for name, value in self.constants.items()
        )
        return [
            ("density", f"degree {degree} on {pieces:,} piece{'s' * (pieces != 1)}"),
            ("proved bound", f"{self.l1_bound!r} in L1, from {whose}"),
            ("theorem", self.theorem),
            ("constants", constants + " (of the mirror image)" * self.mirrored),
            *(row for text in self.means for row in self._mean_rows(text)),
        ]

    def _summary(self) -> list[tuple[str, str]]:
        return [
            ("name", f"{self.map.name} (only a label; the proof is of what follows)"),
            *[("traced", _TRACED)] * self.traced,
            *written_rows(self.definition),
            *read_rows(self.as_read),
            *self._density_rows(),
            *(row for claim in self._claims for row in self._claim_rows(claim)),
        ]

    def _headline(self) -> str:
        return f"L1 error proved at most {self.l1_bound!r}"

    def __repr__(self) -> str:
        what = "; ".join(f"{label} {text}" for label, text in written_rows(self.definition))
        read = quoted("; ".join(self.as_read), 300)
        trace = "the traced text " * self.traced
        return f"<Certificate for {trace}{quoted(what, 300)}, read as {read}: {self._headline()}>"

    def _repr_html_(self) -> str:
        return html_table("Certificate", self._summary())


def is_traced(core: MapCore) -> bool:
    return any(each.origin is not None for each in core.maps)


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
    proof = Certificate(tau, function, witness, bound, constants, setting.mirrored, error, floors, {}, theorem, digits)
    return replace(proof, _effort=effort, _cut=cut, traced=is_traced(tau.core), _written=written)


def read_digits(core: MapCore, digits: object) -> int | None:
    if digits is None:
        return None
    if core.noise:
        return limits.whole_number(digits, "digits, with noise,", most=limits.DIGITS_OF_INFINITE_MAP)
    if any(family.count is None for family in core.families):
        return limits.whole_number(digits, "digits, with infinitely many branches,", most=limits.DIGITS_OF_INFINITE_MAP)
    return limits.whole_number(digits, "digits", most=limits.DIGITS)
