"""The pressure by the Chebyshev method, which needs a smooth eigenfunction."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from acim.arrays import EPSILON, Array
from acim.chebyshev.leading import NothingSurvivesError
from acim.chebyshev.resolving import MOST_PIECES, finer_count, narrow_features, refine, sized_operator
from acim.dynamics.diagnosis import diagnose
from acim.dynamics.escaping import without_escaping_corners
from acim.dynamics.orbits import follow, image_ends, rough_seeds, spread_by
from acim.dynamics.spikes import has_critical_point
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.inverses.mixture import Mixture
from acim.maps.core import MapCore
from acim.maps.functions import UserFunction
from acim.statistics.methods import OutOfReachError
from acim.statistics.weights import LEAST_EIGENVALUE, UNDERFLOW, least_pressure, neutral_cycles, weighted

_FLOOR = 1e-15
"""The size of the jumps that are left out, and of the last coefficients."""
_FIRST_POINTS = 40
"""Of the jumps, for a first look at the eigenvalue. It decides how fast the later ones fade."""
_ROUNDINGS = 32
_TRUE_STEPS = 40
"""After so many steps a float's orbit is no longer that of the very point."""
_WORST_ERROR = 1e-3


def _obstacle(core: MapCore, power: float, potential: UserFunction | None) -> str | None:
    """Why the eigenfunction is not smooth."""
    if not core.table.uncut.singular or (power == 0 and potential is None):
        return None
    return "a critical point" if has_critical_point(core) else "a point at which a branch is not smooth"


def _edges(core: MapCore, table: Mixture, potential: UserFunction | None) -> Array:
    seeds = image_ends(core, _FLOOR)
    seeds = replace(seeds, sizes=np.ones(len(seeds.sizes))) + narrow_features(table)
    seeds += (
        rough_seeds(core, potential.expr, _FLOOR)
        if potential and potential.expr
        else replace(seeds, sizes=seeds.sizes * 0)
    )
    if len(seeds.points) == 0:
        return core.domain.grid(1)
    first = sized_operator(
        table, follow(core, seeds, _FIRST_POINTS, spread_by(core, table.parts, 1e-9))[0], 1 if table.keeps_steps else 6
    )
    first.fixed_point()
    edges, unfollowed = follow(core, seeds, MOST_PIECES, spread_by(core, table.parts, first.eigenvalue))
    if unfollowed > 0:
        raise NoAnswerError(f"its eigenfunction has more than {MOST_PIECES:,} jumps that matter")
    return edges


@np.errstate(over="ignore", invalid="ignore")  # The solver refuses a matrix that is not finite.
def _log_eigenvalue(core: MapCore, table: Mixture, potential: UserFunction | None, far_error: float) -> Estimate:
    edges, power = _edges(core, table, potential), table.parts[0].power
    coarse, _ = refine(table, edges, _FLOOR)
    fine = sized_operator(table, coarse.edges, coarse.count if table.keeps_steps else finer_count(coarse.count))
    density = fine.function(fine.fixed_point())
    if fine.eigenvalue < LEAST_EIGENVALUE:
        raise NoAnswerError(UNDERFLOW)
    value, peak = math.log(fine.eigenvalue), density.size_range()[1] * core.domain.length
    per_step = (_ROUNDINGS * EPSILON + table.error) * max(abs(power), 1) * min(
        peak, 30
    ) + far_error * peak / fine.eigenvalue
    per_step += 0 if potential is None else potential.error / core.domain.length + 4 * EPSILON * abs(value)
    # Moving a hole's end by rounding changes the survivors within it, whose weight is that length to a power.
    blurred = (4 * EPSILON) ** min(max(power, 1 / 2), 1) * (
        len(edges) > _TRUE_STEPS and (core.leaky or not table.smooth)
    )
    return Estimate(value, 2 * abs(value - math.log(coarse.eigenvalue)) + per_step + blurred)


def pressure_by_series(core: MapCore, power: float, potential: UserFunction | None = None) -> Estimate:
    """An error estimate of 0 marks a value that needs no method."""
    neutral = neutral_cycles(core)
    core = without_escaping_corners(core)
    if (weights := weighted(core, power, potential)) is None:
        return Estimate(math.inf, 0.0)
    if potential is None and ((power >= 1 and neutral) or (power == 1 and not core.leaky and not core.table.smooth)):
        # A neutral cycle has the pressure 0, and so has a density at t = 1. No measure has more.
        _ = neutral or diagnose(core)
        return Estimate(0.0, 0.0)
    lingers = f"a neutral point x = {core.domain.shown(neutral[0][0], 6)}" if neutral else None
    if obstacle := _obstacle(core, power, potential):
        raise OutOfReachError(f"the map has {lingers or obstacle}")
    try:
        found = _log_eigenvalue(core, weights.table, potential, weights.far_error)
        found = Estimate(found + weights.scale, found.error_estimate + 8 * EPSILON * abs(weights.scale))
    except NothingSurvivesError:
        if (potential or power != 1) and not pressure_by_series(core, 1.0) == -math.inf:
            raise OutOfReachError(UNDERFLOW) from None
        return Estimate(-math.inf, 0.0)
    except NoAnswerError as error:
        raise OutOfReachError(f"the map has {lingers}" if lingers else str(error)) from None
    if not found.error_estimate < min(_WORST_ERROR, (found - least_pressure(neutral, potential)) / 100):
        raise OutOfReachError(
            f"the map has {lingers}, whose own weight may be the largest" if lingers else "its series do not settle"
        )
    return found
