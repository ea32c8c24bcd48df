"""Basins by stratified sampling: the share of the domain whose orbits end up in each of some sets that none leaves."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acim import calibration
from acim.arrays import Array, Integers
from acim.branches.domain import Intervals
from acim.dynamics.basin_grids import Sink, shares_on_grids
from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.maps.core import MapCore
from acim.maps.orbits import float_orbits

_REPLICAS = 16
"""Independent samples, each with one point in every cell of a grid. Their scatter gives the error."""
_MOST_WORK, _SLOW_COST, _PYTHON_COST = 2e8, 10, 100
"""Steps of single orbits in all, and what one counts for without the compiled loop, and in a Python function."""
_LONGEST, _LONGEST_SLOW = 2**17, 2**10
_BLOCK = 2**18
_MOST_GROWTH = 64
_DEAR = 4e6
"""More steps than this cost more than a few grids."""
_AGREEMENT = 1.5
_AWAY_FROM_ENDS = 64


@dataclass(frozen=True)
class Shares:
    values: Array
    errors: Array
    """Estimates, of sampling alone."""
    late: Array
    """The part of each value that arrived in the later half of the steps."""
    strays: Array
    """Where the orbits are that reached no set."""
    stray_share: float
    work: float


def arrivals(core: MapCore, sets: Sequence[Intervals], x: Array, work: float) -> tuple[Integers, Array, Array, float]:
    """For each point the set that its orbit enters or -1, when as a part of all steps, and its last place."""
    intervals = sorted((start, stop, label) for label, each in enumerate(sets) for start, stop in each)
    starts, stops, labels = np.array([(-np.inf, -np.inf, -1), *intervals]).T
    found, times, x = np.full(len(x), -1), np.zeros(len(x)), x.copy()
    generator, waiting, done, spent = np.random.default_rng(0), np.arange(len(x)), 0, 0.0
    longest = _LONGEST_SLOW if core.stepper is None else _LONGEST
    cost = _PYTHON_COST if core.opaque else _SLOW_COST if core.stepper is None else 1
    while len(waiting) and done < longest and spent < work:
        steps = min(max(done // 2, 4), _BLOCK // 64)
        for part in np.array_split(waiting, 1 + len(waiting) * steps // _BLOCK):
            orbits = float_orbits(core, x[part], steps, generator=generator)[0]
            slots = np.searchsorted(starts, orbits, side="right") - 1
            inside = orbits <= stops[slots]
            first, columns = np.argmax(inside, axis=0), np.arange(len(part))
            found[part] = np.where(inside[first, columns], labels[slots[first, columns]], -1)
            times[part], x[part] = done + first, orbits[-1]
        done, spent = done + steps, spent + cost * steps * len(waiting)
        waiting = waiting[found[waiting] < 0]
    return found, times / max(done, 1), x, spent


def _sampled(core: MapCore, sets: Sequence[Intervals], cells: int, work: float) -> Shares:
    places = (np.arange(cells) + np.random.default_rng(cells).random((_REPLICAS, cells))) / cells
    domain = core.domain.sheet
    u = domain.low + domain.length * places.ravel()
    if core.recurrence is not None:  # On the sheets, rounding could carry a point at an end over a seam.
        lanes = Ensemble(core.recurrence, seeded_keys(0, len(u)), starts=domain.outer(u))
        lanes.advance(_AWAY_FROM_ENDS)
        u = np.where(np.isnan(lanes.x), u, np.minimum(domain.inner(lanes.x), np.nextafter(domain.high, -np.inf)))
    found, times, last, spent = arrivals(core, sets, u, work)
    by_replica = (
        np.array([np.bincount(row + 1, minlength=len(sets) + 1) for row in found.reshape(_REPLICAS, -1)]) / cells
    )
    scatter = by_replica.std(axis=0, ddof=1)
    errors = calibration.BASIN_STANDARD_ERRORS * scatter / math.sqrt(_REPLICAS) + 3 / len(found)
    late = np.bincount(found[times > 1 / 2] + 1, minlength=len(sets) + 1) / len(found)
    values = by_replica.mean(axis=0)
    return Shares(values[1:], errors[1:], late[1:], last[found < 0], float(values[0]), spent)


def _sharpened(core: MapCore, sinks: Sequence[Sink], sample: Shares, accuracy: float) -> Shares | None:
    """By grids, if more samples would be dear, and this one is explained by the sinks and agrees."""
    needed = min(sample.work * (sample.errors.max(initial=0) / accuracy) ** 2, _MOST_WORK)
    if needed < _DEAR or len(sample.strays) or core.phases:
        return None
    if (found := shares_on_grids(core, sinks, accuracy, needed)) is None:
        return None
    values, error = found
    agrees = np.all(np.abs(values - sample.values) <= _AGREEMENT * sample.errors + error)
    return replace(sample, values=values, errors=np.full(len(values), error)) if agrees else None


def basin_shares(core: MapCore, sinks: Sequence[Sink], accuracy: float) -> Shares:
    """To the accuracy, or as near as the work allows. A looser one is allowed less."""
    work = _MOST_WORK * min(1, (1e-3 / accuracy) ** 2)
    cells, sets = math.ceil(1 / accuracy / 2), [sink.intervals for sink in sinks]
    found = _sampled(core, sets, cells, work / 8)
    found = _sharpened(core, sinks, found, accuracy) or found
    while (error := found.errors.max(initial=0)) > accuracy:
        work -= found.work
        growth = min(max(1.3 * (error / accuracy) ** 2, 2), _MOST_GROWTH, work / found.work)
        if growth < 2:
            break
        found = _sampled(core, sets, cells := int(cells * growth), work)
    return found
