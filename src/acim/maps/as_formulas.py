"""A map as it was given, with its SymPy expressions and Python functions turned to text where they can be."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from acim.arrays import Array
from acim.branches.domain import Domain
from acim.branches.reading.written import (
    index_ranges,
    index_samples,
    read_domain,
    read_ends,
    read_pair,
    read_parameters,
    read_start,
)
from acim.errors import InputError, quoted, suggestion
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import INDICES, UNDEFINED, E, Expr, X, Y
from acim.formula.printing import to_text
from acim.formula.text.from_sympy import is_sympy, sympy_text
from acim.formula.text.parser import parse
from acim.formula.text.reading import read_formula, reading
from acim.formula.text.tokens import canonical_name
from acim.formula.tracing.paths import Draws, LongLoop, Untraceable
from acim.formula.tracing.randomness import check_no_draws, check_repeatable
from acim.formula.tracing.signatures import bound, own_parameters
from acim.formula.tracing.stand_ins import taking_tracers
from acim.formula.tracing.traces import check_trace, refuse_endless_loop, traced, with_plain_cases
from acim.formula.zeros import interior_fractions

_PLACES = interior_fractions(1024)[20:-20]
_PLACES_IN_MEMBER = interior_fractions(64)[33:-33]
_TO_ENDS = np.array([-1, 1]) * _PLACES[0] * (1 - 2.0**-18)
_AROUND_START = np.outer([-1, 1], np.geomspace(1.37e-3, 41, 512)).ravel()
_DRAWS = (
    "The Python function draws random numbers, so its value at a point is not always the same. For a random choice "
    "among maps, use acim.RandomMap([first, second], probabilities=[p, 1 - p]). For added noise, load the map without "
    "it, and call with_noise(size). Any other draw can be an argument with a law, as in "
    'parameters={"u": "normal(0, 0.1)"}.'
)


def with_own_parameters(given: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults of a map's one function are its parameters, under those that were given."""
    parameters = given.get("parameters", {})
    if not callable(function := given.get("map")) or is_sympy(function) or not isinstance(parameters, Mapping):
        return dict(given)
    named = {canonical_name(str(name)) for name in parameters}
    defaults = {name: value for name, value in own_parameters(function, named).items() if name not in named}
    return {**given, "parameters": {**defaults, **parameters}}


def refuse_unused(function: Callable[..., Any], names: Sequence[str], elsewhere: str) -> None:
    own = own_parameters(function, names)
    for name in (name for name in names if name not in own and name not in elsewhere):
        known = f"Its parameters: {quoted(', '.join(own), 200)}." if own else "It has none."
        raise InputError(f"The Python function has no parameter {quoted(name)}.{suggestion(name, own)} {known}")


def _constants_as_text(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key) if is_sympy(key) else key: _constants_as_text(item) for key, item in value.items()}
    if isinstance(value, list | tuple) and any(map(is_sympy, value)):
        return [*map(_constants_as_text, value)]
    return sympy_text(value) if is_sympy(value) else value


def _holds_code(value: Any) -> bool:
    if isinstance(value, Mapping | list | tuple):
        return any(map(_holds_code, value.values() if isinstance(value, Mapping) else value))
    return callable(value) or is_sympy(value)


