"""The invariant density: the f with P f = f and integral 1, with its checks and warnings."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acim.arrays import Seed
from acim.density.folding import folding_warnings
from acim.density.histogram import histogram_density
from acim.density.resampled import with_error_of_series
from acim.density.result import Density
from acim.docstrings import verb
from acim.dynamics.diagnosis import diagnose
from acim.dynamics.system import System
from acim.errors import InputError, NoAnswerError, UnobservableError, warn
from acim.formula.text.reading import Constant
from acim.maps.core import MapCore
from acim.maps.files import MapSource, Parameters, as_map
from acim.maps.interval_map import IntervalMap
from acim.operators.transitions import why_no_transition
from acim.schemes.choosing import Chosen, DensityQuestion, choose
from acim.schemes.protocol.ladder import Ladder
from acim.schemes.protocol.scheme import OutOfReachError
from acim.schemes.settings import Settings, read_settings

_USELESS_ERROR = 0.5
_TRAP_REACH, _LEAST_IN_TRAP = 1e-10, 1e-3
_NO_STEADY_LEAK = "the survivors gather at a point, or several, as when two sets of them leak alike"
_DRIFT = "orbits drift into a limit point"


@dataclass(frozen=True)
class Solution:
    density: Density
    ladder: Ladder
    scale: float = 1.0
    """What `normalize_on` multiplies the ladder's density by."""


@dataclass
class _LatestSolution:
    """Statistics come in groups, and each needs the same solution."""

    latest: Solution | None = None


def _grid_warnings(ladder: Ladder, settings: Settings) -> tuple[str, ...]:
    transfer, diagnosis, error = ladder.system.transfer, ladder.system.diagnosis, ladder.error
    warnings = (*filter(None, [diagnosis.slow_on_grids]), *diagnosis.warnings)
    if not (error > _USELESS_ERROR and ladder.rungs[-1].operator.size >= 1000):
        return warnings
    doubt = f"The error estimate is {error:.2g}, of at most 2: do not trust a density on this grid. "
    if ladder.yardstick is not None:
        return *warnings, f"{doubt}Details finer than a cell decide it, which the Chebyshev method resolves."
    doubt += (
        f"The map may have none, as when {_DRIFT if transfer.keeps_mass else _NO_STEADY_LEAK}, or details "
        f"finer than a cell may decide it. The Chebyshev method fails too: {ladder.refusal}."
    )
    if (error >= 2 or len(transfer.terms) > 1) and settings.bins is None and not diagnosis.not_expanding:
        raise NoAnswerError(f"{doubt} Give bins to see Ulam's density all the same.")
    return *warnings, doubt


def _require_in_trap(ladder: Ladder) -> None:
    if (turn := ladder.system.hidden_trap) is not None and ladder.system.narrow_bands is None:
        domain = ladder.system.domain
        ends = np.clip(turn + _TRAP_REACH * domain.length * np.array([[-1], [1]]), domain.low, domain.high)
        if ladder.density.mass_between(*ends)[0] < _LEAST_IN_TRAP:
            raise UnobservableError(
                f"Orbits end in a trap around the turning point x = {domain.shown(turn, 6)}, which is too narrow for "
                "this method to resolve. If the map is meant to have none, write its numbers exactly."
            )


def _as_solution(tau: IntervalMap, chosen: Chosen[Ladder], settings: Settings) -> Solution:
    ladder = chosen.answer if chosen.answer.error <= 2 else replace(chosen.answer, error=2.0)
    _require_in_trap(ladder)
    own, error = ladder.rungs[-1], float(ladder.error)
    if not (residual := own.residual(ladder.stride)) <= max(1000 * own.operator.rounding, 1e-12, error) * ladder.stride:
        raise NoAnswerError(f"The computed density is not invariant: its residual is {residual:.1e}.")
    reason, warnings = ladder.reason, () if ladder.settles_doubts else System(tau.core).diagnosis.warnings
    if chosen.method != "chebyshev":
        asked = "a number of cells was given" if settings.method == "auto" else "as asked"
        reason = asked if chosen.refusal is None else f"Chebyshev does not apply: {chosen.refusal}"
        warnings = _grid_warnings(ladder, settings)
    density = Density(tau, ladder.shown, chosen.method, reason, error, residual, warnings, settings)
    return Solution(replace(density, notes=System(tau.core).diagnosis.notes), ladder)


def _by_best_method(tau: IntervalMap, settings: Settings, tolerance: float | None) -> Solution:
    system = System(tau.core)
    infinite, lingering = system.diagnosis.infinite, system.diagnosis.not_expanding
    if infinite and settings.normalize_on is None:
        raise UnobservableError(
            f"{infinite} For the infinite one, name an interval away from that point to have mass 1, with "
            "normalize_on or --normalize-on A,B."
        )
    if lingering and not system.transfer.keeps_mass:
        raise NoAnswerError(
            f"There is no conditional density: {lingering}, so they escape more slowly than at any rate."
        )
    if infinite and settings.on_grid:
        raise NoAnswerError(f"{infinite} A grid finds only those; leave out bins and method.")

    def on_refusal(cause: NoAnswerError) -> None:
        if tau.core.has_kernel and not tau.core.is_open and settings.method == "auto":
            raise OutOfReachError(f"The Chebyshev method cannot resolve this map: {cause}.")
        if settings.method == "chebyshev" or infinite:
            remedy = "It needs the map as formula text, with a neutral cycle." if infinite else "Use Ulam's method."
            raise NoAnswerError(f"The Chebyshev method cannot resolve this map: {cause}. {remedy}")

    asked = replace(settings, tol=tolerance, bins=settings.bins and settings.bins * system.domain.sheets)
    return _as_solution(tau, choose(DensityQuestion(system), asked, on_refusal), settings)


