"""Choosing a method and a resolution, and computing the invariant density."""

import math
from dataclasses import dataclass, field

from acim import limits
from acim.chebyshev.resolving import collocate
from acim.density.grids import estimate_by_grids, ulam_level
from acim.density.levels import Level
from acim.density.result import Density, Settings
from acim.density.ulam_matrices import cell_count
from acim.dynamics.diagnosis import Diagnosis, diagnose
from acim.dynamics.orbits import Orbits
from acim.errors import InputError, NoAnswerError, quoted, suggestion, warn
from acim.maps.interval_map import IntervalMap, require_map
from acim.memory import Memory
from acim.numerics.piecewise import merged

METHODS = ("auto", "ulam", "chebyshev")
DEFAULT_CELLS = 2**14
_USELESS_ERROR = 0.5
_YARDSTICK_TOL = 1e-9
"""Far below the error of the finest grid, and cheaper than rounding."""
_FIRST_CELLS = 256
"""Where the search for a grid that meets a tolerance starts."""
_LEAST_GROWTH, _MOST_GROWTH = 1.3, 64
"""Of the cells from try to try: enough to make progress, and not so much that a wrong rate costs dearly."""
_SLOWEST_ORDER = 0.25
"""A slower measured rate of convergence is taken for the noise of two grids."""


@dataclass(frozen=True)
class Solution:
    density: Density
    levels: list[Level]
    """The last is the density's own, and the others are for comparison."""
    diagnosis: Diagnosis
    memory: Memory = field(default_factory=Memory, init=False)


@dataclass
class _Known:
    """What is remembered of a map. Statistics come in groups, and each needs the same solution."""

    collocations: dict[float | None, tuple[list[Level], float] | str] = field(default_factory=dict)
    latest: Solution | None = None


def read_settings(method: object, bins: object, tol: object) -> Settings:
    name = method.strip().lower() if isinstance(method, str) else None
    if name not in METHODS:
        raise InputError(
            f"Unknown method {quoted(method)}.{suggestion(name or '', METHODS)} The methods: {', '.join(METHODS)}."
        )
    if name == "chebyshev" and bins is not None:
        raise InputError(
            "bins belongs to Ulam's method; the Chebyshev method chooses its own degree. Give tol instead."
        )
    return Settings(
        name, None if bins is None else cell_count(bins), None if tol is None else limits.positive_number(tol, "tol")
    )


def _collocation(tau: IntervalMap, tolerance: float | None) -> tuple[list[Level], float] | str:
    """Levels and error estimate by collocation, or the reason that it fails."""
    core = tau.core
    known = core.memory.of(_Known).collocations
    if tolerance not in known:
        try:
            if (reason := diagnose(core).not_expanding) is not None:
                raise NoAnswerError(reason)
            found = collocate(core.table, Orbits(core), tolerance)
            known[tolerance] = list(map(Level, found.operators, found.vectors)), found.error
        except NoAnswerError as error:
            known[tolerance] = str(error)
    return known[tolerance]


def _ulam_on(tau: IntervalMap, cells: int) -> tuple[list[Level], float]:
    # A Chebyshev density is both the best starting point and the best yardstick, where there is one.
    reference = _collocation(tau, _YARDSTICK_TOL)
    if isinstance(reference, str):
        return estimate_by_grids(tau, cells, diagnose(tau.core))
    smooth = reference[0][-1].density
    # The estimate needs two digits, so a polynomial of low degree on each cell will do.
    smooth = smooth.restricted(merged(smooth.edges, tau.core.domain.grid(cells)), tolerance=1e-4 / cells)
    level = ulam_level(tau, cells, smooth)
    return [level], (level.density - smooth).absolute_integral() + reference[1]


