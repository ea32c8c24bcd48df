"""The measured series in a CSV file: one column of numbers, perhaps beside their dates or row numbers."""

import math
import re
from collections import Counter
from itertools import pairwise

from acim.errors import InputError, quoted, warn
from acim.maps.spreadsheets import (
    NUMBER,
    SEPARATORS,
    CsvRow,
    lines_of,
    numbers_in,
    plain_number,
    rows_of,
    step_of,
    thousands_mark_of,
)

_MISSING = re.compile(r"(?i)|n/?a|<na>|nan|null|none|missing|#n/?[av]|[-?.]")
_FAULTY = re.compile(r"(?i)[+-]?(?:inf|infinity|∞)|#.*[!?]|.*\d[.,]\d+")
"""Such a cell above the first number is a value gone wrong, and no header."""
_SUMMARY = re.compile(r"(?i)(?:total|sum|mean|average)\b")
_TIME = re.compile(r"(?:t|time|year|day)\b")
_LONG = 20
"""A table of two columns with no more rows than this holds points."""
_ZIGZAG = 1 / 5
"""A column that turns in this share of its rows is no graph."""
_Cells = list[tuple[int, str]]


def _is_split_number(rows: list[CsvRow], whole: list[CsvRow]) -> bool:
    """Whether lines such as 0,53 or 1 024 are one number each. No table of points has one x three times."""
    numbers = [(line, cells) for line, cells in rows if numbers_in(cells)]
    if not numbers or sum(numbers_in(cells) == 1 for _, cells in whole) < len(numbers):
        return False
    return max(Counter(cells[0] for _, cells in numbers).values()) > 2


def _best_rows(lines: list[str]) -> list[CsvRow]:
    readings = {separator: rows_of(lines, separator) for separator in SEPARATORS}
    if len(readings[";"]) > _LONG:
        readings = {
            key: rows for key, rows in readings.items() if key == ";" or not _is_split_number(rows, readings[";"])
        }

    sizes = {separator: sum(numbers_in(cells) for _, cells in rows) for separator, rows in readings.items()}
    # A number in a title, or in one faulty cell, does not choose the separator.
    return next(readings[separator] for separator, size in sizes.items() if size >= 0.9 * max(sizes.values()))


def _cell_at(cells: list[str], place: int) -> str:
    return cells[place] if place < len(cells) else ""


def _size(cell: str) -> float:
    return float(plain_number(cell, None).split("/")[0])


def _timed(rows: list[CsvRow], first: int, second: int) -> _Cells | None:
    """The second column, if the first is the time and the two are no graph. A step that is left out is a gap."""
    start = next(k for k, (_, cells) in enumerate(rows) if NUMBER.fullmatch(_cell_at(cells, first)))
    heading, rows = _cell_at(rows[start - 1][1] if start else [], first).lower(), rows[start:]
    stamps, column = [_cell_at(cells, first) for _, cells in rows], [(n, _cell_at(cells, second)) for n, cells in rows]
    whole = all(map(str.isdecimal, stamps))
    if not all(map(NUMBER.fullmatch, stamps)) or not (_TIME.match(heading) or (whole and step_of(heading) is None)):
        return None
    values = [_size(cell) for _, cell in column if NUMBER.fullmatch(cell)]
    turns = sum(first * second < 0 for first, second in pairwise(b - a for a, b in pairwise(values)))
    steps = [after - before for before, after in pairwise(map(_size, stamps))]
    if len(set(values)) <= _LONG or turns < _ZIGZAG * len(values) or min(steps) <= 0:
        return None
    usual = min(steps) if whole and steps.count(min(steps)) > len(steps) / 2 else math.inf
    return [
        each for cell, step in zip(column, [0, *steps], strict=True) for each in [(0, "")] * (step > usual) + [cell]
    ]


def _below_header(cells: _Cells) -> _Cells:
    """A title may hold a number, so the header is the last word in the first few rows."""
    words = [k for k, (_, cell) in enumerate(cells[:4]) if cell.isalpha() and not _MISSING.fullmatch(cell)]
    cells = cells[words[-1] + 1 :] if words and not _FAULTY.fullmatch(cells[words[-1]][1]) else cells
    values = (k for k, (_, cell) in enumerate(cells) if NUMBER.fullmatch(cell) or _FAULTY.fullmatch(cell))
    cells = cells[next(values, 0) :]
    is_pandas_header = cells and cells[0][1] == "0" and not any(cell.isdecimal() for _, cell in cells[1:])
    return cells[1:] if is_pandas_header else cells


def _only_column(rows: list[CsvRow], place: int, lines: list[str]) -> _Cells:
    # Only the way that a writer quotes an empty value tells it from an empty line.
    column = {line: "" for line, text in enumerate(lines, 1) if text.strip() == '""'}
    cells = _below_header(sorted((column | {line: _cell_at(own, place) for line, own in rows}).items()))
    skipped = [
        line + 1 for (line, _), (after, _) in pairwise(cells) if after > line + 1 and not lines[line].strip("\t ,;")
    ]
    if 0 < len(skipped) < len(cells) - 1:
        warn(f"{len(skipped):,} empty row(s) were skipped, first in line {skipped[0]}. For a missing value, write NaN.")
    return cells


def _column(rows: list[CsvRow], lines: list[str]) -> _Cells | None:
    while len(rows) > _LONG and any(map(_SUMMARY.match, rows[-1][1][:1])):
        rows = rows[:-1]
    numbered = [(line, cells) for line, cells in rows if numbers_in(cells)]
    if numbered and numbers_in(numbered[-1][1]) > _LONG and sum(numbers_in(cells) > 2 for _, cells in numbered) == 1:
        line, cells = numbered[-1]
        return [(line, cell) for cell in cells[not NUMBER.fullmatch(cells[0]) :]]
    counts = Counter(place for _, cells in numbered for place, cell in enumerate(cells) if NUMBER.fullmatch(cell))
    used = sorted(place for place, count in counts.items() if 4 * count > len(numbered))  # A title may hold numbers.
    return _only_column(rows, used[0], lines) if len(used) == 1 else _timed(rows, *used) if len(used) == 2 else None


def read_series_file(data: bytes) -> list[str] | None:
    """Each value as text, with "nan" for a gap. None if the file is no series."""
    lines = lines_of(data)
    if (column := _column(_best_rows(lines), lines)) is None:
        return None
    for line, cell in column:
        if not NUMBER.fullmatch(cell) and not _MISSING.fullmatch(cell):
            raise InputError(f"In line {line}, {quoted(cell)} is not a number. For a missing value, write NaN.")
    mark = thousands_mark_of([(line, cell) for line, cell in column if NUMBER.fullmatch(cell)], ",")
    return [plain_number(cell, mark) if NUMBER.fullmatch(cell) else "nan" for _, cell in column]
