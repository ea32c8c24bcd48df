"""The postcritical set: the forward orbits of the ends of the branches' images, as far as a scheme asks for them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from acim.arrays import Array
from acim.branches.domain import Intervals
from acim.branches.ends import DEEP
from acim.dynamics.anchors import Weights, follow_anchors
from acim.dynamics.cycles import slow_dynamics
from acim.dynamics.diagnosis import Diagnosis, diagnose
from acim.dynamics.jump_points import follow, image_ends, rough_seeds, spread_by, true_orbits
from acim.dynamics.precise_steps import precise_steps
from acim.dynamics.singularities import Anchors, Seeds
from acim.inverses.table import BranchTable
from acim.maps.core import MapCore
from acim.numerics.poles import Pole
from acim.operators.transfer import Transfer

_MOST_BRANCHING = 600
"""The jumps of a random map branch out, and the factors of its matrix fill in."""


def _far_image_ends(table: BranchTable, floor: float, most: int) -> Seeds:
    """The ends of the images of members past the first, each with the mass of the step that it makes."""
    parts = [table.listed]
    for stretch in (each for each in table.stretches if each.varying_ends):
        ordinals = stretch.start + np.arange(min(most, stretch.stop - stretch.start + 1))
        parts.append(stretch.rows((ordinals, np.ones(len(ordinals)), np.ones(len(ordinals), dtype=bool))))
    ends = np.concatenate([np.stack([rows.low, rows.high], axis=1) for rows in parts])
    sizes = np.concatenate([rows.width / table.domain.length for rows in parts])
    sizes[list(table.heads)] = 0
    row, side = np.nonzero((ends > table.domain.low) & (ends < table.domain.high) & (sizes > floor)[:, None])
    return Seeds(ends[row, side], sizes[row], np.full(len(row), floor))


@dataclass(frozen=True)
class PostcriticalSet:
    core: MapCore
    eigenvalue: float = 1.0
    """About the share of the mass that an open map keeps in a step, or the top eigenvalue under a tilt."""
    tilted: Transfer | None = None
    """The map's operator under another weight, whose eigenfunction is wanted."""

    def support(self) -> Intervals:
        """Rising intervals between such points, outside which the density is 0."""
        return diagnose(self.core).support

    def jumps(self, floor: float, extra: Seeds, most_points: int) -> tuple[Array, float]:
        """The sorted points where the density may jump by more than `floor`, and the size left unfollowed."""
        core = self.core
        if core.transfer.kernel is not None:  # It smooths every jump in one step.
            return np.union1d(core.domain.grid(1), extra.points), 0.0
        spread = spread_by(core, core.transfer.terms, self.eigenvalue) if core.leaky else None
        return follow(
            core,
            image_ends(core, floor) + extra,
            min(most_points, _MOST_BRANCHING) if core.choices else most_points,
            spread,
        )

    def anchors(self, floor: float, extra: Seeds, most_points: int, poles: Sequence[Pole] = ()) -> Anchors | None:
        """Those of a singularity larger than `floor`, or the largest. None if only floats are to be had."""
        core, transfer = self.core, self.tilted or self.core.transfer
        if core.opaque or core.transfer.kernel is not None:
            return None
        maps = core.maps
        seeds = reduce(Seeds.__add__, (_far_image_ends(each.table, floor, most_points) for each in maps), extra)
        seeds = reduce(Seeds.__add__, (rough_seeds(core, each.probability, floor) for each in core.choices), seeds)
        # Under a tilt every part of the domain may carry the weight, and nothing lingers at a neutral point.
        diagnosis = Diagnosis(support=[(core.domain.low, core.domain.high)]) if self.tilted else diagnose(core)
        with DEEP.active():
            weights = (
                Weights(transfer.terms, math.log(self.eigenvalue), transfer.keeps_mass)
                if not transfer.is_plain
                else None
            )
            neutral = (each for part in maps if self.tilted for each in slow_dynamics(part).exact_neutral)
            rough = [germ for each in neutral for germ in each.germs]
            steps = [precise_steps(each) for each in maps]
            return follow_anchors(steps, diagnosis, seeds, floor, most_points, poles, weights, rough)

    def true_orbits(self, steps: int) -> list[Array] | None:
        """The orbits in raised precision, one array a step. None if only floats are to be had."""
        return None if self.core.opaque or self.core.kind else true_orbits(self.core, steps)
