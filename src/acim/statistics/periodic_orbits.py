"""The periodic orbits of one period, with their multipliers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from acim import limits
from acim.arrays import Array
from acim.docstrings import verb
from acim.dynamics.cycle_search import cycles_of_period
from acim.estimate import Estimate
from acim.maps.files import MapSource, Parameters, as_map


@dataclass(frozen=True, eq=False)
class PeriodicOrbit:
    points: Array
    """In the order of the orbit, from the lowest."""
    multiplier: Estimate
    """The product of the slopes at the points."""
    error_estimate: float
    """That of each point."""

    @property
    def period(self) -> int:
        return len(self.points)

    @property
    def stability(self) -> str:
        """It is "neutral" where the multiplier's size is 1 within its error estimate."""
        excess = abs(self.multiplier) - 1
        return (
            "neutral" if abs(excess) <= self.multiplier.error_estimate else "repelling" if excess > 0 else "attracting"
        )


@verb
def periodic_orbits(tau: MapSource, period: int, *, parameters: Parameters = None) -> list[PeriodicOrbit]:
    """All the orbits with this least period, whether they attract or not, in the order of their lowest points.

    At a jump or a corner the map has its value and slope from the right; at the right end of the domain, from the left.

    Args:
        period: The number of different points in each orbit.

    Returns:
        A list. Each orbit has `points` with their `error_estimate`, a `multiplier`, a `period` and a `stability`,
        which is "attracting", "neutral" or "repelling".

    Raises:
        NoAnswerError: The map has infinitely many branches, or such orbits fill an interval.

    Example:
        >>> (orbit,) = acim.periodic_orbits("3.2x(1-x)", 2)
        >>> orbit.points.round(6).tolist(), round(orbit.multiplier, 12)
        ([0.513045, 0.799455], 0.16)
    """
    period, core = limits.whole_number(period, "period", most=limits.PERIOD), as_map(tau, parameters).core
    orbits = []
    for found in cycles_of_period(core, period):
        places = np.array(found.points)
        errors = (found.point_error + np.spacing(np.abs(places)) * (1 + core.domain.infinite)) * core.domain.stretch(
            places
        )
        orbits.append(
            PeriodicOrbit(
                core.domain.sheet.outer(core.domain.folded_orbit(places)), found.multiplier, float(errors.max())
            )
        )
    return orbits
