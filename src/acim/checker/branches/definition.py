"""What a certificate shows of its map, and the branches that a proof of exactly that map starts from."""

from dataclasses import dataclass, replace
from typing import Any

from acim.branches.family import Family
from acim.branches.reading.points import read_columns, read_points
from acim.checker import UnprovedError
from acim.checker.branches.translation import Frame
from acim.formula.expression import ZERO
from acim.formula.text.reading import read_constant
from acim.maps.core import MapCore
from acim.maps.files import from_definition


def stored_definition(core: MapCore) -> dict[str, Any]:
    """With its points from left to right, so that a jump has one reading."""
    definition = core.definition()
    if points := definition["source"].get("points"):
        columns = read_columns(read_points(points, core.parameters))
        definition["source"]["points"] = [points[point.position - 1] for column in columns for point in column]
    return definition


def straight_intervals(core: MapCore) -> list[list[str]]:
    """Where a truncation has put a linear onto branch. The branch finder chose them, so the certificate shows them."""
    linear = sorted((each for each in core.families if each.replaces_tail), key=lambda each: each.head.left[0])
    return [[each.text(end, most_nodes=20_000) for end in (each.left, each.right)] for each in linear]


def _check_noise(core: MapCore) -> None:
    """A size that is 0 as a float leaves a map plain."""
    for table in (core.written.get("noise", 0), *(table for step, table in core.steps if step == "noise")):
        if read_constant(table["size"] if isinstance(table, dict) else table, core.parameters) is not ZERO:
            raise UnprovedError("formula", "The map is noisy, however slightly, which no proof here covers.")


def _check_points(core: MapCore) -> None:
    """The loader takes points within rounding of each other for one."""
    if "points" not in core.written:
        return
    points, frame = read_points(core.written["points"], core.parameters), Frame(core.domain, mirrored=False)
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


@dataclass
class _RereadFamilies:
    families: list[Family] | None = None


def _read_again(core: MapCore) -> list[Family]:
    _check_noise(core)
    _check_points(core)
    shown = from_definition(stored_definition(core)).core
    _check_points(shown)
    if (shown.domain, shown.parameters, straight_intervals(shown)) != (
        core.domain,
        core.parameters,
        straight_intervals(core),
    ):
        raise UnprovedError("formula", "As text, the map's domain or parameters have other values. Give them as text.")
    as_written = shown
    while as_written.before_last_step is not None:
        as_written = as_written.before_last_step
    if as_written.rule is None:
        return list(shown.families)
    whole = Family("the map", shown.domain, as_written.rule, shown.domain.left, shown.domain.right)
    return [each if each.replaces_tail else replace(each, source=whole) for each in shown.families]


def shown_families(core: MapCore) -> list[Family]:
    """Those of the definition's own text, each with the written formula that it must be proved equal to."""
    known = core.memory.of(_RereadFamilies)
    if known.families is None:
        known.families = _read_again(core)
    return known.families
