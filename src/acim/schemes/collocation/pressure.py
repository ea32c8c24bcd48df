"""The pressure log(lambda) by Chebyshev collocation, where L h = lambda h for the tilted L. It needs a smooth h."""

from __future__ import annotations

import math

import numpy as np

from acim.arrays import EPSILON, Array
from acim.dynamics.system import System
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.functions import UserFunction
from acim.numerics.noise import Noise
from acim.operators.forward_quadrature import BESIDE_CUSP
from acim.operators.tilting import LEAST_EIGENVALUE, UNDERFLOW
from acim.operators.transfer import Transfer
from acim.operators.transitions import Transition
from acim.schemes.collocation.kernel_refining import rounding_of, two_degrees
from acim.schemes.collocation.refining import MOST_PIECES, finer_count, resolved, sized_operator
from acim.schemes.protocol.estimating import Resolutions
from acim.schemes.protocol.pressures import AdaptivePressures
from acim.schemes.protocol.seeds import narrow_features

_FLOOR = 1e-15
"""The size of the jumps that are left out, and of the last coefficients."""
_FIRST_POINTS = 40
"""Of the jumps, for a first look at the eigenvalue. It decides how fast the later ones fade."""
_ROUNDINGS = 32
_ON_ONE_PIECE = 1e8
_LAST_SEGMENT = 2.0**-45
_TRUE_STEPS = 40
"""After so many steps a float's orbit is no longer that of the very point."""


def _edges(system: System, tilted: Transfer, potential: UserFunction | None) -> Array:
    seeds = system.jump_seeds(potential, _FLOOR) + narrow_features(tilted)
    if len(seeds.points) == 0:
        return system.domain.grid(1)
    few = system.jumps_under(tilted, 1e-9, seeds, _FIRST_POINTS)[0]
    first = sized_operator(tilted, few, 1 if tilted.keeps_steps else 6)
    first.fixed_point()
    edges, unfollowed = system.jumps_under(tilted, first.eigenvalue, seeds, MOST_PIECES)
    if unfollowed > 0:
        raise NoAnswerError(f"its eigenfunction has more than {MOST_PIECES:,} jumps that matter")
    return edges


@np.errstate(over="ignore", invalid="ignore")  # The solver refuses a matrix that is not finite.
def _log_eigenvalue(system: System, tilted: Transfer, power: float, potential: UserFunction | None) -> Estimate:
    edges, length = _edges(system, tilted, potential), system.domain.length
    coarse, _ = resolved(tilted, edges, _FLOOR)
    fine = sized_operator(tilted, coarse.edges, coarse.count if tilted.keeps_steps else finer_count(coarse.count))
    density = fine.function(fine.fixed_point())
    if fine.eigenvalue < LEAST_EIGENVALUE:
        raise NoAnswerError(UNDERFLOW)
    value, peak = math.log(fine.eigenvalue), density.size_range()[1] * length
    if peak > _ON_ONE_PIECE and len(tilted.terms) > 1:
        # Where a map contracts, the last piece has an eigenvalue of its own, which no integrable function has.
        raise NoAnswerError("its eigenfunction gathers at a point")
    shared = (_ROUNDINGS * EPSILON + tilted.error) * max(abs(power), 1) * min(peak, 30)
    shared += tilted.far_error * peak / fine.eigenvalue + 8 * EPSILON * abs(tilted.log_scale)
    shared += 0 if potential is None else potential.error / length + 4 * EPSILON * abs(value)
    if len(edges) > _TRUE_STEPS and not (system.transfer.keeps_mass and tilted.table.smooth):
        # Moving a hole's end by rounding changes the survivors within it, whose weight is that length to a power.
        shared += (4 * EPSILON) ** min(max(power, 1 / 2), 1)
    error = Resolutions([math.log(coarse.eigenvalue), value]).error(lambda first, second: abs(first - second), shared)
    return Estimate(value + tilted.log_scale, error)


def _at_power_end(power: float, order: float) -> float:
    """The error of the rule in x, which takes the weight beside a cusp for a pure power, and rounds its nodes."""
    weight_order = min((1 - power) * (order - 1), 0)
    if not weight_order:
        return _LAST_SEGMENT
    return float(_ROUNDINGS * (BESIDE_CUSP ** (1 + weight_order + order) + EPSILON * BESIDE_CUSP**weight_order))


def _log_eigenvalue_with_noise(
    system: System, tilted: Transfer, noise: Noise | Transition, potential: UserFunction | None
) -> Estimate:
    power = tilted.terms[0].power
    if system.has_infinite_weight(power):
        raise NoAnswerError("its weight is infinite")
    values = two_degrees(tilted, noise, None).each(lambda solved: math.log(solved[0].eigenvalue))
    shared = _ROUNDINGS / 2 * EPSILON + rounding_of(tilted, noise) + tilted.error
    if power != 1 and (tilted.table.uncut.singular or system.end_orders):
        shared += max(_at_power_end(power, order) for order in [1.0, *system.end_orders])
    shared = shared * max(abs(power), 1) + 2 * tilted.far_error / math.exp(values.items[-1])
    shared += 8 * EPSILON * abs(tilted.log_scale) + (0 if potential is None else potential.error / system.domain.length)
    return Estimate(
        values.items[-1] + tilted.log_scale, values.error(lambda first, second: abs(first - second), shared)
    )


class CollocatedPressures(AdaptivePressures):
    def log_eigenvalue(
        self, system: System, tilted: Transfer, power: float, potential: UserFunction | None
    ) -> Estimate:
        if tilted.kernel is not None:
            return _log_eigenvalue_with_noise(system, tilted, tilted.kernel, potential)
        if system.transfer.table.uncut.singular and (power != 0 or potential is not None):
            raise NoAnswerError("its eigenfunction is not smooth")
        return _log_eigenvalue(system, tilted, power, potential)