def _normalized(solution: Solution, interval: tuple[float, float]) -> Solution:
    density, ends = solution.density, np.array(interval)
    mass = float(density.core.masses(ends[:1], ends[1:])[0])
    if not 2 * solution.ladder.error < mass < math.inf:
        cause = "infinite: it reaches a neutral point" if mass == math.inf else "0, or too small to tell from 0"
        raise InputError(
            f"The measure of normalize_on = [{ends[0]:g}, {ends[1]:g}] is {cause}. Choose another interval."
        )
    # The interval's own mass is off by as much as the density may be there.
    error = solution.ladder.error / mass * (1 + 1 / min(mass - solution.ladder.error, 1))
    scaled = replace(
        density,
        _function=density.core.function.scaled(1 / mass),
        error_estimate=error,
        residual=density.residual / mass,
    )
    return replace(solution, density=scaled, scale=1 / mass)


def _solve(tau: IntervalMap, settings: Settings) -> Solution:
    if settings.normalize_on is not None:
        tau.core.inside(np.array(settings.normalize_on))
    solution = _by_best_method(tau, settings, settings.tol)
    if settings.normalize_on is not None:
        solution = _normalized(solution, settings.normalize_on)
        if settings.tol is not None and settings.bins is None and solution.density.error_estimate > settings.tol:
            sharper = settings.tol * solution.ladder.error / solution.density.error_estimate / 2
            solution = _normalized(_by_best_method(tau, settings, sharper), settings.normalize_on)
    settings.require_within_tol(solution.density.error_estimate)
    if folding := folding_warnings(tau.core, solution.density.core.function):
        solution = replace(solution, density=replace(solution.density, warnings=solution.density.warnings + folding))
    return solution


def solve(tau: IntervalMap, settings: Settings) -> Solution:
    """The solution, with its warnings given."""
    known = tau.core.memory.of(_LatestSolution)
    latest = known.latest
    if latest is None or latest.density.settings != settings:
        latest = known.latest = None  # Frees its memory before the next is computed.
        latest = known.latest = _solve(tau, settings)
    for message in latest.density.warnings:
        warn(message)
    return latest


def only_orbits_serve(core: MapCore) -> bool:
    return core.recurrence is not None and core.has_kernel and why_no_transition(core.recurrence) is not None


def _computed_density(tau: IntervalMap, settings: Settings) -> Density:
    """By any method, with its warnings given. A histogram of orbits stands in for a kernel that is out of reach."""
    core, is_free = tau.core, settings.method == "auto" and settings.normalize_on is None
    if is_free and only_orbits_serve(core) and not core.is_open:
        diagnose(core)
    elif settings.method != "orbit":
        try:
            return solve(tau, settings).density
        except OutOfReachError:
            if not (is_free and core.has_kernel) or core.is_open:
                raise
    for message in (density := histogram_density(tau, settings)).warnings:
        warn(message)
    return density


def density_of(tau: IntervalMap, settings: Settings) -> Density:
    return with_error_of_series(_computed_density(tau, settings), _computed_density)


def require_closed(tau: IntervalMap) -> None:
    if tau.core.is_open:
        raise NoAnswerError(
            "The map is open, so it has no invariant density. See acim.conditional_density, escape_rate and dimension, "
            "or `acim escape`."
        )


@verb
def invariant_density(
    tau: MapSource,
    method: str = "auto",
    bins: int | None = None,
    tol: float | None = None,
    *,
    parameters: Parameters = None,
    normalize_on: Sequence[Constant] | None = None,
    steps: int | None = None,
    seed: Seed = None,
) -> Density:
    """The density of the map's absolutely continuous invariant probability measure.

    Returns:
        A `Density`.

    Raises:
        NoAnswerError: `tol` cannot be met; or the map has no density or several, and `attractors` says what it has.

    Example:
        >>> f = acim.invariant_density("1/x mod 1")
        >>> round(f(0), 12), f.error_estimate < 1e-13
        (1.442695040889, True)
    """
    require_closed(tau := as_map(tau, parameters))
    return density_of(tau, read_settings(method, bins, tol, normalize_on, tau.core.parameters, steps, seed))


@verb
def conditional_density(
    tau: MapSource,
    method: str = "auto",
    bins: int | None = None,
    tol: float | None = None,
    *,
    parameters: Parameters = None,
) -> Density:
    """The density f of an open map with P f = exp(-rate) f: that of the points which have not yet escaped.

    For a map with no hole it is the invariant density.

    Returns:
        A `Density`.

    Raises:
        NoAnswerError: `tol` cannot be met, or the points do not escape at a steady rate.

    Example:
        >>> f = acim.conditional_density(acim.load_map("6x(1-x)", leaky=True))
        >>> round(f(0), 10)
        0.8209237622
    """
    return density_of(as_map(tau, parameters), read_settings(method, bins, tol))
