"""Which attracting cycles the orbit of a critical point rules out."""

import math

import numpy as np

from acim.branches.ends import DEEP, DEEPEST
from acim.dynamics.precise_steps import precise_steps
from acim.maps.core import MapCore
from acim.maps.orbits import float_orbits, log_sizes

_MOST_STEPS = 300
_WINDOW = math.log(16)
"""In a window of the quadratic family the return below is at most 2; the rest allows for distortion."""


def periods_excluded(core: MapCore, point: float) -> int:
    """The longest period up to which the critical orbit is seen to escape every chance of being caught.

    A cycle of period n that holds the point in its immediate basin brings it back to a distance d from itself, with
    d^(order - 1) times the slope of the other n - 1 steps of modest size. Such a return may also be that of a band,
    which the orbit shows by expanding later on.
    """
    with DEEP.active():
        steps = precise_steps(core)
        germ = min(steps.end_germs(), key=lambda each: abs(float(each.point) - point))
        if (first := steps.step(germ)) is None:
            return 0
        orbit = steps.orbit(first.image, _MOST_STEPS)
        distances = np.abs([float(point - germ.point) for point in orbit]) / steps.length
    logs = log_sizes(float_orbits(core, np.array(orbit[:-1], dtype=float), 1, quick=True)[1][0])
    growths = first.log_factor + np.append(0, np.cumsum(logs))
    growths = growths[: 1 + np.argmax(np.append(growths[:-1] > DEEPEST, True))]
    returns = growths + (first.order - 1) * np.log(np.maximum(distances[: len(growths)], 1e-300))
    for period in (np.flatnonzero(returns < _WINDOW) + 1).tolist():
        if np.all(growths[period - 1 :: period] < growths[period - 1] + 2 * _WINDOW):
            return int(period) - 1
    return len(growths)
