"""Ulam's density on a given number of cells or to a given tolerance, with the best estimate of its error."""

import math
from dataclasses import dataclass, replace

from acim import limits
from acim.density.distances import distance_between
from acim.density.grids import estimate_by_grids, ulam_level
from acim.density.orbit_check import error_shown_by_orbits
from acim.density.resolved import Resolved, Unresolved, by_series, has_smooth_density
from acim.dynamics.diagnosis import diagnose
from acim.dynamics.spikes import Spikes
from acim.errors import NoAnswerError
from acim.maps.core import MapCore
from acim.numerics.piecewise import Piecewise, merged

DEFAULT_CELLS = 2**14
_CELLS_A_SEGMENT, _MOST_BY_DEFAULT = 128, 2**18
"""For a table of points, whose density jumps at the image of each."""
_YARDSTICK_TOL = 1e-9
"""Far below the error of the finest grid, and cheaper than rounding."""
_ROUGH_YARDSTICK_TOL = 1e-6
"""The same where the density is not smooth, which makes grids worse and series dearer. Very fine grids ask for more."""
_FIRST_CELLS = 256
"""Where the search for a grid that meets a tolerance starts."""
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 64
"""Of the cells from try to try: enough to make progress, and not so much that a wrong rate costs dearly."""
_SLOWEST_ORDER = 0.25
"""A slower measured rate of convergence is taken for the noise of two grids."""


@dataclass(frozen=True)
class OnGrid:
    found: Resolved
    yardstick: Resolved | Unresolved
    """The Chebyshev density: the best starting point and measure of the error, where there is one."""


def _on_cells(core: MapCore, cells: int) -> OnGrid:
    fine = has_smooth_density(core) or cells * _ROUGH_YARDSTICK_TOL > 0.1
    yardstick = by_series(core, _YARDSTICK_TOL if fine else _ROUGH_YARDSTICK_TOL)
    if isinstance(yardstick, Unresolved):
        return OnGrid(Resolved(*estimate_by_grids(core, cells, diagnose(core))), yardstick)
    better = yardstick.levels[-1].density
    if isinstance(better, Piecewise):
        # The estimate needs two digits, so a polynomial of low degree on each cell will do.
        better = better.restricted(merged(better.edges, core.domain.grid(cells)), tolerance=1e-4 / cells)
    level = ulam_level(core, cells, better)
    return OnGrid(Resolved([level], distance_between(level.density, better) + yardstick.error), yardstick)


def _to_tolerance(core: MapCore, tolerance: float) -> OnGrid:
    cells, order = _FIRST_CELLS, diagnose(core).mass_order
    latest = _on_cells(core, cells)
    while (error := latest.found.error) > tolerance:
        needed = cells * math.exp(min(math.log(1.1 * error / tolerance) / order, 200))
        # The rate is only a guess until a fair number of cells has confirmed it.
        if cells >= limits.CELLS or (needed > 2 * limits.CELLS and cells >= DEFAULT_CELLS):
            raise NoAnswerError(
                f"Ulam's method cannot reach tol = {tolerance:g}: the error estimate is {error:.1e} on {cells:,} "
                f"cells, so it would need about {needed:.1e}, past the limit of {limits.CELLS:,}. Ask for a larger tol."
            )
        finer = math.ceil(min(max(needed, _LEAST_GROWTH * cells), _MOST_GROWTH * cells, limits.CELLS))
        del latest
        latest = _on_cells(core, finer)
        if finer > 4 * cells:
            rate = math.log(error / max(latest.found.error, 1e-300)) / math.log(finer / cells)
            order = min(order, max(rate, _SLOWEST_ORDER) * 1.05)
        cells = finer
    return latest


def default_cells(core: MapCore) -> int:
    segments = len(core.families) if "points" in core.written else 1
    return max(DEFAULT_CELLS, 2 ** math.ceil(math.log2(min(_CELLS_A_SEGMENT * segments, _MOST_BY_DEFAULT))))


def by_ulam(core: MapCore, bins: int | None, tolerance: float | None) -> OnGrid:
    result = (
        _on_cells(core, bins or default_cells(core)) if bins or tolerance is None else _to_tolerance(core, tolerance)
    )
    if isinstance(result.yardstick, Resolved):
        return result
    # Grids agree with each other on whatever they all miss.
    density, lingers = result.found.levels[-1].density.plain, diagnose(core).not_expanding is not None
    shown = 2.0 * result.yardstick.blinds_grids
    shown = shown if shown or core.kind else error_shown_by_orbits(core.table, density, lingers)
    if core.leaky:
        own = result.found.levels[-1].operator
        shown = max(shown, min(Spikes(core, 1.0).lost_share(math.log(own.eigenvalue), own.size), 2.0))
    return replace(result, found=replace(result.found, error=max(result.found.error, shown)))
