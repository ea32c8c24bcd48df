"""The logarithm of the top eigenvalue of the transfer operator, under another weight."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from acim.arrays import EPSILON, Array
from acim.branches.nests import nests_of
from acim.chebyshev.leading import NothingSurvivesError
from acim.chebyshev.resolving import MOST_PIECES, finer_count, narrow_features, refine, sized_operator
from acim.density.result import Density
from acim.docstrings import verb
from acim.dynamics.cycles import slow_dynamics
from acim.dynamics.diagnosis import diagnose
from acim.dynamics.escaping import without_escaping_corners
from acim.dynamics.orbits import follow, image_ends, rough_seeds, spread_by
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.formula.evaluation import value_of
from acim.formula.reading import Constant, Formula, read_constant, reading
from acim.inverses.mixture import Mixture, Part
from acim.inverses.remainders import remainder_of
from acim.inverses.table import BranchTable
from acim.maps.core import MapCore
from acim.maps.files import MapSource, as_map
from acim.maps.functions import UserFunction, read_function
from acim.numerics.piecewise import step_function

_FLOOR = 1e-15
"""The size of the jumps that are left out, and of the last coefficients."""
_FIRST_POINTS = 40
"""Of the jumps, for a first look at the eigenvalue. It decides how fast the later ones fade."""
_ROUNDINGS = 32
_TRUE_STEPS = 40
"""After so many steps a float's orbit is no longer that of the very point."""
_WORST_ERROR = 1e-3
_PLACES, _MODEST, _LEAST_EIGENVALUE = 8, 30, 1e-250
_UNDERFLOW = "its weights span more than floats can hold"


def _heavy_table(core: MapCore) -> BranchTable:
    return BranchTable([replace(family, heavy=True) for family in core.families], core.domain, keeps_mass=False)


def _scale(core: MapCore, power: float, potential: UserFunction | None) -> float:
    """The logarithm of about the largest weight, if it must be taken out to keep the others within floats."""
    rows = core.table.listed
    row, v = np.arange(len(rows)).repeat(_PLACES), np.tile((np.arange(_PLACES) + 0.5) / _PLACES, len(rows))
    x, slopes = rows.preimages(row, v)
    logs = power * np.log(np.maximum(np.abs(slopes), 1e-300)) + (0 if potential is None else potential(x))
    return float(round(logs.max())) if _MODEST < abs(logs.max()) < math.inf else 0.0


def _weighted(
    core: MapCore, power: float, potential: UserFunction | None, scale: float
) -> tuple[Mixture, float] | None:
    """With the estimated error that the far members add to the operator, or None if their sum diverges."""
    table, factor = core.table, None if potential is None else potential.piecewise.trimmed(1e-17)
    if scale:
        level = step_function(core.domain.grid(1), np.array([scale]))
        factor = level.scaled(-1) if factor is None else factor - level

    def heights(x: Array) -> Array:
        return (np.zeros_like(x) if potential is None else potential(x)) - scale

    limits = np.array([family.limit_value for family in core.families if family.count is None])
    unbounded = not np.isfinite(heights(limits)).all()
    remainders = []
    if (power < 1 or unbounded) and (len(limits) or table.has_tails):
        if nests_of(core.families):
            raise NoAnswerError("With two indices, the pressure is in reach only for t >= 1 and a bounded potential.")
        table = core.memory.result_of(_heavy_table, core)
        for family in (each.family for each in table.tables if each.family.reach != each.family.count):
            if (remainder := remainder_of(family, power, heights)) is None:
                return None
            remainders.append(remainder)
    part = Part(table, factor, True, power, [each.rows for each in remainders])
    return Mixture([part], keeps_mass=False), sum(each.error for each in remainders)


def _obstacle(core: MapCore, power: float, potential: UserFunction | None) -> str | None:
    """Why the eigenfunction is not smooth."""
    if not core.table.uncut.singular or (power == 0 and potential is None):
        return None
    critical = any(end.order > 1 for end in core.table.listed.power_ends.values())
    return "a critical point" if critical else "a point at which a branch is not smooth"


