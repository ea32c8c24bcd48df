"""The text of a loaded map, which the checker reads and a certificate shows."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

from acim.branches.reading.points import read_columns, read_points
from acim.branches.reading.written import read_parameters
from acim.checker import UnprovedError
from acim.checker.branches.translation import Frame
from acim.checker.definition.model import ExactInterval
from acim.checker.definition.reading import read_definition
from acim.errors import warn
from acim.formula.evaluation import value_of
from acim.formula.expression import ONE, ZERO, Expr
from acim.maps.core import MapCore


def _check_points(pairs: Any, parameters: Mapping[str, Expr]) -> None:
    """The loader takes points within rounding of each other for one."""
    points, frame = read_points(pairs, parameters), Frame(ExactInterval(ZERO, ONE), mirrored=False)
    columns = {column[0].x: column for column in read_columns(points)}
    for point in points:
        column = columns[point.x]
        twin = next(each for each in column if each.y == point.y)
        for name, other, own, used in (
            *(("x", each, point.written_x, each.written_x) for each in column),
            ("y", twin, point.exact_y, twin.exact_y),
        ):
            if own is not used and not frame.same(frame.translated(own), frame.translated(used)):
                first, second = sorted((point.position, other.position))
                raise UnprovedError(
                    "tiling",
                    f"The {name} of points {first} and {second} differ only by rounding, so they were taken for one. "
                    "If that is meant, write them exactly alike.",
                )


def with_points_in_order(definition: dict[str, Any]) -> dict[str, Any]:
    """From left to right, so that a jump has one reading."""
    source = (definition := copy.deepcopy(definition))["source"]
    for table in (each for each in (source, *source.get("choice", ())) if "points" in each):
        parameters = read_parameters({**source.get("parameters", {}), **table.get("parameters", {})})
        _check_points(points := table["points"], parameters)
        read = read_points(points, parameters)
        if any(before.x > after.x for before, after in pairwise(read)):
            table["points"] = [points[point.position - 1] for column in read_columns(read) for point in column]
            _check_points(table["points"], parameters)
    return definition


def _with_traced_parts(core: MapCore) -> MapCore:
    """A random map keeps the Python functions that it was given, and only its parts have their traces."""
    if not core.choices or len(core.choices) != len(core.written["choice"]):
        return core
    tables = [
        {**table, **part.definition()["source"]} if part.origin else table
        for table, part in zip(core.written["choice"], core.maps, strict=True)
    ]
    return replace(core, written={**core.written, "choice": tables})


def _stored(core: MapCore) -> dict[str, Any]:
    definition = with_points_in_order(_with_traced_parts(core).definition())
    if definition["source"].pop("series", None):
        warn("The certificate is of the fitted map as it stands. Its bounds leave out the error of the series.")
    read = read_definition(definition)
    shown = [*read.domain, *(read.parameters[name] for name in core.parameters)]
    own = [core.domain.left, core.domain.right, *core.parameters.values()]
    if list(map(value_of, shown)) != list(map(value_of, own)):
        raise UnprovedError("formula", "As text, the map's domain or parameters have other values. Give them as text.")
    return definition


def stored_definition(core: MapCore) -> dict[str, Any]:
    return copy.deepcopy(core.memory.result_of(_stored, core))
