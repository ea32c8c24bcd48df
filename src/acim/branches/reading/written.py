"""Branches as the user writes them, and their translation to families of expressions."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from acim import limits
from acim.arrays import Array
from acim.branches.domain import Domain, End, domain_between
from acim.branches.family import Family
from acim.branches.nests import with_two_indices
from acim.errors import InputError, LimitError, quoted, suggestion
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import INDICES, Expr, X, Y
from acim.formula.text.dialects import translated
from acim.formula.text.languages import languages_of
from acim.formula.text.parser import Places
from acim.formula.text.ranges import Run, is_parameter_name, read_ranges, spelled_infinity, split_list
from acim.formula.text.reading import Constant, Formula, read_constant, read_formula, reading
from acim.formula.text.tokens import canonical_name
from acim.formula.zeros import interior_fractions

_ORDINALS = np.concatenate([np.arange(40), [99, 250, 1001]])


@dataclass(frozen=True)
class Branch:
    """One branch: `formula` in x on `interval`, with its `inverse` in y if you know it.

    Example:
        >>> acim.IntervalMap([acim.Branch("3x", (0, "1/3")), acim.Branch("3(1 - x)/2", ("1/3", 1))])(0.25)
        0.75
    """

    formula: Formula
    interval: Sequence[Constant]
    inverse: Formula | None = None


@dataclass(frozen=True)
class BranchFamily:
    """One branch for each value of an index, such as "i = 1..inf" or "n = 0..9", or of two: "i = 1..inf, j = 1..inf".

    Python functions are called as formula(x, i), inverse(y, i) and, for an end, end(i).

    Example:
        >>> gauss = acim.IntervalMap([acim.BranchFamily("1/x - i", ("1/(i+1)", "1/i"), "i = 1..inf")])
        >>> gauss(0.4), gauss.branch_count
        (0.5, inf)
    """

    formula: Formula
    interval: Sequence[Formula]
    index: str = "i = 1..inf"
    inverse: Formula | None = None


def read_pair(value: Any, what: str, form: str = "[left, right]") -> tuple[object, object]:
    if isinstance(value, str):
        value = split_list(value)
    try:
        if isinstance(value, Mapping | set):
            raise TypeError
        left, right = value
    except (TypeError, ValueError):
        raise InputError(f"{what} must be a pair {form}, not {quoted(value)}.") from None
    return left, right


def read_parameters(
    parameters: Mapping[str, Constant], read: Callable[[str, Mapping[str, Expr]], Expr] | None = None
) -> dict[str, Expr]:
    """Each parameter's value. A parameter may use the others, in any order.

    They are constants, unless `read` gives each from its name and those that it uses.
    """
    if not isinstance(parameters, Mapping):
        raise InputError(f"The parameters must be a table of names and values, not {quoted(parameters)}.")
    if len(parameters) > limits.PARAMETERS:
        raise LimitError(f"The number of parameters is past the limit of {limits.PARAMETERS:,}.")
    sources: dict[str, Constant] = {}
    for written, source in parameters.items():
        name = canonical_name(str(written))
        if not is_parameter_name(name):
            raise InputError(f"{quoted(written)} cannot name a parameter. Use a word other than x, pi and mod.")
        if name in sources:
            raise InputError(f"The parameter {quoted(name)} is given twice.")
        sources[name] = source
    needs = {}
    for name, source in sources.items():
        with reading(f"Parameter {quoted(name)}"):
            needs[name] = (
                {token.text for token in translated(source, sources, languages_of(source)[0]).body} & sources.keys()
                if isinstance(source, str)
                else set()
            )
    values: dict[str, Expr] = {}
    while needs:
        ready = [name for name, needed in needs.items() if needed <= values.keys()]
        if not ready:
            raise InputError(
                f"The parameters {quoted(', '.join(needs))} are defined in a circle, each by another or by itself."
            )
        for name in ready:
            with reading(f"Parameter {quoted(name)}"):
                values[name] = read(name, values) if read else read_constant(sources[name], values)
            del needs[name]
    return {name: values[name] for name in sources}


def overridden(own: Mapping[str, Constant], changes: Mapping[str, Constant]) -> dict[str, Constant]:
    """The parameters with the caller's values in place. A new name is an error, unless one of those uses it."""
    spelling = {canonical_name(name): name for name in own}
    texts = (value for value in changes.values() if isinstance(value, str))
    used = {canonical_name(word) for text in texts for word in re.findall(r"\w+", text[: limits.FORMULA_LENGTH])}
    result = dict(own)
    for written, value in changes.items():
        name = canonical_name(str(written))
        if name not in spelling and name not in used:
            known = f"Its parameters: {quoted(', '.join(spelling), 200)}." if own else "It has none."
            raise InputError(f"The map has no parameter {quoted(written)}.{suggestion(name, spelling)} {known}")
        result[spelling.get(name, name)] = value
    return result


