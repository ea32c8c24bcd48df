"""The results of a sweep, and the file that they are written to row by row. See docs/formats.md."""

from __future__ import annotations

import itertools
import json
import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

import numpy as np

from acim import limits
from acim.arrays import Array
from acim.density.storage import check_header, document_header, reading_document
from acim.errors import InputError, quoted
from acim.maps.files import read_limited
from acim.output import PathLike, check_writable, html_table, reporting_write_errors, write_csv, write_text
from acim.statistics.estimates import Estimate
from acim.studies.sweep_rows import SweepRow, read_statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

VERSION = 1


@dataclass(frozen=True, repr=False)
class Sweep:
    name: str
    grid: dict[str, list[float]]
    """The values of each varied parameter."""
    statistics: tuple[str, ...]
    rows: tuple[SweepRow, ...]
    """One for each combination of values; the last parameter changes fastest."""
    resumed: int = 0
    """How many rows were read from an earlier run."""

    @property
    def failures(self) -> list[SweepRow]:
        return [row for row in self.rows if row.failure is not None]

    def _shaped(self, entries: Sequence[Any]) -> Array:
        array = np.array(entries, dtype=float)
        return array.reshape(*map(len, self.grid.values()), *array.shape[1:])

    def statistic(self, name: str) -> Array:
        """One axis for each parameter, with NaN where the value failed."""
        key = read_statistic(name)
        if key not in self.statistics:
            raise InputError(
                f"The sweep did not compute {quoted(key)}. It has: {', '.join(self.statistics) or 'none'}."
            )
        return self._shaped([row.statistics.get(key, np.nan) for row in self.rows])

    @property
    def densities(self) -> Array:
        """Means on equal cells: one axis for each parameter, then one for x. NaN where the value failed."""
        blank = [np.nan] * max(1, *(len(row.density) for row in self.rows))
        return self._shaped([row.density or blank for row in self.rows])

    def to_csv(self, path: PathLike) -> None:
        def cells(row: SweepRow) -> list[object]:
            found = [row.statistics.get(name) for name in self.statistics]
            numbers = [
                part
                for each in found
                for part in ((None, None) if each is None else (float(each), each.error_estimate))
            ]
            return [*row.values, row.method, row.error_estimate, *numbers, row.failure, " ".join(row.notes)]

        columns = [column for name in self.statistics for column in (name, f"{name} error_estimate")]
        write_csv(path, [*self.grid, "method", "error_estimate", *columns, "failure", "notes"], map(cells, self.rows))

    def plot(self, ax: Axes | None = None, statistic: str | None = None) -> Axes:
        """Draw the densities as a heat map, or one statistic as curves, against the first parameter."""
        from acim.plotting.studies import plot_sweep_densities, plot_sweep_statistic

        return plot_sweep_densities(self, ax) if statistic is None else plot_sweep_statistic(self, statistic, ax)

    def _summary(self) -> list[tuple[str, str]]:
        ranges = [
            ("varies", f"{name}: {len(values)} values from {min(values):g} to {max(values):g}")
            for name, values in self.grid.items()
        ]
        counts = f"{len(self.rows)}, of which {len(self.failures)} failed and {self.resumed} came from an earlier run"
        return [("map", self.name), *ranges, ("statistics", ", ".join(self.statistics) or "none"), ("rows", counts)]

    def __repr__(self) -> str:
        return (
            f"<Sweep of {self.name!r} over {', '.join(self.grid)}: {len(self.rows)} rows, {len(self.failures)} failed>"
        )

    def _repr_html_(self) -> str:
        return html_table("Sweep", self._summary())


def assembled(
    name: str,
    grid: dict[str, list[float]],
    statistics: Sequence[str],
    rows: dict[tuple[float, ...], SweepRow],
    resumed: int,
) -> Sweep:
    ordered = (
        rows.get(values) or SweepRow(values, "Not computed yet.") for values in itertools.product(*grid.values())
    )
    return Sweep(name, grid, tuple(statistics), tuple(ordered), resumed)


def _row_from(data: dict[str, Any]) -> SweepRow:
    statistics = {name: Estimate(*pair) for name, pair in data["statistics"].items()}
    return SweepRow(**{**data, "values": tuple(map(float, data["values"])), "statistics": statistics})


@dataclass(frozen=True)
class _Content:
    header: dict[str, Any]
    grid: dict[str, list[float]]
    rows: dict[tuple[float, ...], SweepRow]
    whole_bytes: int


def _read(path: Path) -> _Content:
    data = read_limited(path, limits.RESULT_FILE_BYTES)
    # A kill can leave the last line unfinished; that row is computed again.
    whole = data[: data.rfind(b"\n") + 1]
    with reading_document(path, "sweep"):
        header, *lines = [json.loads(line) for line in whole.splitlines() or [data]]
        check_header(header, "sweep", VERSION)
        grids = [line["grid"] for line in lines if "grid" in line]
        rows = [_row_from(line) for line in lines if "grid" not in line]
        return _Content(header, (grids or [header["grid"]])[-1], {row.values: row for row in rows}, len(whole))


def load_sweep(path: PathLike) -> Sweep:
    """The sweep that `acim.sweep(..., out=path)` wrote, as far as it got."""
    content = _read(Path(path).expanduser())
    with reading_document(path, "sweep"):
        return assembled(
            str(content.header["name"]),
            content.grid,
            content.header["task"]["statistics"],
            content.rows,
            len(content.rows),
        )


class Journal:
    """Holds finished rows, and appends each new one to the file if there is one."""

    def __init__(self, rows: dict[tuple[float, ...], SweepRow], stream: IO[bytes] | None = None) -> None:
        self.rows, self._stream = rows, stream

    def append(self, line: dict[str, Any]) -> None:
        if self._stream is not None:
            with reporting_write_errors(self._stream.name):
                self._stream.write(json.dumps(line).encode() + b"\n")
                self._stream.flush()
                os.fsync(self._stream.fileno())

    def record(self, row: SweepRow) -> None:
        self.append(
            {
                **asdict(row),
                "statistics": {name: [float(each), each.error_estimate] for name, each in row.statistics.items()},
            }
        )
        self.rows[row.values] = row


def _lock(stream: IO[bytes]) -> None:
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(stream, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"Another sweep is writing to {stream.name}. Wait for it, or choose another place."
            ) from None


@contextmanager
def open_journal(path: PathLike, name: str, task: dict[str, Any], grid: dict[str, list[float]]) -> Iterator[Journal]:
    """Start the file, or resume it if it holds the same task. The values to visit may differ."""
    target = check_writable(path)
    if not target.exists() or target.stat().st_size == 0:
        write_text(
            target, json.dumps({**document_header("sweep", VERSION), "name": name, "task": task, "grid": grid}) + "\n"
        )
    with reporting_write_errors(path):
        stream = target.open("ab")
    with stream:
        _lock(stream)
        content = _read(target)
        stored = content.header.get("task")
        differing = [
            key
            for key, value in json.loads(json.dumps(task)).items()
            if not isinstance(stored, dict) or stored.get(key) != value
        ]
        if differing:
            what = (
                "another map's results"
                if "map" in differing
                else f"a sweep that differs in its {' and '.join(differing)}"
            )
            raise InputError(
                f"Cannot resume: {target} holds {what}. It was left as it is; choose another `out` for this sweep."
            )
        stream.truncate(content.whole_bytes)
        journal = Journal(content.rows, stream)
        if content.grid != grid:
            journal.append({"grid": grid})
        yield journal
