"""A density on the sheets of a domain, added up on the first. That is its mean over the phases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acim.arrays import EPSILON, Array
from acim.memory import cached_property
from acim.numerics.charted import Charted, Function, interpolated, series_with_masses
from acim.numerics.piecewise import Piecewise

_BISECTIONS = 64


@dataclass(frozen=True, eq=False)
class Folded:
    """The sheets' charts overlap, so they are kept apart. It has the methods that both forms of a density have."""

    stacked: Function
    seams: Array
    shifts: Array

    @property
    def degree(self) -> int:
        return self.stacked.degree

    @property
    def coefficients(self) -> Array:
        return self.plain.coefficients

    def _on_sheets(self, x: Array) -> Array:
        """Along a new last axis. The ends of the first sheet go to the very seams."""
        x = np.asarray(x)[..., None]
        inside = np.clip(x + self.shifts, self.seams[:-1], self.seams[1:])
        return np.where(x <= self.seams[0], self.seams[:-1], np.where(x >= self.seams[1], self.seams[1:], inside))

    def __call__(self, x: Array) -> Array:
        points, stacked = self._on_sheets(x), self.stacked
        # At a seam only the sheet's own side counts.
        starts, stops = np.nextafter(self.seams[:-1], np.inf), np.nextafter(self.seams[1:], -np.inf)
        values = stacked(np.clip(points, starts, stops).ravel()).reshape(points.shape)
        if isinstance(stacked, Charted):
            for side, seams in ((1, self.seams[:-1]), (-1, self.seams[1:])):
                spikes = stacked.mesh.anchor[stacked.spikes & (stacked.mesh.side == side)]
                values[(points == seams) & np.isin(seams, spikes)] = np.inf
        return np.asarray(values.sum(axis=-1))

    def integral(self) -> float:
        return self.stacked.integral()

    def scaled(self, factor: float) -> Folded:
        return replace(self, stacked=self.stacked.scaled(factor))

    def mass_between(self, left: Array, right: Array) -> Array:
        starts, stops = self._on_sheets(left), self._on_sheets(right)
        return np.asarray(self.stacked.mass_between(starts.ravel(), stops.ravel()).reshape(starts.shape).sum(axis=-1))

    def cell_masses(self, edges: Array) -> Array:
        return self.mass_between(edges[:-1], edges[1:])

    def cell_means(self, edges: Array) -> Array:
        return self.cell_masses(edges) / np.diff(edges)

    def where_integral_reaches(self, levels: Array) -> Array:
        """The least x at which the mass up to x is each level."""
        marks = self.plain.edges
        below = np.maximum.accumulate(self.mass_between(np.full(len(marks), marks[0]), marks))
        levels = np.clip(levels, np.finfo(float).tiny, below[-1])
        after = np.searchsorted(below, levels).clip(1, len(marks) - 1)
        start = low = marks[after - 1]
        high, missing = marks[after], levels - below[after - 1]
        for _ in range(_BISECTIONS):
            short = self.mass_between(start, middle := (low + high) / 2) < missing
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return np.asarray(high)

    def _folded(self, points: Array) -> Array:
        """Without those that only the rounding of the shifts sets apart."""
        sheets = np.searchsorted(self.seams[1:-1], points, side="right")
        x, slack = np.unique(points - self.shifts[sheets]), 4 * EPSILON * np.abs(self.seams).max()
        x = x[(np.diff(x, prepend=-np.inf) > slack) & (x > self.seams[0] + slack) & (x < self.seams[1] - slack)]
        return np.concatenate([self.seams[:1], x, self.seams[1:2]])

    def sample_points(self, count: int) -> Array:
        return self._folded(self.stacked.sample_points(count))

    @cached_property
    def plain(self) -> Piecewise:
        """Series in x with the same mass on each piece. They are the very function, unless it has charts."""
        if isinstance(self.stacked, Charted):
            return series_with_masses(self, self._folded(self.stacked.mesh.edges()))
        return interpolated(self, self._folded(self.stacked.edges))


Shown = Function | Folded
"""A density as a user gets it."""


def side_by_side(parts: Sequence[Piecewise], seams: Array, shifts: Array) -> Piecewise:
    """One function for each sheet, all given on the first, as one on them all."""
    edges = (np.append(seam, each.edges[1:-1] + shift) for each, seam, shift in zip(parts, seams, shifts, strict=False))
    count = max(each.degree for each in parts) + 1
    rows = [np.pad(each.coefficients, ((0, 0), (0, count - each.degree - 1))) for each in parts]
    return Piecewise(np.concatenate([*edges, seams[-1:]]), np.vstack(rows))


def folded(function: Function, seams: Array, shifts: Array) -> Shown:
    if len(shifts) == 1:
        return function
    whole = Folded(function, seams, shifts)
    return whole if isinstance(function, Charted) else whole.plain
