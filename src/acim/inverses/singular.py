"""The points at which a density may not be smooth, in the form that a method asks for them."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from acim.arrays import Array


@dataclass(frozen=True)
class Seeds:
    """Points to follow, each until its size, divided at every step by the slope, is below its floor."""

    points: Array
    sizes: Array
    floors: Array

    def __add__(self, other: "Seeds") -> "Seeds":
        return Seeds(*(np.concatenate(pair) for pair in zip(vars(self).values(), vars(other).values(), strict=True)))


class SingularPoints(Protocol):
    """The forward orbits of the ends of the branches' images. A method says how far to follow them."""

    def jumps(self, floor: float, extra: Seeds, most_points: int) -> tuple[Array, float]:
        """The sorted points where the density may jump by more than `floor`, and the size left unfollowed."""

    def true_orbits(self, steps: int) -> list[Array] | None:
        """The orbits in raised precision, one array a step. None if only floats are to be had."""
