"""Which attracting cycles the orbit of a critical point rules out."""

import math

from acim.branches.ends import DEEP, DEEPEST
from acim.dynamics.precise_steps import precise_steps
from acim.maps.core import MapCore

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
        here, growth, doubtful = first.image, first.log_factor, []
        for period in range(1, _MOST_STEPS + 1):
            distance = abs(float(here.point - germ.point)) / steps.length
            if growth + (first.order - 1) * math.log(max(distance, 1e-300)) < _WINDOW:
                doubtful.append((period, growth))
            doubtful = [(each, then) for each, then in doubtful if period % each or growth < then + 2 * _WINDOW]
            if (step := steps.step(here)) is None or growth > DEEPEST:
                break
            here, growth = step.image, growth + step.log_factor
    return min((each - 1 for each, _ in doubtful), default=period)
