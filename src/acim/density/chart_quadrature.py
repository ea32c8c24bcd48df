"""A user's function at Gauss nodes in the charts of a mesh, where it may be as singular as the density."""

from __future__ import annotations

import math

import numpy as np

from acim.arrays import Array, Integers, Mask
from acim.density.near_anchors import precise_values, switches
from acim.errors import NoAnswerError
from acim.maps.functions import UserFunction
from acim.memory import cached_property
from acim.numerics import series
from acim.numerics.charted import Charted
from acim.numerics.piecewise import absolute_integral

_BLURRED = 1e-4
"""Nearer than this to its anchor, relative to the anchor's size, a point loses too much by rounding to a float."""
_NEAREST, _NEAREST_SAMPLED, _NEAREST_TO_ZERO = 1e-26, 1e-14, 1e-250
"""How near an anchor a formula, or a Python function, can be told apart from it. Nearer in it is taken for a power."""
_GRADING = 16.0
_UNFINISHED = 1e-7
"""A fit with a panel this narrow, as a part of the domain, is closing in on a singular point."""
_STUCK = 1e-12
"""And one this narrow has stopped short of it."""
_BORDERLINE = 1e-6
_SPARE_NODES = 10
"""For the bending of the function by a chart."""


class ChartSamples:
    """Panels of the pieces of `density`, with the function's values at their nodes.

    Where the function is singular at an anchor, the panels shrink toward it and the rest is a power law.
    """

    def __init__(self, density: Charted, function: UserFunction) -> None:
        self.density, self.function, self.mesh = density, function, density.mesh
        mesh, fit = self.mesh, function.piecewise
        self._nearest = np.maximum(
            np.abs(mesh.anchor) * (_NEAREST_SAMPLED if function.sampled else _NEAREST), _NEAREST_TO_ZERO
        )
        self._tiny = fit.widths < _UNFINISHED * function.domain.length
        self._switches = switches(function.expr, mesh, self._nearest, _BLURRED * function.domain.scale)
        if density.infinite[self._switches[0]].any():
            raise NoAnswerError(f"{function.what} changes its case too near a point of infinite mass. Use `measure`.")
        self._singular = self._singular_pieces()
        self.tails = np.flatnonzero((mesh.near == 0) & (self._singular | density.infinite))
        self._depths = np.where(density.infinite, mesh.far, np.minimum(self._nearest, mesh.far))[self.tails]
        self._tail_places = np.where(density.infinite[self.tails], 1.0, mesh.places(self.tails, self._depths)[0])
        self.pieces, self.starts, self.stops = self._panels()
        nodes, weights = series.gauss_rule(density.degree + 1 + _SPARE_NODES + fit.trimmed(1e-15).degree)
        self._nodes, lengths = nodes, (self.stops - self.starts)[:, None]
        self.places, self.weights = self.starts[:, None] + lengths * nodes, lengths * weights
        distances, self._stretch = mesh.distances(self.pieces[:, None], self.places)
        self.values = self._at(np.broadcast_to(self.pieces[:, None], distances.shape), distances)
        self.tail_values = self._at(self.tails, self._depths)

    def _singular_pieces(self) -> Mask:
        edges, reach = self.function.piecewise.edges, _UNFINISHED * self.function.domain.length
        marks = np.append(edges[:-1][self._tiny], np.inf)
        return np.asarray(marks[np.searchsorted(marks, self.mesh.anchor - reach)] < self.mesh.anchor + reach)

    def _panels(self) -> tuple[Integers, Array, Array]:
        mesh, everything = self.mesh, np.arange(self.mesh.pieces)
        first = np.zeros(mesh.pieces)
        first[self.tails] = self._tail_places
        cuts = [(everything, first), (everything, np.ones(mesh.pieces))]
        pieces, distances = mesh.locate(self.function.piecewise.edges[1:-1])
        cuts.append((pieces, mesh.places(pieces, distances)[0]))
        cuts.append((self._switches[0], mesh.places(*self._switches)[0]))
        for piece, depth in zip(self.tails, self._depths, strict=True):
            distances = np.geomspace(depth, mesh.far[piece], 2 + int(math.log(mesh.far[piece] / depth, _GRADING)))[1:-1]
            pieces = np.full(len(distances), piece)
            cuts.append((pieces, mesh.places(pieces, distances)[0]))
        pieces, places = (np.concatenate(column) for column in zip(*cuts, strict=True))
        places = np.clip(np.nan_to_num(places), first[pieces], 1)
        order = np.lexsort((places, pieces))
        pieces, places = pieces[order], places[order]
        kept = (pieces[1:] == pieces[:-1]) & (places[1:] > places[:-1])
        return pieces[:-1][kept], places[:-1][kept], places[1:][kept]

    def _evaluated(self, pieces: Integers, distances: Array) -> Array:
        mesh, function = self.mesh, self.function
        values = np.array(function(mesh.points(pieces, distances)))
        # A smooth function hardly feels the rounding, unless that moves a point onto a jump.
        blur = np.abs(mesh.anchor[pieces]) * np.where(self._singular[pieces], _BLURRED, _NEAREST_SAMPLED)
        blur[np.isin(pieces, self._switches[0])] = np.inf
        if not function.sampled and function.expr is not None and (blurred := distances < blur).any():
            values[blurred] = precise_values(function.expr, mesh, pieces[blurred], distances[blurred])
        return np.where(np.isfinite(values), values, 0.0)

    def _orders(self, pieces: Integers, distances: Array) -> Array:
        """The a for which the function is about distance^-a there."""
        inner, outer = (self._evaluated(pieces, distances * factor) for factor in (1, _GRADING))
        with np.errstate(all="ignore"):
            return np.where(inner * outer > 0, np.log(inner / outer) / math.log(_GRADING), 0.0)

    def _at(self, pieces: Integers, distances: Array) -> Array:
        seen = np.maximum(distances, self._nearest[pieces])
        values = self._evaluated(pieces, seen)
        if (unseen := (seen > distances) & self._singular[pieces]).any():
            values[unseen] *= (seen[unseen] / distances[unseen]) ** self._orders(pieces[unseen], seen[unseen])
        return values

    @cached_property
    def _tail_orders(self) -> tuple[Array, Array]:
        """The order, and how much it changes with the logarithm of the distance."""
        seen = np.maximum(self._depths, self._nearest[self.tails])
        orders, further = (self._orders(self.tails, seen * factor) for factor in (1, _GRADING))
        return orders, np.abs(orders - further) / math.log(_GRADING)

    def _tail_weights(self, power: int) -> Array:
        """What a tail's value is multiplied by, for a power of the function. Infinite if that is not integrable."""
        exponents = self.mesh.exponent[self.tails]
        margins = exponents - power * self._tail_orders[0]
        with np.errstate(all="ignore"):
            weights = np.where(self.density.infinite[self.tails], 1.0, self._tail_places * exponents) / margins
        weights = np.where(margins > _BORDERLINE * np.abs(exponents), weights, np.inf)
        return np.where(self.density.coefficients[self.tails].any(axis=1) & (self.tail_values != 0), weights, 0.0)

    def divergent_at(self, power: int) -> float | None:
        """A point at which this power of the function cannot be integrated against the density."""
        return next(iter(self.mesh.anchor[self.tails[np.isinf(self._tail_weights(power))]].tolist()), None)

    @cached_property
    def _polynomials(self) -> Array:
        return series.legendre_values(self.places, self.density.degree + 1)

    def moments(self, power: int = 1, centre: float = 0.0, weighted: bool = False) -> Array:
        """The integrals of (g - centre)^power, or of that times the density, against each Legendre polynomial in t."""
        values = (self.values - centre) ** power * self.weights
        rests = (self.tail_values - centre) ** power * self._tail_weights(power)
        # Where the function is 0 its weight says nothing, and the centre alone is left.
        plain = (self.tail_values == 0) & ~self.density.infinite[self.tails]
        rests[plain] = (-centre) ** power * self._tail_places[plain]
        if weighted:
            values = values * self.density.per_place(self.pieces[:, None], self.places)
            rests = rests * self.density.per_place(self.tails, self._tail_places)
        found = np.zeros(self.density.coefficients.shape)
        np.add.at(found, self.pieces, np.einsum("pn,pnj->pj", values, self._polynomials))
        found[self.tails] += rests[:, None] * (-1.0) ** np.arange(self.density.degree + 1)
        return found

    def _misplaced(self, power: int) -> float:
        """What the rounding of the function's jumps costs, for those that only floats have placed."""
        edges = self.function.piecewise.edges[1:-1]
        pieces, distances = self.mesh.locate(edges)
        edges = edges[(distances > 0) & ~np.isin(pieces, self._switches[0]) & ~(self._tiny[1:] | self._tiny[:-1])]
        step = np.spacing(np.abs(edges))
        jumps = np.abs(self.function(edges + 4 * step) ** power - self.function(edges - 4 * step) ** power)
        return float(np.nan_to_num(jumps * self.density(edges), posinf=0) @ step)

    def error(self, power: int = 1) -> float:
        """Of the integral of this power of the function against the density."""
        fit, density, (orders, drifts) = self.function.piecewise, self.density, self._tail_orders
        heights = np.abs(density.per_place(self.tails, self._tail_places))
        rests = np.abs(self.tail_values) ** power * self._tail_weights(power) * heights
        margins = np.maximum(self.mesh.exponent[self.tails] - power * orders, _BORDERLINE)
        from_tails = float(rests @ np.minimum(2 * power * drifts / margins**2, 1)) + self._misplaced(power)
        # The panels are those of the fit, so they miss what it misses, unless that is all at the anchors.
        length = self.function.domain.length
        stuck = fit.widths < _STUCK * length
        left, right = fit.edges[:-1][stuck], fit.edges[1:][stuck]
        apart = self.mesh.locate(left)[1] > _UNFINISHED * length
        if stuck.any() and not apart.any() and not self.function.sampled:
            return from_tails
        peak = (density.mass_between(left, right) / (right - left))[apart].max(initial=1 / length)
        return float(from_tails + self.function.error * peak)

    def distance(self) -> float:
        """The L1 distance of the function from the density."""
        density, count = self.density, len(self._nodes)
        differences = density.per_place(self.pieces[:, None], self.places) - self.values * self._stretch
        coefficients = np.linalg.solve(series.vandermonde(2 * self._nodes - 1, count), differences.T).T
        own = self.tail_values * self._depths / np.maximum(1 - self._tail_orders[0], _BORDERLINE)
        rests = np.abs(density.per_place(self.tails, self._tail_places) * self._tail_places - own)
        return absolute_integral(np.ascontiguousarray(coefficients), self.stops - self.starts) + float(rests.sum())
