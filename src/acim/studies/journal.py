"""The file that a sweep is written to row by row, and resumed from. See docs/formats.md."""

from __future__ import annotations

import itertools
import json
import math
import os
import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any

from acim import limits
from acim.density.documents import check_header, document_header, json_text, parse_json, reading_document
from acim.docstrings import verb
from acim.errors import InputError, plain, warn
from acim.estimate import Estimate
from acim.maps.files import read_limited
from acim.maps.law_text import has_laws
from acim.output import PathLike, check_writable, read_path, reporting_write_errors
from acim.schemes.settings import needs_new_format
from acim.studies.planes import Plane, Tile
from acim.studies.same_task import stored_task, what_differs
from acim.studies.sweep_results import Sweep, assembled
from acim.studies.sweep_rows import SweepRow

VERSION = 5
FILE_NAME = "rows.jsonl"


def _file_at(path: PathLike) -> Path:
    """A folder stands for the file that the command line keeps in it."""
    place = read_path(path)
    return place / FILE_NAME if os.path.isdir(place) else place  # noqa: PTH112 (Path's version can raise)


def _estimates(pairs: dict[str, Any]) -> dict[str, Estimate]:
    return {name: Estimate(*pair) for name, pair in pairs.items()}


def _attractor_from(data: dict[str, Any]) -> dict[str, Any]:
    points = {"points": list(map(float, data["points"]))} if "points" in data else {}
    return {**data, **points, "statistics": _estimates(data["statistics"])}


def _row_from(data: dict[str, Any]) -> SweepRow:
    read: dict[str, Any] = {
        "values": tuple(map(float, data["values"])),
        "statistics": _estimates(data["statistics"]),
        "density": list(map(float, data["density"])),
        "attractors": [*map(_attractor_from, data.get("attractors", ()))] or (),
    }
    return SweepRow(**data | read)


