"""The transfer operator applied to a user's function."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from acim.arrays import Array, pointwise
from acim.formula.reading import Formula
from acim.maps.files import MapSource, as_map
from acim.maps.functions import read_function

_BATCH = 1024


def transfer(tau: MapSource, function: Formula) -> Callable[[ArrayLike], Any]:
    """The function P f, with (P f)(y) the sum of f(x) / |tau'(x)| over all x that tau sends to y.

    At a jump, P f takes its limit from the right; at the right end of the domain, from the left.
    """
    core = as_map(tau).core
    domain, table = core.domain, core.table
    f = read_function(function, domain, core.parameters, "The function", is_density=True)
    cuts = f.piecewise.edges if table.has_tails else domain.grid(1)

    def on_batch(y: Array) -> Array:
        rows = table.rows(cuts, np.unique(y), f.piecewise.degree if table.has_tails else 0)
        top = np.where(rows.high == domain.high, np.inf, rows.high)
        result = np.zeros(len(y))
        for start in range(0, len(rows), _BATCH):
            block = slice(start, start + _BATCH)
            row, point = np.nonzero((rows.low[block, None] <= y) & (y < top[block, None]))
            row += start
            x, slopes = rows.preimages(row, (y[point] - rows.low[row]) / rows.span[row])
            # Far rows may round onto the limit point, where f need not be finite; they carry no weight.
            values = f(np.clip(x, domain.low, domain.high))
            values[~np.isfinite(values) & (rows.mass[row] < 1e-14 * domain.length)] = 0
            result += np.bincount(point, values * slopes * rows.weight[row], len(y))
        return result

    def pushed_forward(y: ArrayLike) -> Any:
        def on_all(points: Array) -> Array:
            points = core.inside(points)
            batches = (on_batch(points[k : k + _BATCH]) for k in range(0, len(points), _BATCH))
            return np.asarray(np.concatenate([points[:0], *batches]) / domain.stretch(points))

        return pointwise(on_all, y)

    return pushed_forward
