"""The laws of parameters: a periodic one gives a table for each phase, and a random one a formula in a draw."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from acim import limits
from acim.arrays import Array
from acim.branches.reading.written import read_parameters
from acim.errors import InputError, LimitError, quoted, suggestion
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import ONE, ZERO, Expr, build, exact_fraction, number
from acim.formula.text.reading import read_constant, read_formula, reading
from acim.formula.text.tokens import canonical_name
from acim.maps.law_text import ARGUMENTS, PERIODIC, SCIPY, WrittenLaw, laws_in, written_law
from acim.numerics.variates import Quantiles, normal_draw, uniform_draw, variates_in

_ALIASES = {"mu": "mean", "loc": "mean", "sigma": "sd", "std": "sd", "scale": "sd", "low": "a", "high": "b"}
_TRIALS = 256


class OpenShapeError(InputError):
    """The shape of a distribution of SciPy is no constant."""


def _word(law: WrittenLaw, parameters: Mapping[str, Any]) -> list[str]:
    entries, names = [text for _, text in law.arguments], set(map(canonical_name, map(str, parameters)))
    if not entries:
        raise InputError("The word of periodic() is empty. List the values to take in turn, as in periodic(3.2, 3.9).")
    if len(entries) == 1 and len(entries[0]) > 1 and entries[0] not in names and set(entries[0]) <= names:
        raise InputError(f"Put commas between the entries of a word: periodic({', '.join(entries[0][:200])}).")
    for place, (key, text) in enumerate(law.arguments, 1):
        inner = written_law(text, parameters)
        if key or not text or (inner and inner.name == PERIODIC):
            fault = "has a name" if key else "is periodic itself" if text else "is empty"
            raise InputError(f"Entry {place} of its word {fault}.")
    # A word that repeats itself is the shorter one.
    return next(entries[:size] for size in range(1, len(entries) + 1) if entries[size:] + entries[:size] == entries)


def phases_of(parameters: Mapping[str, Any]) -> list[dict[str, Any]]:
    """The parameters at each step of one period, with every word's entry in its place."""
    words = {}
    for name, law in laws_in(parameters).items():
        if law.name == PERIODIC:
            with reading(f"Parameter {quoted(name)}"):
                words[name] = _word(law, parameters)
    if (period := math.lcm(*map(len, words.values()))) > limits.WORD:
        raise LimitError(f"The period of the parameters is {period:,} steps, past the limit of {limits.WORD:,}.")
    return [
        {**parameters, **{name: word[phase % len(word)] for name, word in words.items()}} for phase in range(period)
    ]


def _bound(law: WrittenLaw, names: Sequence[str], needed: int, values: Mapping[str, Expr]) -> dict[str, Expr]:
    """Its arguments by name. The first `needed` names must be among them."""
    usage, found = f"{law.name}({', '.join(names)})", {}
    if len(law.arguments) > len(names):
        raise InputError(f"{usage} is given {len(law.arguments)} arguments. A decimal number is written with a point.")
    for place, (key, text) in enumerate(law.arguments):
        name = names[place] if key is None else key if key in names else _ALIASES.get(key, key)
        if name not in names or name in found:
            raise InputError(f"{usage} {'is given twice the' if name in found else 'has no'} argument {quoted(name)}.")
        with reading(f"The argument {name} of {usage}"):
            found[name] = read_formula(text, values)
    if missing := [name for name in names[:needed] if name not in found]:
        raise InputError(f"{usage} lacks the argument {missing[0]}.")
    return found


def trial_draws(*formulas: Expr) -> dict[str, Array]:
    """Values from all over the range of each draw, its ends included."""
    generator = np.random.default_rng(0)
    return {each.name: generator.permutation(each.grid(_TRIALS - 1)) for each in variates_in(*formulas)}


@lru_cache(maxsize=64)
def _quantiles(name: str, shapes: tuple[float, ...]) -> Quantiles:
    import scipy.stats

    return Quantiles(getattr(scipy.stats, name)(*shapes))