@dataclass
class _Converter:
    parameters: dict[str, Expr]
    refusal: str | None
    """Why no function is to be traced, if so."""
    ends_of_points: tuple[float, float] | None = None
    """Where a table must begin and end to be the whole map."""
    traces: int = 0
    failures: list[str] = field(default_factory=list)

    def _trace(self, function: Callable[..., Any], variables: Mapping[str, Expr], samples: dict[str, Array]) -> Any:
        """Its text, or its points if it is np.interp alone."""
        if self.refusal is not None:
            raise Untraceable(self.refusal)
        found = traced(bound(function, [*variables], self.parameters), [*variables.values()], samples, self.parameters)
        if found is UNDEFINED:
            raise Untraceable("it fails on a traced number")
        if (
            found.op == "points"
            and found.args == (X,)
            and (found.value[0][0], found.value[-1][0]) == self.ends_of_points
        ):
            return [list(point) for point in found.value]
        names = {symbol: name for name, symbol in variables.items()} | {E: "exp(1)"}
        try:
            text = to_text(with_plain_cases(found), names=names)
            expr = parse(text, {**variables, **self.parameters})
        except InputError as error:
            raise Untraceable(f"its trace is no formula that acim takes ({str(error).splitlines()[0]})") from None
        check_trace(expr, read_formula(self._sampled(function, variables), {}, (*variables.values(),)).value, samples)
        return text

    def _sampled(self, function: Callable[..., Any], variables: Mapping[str, Expr]) -> Callable[..., Any]:
        values = {
            name: int(value.value) if value.op == "number" and value.value.denominator == 1 else value_of(value)
            for name, value in self.parameters.items()
        }
        return bound(function, [*variables], self.parameters).at(values)

    def converted(self, source: Any, variables: Mapping[str, Expr], samples: Callable[[], dict[str, Array]]) -> Any:
        if is_sympy(source):
            own = next((name for name, symbol in variables.items() if symbol in (X, Y)), None)
            return sympy_text(source, {*self.parameters, *variables} - {own}, own)
        if not callable(source) or not variables:
            return source
        try:
            with np.errstate(all="ignore"):
                return self._traced_or_sampled(source, variables, samples())
        except Draws:
            raise InputError(_DRAWS) from None

    def _traced_or_sampled(
        self, function: Callable[..., Any], variables: Mapping[str, Expr], samples: dict[str, Array]
    ) -> Any:
        def trace() -> Any:
            try:
                return self._trace(function, variables, samples)
            except Untraceable as cause:
                return cause

        found = trace()
        check_no_draws(function, trace)
        if not isinstance(found, Untraceable):
            self.traces += 1
            return found
        self.failures.append(str(found))
        sampled = self._sampled(function, variables)
        if isinstance(found, LongLoop) and len(variables) == 1:
            first, *_, last = next(iter(samples.values()))
            # Sampling goes this much nearer the ends than a trace does.
            refuse_endless_loop(sampled, np.array([first, last]) + (last - first) * _TO_ENDS)
        with suppress(Exception):  # The trace may have ended before the function made a generator of its own.
            self._sampled(taking_tracers(function), variables)(*(float(np.median(each)) for each in samples.values()))
        with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
            values = partial(read_formula(sampled, {}, (*variables.values(),)).value, *samples.values())
            check_repeatable(values(), values())
            check_no_draws(function, values)
        return sampled

    def branch(self, branch: dict[str, Any], name: str, domain: Domain) -> dict[str, Any]:
        with reading(f"The index of {name}"):
            ranges = index_ranges(branch["index"], self.parameters) if "index" in branch else {}
        indices = dict(zip(ranges, INDICES, strict=False))
        at = index_samples(ranges)
        pair = read_pair(branch["interval"], f"The interval of {name}")
        with reading(f"The interval of {name}"):
            result = branch | {"interval": [self.converted(end, indices, lambda: at) for end in pair]}

        def inside(start: Array, stop: Array, variable: str) -> dict[str, Array]:
            places = _PLACES_IN_MEMBER if at else _PLACES
            points = domain.outer(np.ravel(start)[:, None] + np.ravel(stop - start)[:, None] * places)
            return {variable: points.ravel(), **{key: each.repeat(len(places)) for key, each in at.items()}}

        ends = read_ends(result["interval"], name, domain, {**indices, **self.parameters}, (*indices.values(),))
        left, right = (FLOATS.evaluate(end, **at) for end in ends)
        with reading(f"The formula of {name}"):
            result["formula"] = self.converted(branch["formula"], {"x": X, **indices}, lambda: inside(left, right, "x"))
        whole = left * 0 + domain.low, left * 0 + domain.high
        with reading(f"The inverse of {name}"):
            result["inverse"] = self.converted(branch.get("inverse"), {"y": Y, **indices}, lambda: inside(*whole, "y"))
        return result


@dataclass(frozen=True)
class Converted:
    written: dict[str, Any]
    traces: int = 0
    failures: Sequence[str] = ()
    """Why some functions were not traced."""


def as_formulas(given: Mapping[str, Any], refusal: str | None = None) -> Converted:
    """With a `refusal`, which says why, no function is traced."""
    if not _holds_code([value for key, value in given.items() if key != "points"]) or "choice" in given:
        return Converted(dict(given))
    written = {key: value if key in ("map", "branch") else _constants_as_text(value) for key, value in given.items()}
    converter = _Converter(read_parameters(written["parameters"]), refusal)
    domain = read_domain(written.get("domain", (0, 1)), converter.parameters)
    if "branch" in written:
        written["branch"] = [
            converter.branch(each, f"branch {position}", domain) if _holds_code(each) else each
            for position, each in enumerate(written["branch"], 1)
        ]
    elif "map" in written:
        x = domain.outer(domain.low + domain.length * _PLACES)
        if "domain" not in written and "start" in written:
            x = (start := read_start(written["start"], converter.parameters)) + _AROUND_START * (abs(start) or 1)
        converter.ends_of_points = None if "start" in written else domain.ends
        with reading("The map"):
            found = converter.converted(written.pop("map"), {"x": X}, lambda: {"x": x})
        written["points" if isinstance(found, list) else "map"] = found
    return Converted(written, converter.traces, converter.failures)