def _ulam_to(tau: IntervalMap, tolerance: float) -> tuple[list[Level], float]:
    cells, order = _FIRST_CELLS, diagnose(tau.core).mass_order
    levels, error = _ulam_on(tau, cells)
    while error > tolerance:
        needed = cells * math.exp(min(math.log(1.1 * error / tolerance) / order, 200))
        # The rate is only a guess until a fair number of cells has confirmed it.
        if cells >= limits.CELLS or (needed > 2 * limits.CELLS and cells >= DEFAULT_CELLS):
            raise NoAnswerError(
                f"Ulam's method cannot reach tol = {tolerance:g}: the error estimate is {error:.1e} on {cells:,} "
                f"cells, so it would need about {needed:.1e}, past the limit of {limits.CELLS:,}. Ask for a larger tol."
            )
        finer = math.ceil(min(max(needed, _LEAST_GROWTH * cells), _MOST_GROWTH * cells, limits.CELLS))
        del levels
        levels, finer_error = _ulam_on(tau, finer)
        if finer > 4 * cells:
            order = min(
                order, max(math.log(error / max(finer_error, 1e-300)) / math.log(finer / cells), _SLOWEST_ORDER) * 1.05
            )
        cells, error = finer, finer_error
    return levels, error


def _choose(tau: IntervalMap, settings: Settings) -> tuple[str, str, list[Level], float]:
    reason = "as asked" if settings.method == "ulam" else "a number of cells was given"
    if settings.method != "ulam" and settings.bins is None:
        found = _collocation(tau, settings.tol)
        if not isinstance(found, str):
            return "chebyshev", "the branches are smooth and the series converged", *found
        if settings.method == "chebyshev":
            raise NoAnswerError(f"The Chebyshev method cannot resolve this map: {found}. Use Ulam's method.")
        reason = f"Chebyshev does not apply: {found}"
    if settings.bins is None and settings.tol is not None:
        return "ulam", reason, *_ulam_to(tau, settings.tol)
    return "ulam", reason, *_ulam_on(tau, settings.bins or DEFAULT_CELLS)


def _solve(tau: IntervalMap, settings: Settings) -> Solution:
    diagnosis = diagnose(tau.core)
    method, reason, levels, error = _choose(tau, settings)
    residual = levels[-1].residual()
    if not residual <= max(1000 * levels[-1].operator.rounding, 1e-12, error):
        raise NoAnswerError(f"The computed density is not invariant: its residual is {residual:.1e}.")
    if settings.tol is not None and error > settings.tol:
        remedy = "Give more cells, or leave bins out." if settings.bins else "Ask for a larger tol."
        raise NoAnswerError(f"The error estimate is {error:.1e}, above tol = {settings.tol:g}. {remedy}")
    warnings = diagnosis.warnings
    if error > _USELESS_ERROR and levels[-1].operator.size >= 1000:
        doubt = (
            f"The error estimate is {min(error, 2):.2g}, of at most 2: do not trust a density on this grid. The map "
            "may have none, as when orbits drift into a limit point, or details finer than a cell may decide it."
        )
        if error >= 2 and settings.bins is None and not diagnosis.not_expanding:
            raise NoAnswerError(f"{doubt} Give bins to see Ulam's density all the same.")
        warnings += (doubt,)
    density = Density(tau, levels[-1].density, method, reason, float(min(error, 2.0)), residual, warnings, settings)
    return Solution(density, levels, diagnosis)


def solve(tau: IntervalMap, settings: Settings) -> Solution:
    """The solution, with its warnings given."""
    known = require_map(tau).core.memory.of(_Known)
    latest = known.latest
    if latest is None or latest.density.settings != settings:
        latest = known.latest = None  # Frees its memory before the next is computed.
        latest = known.latest = _solve(tau, settings)
    for message in latest.density.warnings:
        warn(message)
    return latest


def invariant_density(
    tau: IntervalMap, method: str = "auto", bins: int | None = None, tol: float | None = None
) -> Density:
    """The density of the map's absolutely continuous invariant probability measure.

    "auto" uses Chebyshev collocation where it converges, and Ulam's method otherwise or if `bins` is given.
    `tol` is the largest acceptable `error_estimate`; without `bins` it chooses the resolution.
    """
    return solve(tau, read_settings(method, bins, tol)).density
