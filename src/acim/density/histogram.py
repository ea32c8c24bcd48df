"""The histogram of typical orbits, as a density.

Its error in L1 is the noise of the counts, and what cells cannot show. That second part is estimated from cells that
are 4 times finer and 4 times coarser, as a geometric series.
"""

import math

import numpy as np

from acim.arrays import Array, Values
from acim.density.result import Density
from acim.density.typical_orbits import orbit_ends, unsettled
from acim.errors import NoAnswerError, collecting_warnings, warn
from acim.maps.interval_map import IntervalMap
from acim.numerics.piecewise import Piecewise
from acim.orbits.replications import Replications, pooled
from acim.schemes.settings import HISTOGRAM_CELLS, Settings

_FINER, _GROUPS = 4, 32
_CELLS_TO_ROOT = 2
"""The cells are about this times the cube root of the steps, which balances the two errors."""
_NOISE_SHARE = 0.5
"""The noise of many cells adds up to its mean, which is far below the sum of their estimates."""
_RATES, _SAFETY = (0.25, 0.9), 1.5
_USELESS_ERROR = 0.5


def _shares(run: Replications, cells: int) -> Array:
    """By window, by cell and by group of lanes."""
    domain, offsets = run.core.domain.sheet, cells * (np.arange(run.lanes) % _GROUPS)

    def counts(points: Array) -> Values:
        places = ((points - domain.low) * (cells / domain.length)).astype(np.int64).clip(0, cells - 1) + offsets
        return np.bincount(places.ravel(), minlength=cells * _GROUPS).reshape(_GROUPS, cells).T

    return run.averages_of(counts) * _GROUPS / run.lanes


def _detail(shares: Array) -> tuple[float, float]:
    """The L1 distance from the histogram of coarser cells, less its noise; and that noise."""
    parts = shares[: len(shares) // _FINER * _FINER].reshape(-1, _FINER, _GROUPS)
    detail = parts - parts.mean(axis=1, keepdims=True)
    noise = math.sqrt(2 / math.pi / _GROUPS) * detail.std(axis=-1, ddof=1)
    return float(np.sqrt(np.maximum(detail.mean(axis=-1) ** 2 - noise**2, 0)).sum()), float(noise.sum())


def _histogram(run: Replications, bins: int | None) -> tuple[Piecewise, float]:
    cells = bins or min(2 ** round(math.log2(_CELLS_TO_ROOT * run.steps ** (1 / 3))), HISTOGRAM_CELLS)
    windows = _shares(run, _FINER * cells)
    masses = pooled(windows.reshape(3, cells, _FINER, _GROUPS).sum(axis=2), 0.0, run.end.decay_order)
    if masses.slow and masses.error.max() > masses.error.sum() / 10:
        unsettled(run.core)
    fine = (windows[1] + 4 * windows[2]) / 5
    (finer, noise), (own, _) = _detail(fine), _detail(fine.reshape(cells, _FINER, _GROUPS).sum(axis=1))
    rate = float(np.clip(max(finer - noise, 0) / own, *_RATES)) if own else _RATES[1]
    error = _NOISE_SHARE * masses.error.sum() + _SAFETY * finer / (1 - rate) + run.unseen
    edges = run.core.domain.sheet.grid(cells)
    return Piecewise(edges, (masses.value / np.diff(edges))[:, None]), min(float(error), 2.0)


def histogram_density(tau: IntervalMap, settings: Settings) -> Density:
    end, *others = ends = orbit_ends(tau.core, settings)
    if others or end.period:
        places = "; ".join(f"{each.share:.0%} on {each.described()}" for each in ends[:4])
        raise NoAnswerError(
            f"The map has no one invariant density. Of its orbits there end {places}{'; and more' * (len(ends) > 4)}. "
            "acim.attractors and acim.bifurcation say what typical orbits do."
        )
    run = Replications.of(tau.core, end, settings.seed or 0, settings.steps)
    with collecting_warnings() as doubts:
        if settings.tol is None or settings.steps is not None:
            function, error = _histogram(run, settings.bins)
        else:
            run, (function, error) = run.within(
                settings.tol, lambda run: (run, _histogram(run, settings.bins)), lambda found: found[1][1], 1 / 3
            )
        if error > _USELESS_ERROR:
            warn(
                f"The error estimate is {error:.2g}, of at most 2: finer cells keep showing more. The measure may be "
                "singular and have no density, or lie in bands that are narrower than a cell."
            )
    settings.require_within_tol(error)
    reason = f"a histogram of {run.steps:,} steps of {run.lanes} orbits"
    return Density(tau, function, "orbit", reason, error, 0.0, tuple(doubts), settings)
