"""A first look at a system with chance: where orbits from all over its domain are after a while."""

import numpy as np

from acim.arrays import Array
from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.lanes.recurrence import Recurrence

_LANES, _STEPS, _SAMPLED_STEPS, _KEPT = 256, 2048, 256, 32


def scouted(system: Recurrence) -> Array:
    """The points of the last steps, by period, phase and lane. NaN marks an orbit that has escaped.

    An open system is not given the time to lose its orbits.
    """
    ensemble = Ensemble(system, seeded_keys(0, _LANES))
    ensemble.advance((_SAMPLED_STEPS if system.is_sampled else _STEPS) if system.closed else 1)
    return np.asarray(ensemble.advance(_KEPT * system.phases, points=True).points.reshape(_KEPT, system.phases, _LANES))
