"""From the data of a stored map to its `Definition`. A key, a step or a value that is not known here is refused."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from fractions import Fraction
from graphlib import TopologicalSorter
from itertools import pairwise
from typing import Any

from acim import limits
from acim.checker import UnprovedError
from acim.checker.algebra.boxes import enclose
from acim.checker.algebra.products import SideConditionError
from acim.checker.algebra.regions import Region
from acim.checker.definition.model import (
    Definition,
    ExactInterval,
    WrittenBranch,
    WrittenNoise,
    bracketed,
    read_expression,
)
from acim.errors import InputError, quoted
from acim.formula.balls import BASE_BITS, working_precision
from acim.formula.expression import INDICES, ZERO, Expr, X, symbol
from acim.formula.text.grammar import words_in
from acim.formula.text.languages import STORED
from acim.formula.text.ranges import is_parameter_name, read_ranges, split_list
from acim.formula.text.tokens import canonical_name

Names = Mapping[str, Expr]

_FORMS = ("map", "points", "branch", "choice")
_KEYS = ("name", "domain", "restricted_to", "parameters", "leaky", "holes", "noise", *_FORMS)
_STEPS = ("truncate", "iterate", "hole", "noise")
_ROUNDING = 1e-12
_KINDS, _BOUNDARIES = ("gaussian", "uniform"), ("wrap", "reflect", "absorb")


def _unknown(what: str, value: object) -> UnprovedError:
    return UnprovedError("formula", f"The checker does not know the {what} {quoted(value)}.")


def _table(table: Any, keys: Sequence[str]) -> Mapping[str, Any]:
    if unknown := table.keys() - keys:
        raise _unknown("key", min(unknown))
    return table  # type: ignore[no-any-return]


def _word(value: object, words: Sequence[str]) -> str:
    if (word := str(value).strip().lower()) not in words:
        raise _unknown("word", value)
    return word


def _pair(value: Any, names: Names) -> ExactInterval:
    first, second = split_list(value) if isinstance(value, str) else value[:]
    return ExactInterval(read_expression(first, names), read_expression(second, names))


def _parameters(table: Mapping[str, Any]) -> dict[str, Expr]:
    """Each is a constant, and may use the others."""
    texts = {canonical_name(name): text for name, text in table.items()}
    if len(texts) != len(table) or not all(map(is_parameter_name, texts)):
        raise _unknown("names", ", ".join(table))
    symbols = {name: symbol(name) for name in texts}
    needs = {name: words_in(STORED, str(text), symbols) & texts.keys() for name, text in texts.items()}
    values: dict[str, Expr] = {}
    for name in TopologicalSorter(needs).static_order():
        values[name] = read_expression(texts[name], values)
    return values


def _branch(table: Any, parameters: Names) -> WrittenBranch:
    """A written inverse is only advice."""

    def rational(text: str) -> Fraction:
        if (value := Region({}).normal(read_expression(text, parameters))).op != "number":
            raise _unknown("whole number", text)
        return Fraction(value.value)

    table = _table(table, ("formula", "interval", "index", "inverse"))
    ranges = read_ranges(table["index"], parameters, rational) if "index" in table else {}
    names = {**dict(zip(ranges, INDICES, strict=False)), **parameters}
    formula = read_expression(table["formula"], {"x": X, **names})
    return WrittenBranch(formula, *_pair(table["interval"], names), tuple(map(tuple, ranges.values())))


def _same(first: Expr, second: Expr) -> bool:
    return (gap := second - first) is ZERO or (gap.op != "number" and Region({}).is_zero(gap))


def _segments(points: Sequence[ExactInterval]) -> list[WrittenBranch]:
    """The points run from left to right. A repeated x is a jump, and segments in one line make one branch."""
    found: list[WrittenBranch] = []
    jumps = 0
    for (left, start), (right, stop) in pairwise(points):
        if _same(left, right):
            if (jumps := jumps + (not _same(start, stop))) > 1:
                raise UnprovedError("tiling", f"The points jump twice at x = {bracketed(left)}. List a jump once.")
            continue
        jumps, width = 0, right - left
        if (size := enclose(width, {}, analytic=False)) is None or not size > 0:
            raise UnprovedError("tiling", "It could not be shown that the points run from left to right.")
        slope = (stop - start) / width
        formula = slope * X + (start - slope * left)
        found.append(
            WrittenBranch(formula, found.pop().left if found and found[-1].formula is formula else left, right)
        )
    return found


def _part(table: Mapping[str, Any], whole: Mapping[str, Any]) -> Definition:
    """It has the whole's domain and parameters, unless it has its own."""
    own = {key: value for key, value in table.items() if key not in ("probability", "steps")}
    own["parameters"] = {**whole.get("parameters", {}), **own.get("parameters", {})}
    return _read({key: whole[key] for key in whole.keys() & {"domain"}} | own, table.get("steps", []))


