"""Composite Gauss-Legendre rules in x along the rows of a table, for integrands that hold the map's value or its slope.

By duality the integral of u P f is that of u(tau(x)) f(x), which has no spike at a critical value.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from acim.arrays import EPSILON, Array, Integers, ragged_ranges
from acim.inverses.rows import packed
from acim.inverses.rows.arrays import Rows, joined
from acim.inverses.rows.power_ends import REACH, PowerEnd
from acim.numerics.series import gauss_rule
from acim.operators.terms import Term

_TOWARD_END = 2.0 ** -np.arange(1, 48)
BESIDE_CUSP = 2.0**-32
"""Under a power of the slope, the last segment at a cusp, where the weight counts as a pure power."""
_NEGLIGIBLE = 1e-20
_BATCH = 200_000


class Nodes(NamedTuple):
    """One row for each segment, which lies between two cuts and is sent between two."""

    x: Array
    y: Array
    log_slopes: Array
    weights: Array
    """With the term's factor."""


def _inside(points: Array, start: Array, stop: Array) -> tuple[Integers, Array]:
    first = np.searchsorted(points, start, side="right")
    row, which = ragged_ranges(first, np.maximum(np.searchsorted(points, stop) - first, 0))
    return row, points[which]


def _places_for_values(end: PowerEnd, share: float) -> Array:
    """The map's value needs fewer than the logarithm of its slope: it hardly varies over the last segment."""
    heights = np.clip(_NEGLIGIBLE / (share * _TOWARD_END), 0, REACH)
    return np.asarray(_TOWARD_END[: 2 + np.count_nonzero(end.inverse(heights) < _TOWARD_END) : 2])


def _segments(
    rows: Rows, cuts: Array, image_cuts: Array, of_slopes: bool, power: float
) -> tuple[Integers, Array, Array]:
    """Each one's row, and its ends as places in that row's interval, counted from the bottom of the image."""
    shapes, every = rows.shapes, np.arange(len(rows))
    cut_row, x = _inside(cuts, rows.left, rows.left + rows.width * rows.actual)
    across = (x - rows.left[cut_row]) / rows.width[cut_row]
    image_row, y = _inside(image_cuts, rows.low, rows.high)
    known = np.append(image_row, np.repeat(every, np.diff(shapes.first)))
    v = np.append((y - rows.low[image_row]) / rows.span[image_row], shapes.starts)
    graded, whole = [], rows.mass.sum()
    for (owner, side), end in rows.power_ends.items():
        places = _TOWARD_END if of_slopes else _places_for_values(end, rows.mass[owner] / whole)
        places = places[places >= BESIDE_CUSP] if power < 1 and end.order < 1 else places
        graded.append((np.full(len(places), owner), np.abs(side - places)))
    found = [(cut_row, np.where(rows.rising[cut_row], across, 1 - across)), (every, np.ones(len(rows))), *graded]
    row, place = map(np.concatenate, zip((known, packed.evaluate(shapes, known, v)[0]), *found, strict=True))
    order = np.lexsort((place, row))
    row, place = row[order], place[order]
    kept = (row[1:] == row[:-1]) & (place[1:] > place[:-1])
    return row[1:][kept], place[:-1][kept], place[1:][kept]


def _at_cusps(rows: Rows, row: Integers, ends: Array, places: Array, weights: Array, power: float) -> Array:
    """For each segment, the factor that makes its rule exact for a weight that is a pure power beside a cusp."""
    factors = np.ones((len(row), 1))
    for (owner, side), end in rows.power_ends.items():
        if power < 1 and end.order < 1 and (order := 1 + (1 - power) * (end.order - 1)) > 0:
            own = (row[:, 0] == owner) & ((distances := np.abs(side - ends)).max(axis=1) <= 2 * BESIDE_CUSP)
            means = np.abs(np.diff(distances[own] ** order) / np.diff(ends[own])) / order
            factors[own] = means / (np.abs(side - places[own]) ** (order - 1) @ weights)[:, None]
    return factors


def forward_nodes(
    term: Term, cuts: Array, image_cuts: Array, degree: int, count: int, of_slopes: bool = True
) -> Iterator[Nodes]:
    """`count` nodes a segment, for an integrand that is a polynomial of `degree` between the cuts.

    Fewer segments do if it is not a function `of_slopes`.
    """
    cuts = cuts if term.factor is None else np.union1d(cuts, term.factor.edges)
    rows = term.table.rows(cuts, image_cuts, degree + (0 if term.factor is None else term.factor.degree))
    rows = joined([rows, *term.remainders])
    every, (nodes, weights) = _segments(rows, cuts, image_cuts, of_slopes, term.power), gauss_rule(count)
    for first in range(0, len(every[0]), batch := _BATCH // count):
        own = slice(first, first + batch)
        row, start, stop = every[0][own, None], every[1][own, None], every[2][own, None]
        # A node that rounds onto a cusp would weigh its sliver with an infinite slope.
        places = np.minimum(start + (stop - start) * nodes, 1 - EPSILON / 2)
        v, slopes = (
            each.reshape(places.shape) for each in packed.forward(rows.shapes, row.repeat(count), places.ravel())
        )
        factors = _at_cusps(rows, row, np.hstack([start, stop]), places, weights, term.power)
        x = rows.left[row] + rows.width[row] * np.where(rows.rising[row], places, 1 - places)
        yield Nodes(
            x,
            rows.low[row] + rows.span[row] * v,
            np.log(rows.span[row] / rows.width[row]) - np.log(np.maximum(slopes, 1e-300)),
            rows.mass[row] * (stop - start) * factors * weights * term.factor_at(x),
        )
