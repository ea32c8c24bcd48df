"""The map that is straight between given points. A repeated x is a jump."""

import math
from collections.abc import Iterable, Mapping
from itertools import groupby, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from acim import limits
from acim.branches.domain import Domain
from acim.branches.family import Family
from acim.branches.reading.written import read_pair
from acim.errors import InputError, LimitError, quoted, warn
from acim.formula.evaluation import value_of
from acim.formula.expression import Expr, X
from acim.formula.text.reading import read_constant, reading

_FEWEST_TO_SCATTER, _SCATTERED = 20, 1 / 5
"""With at least so many points, and a turn at this share of them, they are no graph."""
_TOOTH = 0.9
"""A segment that spans this part of the range is a branch, however often such segments turn."""
_CLEARLY = 4
"""How much better one order of a jump's two values must continue the slopes on its sides."""


class Point(NamedTuple):
    x: float
    y: float
    exact_x: Expr
    exact_y: Expr
    written_x: Expr
    """It differs from `exact_x` if the point was moved onto the one before."""
    position: int


def read_points(pairs: Any, parameters: Mapping[str, Expr]) -> list[Point]:
    if isinstance(pairs, str | Mapping) or not isinstance(pairs, Iterable):
        raise InputError(f"The points must be a list of pairs [x, y], not {quoted(pairs)}.")
    points: list[Point] = []
    for position, pair in enumerate(islice(pairs, limits.POINTS + 1), 1):
        both = read_pair(pair, f"Point {position}", "[x, y]")
        with reading(f"Point {position}"):
            x, y = (read_constant(each, parameters) for each in both)
        pulled_apart = points and abs(value_of(x) - points[-1].x) <= 4 * math.ulp(points[-1].x)
        joined = points[-1].exact_x if pulled_apart else x  # A jump, whose two x differ by rounding.
        points.append(Point(value_of(joined), value_of(y), joined, y, x, position))
    if len(points) > limits.POINTS:
        raise LimitError(f"The number of points is past the limit of {limits.POINTS:,}.")
    return points


def _misfit(side: list[list[Point]], point: Point) -> float:
    """How far the point is from the line through the two nearest on one side, which come first."""
    if not side:
        return 0.0
    near = side[0][0]
    if len(side[0]) == 1 and near.y == point.y:
        return np.inf  # A flat piece.
    if len(side) < 2 or len(side[0]) + len(side[1]) > 2:
        return 0.0
    return abs(point.y - near.y - (side[1][0].y - near.y) / (side[1][0].x - near.x) * (point.x - near.x))


def _settle_jumps(columns: list[list[Point]]) -> None:
    """In a list that is not in order, only the graph can tell which of two values comes first."""
    for place in (place for place, column in enumerate(columns) if len(column) == 2):
        column, before, after = columns[place], columns[max(place - 2, 0) : place][::-1], columns[place + 1 : place + 3]
        kept, swapped = (_misfit(before, first) + _misfit(after, last) for first, last in (column, column[::-1]))
        if not (kept > _CLEARLY * swapped or swapped > _CLEARLY * kept):
            raise InputError(
                f"The jump at x = {column[0].x:.10g} has two readings: either value may be the one on its left. List "
                "the points from left to right."
            )
        columns[place] = column if kept < swapped else column[::-1]


def _warn_of_scatter(segments: list[tuple[Point, Point]]) -> None:
    rises = np.array([stop.y - start.y for start, stop in segments])
    short = np.abs(rises) < _TOOTH * np.ptp([point.y for segment in segments for point in segment])
    turns = np.count_nonzero((rises[1:] * rises[:-1] < 0) & (short[1:] | short[:-1]))
    if len(segments) >= _FEWEST_TO_SCATTER and turns > _SCATTERED * len(segments):
        warn(
            f"The points look like scatter, not like a graph: the line through them turns {turns:,} times in "
            f"{len(segments):,} segments. Every zigzag counts as part of the map, and raises its exponent. Fit or "
            "smooth measured data first."
        )


def read_columns(points: list[Point]) -> list[list[Point]]:
    """From left to right: for each x its one point, or the two of a jump."""
    steps = np.diff([point.x for point in points])
    points = points[::-1] if np.all(steps <= 0) else points
    ordered = sorted(points, key=lambda point: point.x)
    columns = [list({each.y: each for each in same}.values()) for _, same in groupby(ordered, lambda point: point.x)]
    if crowded := next((column for column in columns if len(column) > 2), None):
        raise InputError(
            f"The points look like scatter, not like a graph: x = {crowded[0].x:.10g} has {len(crowded)} values, and a "
            "jump has only two."
        )
    if len(columns) < 2:
        raise InputError("A map needs at least two points, with different x.")
    if ordered != points:
        _settle_jumps(columns)
    return columns


def read_segments(pairs: Any, parameters: Mapping[str, Expr]) -> list[tuple[Point, Point]]:
    """From left to right."""
    columns = read_columns(read_points(pairs, parameters))
    segments = [(before[-1], after[0]) for before, after in pairwise(columns)]
    _warn_of_scatter(segments)
    return segments


def families_of_segments(segments: list[tuple[Point, Point]], domain: Domain) -> list[Family]:
    """Segments in one line make one branch."""
    lines: list[list[Expr]] = []
    for start, stop in segments:
        slope = (stop.exact_y - start.exact_y) / (stop.exact_x - start.exact_x)
        formula = slope * X + (start.exact_y - slope * start.exact_x)
        if lines and lines[-1][0] is formula:
            lines[-1][2] = stop.exact_x
        else:
            lines.append([formula, start.exact_x, stop.exact_x])
    return [
        Family(f"segment {place + 1}", domain, formula, left, right, owner=(place, ()))
        for place, (formula, left, right) in enumerate(lines)
    ]
