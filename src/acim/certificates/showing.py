"""The rows in which a certificate shows its map: as it was written, and as the checker read it."""

from collections.abc import Mapping
from decimal import ROUND_CEILING, Context
from typing import Any

from acim.errors import plain

Rows = list[tuple[str, str]]
_MOST_LINES = 200


def shown(value: Any) -> str:
    """On one line. A line break is marked, since it ends a comment."""
    if isinstance(value, Mapping):
        return ", ".join(f"{shown(key)} {shown(each)}" for key, each in value.items())
    text = f"[{', '.join(map(str, value))}]" if isinstance(value, list | tuple) else str(value)
    return " ".join(plain(text.strip().replace("\n", " ⏎ ")).split())


def constant_text(value: float, least: float) -> str:
    """To six digits, and rounded up if the nearest such decimal is below `least`."""
    nearest = f"{value:.6g}"
    return nearest if float(nearest) >= least else f"{float(Context(6, ROUND_CEILING).create_decimal(value)):.6g}"


def written_rows(table: Mapping[str, Any]) -> Rows:
    """`table` has the keys of a stored map's source, and may have its `steps` and `linear_on`."""
    rows = [("probability", shown(table["probability"]))] if "probability" in table else []
    rows += [("formula", shown(table["map"]))] if "map" in table else []
    for position, branch in enumerate(table.get("branch", []), 1):
        index = f", for {shown(branch['index'])}" if "index" in branch else ""
        rows.append((f"branch {position}", f"{shown(branch['formula'])} on {shown(branch['interval'])}{index}"))
    rows += [("points", ", ".join(map(shown, table["points"])))] if "points" in table else []
    for position, choice in enumerate(table.get("choice", []), 1):
        rows += [(f"map {position}, {label}", text) for label, text in written_rows(choice)]
    rows += [("parameter", f"{shown(name)} = {shown(value)}") for name, value in table.get("parameters", {}).items()]
    rows += [(key, shown(table[key])) for key in ("domain", "leaky", "noise") if key in table]
    rows += [("hole", shown(each)) for each in table.get("holes", [])]
    for operation, argument in table.get("steps", []):
        rows.append(("then", f"{operation} {shown(argument)}"))
        if operation == "truncate":
            rows += [("linear branch", f"rising and onto, on {shown(each)}") for each in table.get("linear_on", [])]
    return rows


def read_rows(lines: list[str]) -> Rows:
    return [("read as", line) for line in (lines if len(lines) <= _MOST_LINES else ["; ".join(lines)])]
