"""Widening an open map's holes over the critical points that escape anyway. The survivors stay the same."""

from contextlib import suppress

import numpy as np

from acim.errors import InputError
from acim.maps.core import MapCore
from acim.maps.systems import with_hole

_MOST_STEPS, _SAMPLES = 200, 65
_REACHES = 0.5 ** np.arange(2, 20)


def _escapes_together(core: MapCore, start: float, stop: float) -> bool:
    """Whether the interval is carried, by one branch at a time after the first step, into one hole."""
    x = np.linspace(start, stop, _SAMPLES)
    for turn in range(_MOST_STEPS):
        step = core.locator.step(x)
        if turn and (step.families < 0).all():
            return not np.any((core.locator.right > x.min()) & (core.locator.left < x.max()))
        if turn and (np.ptp(step.families) or np.ptp(step.ordinals)):
            return False
        if len(x := step.values[step.families >= 0]) == 0:
            return False
    return False


def _widened(core: MapCore) -> MapCore:
    rows, domain = core.table.listed, core.domain
    if not core.leaky or domain.infinite:
        return core
    for point in {rows.left[row] + rows.width[row] * (end == rows.rising[row]) for row, end in rows.power_ends}:
        holes = (np.clip([point - reach, point + reach], domain.low, domain.high) for reach in _REACHES * domain.length)
        if (hole := next((hole for hole in holes if _escapes_together(core, *hole)), None)) is not None:
            with suppress(InputError):
                core = with_hole(core, hole.tolist())
    return core


def without_escaping_corners(core: MapCore) -> MapCore:
    return core if core.table.smooth else core.memory.result_of(_widened, core)
