"""Densities that may be infinite at the anchors of a mesh: f dx = p(t) dt, for a polynomial p in each chart t.

This change of variable is the usual cure for a singular end in quadrature. docs/methods.md has acim's use of it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from acim.arrays import Array, Integers, Mask, sums_between
from acim.memory import cached_property
from acim.numerics import series
from acim.numerics.mesh import Mesh
from acim.numerics.piecewise import Piecewise


@dataclass(frozen=True, eq=False)
class Charted:
    """Row k of `coefficients` is a Chebyshev series in 2t - 1 for the mass per unit of t on piece k.

    A piece that reaches its anchor with an exponent e <= 0 has no chart, and infinite mass. Its density is
    c (distance/far)^e / distance, where c is its first coefficient.
    """

    mesh: Mesh
    coefficients: Array

    @classmethod
    def of(cls, function: Piecewise, support: Sequence[tuple[float, float]]) -> Charted:
        """In straight charts, and with the rounding cleared from the pieces outside the support."""
        left, widths = function.edges[:-1], function.widths
        inside = np.searchsorted(np.ravel(support), left + widths / 2) % 2
        zeros, ones = np.zeros(len(left)), np.ones(len(left))
        mesh = Mesh(left.copy(), zeros, ones, zeros, widths, ones)
        return cls(mesh, function.coefficients * (widths * inside)[:, None])

    @property
    def degree(self) -> int:
        return int(self.coefficients.shape[1]) - 1

    @cached_property
    def infinite(self) -> Mask:
        return np.asarray((self.mesh.near == 0) & (self.mesh.exponent <= 0))

    @cached_property
    def _finite_masses(self) -> Array:
        return np.where(self.infinite, 0.0, self.coefficients @ series.integrals(self.degree + 1) / 2)

    @cached_property
    def spikes(self) -> Mask:
        """The pieces at whose anchor the density is infinite."""
        return np.asarray((self.mesh.near == 0) & (self.mesh.exponent < 1) & self.coefficients.any(axis=1))

    def integral(self) -> float:
        return np.inf if self.infinite.any() else float(self._finite_masses.sum())

    def scaled(self, factor: float) -> Charted:
        return Charted(self.mesh, self.coefficients * factor)

    def per_place(self, pieces: Integers, t: Array) -> Array:
        """The mass per unit of t."""
        pieces, t = np.broadcast_arrays(pieces, t)
        return series.rows_at(self.coefficients, pieces.flatten(), 2 * t.flatten() - 1).reshape(t.shape)

    def at_distances(self, pieces: Integers, distances: Array) -> Array:
        mesh = self.mesh
        t, slopes = mesh.places(pieces, distances)
        with np.errstate(all="ignore"):
            power_law = (distances / mesh.far[pieces]) ** mesh.exponent[pieces] / distances
            values = np.where(
                self.infinite[pieces], self.coefficients[pieces, 0] * power_law, self.per_place(pieces, t) * slopes
            )
        return np.where(self.spikes[pieces] & (distances == 0), np.inf, values)

    def __call__(self, x: Array) -> Array:
        """At a jump, the limit from the right, unless that from the left is infinite."""
        flat = np.ravel(x)
        pieces, distances = self.mesh.locate(flat)
        values = self.at_distances(pieces, distances)
        on_anchor = np.flatnonzero(distances == 0)
        values[on_anchor[np.isin(flat[on_anchor], self.mesh.anchor[self.spikes])]] = np.inf
        return values.reshape(np.shape(x))

    @cached_property
    def _primitives(self) -> Array:
        return np.ascontiguousarray(chebyshev.chebint(self.coefficients, lbnd=-1, axis=1) / 2)

    def _mass_within_piece(self, pieces: Integers, distances: Array) -> Array:
        """From the piece's left end; in a piece of infinite mass, from its far end."""
        mesh = self.mesh
        t = mesh.places(pieces, distances)[0]
        inner = np.where(t > 0, series.rows_at(self._primitives, pieces, 2 * t - 1), 0.0)
        masses = np.where(mesh.side[pieces] > 0, inner, self._finite_masses[pieces] - inner)
        if (endless := self.infinite[pieces]).any():
            own = pieces[endless]
            with np.errstate(all="ignore"):
                depth, exponent = np.log(distances[endless] / mesh.far[own]), mesh.exponent[own]
                outward = np.where(exponent == 0, depth, np.expm1(exponent * depth) / exponent)
            masses[endless] = mesh.side[own] * self.coefficients[own, 0] * outward
        return masses

    def mass_between(self, left: Array, right: Array) -> Array:
        (first, from_first), (last, from_last) = self.mesh.locate(left), self.mesh.locate(right, from_right=False)
        masses, endless = self._finite_masses, np.append(0, np.cumsum(self.infinite))
        before = np.cumsum(masses) - masses
        whole = sums_between(masses, first, last) if endless[-1] else before[last] - before[first]
        with np.errstate(invalid="ignore"):
            found = whole + (self._mass_within_piece(last, from_last) - self._mass_within_piece(first, from_first))
        across = endless[np.maximum(last, first + 1)] > endless[first + 1]
        across |= (last > first) & (
            (self.infinite[first] & (self.mesh.side[first] < 0)) | (self.infinite[last] & (self.mesh.side[last] > 0))
        )
        return np.where(right <= left, 0.0, np.where(across, np.inf, found))

    def cell_means(self, edges: Array) -> Array:
        return self.cell_masses(edges) / np.diff(edges)

    def cell_masses(self, edges: Array) -> Array:
        return self.mass_between(edges[:-1], edges[1:])

    def where_integral_reaches(self, levels: Array) -> Array:
        """The least x at which the mass up to x is each level."""
        masses, mesh = np.maximum(self._finite_masses, 0), self.mesh
        heavy, through = np.flatnonzero(masses > 0), np.cumsum(masses)
        pieces = heavy[np.minimum(np.searchsorted(through[heavy], levels), len(heavy) - 1)]
        from_left = np.where(levels >= self.integral(), masses[pieces], levels - (through - masses)[pieces])
        inner = np.where(mesh.side[pieces] > 0, from_left, masses[pieces] - from_left)
        s = series.rows_reaching(self._primitives, pieces, inner)
        t = np.where(inner <= 0, 0.0, np.where(inner >= masses[pieces], 1.0, (s + 1) / 2))
        return mesh.points(pieces, mesh.distances(pieces, t)[0])

    @cached_property
    def plain(self) -> Piecewise:
        """Series in x with the same mass on each piece. Beside a spike they can only approximate."""
        return series_with_masses(self, np.unique(self.mesh.edges()))

    def sample_points(self, count: int) -> Array:
        """Floats at which to look at the function: every edge, and `count` places in each piece."""
        pieces = np.flatnonzero(~self.infinite & self.coefficients.any(axis=1))[:, None]
        distances = self.mesh.distances(pieces, (series.interior_nodes(count) + 1) / 2)[0]
        return np.union1d(self.mesh.edges(), self.mesh.points(pieces, distances))


def interpolated(function: Any, edges: Array) -> Piecewise:
    """With the function's own degree."""
    count = function.degree + 1
    x = edges[:-1, None] + np.diff(edges)[:, None] * (1 + series.interior_nodes(count)) / 2
    return Piecewise(edges, np.nan_to_num(function(x), posinf=0.0) @ series.interior_transform(count))


def series_with_masses(function: Any, edges: Array) -> Piecewise:
    coefficients = interpolated(function, edges).coefficients
    missing = function.cell_means(edges) - coefficients @ series.integrals(function.degree + 1) / 2
    coefficients[:, 0] += np.nan_to_num(missing, posinf=0.0)
    return Piecewise(edges, coefficients)


Function = Piecewise | Charted
"""The two forms of a density."""