def _neutral_cycles(core: MapCore) -> list[Array]:
    """An error if some cycle attracts."""
    slow = slow_dynamics(core)
    if cycle := slow.attracting or slow.periodic_interval:
        raise NoAnswerError(f"The pressure is out of reach: the {cycle.described(core.domain)} does not repel.")
    exact = [[float(germ.point) for germ in each.germs] for each in slow.exact_neutral if each.order]
    return [np.array(points) for points in (*exact, *(each.cycle.points for each in slow.neutral))]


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


def _log_eigenvalue(core: MapCore, table: Mixture, potential: UserFunction | None, far_error: float) -> Estimate:
    edges, power = _edges(core, table, potential), table.parts[0].power
    coarse, _ = refine(table, edges, _FLOOR)
    fine = sized_operator(table, coarse.edges, coarse.count if table.keeps_steps else finer_count(coarse.count))
    density = fine.function(fine.fixed_point())
    if fine.eigenvalue < _LEAST_EIGENVALUE:
        raise NoAnswerError(_UNDERFLOW)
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


def pressure_of(core: MapCore, power: float, potential: UserFunction | None = None) -> Estimate:
    core.require_plain("The pressure", "open")
    once, stride = core.without_iterates
    if stride > 1 and potential is None:
        single = pressure_of(once, power)
        return Estimate(stride * single, stride * single.error_estimate)
    neutral = _neutral_cycles(core)
    core = without_escaping_corners(core)
    if (weighted := _weighted(core, power, potential, scale := _scale(core, power, potential))) is None:
        return Estimate(math.inf, 0.0)
    if potential is None and ((power >= 1 and neutral) or (power == 1 and not core.leaky and not core.table.smooth)):
        # A neutral cycle has the pressure 0, and so has a density at t = 1. No measure has more.
        _ = neutral or diagnose(core)
        return Estimate(0.0, 0.0)
    lingers = f"a neutral point x = {core.domain.shown(neutral[0][0], 6)}" if neutral else None
    if obstacle := _obstacle(core, power, potential):
        raise NoAnswerError(f"The pressure at t = {power:g} is out of reach: the map has {lingers or obstacle}.")
    try:
        found = _log_eigenvalue(core, weighted[0], potential, weighted[1])
        found = Estimate(found + scale, found.error_estimate + 8 * EPSILON * abs(scale))
    except NothingSurvivesError:
        if (potential or power != 1) and not pressure_of(core, 1.0) == -math.inf:
            raise NoAnswerError(f"The pressure at t = {power:g} is out of reach: {_UNDERFLOW}.") from None
        return Estimate(-math.inf, 0.0)
    except NoAnswerError as error:
        cause = f"the map has {lingers}" if lingers else error
        raise NoAnswerError(f"The pressure at t = {power:g} is out of reach: {cause}.") from None
    own = max((float(potential(points).mean()) if potential else 0.0 for points in neutral), default=-math.inf)
    if not found.error_estimate < min(_WORST_ERROR, (found - own) / 100):
        cause = f"the map has {lingers}, whose own weight may be the largest" if lingers else "its series do not settle"
        raise NoAnswerError(f"The pressure at t = {power:g} is out of reach: {cause}.")
    return found


def map_of(subject: MapSource | Density) -> MapCore:
    return (subject.map if isinstance(subject, Density) else as_map(subject)).core


@verb
def pressure(tau: MapSource | Density, t: Constant = 1, potential: Formula | None = None) -> Estimate:
    """The logarithm of the top eigenvalue of the transfer operator with the weight `exp(potential) / |tau'|^t`.

    It is infinite where the sum over the branches diverges. For an open map it is that of the survivors.

    Args:
        t: The power of the slope.
        potential: A formula in x.

    Returns:
        A float with an `error_estimate`.

    Raises:
        NoAnswerError: A neutral or critical point puts this value out of reach.

    Example:
        >>> round(acim.pressure("gauss", t=2), 12)
        -1.612147488303
    """
    core = map_of(tau)
    core.require_finite("The pressure")
    with reading("t"):
        power = value_of(read_constant(t, core.parameters))
    function = None if potential is None else read_function(potential, core.domain, core.parameters, "The potential")
    return pressure_of(core, power, function)
