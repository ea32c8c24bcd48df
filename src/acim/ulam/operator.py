"""The Ulam operator on step functions, applied without forming its matrix."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy

from acim.arrays import EPSILON, Array, Integers, Values
from acim.errors import LimitError
from acim.inverses.table import BranchTable
from acim.memory import cached_property
from acim.numerics.compiled import in_parallel
from acim.numerics.piecewise import Piecewise, step_function
from acim.ulam import linear_pass, solver
from acim.ulam.grid import entries, image_cells, matrix_of_rows, rows_on_grid

_TOP_PANELS = 16
_MOST_ITEMS = 12_000_000


class UlamOperator:
    """Vectors are the values of a step function on equal cells."""

    eigenvalue = 1.0
    """What the operator was divided by, if it does not keep mass."""

    def __init__(self, table: BranchTable, cells: int) -> None:
        self.size, self.edges = cells, table.domain.grid(cells)
        self._cell_width = table.domain.length / cells
        # A position in cells has this rounding error, and so has each entry of the matrix.
        self.rounding = EPSILON * cells * table.domain.scale / table.domain.length
        self._grid, self._shapes = rows_on_grid(table, self.edges)
        top_size = max(linear_pass.SMALLEST_PANEL, 1 << ((cells - 1) // _TOP_PANELS).bit_length())
        panels, fits, direct = self._choose_panels(top_size)
        self._direct: Any = None
        if len(direct):
            masses, (sources, targets) = entries(self._grid, self._shapes, direct)
            self._direct = scipy.sparse.coo_array((masses, (targets, sources)), shape=(cells, cells))
        self._prepare_pass(panels, fits, top_size)

    def _choose_panels(self, size: int) -> tuple[Integers, Array, Integers]:
        images = np.stack([np.arange(len(self._grid.mass)), *image_cells(self._grid)], axis=1)
        found: dict[int, tuple[Values, Values, Values]] = {}

        def choose(start: int, stop: int) -> None:
            items = ranges = (stop - start) * (_TOP_PANELS + 4) + 2000
            scratch = np.empty(linear_pass.TERMS + 1), np.empty((64, 2), dtype=np.int64)
            while True:
                if items > _MOST_ITEMS:
                    raise LimitError(
                        f"On {self.size:,} cells, this map is past the limit of 1.5 GB of memory. Use fewer cells."
                    )
                panels, direct = (np.empty((count + 1, 3), dtype=np.int64) for count in (items, ranges))
                fits = np.empty((items + 1, linear_pass.TERMS + 3))
                items, ranges = linear_pass.choose_panels(
                    self._grid, self._shapes, images[start:stop], size, panels, fits, direct, *scratch
                )
                if items < len(panels) and ranges < len(direct):
                    found[start] = panels[:items], fits[:items], direct[:ranges]
                    return

        in_parallel(choose, len(images), 30 * len(images))
        panels, fits, direct = (np.concatenate([found[start][part] for start in sorted(found)]) for part in range(3))
        return panels, fits, direct

    def _prepare_pass(self, panels: Integers, fits: Array, top_size: int) -> None:
        keys = panels[:, 1] * (self.size + 1) + panels[:, 2]
        order = np.argsort(keys, kind="stable")
        panels, fits = panels[order], fits[order]
        item_starts = np.append(np.flatnonzero(np.diff(keys[order], prepend=-1)), len(panels))
        reached = np.floor(self._grid.origin[panels[:, 0], None] + fits[:, :2])
        crossings = (reached[:, 1] - reached[:, 0]).astype(np.int64) * self._grid.actual[panels[:, 0]]
        event_starts = np.concatenate([[0], np.cumsum(crossings)])
        filled = (
            np.empty((len(panels), linear_pass.TERMS)),
            np.empty(len(panels), dtype=np.int64),
            np.empty((event_starts[-1], 4), dtype=np.int32),
            np.empty(event_starts[-1]),
        )
        self._pass = (panels, item_starts, event_starts, *filled)
        # Panels under different top panels write to different cells, so they can run side by side.
        self._top_starts = np.searchsorted(panels[item_starts[:-1], 1], np.arange(0, self.size + top_size, top_size))
        busiest = np.diff(event_starts[item_starts]).max(initial=0)

        def place(first: int, last: int) -> None:
            scratch: tuple[Values, Values, Values] = (
                np.empty(top_size + 1, dtype=np.int32),
                np.empty(busiest, dtype=np.int32),
                np.empty(busiest),
            )
            linear_pass.place_events(
                self._grid, panels, fits, item_starts, event_starts, *filled, *scratch, first, last
            )

        self._over_panels(place)

    def _over_panels(self, task: Callable[[int, int], None]) -> None:
        tops = self._top_starts
        in_parallel(lambda start, stop: task(tops[start], tops[stop]), len(tops) - 1, self.size)

    def apply(self, vector: Array) -> Array:
        vector = np.ascontiguousarray(vector, dtype=float)
        image = np.zeros(self.size) if self._direct is None else np.reshape(self._direct @ vector, self.size)
        self._over_panels(lambda first, last: linear_pass.apply_panels(*self._pass, vector, image, first, last))
        return image

    def integral(self, vector: Array) -> float:
        return float(vector.sum()) * self._cell_width

    def norm(self, vector: Array) -> float:
        return self.function(vector).absolute_integral()

    def function(self, vector: Array) -> Piecewise:
        return step_function(self.edges, vector)

    def project(self, function: Piecewise) -> Array:
        return function.cell_means(self.edges)

    def solve(self, source: Array, integral: float, start: Array | None = None) -> Array:
        """The u with u - P u = source and the given integral. The source has integral 0."""
        mean = integral / (self._cell_width * self.size)
        return solver.solve(self.apply, source, mean, start, self.rounding, lambda: self._widest_part)

    @cached_property
    def _widest_part(self) -> tuple[scipy.sparse.csr_array, bool]:
        """The operator of the widest branches as a matrix, and whether those are all of them."""
        first, after = image_cells(self._grid)
        order = np.argsort(-self._grid.mass)
        chosen = np.zeros(len(order), dtype=bool)
        chosen[order[np.cumsum((after - first)[order]) <= max(8 * self.size, 4_000_000)]] = True
        return matrix_of_rows(self._grid, self._shapes, chosen).T.tocsr(), bool(chosen.all())
