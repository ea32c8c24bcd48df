"""The points where a density can jump: the ends of the branches' images, and their forward orbits."""

import bisect
from dataclasses import dataclass

import numpy as np

from acim.arrays import EPSILON, Array
from acim.maps.interval_map import IntervalMap


@dataclass(frozen=True)
class Seeds:
    """Points to follow, each until its size, divided at every step by the slope, is below its floor."""

    points: Array
    sizes: Array
    floors: Array

    def __add__(self, other: "Seeds") -> "Seeds":
        return Seeds(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))


def image_ends(tau: IntervalMap, floor: float) -> Seeds:
    """The ends inside the domain, with the size of the jump that each makes in the image of 1."""
    rows, domain = tau._table.uncut, tau._domain
    ends = np.stack([rows.low, rows.high], axis=1)
    row, side = np.nonzero((ends > domain.low) & (ends < domain.high))
    jumps = rows.weight[row] * np.abs(rows.preimages(row, side.astype(float))[1])
    # Where the inverse is flat at the end there is a kink instead, so the mean slope counts too.
    jumps = np.maximum(jumps, rows.mass[row] / rows.span[row])
    points, owner = np.unique(ends[row, side], return_inverse=True)
    return Seeds(points, np.minimum(np.bincount(owner, jumps, len(points)), 1e6), np.full(len(points), floor))


def follow(tau: IntervalMap, seeds: Seeds, most_points: int) -> tuple[Array, float]:
    """The sorted points of the orbits with the domain's ends, and the total size still to follow.

    Floats suffice: a rounded orbit is a true orbit of a map changed by rounding. For the same reason a
    point is merged with a known one when moving its jump there moves only a rounding error of mass.
    """
    domain = tau._domain
    known = [domain.low, domain.high]
    points, sizes, floors = seeds.points, seeds.sizes, seeds.floors
    for _ in range(4 * most_points):
        carried: dict[tuple[float, float], float] = {}
        for point, size, floor in zip(points.tolist(), sizes.tolist(), floors.tolist(), strict=True):
            if not size > floor:
                continue
            place = bisect.bisect_left(known, point, 1, len(known) - 1)
            nearest = min(known[place - 1 : place + 1], key=lambda other: abs(other - point))
            if abs(nearest - point) <= 4 * EPSILON * domain.scale / min(max(size, 1e-7), 1):
                point = nearest
            else:
                known.insert(place, point)
            if domain.low < point < domain.high:
                carried[point, floor] = carried.get((point, floor), 0.0) + size
        if not carried or len(known) > most_points:
            return np.array(known), sum(carried.values())
        points, floors = np.array(list(carried)).T
        step = tau._locator.step(points)
        points = step.values
        sizes = np.minimum(np.array(list(carried.values())) / np.maximum(np.abs(np.nan_to_num(step.slopes)), 1e-6), 1e6)
    return np.array(known), float(sizes.sum())
