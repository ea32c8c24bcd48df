"""The range of an observable's averages along orbits, from outside, by ergodic optimisation on cells.

For any function W, no long average of g exceeds the greatest value of g + W o tau - W. A good W is the value of the
best path through the cells, which damped iteration of the Bellman equation finds.
"""

import numpy as np

from acim.arrays import Array, Integers
from acim.maps.core import MapCore
from acim.maps.functions import UserFunction

_CELLS, _MOST_MOVES = 2**14, 2**21
_ROUNDS, _SAMPLES = 300, 5
_SLACK = 1e-9
"""As a part of a cell: an image that overlaps one by less only touches it."""


def _greatest(gains: Array, cells: Integers, spans: Integers) -> float:
    """A part in one of the `cells` may go to any cell in its span."""
    worth, best = np.zeros(len(gains) + 1), gains.max()
    for _ in range(_ROUNDS):
        following = np.full(len(worth), -np.inf)
        np.maximum.at(following, cells, gains[cells] + np.maximum.reduceat(worth, spans.ravel())[::2])
        if not (alive := np.isfinite(following)).any():
            break
        best = min(best, (following[alive] - worth[alive]).max())
        worth = (worth + following) / 2
    return float(best)


def averages_within(core: MapCore, observable: UserFunction) -> tuple[float, float]:
    """It is wider than the true range by about the observable's change over a cell."""
    domain, count = core.domain, max(min(_CELLS, _MOST_MOVES // len(core.table.uncut) // 4), 64)
    edges = domain.grid(count)
    x = np.union1d(domain.grid(count * _SAMPLES), observable.piecewise.sample_points(3))
    values, starts = observable(x), np.searchsorted(x, edges[:-1] - _SLACK * domain.length / count)
    at_right = np.append(values[starts[1:]], values[-1])
    lows, highs = (extreme(extreme.reduceat(values, starts), at_right) for extreme in (np.fmin, np.fmax))
    # A smooth peak between two samples tops them by less than the change within the cell.
    margin = np.minimum(highs - lows, np.median(highs - lows)) / _SAMPLES**2
    if core.transfer.kernel or not np.isfinite([lows, highs]).all():
        return float(np.nanmin(lows - margin)), float(np.nanmax(highs + margin))
    rows = core.table.rows(edges)
    row, cells, start, stop = rows.cut_by(edges)
    ends = np.sort(
        [(rows.low[row] + rows.span[row] * v - domain.low) / domain.length * count for v in (start, stop)], axis=0
    )
    first = np.clip(np.floor(ends[0] + _SLACK), 0, count - 1)
    spans = np.stack([first, np.clip(np.ceil(ends[1] - _SLACK), first + 1, count)], axis=1).astype(np.int64)
    # In falling order, so that the gaps between the spans, which reduceat also visits, are empty.
    moves = np.unique(np.column_stack([spans, cells]), axis=0)[::-1]
    low, high = (
        sign * _greatest(sign * each + margin, moves[:, 2], moves[:, :2]) for sign, each in ((-1, lows), (1, highs))
    )
    return low, high
