"""Points that a step fixes whatever it draws, as 0 is for a population with multiplicative noise.

The mean of log|slope| there decides: below 0 the point takes in the orbits near it, and at 0 they wander off and back
like a fair random walk, so that the stationary measure is infinite.
"""

import math
from dataclasses import replace

import numpy as np

from acim.arrays import Array
from acim.branches.domain import Domain
from acim.errors import NoAnswerError, UnobservableError
from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.lanes.recurrence import Recurrence
from acim.lanes.scouting import scouted

_DRAWS, _FIRST_DRAWS, _STANDARD_ERRORS = 2**16, 64, 4
_MOST_BATCHES = 128
_SAME, _LEVEL = 1e-9, 1e-9
_FAR = 1e30
_MOST_CANDIDATES = 8


def _where_orbits_meet(last: Array, size: float) -> Array:
    """Orbits that draw for themselves meet only at such a point."""
    points = np.sort(last[np.isfinite(last)])
    met = points[1:][np.diff(points) <= _SAME**1.5 * np.maximum(np.abs(points[1:]), size)]
    return np.asarray(met[np.diff(met, prepend=-np.inf) > _SAME * size][:_MOST_CANDIDATES])


def _log_slopes_if_fixed(system: Recurrence, point: float, size: float, seed: int = 0) -> Array | None:
    for lanes in (_FIRST_DRAWS, _DRAWS // system.phases):
        ensemble = Ensemble(replace(system, dither=0.0), seeded_keys(seed, lanes), starts=np.full(lanes, point))
        logs = ensemble.advance(1).logs / system.phases
        if not np.abs(ensemble.x - point).max() <= _SAME**1.5 * max(abs(point), size):
            return None
    return logs


def _drift(system: Recurrence, point: float, size: float, logs: Array) -> tuple[float, float]:
    """The mean log slope and its doubt. More is drawn while its sign is unsure."""
    means, spread = [float(logs.mean())], _STANDARD_ERRORS * float(logs.std()) / math.sqrt(len(logs))
    while abs(np.mean(means)) < spread / math.sqrt(len(means)) and len(means) < _MOST_BATCHES:
        batches = (_log_slopes_if_fixed(system, point, size, len(means) + more) for more in range(len(means)))
        if not (found := [float(each.mean()) for each in batches if each is not None]):
            break
        means += found
    return float(np.mean(means)), spread / math.sqrt(len(means))


def lingering_point(system: Recurrence, domain: Domain) -> str | None:
    """A common point that is neutral for every draw, described. An error if orbits collapse or run off."""
    (low, high), size, last = domain.ends, domain.sheet.scale, scouted(system)[-1, 0]
    if system.closed and (gone := np.count_nonzero(~(np.abs(last) < _FAR))):
        raise NoAnswerError(f"There is no stationary density: {gone} of {len(last)} orbits run off to infinity.")
    found = None
    for point in dict.fromkeys([low, high, float(np.clip(0, low, high)), *_where_orbits_meet(last, size).tolist()]):
        if math.isinf(point) or (logs := _log_slopes_if_fixed(system, point, size)) is None:
            continue
        where = f"x = {point * (abs(point) > _SAME * size) + 0:.6g}"
        drift, doubt = _drift(system, point, size, logs) if np.isfinite(logs).all() else (float(logs.mean()), 0.0)
        if np.abs(logs).max() < _LEVEL:
            found = f"the map has a point {where} that is fixed and neutral for every draw"
        elif drift < -doubt:
            raise NoAnswerError(
                f"Every draw keeps {where}, and on average the map contracts there: the mean log slope is about "
                f"{drift:.2g}. The mass near it collapses onto that point, so no stationary density exists there."
            )
        elif drift <= doubt:
            raise UnobservableError(
                f"Every draw keeps {where}, and the mean log slope there is 0, or too nearly so to tell. Orbits then "
                "linger so long that the stationary measure is infinite."
            )
    return found
