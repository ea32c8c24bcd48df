"""A proved bound on the error of a density."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from decimal import ROUND_CEILING, Context
from fractions import Fraction
from typing import Any

import numpy as np

from acim.branches.domain import Domain
from acim.certificates import UnprovedError
from acim.certificates.bound import best_constants, witness_error
from acim.certificates.distance import distance_to_witness
from acim.certificates.effort import USUAL, Effort
from acim.certificates.means import enclose_mean
from acim.certificates.products import OutOfReachError
from acim.certificates.structure import proved_terms
from acim.certificates.translation import Frame
from acim.certificates.witness import Witness
from acim.density.documents import write_document
from acim.density.result import Density
from acim.density.solving import invariant_density
from acim.density.stored_functions import function_as_data
from acim.dynamics.diagnosis import diagnose
from acim.errors import InputError, NoAnswerError, collecting_warnings, plain, quoted
from acim.formula.balls import Ball, UnboundedError, ball, exact_value
from acim.formula.evaluation import floats, working_precision
from acim.formula.expression import ONE, ZERO, X
from acim.formula.parser import parse
from acim.formula.reading import reading
from acim.maps.files import MapSource, as_map
from acim.maps.interval_map import IntervalMap
from acim.numerics import series
from acim.numerics.piecewise import Piecewise, step_function
from acim.output import PathLike, html_table

FORMAT_VERSION = 1
MOST_TERMS = 400
UNIT_DOMAIN = Domain(ZERO, ONE)


def _float_above(value: Fraction) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def _rounded_up(value: Ball, digits: int) -> float:
    """A float such that both it and its printed decimal are at least the value."""
    if not value.upper() < 1e300:
        raise UnprovedError("rounding", "The result is too large for a float.")
    upper = exact_value(value.upper())
    context = Context(digits, ROUND_CEILING)
    # The slack lets another machine, whose balls differ in the last bits, confirm the same number.
    padded = upper + abs(upper) / 10**14
    return float(context.divide(padded.numerator, padded.denominator))


def _precision(*functions: Piecewise) -> int:
    # Writing a Chebyshev series in powers costs up to 2.6 bits a degree, and squaring it twice that.
    return 256 + 6 * max(function.degree for function in functions)


@dataclass(frozen=True, eq=False, repr=False)
class Certificate:
    """A proof that the map has one invariant density, and that it is within `l1_bound` of the one given."""

    map: IntervalMap
    _function: Piecewise
    _witness: Piecewise
    l1_bound: float
    """Proved, and rounded up."""
    constants: dict[str, float]
    """c, D1, S, c1 and c2 of docs/certificates.md, for the domain scaled to [0, 1], each rounded up."""
    mirrored: bool
    """Whether the branches are concave, so that the constants are those of the mirror image."""
    _witness_error: float
    _least_constants: dict[str, float]
    """A smaller float is proved to be on the wrong side of the truth, even allowing for its own rounding."""
    means: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Enclosures that `with_means` added, which `save` stores."""

    @property
    def definition(self) -> dict[str, Any]:
        """The map that the proof is about: its formulas, parameters, domain and steps. A name is only a label."""
        stored = self.map.core.definition()
        source = {key: value for key, value in stored["source"].items() if key != "name"}
        return {**source, "steps": stored["steps"]}

    def _definition_rows(self) -> list[tuple[str, str]]:
        def shown(value: Any) -> str:
            text = value if isinstance(value, str) else f"[{', '.join(value)}]"
            return " ".join(plain(text).split())

        definition = self.definition
        rows = [("formula", shown(definition["map"]))] if "map" in definition else []
        for position, branch in enumerate(definition.get("branch", []), 1):
            index = f", for {shown(branch['index'])}" if "index" in branch else ""
            rows.append((f"branch {position}", f"{shown(branch['formula'])} on {shown(branch['interval'])}{index}"))
        rows += [("points", ", ".join(map(shown, definition["points"])))] if "points" in definition else []
        rows += [("parameter", f"{shown(name)} = {shown(value)}") for name, value in definition["parameters"].items()]
        rows.append(("domain", shown(definition["domain"])))
        return rows + [("then", f"{operation} {argument}") for operation, argument in definition["steps"]]

    def mean(self, observable: str) -> tuple[float, float]:
        """Proved lower and upper bounds on the mean of a bounded formula in x under the true density."""
        if not isinstance(observable, str):
            raise InputError(f"A proof needs the observable as formula text, not {quoted(observable)}.")
        with reading("The observable"):
            expr = parse(observable, {"x": X, **self.map.core.parameters})
        with working_precision(_precision(self._witness)):
            found = enclose_mean(expr, self.map.core.domain, Witness.of(self._witness), ball(self._witness_error))
            low, high = -_float_above(-exact_value(found.lower())), _float_above(exact_value(found.upper()))
        # One more step, so that the printed decimals enclose it too.
        return math.nextafter(low, -math.inf), math.nextafter(high, math.inf)

    def with_means(self, observables: Iterable[str]) -> Certificate:
        """This certificate with the enclosures of these observables' means in `means`."""
        texts = [observables] if isinstance(observables, str) else observables
        return replace(self, means={**self.means, **{text: self.mean(text) for text in texts}})

    def save(self, path: PathLike) -> None:
        """Store the certificate as JSON; `acim.verify_certificate` proves it again."""
        content = {
            "map": self.map.core.definition(),
            **{key: getattr(self, key) for key in ("l1_bound", "constants", "mirrored", "means")},
            "function": function_as_data(self._function, self.map.core.domain),
            "witness": function_as_data(self._witness, UNIT_DOMAIN),
        }
        write_document(path, "certificate", FORMAT_VERSION, content)

    def _summary(self) -> list[tuple[str, str]]:
        pieces, degree = len(self._function.coefficients), self._function.degree
        whose = "the true density" if self.map.truncated_at is None else "the truncated map's density"
        constants = ", ".join(f"{name} = {value:.6g}" for name, value in self.constants.items())
        return [
            ("name", f"{self.map.name} (only a label; the proof is of what follows)"),
            *self._definition_rows(),
            ("density", f"degree {degree} on {pieces:,} piece{'s' * (pieces != 1)}"),
            ("proved bound", f"{self.l1_bound!r} in L1, from {whose}"),
            ("constants", constants + " (of the mirror image)" * self.mirrored),
            *((f"mean of {text}", f"proved in [{low!r}, {high!r}]") for text, (low, high) in self.means.items()),
        ]

    def __repr__(self) -> str:
        what = "; ".join(f"{label} {text}" for label, text in self._definition_rows())
        return f"<Certificate for {quoted(what, 300)}: L1 error proved at most {self.l1_bound!r}>"

    def _repr_html_(self) -> str:
        return html_table("Certificate", self._summary())


