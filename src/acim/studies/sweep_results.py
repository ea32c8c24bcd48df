"""The results of a sweep."""

from __future__ import annotations

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from acim.arrays import Array
from acim.errors import InputError, quoted
from acim.output import PathLike, html_table, write_csv
from acim.studies.sweep_rows import SweepRow, read_statistic

if TYPE_CHECKING:
    from matplotlib.axes import Axes

NOT_COMPUTED = "Not computed. "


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

    @property
    def not_computed(self) -> list[SweepRow]:
        """The failures that a new run tries again."""
        return [row for row in self.rows if not row.computed]

    def _failure_counts(self) -> str:
        missing = len(self.not_computed)
        return f"{len(self.failures) - missing} failed" + f", {missing} not computed" * bool(missing)

    def _why_unfinished(self) -> str:
        reasons = Counter(str(row.failure).removeprefix(NOT_COMPUTED) for row in self.not_computed)
        return f"{reasons.total()} of {len(self.rows)} rows were not computed. {reasons.most_common(1)[0][0]}"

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
        counts = f"{len(self.rows)}, of which {self._failure_counts()} and {self.resumed} came from an earlier run"
        return [("map", self.name), *ranges, ("statistics", ", ".join(self.statistics) or "none"), ("rows", counts)]

    def __repr__(self) -> str:
        return f"<Sweep of {self.name!r} over {', '.join(self.grid)}: {len(self.rows)} rows, {self._failure_counts()}>"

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
        rows.get(values) or SweepRow(values, "Not computed yet.", computed=False)
        for values in itertools.product(*grid.values())
    )
    return Sweep(name, grid, tuple(statistics), tuple(ordered), resumed)
