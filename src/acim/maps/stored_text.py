"""The formulas in a map's table, and their passage to and from a stored result.

Stored text is read by fixed rules, whatever language it looks like. So a formula that would be read otherwise when
typed is written out as bare text, both when it is stored and when it is loaded.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

from acim.branches.domain import Domain
from acim.branches.reading.written import places_in
from acim.formula.expression import INDICES, Expr, X, Y, symbol
from acim.formula.text.parser import restated
from acim.formula.text.ranges import split_list
from acim.formula.text.tokens import canonical_name
from acim.maps.law_text import written_law

_NO_FORMULAS = ("name", "series", "leaky", "kind", "boundary")
_NUMBER = re.compile(r"(?:[\d./+-]|(?<=\d)[eE][+-]?\d)*")
Names = Mapping[str, Expr]


def symbols_of(table: Mapping[str, Any]) -> dict[str, Expr]:
    """Its parameters, without their values."""
    return {name: symbol(name) for name in map(canonical_name, map(str, table.get("parameters", ())))}


def _indices(text: object) -> dict[str, Expr]:
    found = [re.search(r"[^\W\d]\w*", part) for part in split_list(str(text))]
    return {canonical_name(name[0]): index for name, index in zip(found, INDICES, strict=False) if name}


def _in_parameter(value: Any, change: Callable[[str, Names], str], names: Names) -> Any:
    if (law := written_law(value, names)) is None:
        return with_formulas(value, change, names)
    changed = law.with_arguments(lambda text: _in_parameter(text, change, names))
    return value if changed == law else str(changed)


def with_formulas(value: Any, change: Callable[[str, Names], str], names: Names) -> Any:
    """A copy of a table, in which `change` gets each formula with the names that it may use."""
    if isinstance(value, str):
        return value if _NUMBER.fullmatch(value) else change(value, names)
    if isinstance(value, list | tuple):
        return [with_formulas(item, change, names) for item in value]
    if not isinstance(value, Mapping):
        return value
    names = {**names, **symbols_of(value), **(_indices(value["index"]) if "index" in value else {})}
    result = dict(value)
    for key in value.keys() - _NO_FORMULAS:
        if key == "parameters":
            result[key] = {name: _in_parameter(item, change, names) for name, item in value[key].items()}
        else:
            own = {"y": Y} if key == "inverse" else {"x": X} if key in ("map", "formula", "probability") else {}
            result[key] = with_formulas(value[key], change, {**names, **own})
    return result


def restated_observable(text: str, domain: Domain, parameters: Names, stored: bool) -> str:
    """Its text is the name of a result, so it stays if its readings agree on the domain."""
    return restated(text, {"x": X, **parameters}, stored, places_in(domain))


def restated_definition(definition: Mapping[str, Any], stored: bool) -> dict[str, Any]:
    """The same map, in text that has one meaning. `stored` says whether it comes from a file or was typed."""
    names = symbols_of(definition["source"])
    return {
        key: with_formulas(definition[key], lambda text, known: restated(text, known, stored), names)
        for key in ("source", "steps")
    }