class _LawReader:
    def __init__(self, parameters: Mapping[str, Any], trials: Mapping[str, Array]) -> None:
        self._parameters, self._trials = parameters, trials

    def _require(self, argument: Expr, fault: str) -> None:
        """It must not be negative."""
        at = {**self._trials, **trial_draws(argument)}
        if not (least := np.min(FLOATS.evaluate(argument, **at) if argument.variables else value_of(argument))) >= 0:
            raise InputError(fault.format(f"{least:g}"))

    def _own(self, name: str, law: WrittenLaw, values: Mapping[str, Expr]) -> Expr:
        found = _bound(law, names := ARGUMENTS[law.name], 2, values)
        first, second = (found[each] for each in names)
        for each in (each for each in names if not found[each].variables and not math.isfinite(value_of(found[each]))):
            raise InputError(f"The argument {each} of {quoted(str(law))} is not a finite real number.")
        if law.name == "uniform":
            self._require(second - first, "uniform(a, b) needs a <= b, and b - a is {}.")
            return first if first is second else first + (second - first) * uniform_draw(name)
        self._require(second, f"The standard deviation {names[1]} of {law.name} must not be negative, and is {{}}.")
        normal = first + second * normal_draw(name)
        return normal if law.name == "normal" else build("exp", normal)

    def _of_scipy(self, name: str, law: WrittenLaw, values: Mapping[str, Expr]) -> Expr:
        import scipy.stats

        kinds, short = (scipy.stats.rv_continuous, scipy.stats.rv_discrete), law.name.removeprefix(SCIPY)
        known = [each for each, value in vars(scipy.stats).items() if isinstance(value, kinds)]
        if short not in known:
            raise InputError(f"scipy.stats has no distribution {quoted(short)}.{suggestion(short, known)}")
        family = getattr(scipy.stats, short)
        shapes = (family.shapes or "").replace(",", " ").split()
        found = _bound(law, [*shapes, "loc", *["scale"] * isinstance(family, kinds[0])], len(shapes), values)
        loc, scale = found.get("loc", ZERO), found.get("scale", ONE)
        self._require(scale, f"The scale of {law.name} must not be negative, and is {{}}.")
        if moving := [each for each in shapes if found[each].variables]:
            raise OpenShapeError(f"The shape {moving[0]} of {law.name} cannot change from step to step.")
        quantiles = _quantiles(short, numbers := tuple(value_of(found[each]) for each in shapes))
        if np.isnan(quantiles.support).any():
            given = ", ".join(f"{each} = {value:g}" for each, value in zip(shapes, numbers, strict=True))
            raise InputError(f"{law.name} is not defined for {given}.")
        z = normal_draw(name)
        if short == "lognorm":
            return loc + scale * build("exp", found["s"] * z)
        return loc + scale * {"norm": z, "uniform": uniform_draw(name)}.get(short, Expr("call", (z,), quantiles))

    def __call__(self, name: str, source: Any, values: Mapping[str, Expr]) -> Expr:
        if (law := written_law(source, self._parameters)) is not None:
            return (self._of_scipy if law.name.startswith(SCIPY) else self._own)(f"of {name}", law, values)
        if not (value := read_formula(source, values)).variables:
            return read_constant(source, values)
        return value


def read_with_laws(
    parameters: Mapping[str, Any],
    left_open: Mapping[str, Expr] | None = None,
    trials: Mapping[str, Array] | None = None,
) -> dict[str, Expr]:
    """The parameters of one phase, a random one as a formula in its draw. `trials` has values of the open ones."""
    laws = {name: " , ".join(text for _, text in law.arguments) for name, law in laws_in(parameters).items()}
    reader = _LawReader(parameters, trials or {})
    sources = {canonical_name(str(name)): source for name, source in parameters.items()}
    return read_parameters(
        {**parameters, **laws}, lambda name, values: (left_open or {}).get(name) or reader(name, sources[name], values)
    )


def at_median(formula: Expr) -> Expr:
    """With each draw at its median."""
    medians = {}
    for each in variates_in(formula):
        median = FLOATS.evaluate(each.value, **{each.name: np.array([0.0 if each.is_normal else 0.5])})[0]
        medians[each.value] = number(exact_fraction(median))
    return formula.substitute(medians)