def infinity_in(end: object) -> float | None:
    if isinstance(end, str):
        return spelled_infinity(end)
    return float(end) if isinstance(end, float | np.floating | Decimal) and math.isinf(end) else None


def read_end(end: object, names: Mapping[str, Expr]) -> End:
    return infinity_in(end) or read_constant(end, names)


def end_value(end: End) -> float:
    return value_of(end) if isinstance(end, Expr) else end


def read_domain(domain: Sequence[Constant], names: Mapping[str, Expr]) -> Domain:
    pair = read_pair(domain, "The domain")
    with reading("The domain"):
        left, right = (read_end(end, names) for end in pair)
    if not (low := end_value(left)) < (high := end_value(right)):
        raise InputError(f"The domain [{low:.10g}, {high:.10g}] is empty: its left end must be below its right end.")
    result = domain_between(left, right)
    if not (1e-50 < result.length < 1e50 and result.length >= 1e-6 * result.scale):
        raise InputError(
            f"The domain {result} is too long, too short or too far from 0 for floating point. Shift or scale x."
        )
    return result


def places_in(domain: Domain, of_map: bool = False) -> Places:
    """Where a function on the whole domain is used."""
    return Places(
        lambda: {"x": domain.outer(domain.low + domain.sheet.length * interior_fractions(2048))},
        domain.ends if of_map else None,
    )


def index_samples(ranges: Mapping[str, list[Run]]) -> dict[str, Array]:
    """The first values of each index and a few late ones, in all combinations."""
    ordinals = _ORDINALS[:: len(ranges) ** 2 or 1]
    runs = [
        np.concatenate([first + step * ordinals[ordinals < (count or np.inf)] for first, step, count in each])
        for each in ranges.values()
    ]
    grids = np.meshgrid(*runs, indexing="ij")
    return {symbol.value: grid.ravel() * 1.0 for symbol, grid in zip(INDICES, grids, strict=False)}


def read_start(start: object, names: Mapping[str, Expr]) -> float:
    with reading("The start"):
        return value_of(read_constant(start, names))


def index_ranges(text: object, names: Mapping[str, Expr]) -> dict[str, list[Run]]:
    """The runs of each index, by its name."""
    return read_ranges(text, names, lambda end: value_of(read_constant(end, names)))


def read_ends(
    interval: Any, name: str, domain: Domain, names: Mapping[str, Expr], indices: tuple[Expr, ...]
) -> list[Expr]:
    ends = read_pair(interval, f"The interval of {name}")
    with reading(f"The interval of {name}"):
        return [
            domain.as_u((domain.infinite and infinity_in(end)) or read_formula(end, names, indices)) for end in ends
        ]


def read_branch(
    branch: Branch | BranchFamily, position: int, domain: Domain, parameters: Mapping[str, Expr]
) -> list[Family]:
    name = f"branch {position}"
    with reading(f"The index of {name}"):
        ranges = index_ranges(branch.index, parameters) if isinstance(branch, BranchFamily) else {}
    indices = dict(zip(ranges, INDICES, strict=False))
    names, index = {**indices, **parameters}, (*indices.values(),)
    left, right = read_ends(branch.interval, name, domain, names, index)

    def samples() -> dict[str, Array]:
        at = {key: values[:, None] for key, values in index_samples(ranges).items()}
        start, stop = (FLOATS.evaluate(end, **at) for end in (left, right))
        return {"x": domain.outer(start + (stop - start) * interior_fractions(256)[20:-20]), **at}

    with reading(f"The formula of {name}"):
        formula = read_formula(branch.formula, {"x": X, **names}, (X, *index), Places(samples, domain.ends))
        formula = domain.as_u(domain.in_u(formula))
    with reading(f"The inverse of {name}"):
        inverse = None if branch.inverse is None else read_formula(branch.inverse, {**names, "y": Y}, (Y, *index))
    inverse = inverse and domain.as_u(domain.in_u(inverse, Y))
    (index_name, runs), second = next(iter(ranges.items()), (None, [(0, 1, 1)])), list(ranges.items())[1:]
    families = [
        Family(name, domain, formula, left, right, inverse, *run, index_name, owner=(position - 1, index))
        for run in runs
    ]
    if second and families[0].opaque:
        raise InputError(f"The Python functions of {name} cannot be traced, as two indices need. Write them as text.")
    for other, runs in second:
        families = [each for family in families for run in runs for each in with_two_indices(family, other, run)]
    return families