def _check_in_scope(tau: IntervalMap) -> None:
    if tau.core.kind or "choice" in tau.core.written:
        raise UnprovedError("formula", f"The map is {tau.core.kind or 'random'}, which no proof here covers.")
    if tau.core.changes_domain:
        raise UnprovedError(
            "domain", "The domain is infinite, or the map was cut down to an attractor. Write it as a map of its own."
        )
    if tau.core.opaque:
        raise UnprovedError(
            "formula", "The map is made of Python functions, of which nothing can be proved. Write it as formula text."
        )
    if any(operation == "iterate" for operation, _ in tau.core.steps):
        raise UnprovedError("formula", "The map is an iterate. Certify the map itself, which has the same density.")
    if tau.core.locator.nests:
        raise UnprovedError("tiling", "The map has a family with two indices, which no proof here covers.")
    for family in tau.core.families:
        if not family.head.rising.all():
            raise UnprovedError(
                "convexity", f"A certificate needs rising branches, all convex or all concave, and {family.name} falls."
            )


def _looks_concave(tau: IntervalMap) -> bool:
    """A guess at which way to look; a wrong one can only make the proof fail."""
    domain, heads = tau.core.domain, [family.head for family in tau.core.families]
    sag = sum(
        float(((head.low + head.high) / 2 - floats(head.at(head.family.formula, [0.5]))[:, 0]) @ head.width)
        for head in heads
    )
    if abs(sag) > 1e-15 * domain.scale * domain.length:
        return sag < 0
    # Linear pieces: a kink or a short branch decides.
    locator = tau.core.locator
    starts, stops = locator.end_values.T
    slopes = (stops - starts) / np.maximum(locator.right - locator.left, 1e-300)
    convex_kinks = (np.abs(starts[1:] - stops[:-1]) < 1e-12 * domain.scale) & (slopes[1:] > slopes[:-1])
    may_be_convex = np.all((starts == domain.low) | np.append(False, convex_kinks))
    return bool(not may_be_convex and stops[-1] == domain.high)


