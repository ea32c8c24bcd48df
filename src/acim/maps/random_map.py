"""A map that is chosen anew at each step."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from acim.docstrings import verb
from acim.errors import InputError, quoted
from acim.formula.expression import Expr
from acim.formula.text.grammar import parse_as
from acim.formula.text.languages import STORED
from acim.formula.text.reading import Constant, Formula, reading
from acim.maps.files import MapSource, as_map, choice_of
from acim.maps.interval_map import IntervalMap
from acim.maps.stored_text import symbols_of, with_formulas


def _listed(items: Any, what: str) -> list[Any]:
    if isinstance(items, str | Mapping) or not isinstance(items, Iterable):
        raise InputError(f"The {what} must be a list, not {quoted(items)}.")
    return list(items)


def _check_keeps_meaning(table: Mapping[str, Any], shared: Mapping[str, Constant]) -> None:
    """A map that is loaded already must not become another, as it would if a parameter e took the place of 2.718."""

    def unchanged(text: str, names: Mapping[str, Expr]) -> str:
        for name, value in symbols_of({"parameters": shared}).items():
            try:
                same = parse_as(STORED, text, names) is parse_as(STORED, text, {name: value, **names})
            except InputError:  # It is no formula, or the loader will say what is wrong with it.
                continue
            if not same:
                raise InputError(f"The parameter {quoted(name)} would change the meaning of {quoted(text)}. Rename it.")
        return text

    with_formulas(table, unchanged, {})


@verb
class RandomMap(IntervalMap):
    """A map that is chosen anew at each step.

    Args:
        maps: The maps, or MAPs, to choose from.
        probabilities: A number for each, or a formula in x that is read before the step. Without any, all are equal.
        parameters: For the probabilities, and for the maps that are given as text or as functions. They can be swept.

    Example:
        >>> round(acim.lyapunov_exponent(acim.RandomMap(["2x mod 1", "8x mod 1"])), 12)  # ln 4
        1.38629436112
    """

    def __init__(
        self,
        maps: Iterable[MapSource],
        probabilities: Iterable[Formula] | None = None,
        *,
        parameters: Mapping[str, Constant] | None = None,
        domain: Sequence[Constant] | None = None,
        name: str | None = None,
    ) -> None:
        sources = _listed(maps, "maps")
        chances = (
            [f"1/{len(sources)}"] * len(sources) if probabilities is None else _listed(probabilities, "probabilities")
        )
        if not sources or len(chances) != len(sources):
            raise InputError(f"Each map needs one probability, and there are {len(sources)} and {len(chances)}.")
        tables = []
        for position, (source, chance) in enumerate(zip(sources, chances, strict=True), 1):
            with reading(f"Map {position}"):
                if isinstance(source, IntervalMap):
                    core = as_map(source).core
                    table = dict(core.given if core.opaque else core.definition()["source"]) | {"steps": core.steps}
                    _check_keeps_meaning(table, parameters or {})
                else:
                    table = choice_of(source, parameters or {})
            tables.append(table | {"probability": chance})
        given = {"name": name, "domain": domain, "parameters": parameters, "choice": tables}
        self._build({key: value for key, value in given.items() if value is not None})