def _as_data(value: Any) -> Any:
    if isinstance(value, Estimate):
        return _as_data([float(value), value.error_estimate])
    if isinstance(value, dict):
        return {key: _as_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [item if type(item) is float and math.isfinite(item) else _as_data(item) for item in value]
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value  # JSON has no infinity.


def _encoded(line: dict[str, Any]) -> bytes:
    return json.dumps(line).encode() + b"\n"


def _line_of(row: SweepRow) -> bytes:
    left_out = ("computed", "attractors")[: 1 + (not row.attractors)]
    return _encoded({key: _as_data(value) for key, value in vars(row).items() if key not in left_out})


@dataclass(frozen=True)
class _Content:
    header: dict[str, Any]
    grid: dict[str, list[float]]
    rows: dict[tuple[float, ...], SweepRow]
    tiles: list[Tile]
    unfinished: str
    """The start of a last line that a kill cut off. That row is computed again."""


def _is_json(text: str) -> bool:
    try:
        json.loads(text)
    except ValueError:
        return False
    return True


def _read(path: Path, data: bytes) -> _Content:
    with reading_document(path, "sweep"):
        texts = re.split(r"\r\n?|\n", json_text(data))
        unfinished = texts.pop() if any(map(str.strip, texts[:-1])) and not _is_json(texts[-1]) else ""
        if texts[0].strip() == "{":  # A density or a certificate, whose header says so.
            check_header(parse_json("\n".join([*texts, unfinished])), "sweep", VERSION)
        header, *lines = [parse_json(text, number) for number, text in enumerate(texts, 1) if text.strip()]
        check_header(header, "sweep", VERSION)
        grids = [line["grid"] for line in lines if "grid" in line]
        rows = [_row_from(line) for line in lines if not line.keys() & {"grid", "tile"}]
        tiles = [Tile.from_data(line, len(header["task"]["statistics"])) for line in lines if "tile" in line]
        return _Content(header, (grids or [header["grid"]])[-1], {row.values: row for row in rows}, tiles, unfinished)


@verb
def load_sweep(path: PathLike) -> Sweep | Plane:
    """A stored sweep, bifurcation diagram or plane, as far as it got.

    Args:
        path: The file that `out=` wrote, or the folder that `acim sweep --out` made.

    Returns:
        What `sweep` or `bifurcation` returned.

    Example:
        >>> _ = acim.sweep("tent", {"s": [1.8, 2]}, workers=1, out="tent.jsonl")
        >>> len(acim.load_sweep("tent.jsonl").rows)
        2
    """
    source = _file_at(path)
    content = _read(source, read_limited(source, limits.RESULT_FILE_BYTES))
    with reading_document(source, "sweep"):
        name = str(content.header["name"] or "map")
        if content.header["task"].get("plane"):
            return Plane.from_tiles(name, content.grid, content.header["task"], content.tiles)
        return assembled(name, content.grid, content.header["task"], content.rows, len(content.rows))


def _append(stream: FileIO, data: bytes) -> None:
    with reporting_write_errors(stream.name, "The finished rows are kept, and the same sweep resumes from them."):
        while data:
            data = data[stream.write(data) :]
        os.fsync(stream.fileno())


class Journal:
    """Holds finished rows, and appends each new one to the file if there is one."""

    def __init__(
        self, rows: dict[tuple[float, ...], SweepRow], tiles: Sequence[Tile] = (), stream: FileIO | None = None
    ) -> None:
        self.rows, self._stream = rows, stream
        self.tiles = tiles
        """Those of a plane that the file held when it was opened."""

    def record(self, *rows: SweepRow) -> None:
        if self._stream is not None:
            _append(self._stream, b"".join(map(_line_of, rows)))
        self.rows |= {row.values: row for row in rows}

    def record_tile(self, tile: Tile) -> None:
        if self._stream is not None:
            _append(self._stream, _encoded(tile.as_data()))


def _lock(stream: FileIO) -> None:
    if sys.platform != "win32":
        import fcntl

        shown = plain(str(stream.name))
        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            raise InputError(f"Another sweep is writing to {shown}. Wait for it, or choose another place.") from None
        except OSError as error:
            warn(
                f"The file system cannot lock {shown} ({error.strerror}), so nothing keeps a second sweep from "
                "writing to it. Run one at a time there."
            )


@contextmanager
def open_journal(path: PathLike, name: str, task: dict[str, Any], grid: dict[str, list[float]]) -> Iterator[Journal]:
    """Start the file, or resume it if it holds the same task. The values to visit may differ."""
    target = check_writable(_file_at(path))
    # The oldest version that holds it, which the most releases can open.
    definition = task.get("map", {})
    used = {*task, *definition.get("source", ()), *(step[0] for step in definition.get("steps", ()))}
    version = (
        5
        if has_laws(definition.get("source", {})) or "series" in used
        else 4
        if "plane" in task or needs_new_format(task.get("settings", {}))
        else 3
        if used & {"attractors", "points", "choice", "leaky", "holes", "hole", "noise"}
        else 2
        if "normalize_on" in task.get("settings", ())
        else 1
    )
    header = _encoded({**document_header("sweep", version), "name": name, "task": stored_task(task), "grid": grid})
    # Never replaced, since the lock is on the file and not on its name. Unbuffered, so that closing writes nothing.
    with reporting_write_errors(target):
        stream = target.open("ab", buffering=0)
    with stream:
        _lock(stream)
        data = read_limited(target, limits.RESULT_FILE_BYTES)
        if header.startswith(data):  # New, or stopped within its first line.
            _append(stream, header[len(data) :])
            data = header
        content = _read(target, data)
        with reading_document(target, "sweep"):
            points = itertools.chain(content.rows, itertools.product(*grid.values()))
            what = what_differs(content.header.get("task"), task, points)
        if what is not None:
            raise InputError(
                f"Cannot resume: {target} holds {what}. It was left as it is; choose another `out` for this sweep."
            )
        if not json.detect_encoding(data).startswith("utf-8"):
            raise InputError(f"Cannot resume: {target} was saved again in UTF-16 or UTF-32. Save it as UTF-8.")
        whole = data.removesuffix(content.unfinished.encode())
        with reporting_write_errors(target):
            stream.truncate(len(whole))
        if not whole.endswith(b"\n"):
            _append(stream, b"\n")
        if content.grid != grid:
            _append(stream, _encoded({"grid": grid}))
        yield Journal(content.rows, content.tiles, stream)
