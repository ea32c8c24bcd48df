"""Printing results, warnings and progress."""

import json
import math
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from acim.errors import collecting_warnings, plain
from acim.output import aligned


def _json_ready(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _json_ready(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_json_ready(item) for item in value]
    if hasattr(value, "tolist"):
        return _json_ready(value.tolist())
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


def print_json(content: dict[str, Any]) -> None:
    """JSON has no infinity or NaN, so those become null."""
    print(json.dumps(_json_ready(content), indent=2))


def print_table(rows: Sequence[Sequence[str]]) -> None:
    print(aligned([[plain(cell) for cell in row] for row in rows]))


def with_error(value: float, error: float) -> str:
    """The value to the digits that its error estimate supports, and one more."""
    places = min(15, max(2, 1 - math.floor(math.log10(error)))) if 0 < error < math.inf else 15
    return f"{round(value, places) + 0:.{places}f}"


@contextmanager
def working(description: str) -> Iterator[tuple[list[str], Callable[[int, int], None]]]:
    """Gives the list that gathers warnings, and a function to report progress, shown only on a terminal.

    The warnings go to standard error at the end.
    """
    with collecting_warnings() as warnings:
        try:
            if not sys.stderr.isatty():
                yield warnings, lambda done, total: None
                return
            from rich.console import Console
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TimeElapsedColumn

            columns = (description, BarColumn(), TaskProgressColumn(), TimeElapsedColumn())
            with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as bar:
                task = bar.add_task(description, total=None)
                yield warnings, lambda done, total: bar.update(task, completed=done, total=total)
        finally:
            for message in warnings:
                print(f"warning: {plain(message)}", file=sys.stderr)
