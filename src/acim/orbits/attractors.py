"""Which lanes end on the same attractor: on the same cycle, or in ranges that overlap."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from acim.arrays import Array, Integers
from acim.lanes.ensemble import Ensemble
from acim.orbits.fates import STUDENT, Fates

_SAME_CYCLE = 1e-6
"""As a part of the domain."""


@dataclass(frozen=True)
class Group:
    lanes: Integers
    period: int
    """0 without a cycle."""
    points: Array
    """The cycle from its least point at the first phase, or some points of the orbits."""
    means: Array
    errors: Array
    """Both with the rows of `Fates`."""


def _points(ensemble: Ensemble, fates: Fates, lanes: Integers, steps: int) -> dict[int, Array]:
    again = ensemble.only(lanes)
    again.x = fates.ends[lanes]
    points = again.advance(steps, points=True).points
    at_seam = np.isfinite(again.circle) & (fates.periods[lanes] > 0)
    if at_seam.any():
        points = np.where(at_seam & (again.high - points < _SAME_CYCLE * again.circle), again.low, points)
    return dict(zip(lanes.tolist(), points.T, strict=True))


def _chained(lanes: Integers, least: Array, most: Array) -> list[Integers]:
    """The lanes whose intervals overlap, directly or through others."""
    order = np.argsort(least, kind="stable")
    apart = least[order][1:] > np.maximum.accumulate(most[order])[:-1]
    return np.split(lanes[order], np.flatnonzero(apart) + 1) if len(lanes) else []


def _on_cycles(fates: Fates, lanes: Integers, points: dict[int, Array], reach: float, phases: int) -> Iterator[Group]:
    for period in sorted(set(fates.periods[lanes].tolist()) - {0}):
        own = lanes[fates.periods[lanes] == period]
        least = np.min([points[lane][:period:phases] for lane in own.tolist()], axis=1)
        for same in _chained(own, least, least + reach):
            best = int(same[np.argmin(fates.errors[0, same])])
            cycle = np.roll(points[best][:period], -phases * int(np.argmin(points[best][:period:phases])))
            yield Group(same, period, cycle, fates.means[:, best], fates.errors[:, best])


def _pooled(fates: Fates, lanes: Integers, points: dict[int, Array]) -> Group:
    """Errors average out only if orbits draw apart and never linger. Their scatter shows what batches may miss."""
    means, errors, count = fates.means[:, lanes], fates.errors[:, lanes], len(lanes)
    with np.errstate(invalid="ignore"):
        mean, within = means.mean(axis=1), np.sqrt(np.square(errors).mean(axis=1))
        between = STUDENT * means.std(axis=1) / np.sqrt(max(count - 1, 1))
    within = within / np.sqrt(count) if mean[0] > within[0] and not fates.lingers[lanes].any() else within
    return Group(lanes, 0, np.concatenate([points[lane] for lane in lanes.tolist()]), mean, np.fmax(within, between))


def groups_of(ensemble: Ensemble, fates: Fates, copies: int, steps: int) -> Iterator[list[Group]]:
    """For each run of `copies` lanes, which share their parameters: its attractors, the one with most lanes first.

    The fates must have their ranges. An attractor that is no cycle gets `steps` points from each of its lanes.
    """
    wandering = (fates.periods == 0) & ~fates.escaped
    points = _points(ensemble, fates, np.flatnonzero(fates.periods), int(fates.periods.max(initial=0)))
    points |= _points(ensemble, fates, np.flatnonzero(wandering), steps)
    for lanes in np.arange(len(ensemble)).reshape(-1, copies):
        length, others = ensemble.high[lanes[0]] - ensemble.low[lanes[0]], lanes[wandering[lanes]]
        scale = length if np.isfinite(length) else np.nan_to_num(np.abs(fates.ends[lanes])).max() + _SAME_CYCLE
        groups = [*_on_cycles(fates, lanes, points, _SAME_CYCLE * scale, ensemble.system.phases)]
        groups += [_pooled(fates, same, points) for same in _chained(others, *fates.ranges[:, others])]
        yield sorted(groups, key=lambda group: -len(group.lanes))