def _distribution(chances: list[Expr]) -> list[Expr]:
    """Divided by their sum if that misses 1 only by rounding, as the floats 0.7 and 1 - 0.7 do."""
    excess = enclose((total := sum(chances, ZERO)) - 1, {})
    return [each / total for each in chances] if excess is not None and 0 < abs(excess) < _ROUNDING else chances


def _as_written(source: Mapping[str, Any]) -> Definition:
    if len(source.keys() & _FORMS) != 1 or ("restricted_to" in source and "map" not in source):
        raise _unknown("combination of the keys", ", ".join(source))
    names = _parameters(source.get("parameters", {}))
    if "choice" in source:
        chances = _distribution([read_expression(each["probability"], {"x": X, **names}) for each in source["choice"]])
        parts = [_part(each, source) for each in source["choice"]]
        return Definition(parts[0].domain, names, choices=tuple(zip(chances, parts, strict=True)))
    domain = _pair(source.get("restricted_to", source.get("domain", (0, 1))), names)
    if "map" in source:
        branches = [WrittenBranch(read_expression(source["map"], {"x": X, **names}), *domain)]
    elif "branch" in source:
        branches = [_branch(each, names) for each in source["branch"]]
    else:
        branches = _segments([_pair(each, names) for each in source["points"]])
        domain = domain if "domain" in source else ExactInterval(branches[0].left, branches[-1].right)
    if (length := enclose(domain.right - domain.left, {}, analytic=False)) is None or not length > 0:
        raise UnprovedError("domain", "It could not be shown that its left end is below its right end.")
    return Definition(domain, names, tuple(branches))


def _noise(table: Any, names: Names) -> WrittenNoise:
    table = _table(table if isinstance(table, Mapping) else {"size": table}, ("size", "kind", "boundary"))
    kind, boundary = _word(table.get("kind", _KINDS[0]), _KINDS), _word(table.get("boundary", "wrap"), _BOUNDARIES)
    return WrittenNoise(read_expression(table["size"], names), kind, boundary)


def _after(found: Definition, step: str, argument: Any) -> Definition:
    """Only in the order in which a `Definition` applies them."""
    if step not in _STEPS:
        raise _unknown("step", step)
    if step == "noise" and (noise := _noise(argument, found.parameters)).size is ZERO:
        return found
    if step == "truncate" and found.iterate > 1:
        raise UnprovedError("formula", "The map is a truncated iterate. Truncate it first, and iterate it then.")
    if step == "noise":
        found.refuse_unless("open", "random", "iterated", "truncated")
        return replace(found, noise=noise)
    if step == "hole":
        found.refuse_unless("open", "random")
        return replace(found, holes=(*found.holes, _pair(argument, found.parameters)))
    count = limits.whole_number(argument, f"The step {step}", most=limits.FAMILY_BRANCHES)
    if step == "iterate":
        found.refuse_unless("random", "iterated", "truncated")
        return replace(found, iterate=found.iterate * count)
    found.refuse_unless()
    return replace(found, truncated=count)


def _read(source: Any, steps: Sequence[Any]) -> Definition:
    source = _table(source, _KEYS)
    found = replace(_as_written(source), leaky=_word(source.get("leaky", False), ("true", "false")) == "true")
    own = [*(("hole", each) for each in source.get("holes", ())), ("noise", source.get("noise", 0))]
    for step, argument in (*own, *steps):
        found = _after(found, step, argument)
    return found


def read_definition(data: Any) -> Definition:
    """`data` is the `map` of a stored file, as docs/formats.md describes it."""
    try:
        with working_precision(BASE_BITS):
            return _read(_table(data, ("source", "steps"))["source"], data["steps"])
    except (InputError, SideConditionError, LookupError, TypeError, ValueError, AttributeError) as error:
        raise UnprovedError("formula", f"The checker cannot read the map's definition: {error}") from None
