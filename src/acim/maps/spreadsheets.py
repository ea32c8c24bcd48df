"""The points in a CSV file, however a spreadsheet saved it."""

import csv
import re

from acim.errors import InputError, quoted
from acim.formula.tokens import normalise
from acim.maps.decoding import decoded

SUFFIXES = (".csv", ".tsv")
_SEPARATORS = (";", "\t", ",", " ", "|")
_DECIMAL = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_NUMBER = re.compile(rf"[+-]?{_DECIMAL}(?:/{_DECIMAL})?")
_REMARK = re.compile(r"\s*(?:%|```|#(?!N/A|[A-Z/0]+[!?]|##))")
"""A spreadsheet's error, such as #DIV/0!, is none."""
_ARGUMENT = re.compile(r"x(?:_?[{(\[]?[nkt][})\]]?)?")
_Row = tuple[int, list[str]]
"""The number of a line, and its cells."""


def _cell(text: str) -> str:
    return normalise(text)[0].strip().strip("\"'“”„‘’").strip()


def _rows(lines: list[str], separator: str) -> list[_Row]:
    """Those that hold something."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [*map(_cell, cells)]) for cells in reader]
    except csv.Error:
        return []
    rows = [(line, [*filter(None, cells)] if separator == " " else cells) for line, cells in rows]
    return [(line, cells) for line, cells in rows if any(cells) and not _REMARK.match(lines[line - 1])]


def _numbers_in(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def _first_of_points(rows: list[_Row]) -> int:
    """The rows before it are a title and a header. One with a number, just above the points, is a faulty point."""
    first = next((place for place, (_, cells) in enumerate(rows) if _numbers_in(cells) > 1), len(rows))
    while first and _numbers_in(rows[first - 1][1]) and (len(rows[first - 1][1]) > 1 or first == len(rows)):
        first -= 1
    return first


def _columns(header: list[str], rows: list[_Row]) -> list[int]:
    """The places of x and y."""
    used = sorted({place for _, cells in rows for place, cell in enumerate(cells) if _NUMBER.fullmatch(cell)})
    names = [name.lower() for name in header]
    if names.count("x") == names.count("y") == 1 and {names.index("x"), names.index("y")} <= set(used):
        return [names.index("x"), names.index("y")]
    if len(used) == 2 and [bool(_ARGUMENT.fullmatch(each)) for each in names[used[0] : used[1] + 1]] == [False, True]:
        return used[::-1]
    if len(used) == 3 and (labels := [cells[used[0]] for _, cells in rows]) and all(map(str.isdigit, labels)):
        used = used[len(set(labels)) == len(labels) :]  # The numbers of the rows, as pandas and R write them.
    if len(used) != 2:
        raise InputError(
            f"It has {len(used)} column{'s' * (len(used) != 1)} of numbers, and a map needs two. Head them x and y, or "
            "leave the others out. With decimal commas, put a semicolon between the columns."
        )
    return used


def read_points(data: bytes) -> list[list[str]]:
    """Each number as text, with a decimal point."""
    lines = re.split(r"\r\n?|\n", decoded(data)[0].rstrip("\x1a\0"))
    readings = (_rows(lines, separator) for separator in _SEPARATORS)
    rows = max(readings, key=lambda rows: sum(_numbers_in(cells) > 1 for _, cells in rows))
    if (first := _first_of_points(rows)) == len(rows):
        raise InputError("It holds no points. Give one to a line, as x and y." if rows else "It is empty.")
    header, rows = rows[first - 1][1] if first else [], rows[first:]
    if len(rows) == 2 and _numbers_in(rows[0][1]) == _numbers_in(rows[1][1]) > 2:  # One row of x, and one of y.
        rows = [(rows[0][0], list(pair)) for pair in zip(rows[0][1], rows[1][1], strict=False) if any(pair)]
        header, rows = ([], rows) if _numbers_in(rows[0][1]) else (rows[0][1], rows[1:])
    columns, points = _columns(header, [row for row in rows if _numbers_in(row[1]) > 1] or rows), []
    for line, cells in rows:
        pair = [cells[place] if place < len(cells) else "" for place in columns]
        if wrong := [cell for cell in pair if not _NUMBER.fullmatch(cell)]:
            found = f"{quoted(wrong[0])} is not a number" if wrong[0] else "a number is missing"
            raise InputError(f"In line {line}, {found}: {quoted(lines[line - 1])}.")
        points.append([cell.replace(",", ".") for cell in pair])
    return points