def prove(tau: IntervalMap, function: Piecewise, witness: Piecewise, effort: Effort = USUAL) -> Certificate:
    """The certificate for any function on the domain, by way of any witness on [0, 1]."""
    _check_in_scope(tau)
    mirrored = _looks_concave(tau)
    with working_precision(_precision(witness)):
        oriented = Witness.of(witness, mirrored)
        try:
            terms = proved_terms(tau.core.families, Frame(tau.core.domain, mirrored), oriented, effort)
        except UnboundedError:
            raise UnprovedError("inverses", "A branch could not be enclosed at its ends.") from None
        except (OutOfReachError, InputError) as cause:
            raise UnprovedError("formula", f"Exact algebra failed on the map's formulas: {cause}") from None
        constants, least = best_constants(terms)
        floors = {name: max(float(exact_value(value.lower())), 0.0) for name, value in vars(least).items()}
        error = _rounded_up(witness_error(terms, constants, oriented, effort), 4)
    with working_precision(_precision(witness, function)):
        bound = _rounded_up(ball(error) + distance_to_witness(function, tau.core.domain, Witness.of(witness)), 4)
    return Certificate(
        tau,
        function,
        witness,
        bound,
        {name: _float_above(exact_value(value)) for name, value in vars(constants).items()},
        mirrored,
        error,
        floors,
    )


def _witness_for(tau: IntervalMap) -> Piecewise:
    """The best density available, on [0, 1]: one polynomial if the branches are onto."""
    domain = tau.core.domain
    if (reason := diagnose(tau.core).not_expanding) is not None:
        raise UnprovedError("constants", f"No cut leaves D1 below 1, since {reason}.")
    try:
        with collecting_warnings():
            best = invariant_density(tau, "chebyshev")._function.plain
    except NoAnswerError as error:
        # The hypotheses come first, since one that fails says more than a missing witness.
        prove(tau, step_function(domain.grid(1), np.ones(1)), step_function(np.array([0.0, 1.0]), np.ones(1)))
        raise UnprovedError("witness", str(error)) from None
    edges = np.clip((best.edges - domain.low) / domain.length, 0, 1)
    edges[-1] = 1
    kept = np.diff(edges) > 0
    scaled = Piecewise(np.append(edges[:-1][kept], 1.0), best.coefficients[kept] * domain.length)
    if tau.core.table.onto and len(scaled.edges) > 2:
        values = scaled((series.interior_nodes(MOST_TERMS) + 1) / 2)
        scaled = Piecewise(scaled.edges[[0, -1]], (values @ series.interior_transform(MOST_TERMS))[None, :]).trimmed(
            1e-15
        )
    # Coefficients that are only rounding would swell the bounds on complex discs.
    return scaled.trimmed(2e-16)


def certify(density: Density | MapSource) -> Certificate:
    """Prove a bound on the L1 distance from a computed density to the map's true one.

    The map must be given by formulas, with convex branches that rise from the bottom of the domain, or be
    the mirror image of such a map. If a step cannot be proved, the error names it. A map stands for its
    best density.
    """
    if not isinstance(density, Density):
        _check_in_scope(tau := as_map(density))
        density = invariant_density(tau)
    _check_in_scope(density.map)
    return prove(density.map, density._function.plain, _witness_for(density.map))
