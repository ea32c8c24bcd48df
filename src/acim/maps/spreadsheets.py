"""The points in a CSV file, however a spreadsheet saved it."""

import csv
import re

from acim.errors import InputError, quoted, warn
from acim.formula.text.tokens import canonical_name, normalise
from acim.maps.decoding import decoded

SUFFIXES = (".csv", ".tsv")
SEPARATORS = (";", "\t", ",", " ", "|")
_DECIMAL = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)(?:[eE][+-]?\d+)?"
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[.,'’ ])\d{3}(?:(?P=mark)\d{3})*(?:(?!(?P=mark))[.,]\d+)?")
NUMBER = re.compile(rf"[+-]?{_DECIMAL}(?:/{_DECIMAL})?|{_GROUPED.pattern}")
_DOUBTFUL = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
"""Its mark may be a decimal one, or stand before the thousands."""
_REMARK = re.compile(r"\s*(?:%|```|#(?!N/A|[A-Z/0]+[!?]|##))")
"""A spreadsheet's error, such as #DIV/0!, is none."""
_TERM = re.compile(r"[a-z]_?[{(\[]?[nkti](?P<shift>[-+]\d)?[})\]]?|x")
_IMAGE = re.compile(r"(?:f|g|t|tau|map)[(\[].*|[a-z]'|[ft]_?x")
_STEPS = {
    **dict.fromkeys(("y", "output", "outputs", "out", "image", "result", "after", "next", "new", "to"), 1),
    **dict.fromkeys(("previous", "before", "old"), -1),
    **dict.fromkeys(("x", "input", "inputs", "in", "argument", "current", "from", "preimage"), 0),
}
_SURE_INPUT = re.compile(r"(?:x|input|argument)(?:[nkt]|s?(?![a-z]).*)")
_SURE_OUTPUT = re.compile(rf"(?:output|next).*|{_IMAGE.pattern}|.*[nkt] ?\+ ?1\W?")
"""These decide even beside a heading that says nothing."""
CsvRow = tuple[int, list[str]]
"""The number of a line, and its cells."""


def _cell(text: str) -> str:
    cell = normalise(text)[0].strip()
    return cell if _IMAGE.fullmatch(cell) else cell.strip("\"'“”„‘’").strip()


def rows_of(lines: list[str], separator: str) -> list[CsvRow]:
    """Those that hold something."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    try:
        rows = [(reader.line_num, [*map(_cell, cells)]) for cells in reader]
    except csv.Error:
        return []
    rows = [(line, [*filter(None, cells)] if separator == " " else cells) for line, cells in rows]
    return [(line, cells) for line, cells in rows if any(cells) and not _REMARK.match(lines[line - 1])]


def numbers_in(cells: list[str]) -> int:
    return sum(bool(NUMBER.fullmatch(cell)) for cell in cells)


def _first_of_points(rows: list[CsvRow]) -> int:
    """The rows before it are a title and a header. One with a number, just above the points, is a faulty point."""
    first = next((place for place, (_, cells) in enumerate(rows) if numbers_in(cells) > 1), len(rows))
    while first and numbers_in(rows[first - 1][1]) and (len(rows[first - 1][1]) > 1 or first == len(rows)):
        first -= 1
    return first


def step_of(name: str) -> int | None:
    """Of two headings, the map's input has the smaller number."""
    if _IMAGE.fullmatch(joined := name.replace(" ", "")):
        return 20
    if (term := _TERM.fullmatch(joined)) and (joined[0] in "xy" or not joined.isalpha()):
        return 2 * int(term["shift"] or 0) + (joined[0] == "y")
    words = re.findall(r"[a-z]+", re.sub(r"\s[(\[].*|(?<=\S)\s+(?:in|to|from)\s.*", "", name))  # Without its unit.
    return next((step for word, step in _STEPS.items() if word in words), None)


def _columns(header: list[str], rows: list[CsvRow]) -> list[int]:
    """The places of x and y."""
    used = sorted({place for _, cells in rows for place, cell in enumerate(cells) if NUMBER.fullmatch(cell)})
    names = [canonical_name(name).lower() for name in header]
    if names.count("x") == names.count("y") == 1 and {names.index("x"), names.index("y")} <= set(used):
        return [names.index("x"), names.index("y")]
    steps = {place: step for place in used if place < len(header) and (step := step_of(names[place])) is not None}
    if len(steps) == len(set(steps.values())) == 2:
        return sorted(steps, key=steps.__getitem__)
    pair = [names[place] if place < len(names) else "" for place in used]
    if len(used) == 2 and len(steps) == 1 and (_SURE_OUTPUT.fullmatch(pair[0]) or _SURE_INPUT.fullmatch(pair[1])):
        return used[::-1]
    if len(used) == 3 and (labels := [cells[used[0]] for _, cells in rows]) and all(map(str.isdigit, labels)):
        used = used[len(set(labels)) == len(labels) :]  # The numbers of the rows, as pandas and R write them.
    if len(used) != 2:
        raise InputError(
            f"It has {len(used)} column{'s' if len(used) != 1 else ''} of numbers, and a map needs two. Head "
            "them x and y, or leave the others out. With decimal commas, put a semicolon between the columns."
        )
    return used


def thousands_mark_of(cells: list[tuple[int, str]], separator: str) -> str | None:
    """The mark that groups digits in cells such as 1,000, as the other cells show. Each comes with its line."""
    doubtful = [(line, cell) for line, cell in cells if _DOUBTFUL.fullmatch(cell)]
    if not doubtful:
        return None
    others = [cell for _, cell in cells if not _DOUBTFUL.fullmatch(cell)]
    grouping = {found["mark"] for cell in others if (found := _GROUPED.fullmatch(cell))}
    decimal = {mark for cell in others for mark in ".," if mark in cell} - grouping
    unproved = [(line, cell) for line, cell in doubtful if cell[-4] not in decimal]
    if not unproved or (unproved[0][1][-4] == "." and separator != ";" and "," not in decimal):
        return None
    line, cell = unproved[0]
    mark, largest = cell[-4], max((abs(float(plain_number(each, None).split("/")[0])) for each in others), default=0)
    if mark in grouping or (decimal and largest >= 10):
        return mark
    small, large = plain_number(cell, None), plain_number(cell, mark)
    doubt = f"In line {line}, {quoted(cell)} is ambiguous: it could mean {float(small):g} or {large}."
    if largest >= 10:
        raise InputError(f"{doubt} Save the numbers without a thousands separator, or with another number of decimals.")
    if mark == ",":
        warn(f"{doubt} It was read as {float(small):g}, like the other numbers below 10.")
    return None


def plain_number(cell: str, thousands_mark: str | None) -> str:
    if (found := _GROUPED.fullmatch(cell)) and (found["mark"] == thousands_mark or not _DOUBTFUL.fullmatch(cell)):
        cell = cell.replace(found["mark"], "")
    return cell.replace(",", ".")


def lines_of(data: bytes) -> list[str]:
    return re.split(r"\r\n?|\n", decoded(data)[0].rstrip("\x1a\0"))


def read_points(data: bytes) -> list[list[str]]:
    """Each number as text, with a decimal point."""
    lines = lines_of(data)
    readings = ((separator, rows_of(lines, separator)) for separator in SEPARATORS)
    separator, rows = max(readings, key=lambda reading: sum(numbers_in(cells) > 1 for _, cells in reading[1]))
    if (first := _first_of_points(rows)) == len(rows):
        raise InputError(
            "It holds no points. Give one to a line, as x and y, or a series in one column." if rows else "It is empty."
        )
    header, rows = rows[first - 1][1] if first else [], rows[first:]
    if len(rows) == 2 and numbers_in(rows[0][1]) == numbers_in(rows[1][1]) > 2:  # One row of x, and one of y.
        rows = [(rows[0][0], list(pair)) for pair in zip(rows[0][1], rows[1][1], strict=False) if any(pair)]
        header, rows = ([], rows) if numbers_in(rows[0][1]) else (rows[0][1], rows[1:])
    columns, points = _columns(header, [row for row in rows if numbers_in(row[1]) > 1] or rows), []
    for line, cells in rows:
        pair = [cells[place] if place < len(cells) else "" for place in columns]
        if wrong := [cell for cell in pair if not NUMBER.fullmatch(cell)]:
            found = f"{quoted(wrong[0])} is not a number" if wrong[0] else "a number is missing"
            raise InputError(f"In line {line}, {found}: {quoted(lines[line - 1])}.")
        points.append((line, pair))
    mark = thousands_mark_of([(line, cell) for line, pair in points for cell in pair], separator)
    return [[plain_number(cell, mark) for cell in pair] for _, pair in points]
