"""Choosing a method and a resolution, and computing the invariant density."""

import math
from dataclasses import dataclass

from acim import limits
from acim.chebyshev.resolving import collocate
from acim.density.diagnosis import Diagnosis, diagnose
from acim.density.grids import estimate_by_grids, ulam_level
from acim.density.levels import Level
from acim.density.result import Density, Settings
from acim.errors import InputError, NoAnswerError, quoted, suggestion, warn
from acim.maps.interval_map import IntervalMap, require_map
from acim.numerics.piecewise import merged
from acim.ulam.matrix import cell_count

METHODS = ("auto", "ulam", "chebyshev")
DEFAULT_CELLS = 2**14
_USELESS_ERROR = 0.5


@dataclass(frozen=True)
class Solution:
    density: Density
    levels: list[Level]
    """The last is the density's own, and the others are for comparison."""
    diagnosis: Diagnosis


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
    key = ("collocation", tolerance)
    if key not in tau._cache:
        try:
            if (reason := diagnose(tau).not_expanding) is not None:
                raise NoAnswerError(reason)
            found = collocate(tau, tolerance)
            tau._cache[key] = list(map(Level, found.operators, found.vectors)), found.error
        except NoAnswerError as error:
            tau._cache[key] = str(error)
    result: tuple[list[Level], float] | str = tau._cache[key]
    return result


def _ulam_on(tau: IntervalMap, cells: int) -> tuple[list[Level], float]:
    # A Chebyshev density is both the best starting point and the best yardstick, where there is one.
    reference = _collocation(tau, 1e-9)
    if isinstance(reference, str):
        return estimate_by_grids(tau, cells, diagnose(tau))
    smooth = reference[0][-1].density
    # The estimate needs two digits, so a polynomial of low degree on each cell will do.
    smooth = smooth.restricted(merged(smooth.edges, tau._domain.grid(cells)), tolerance=1e-4 / cells)
    level = ulam_level(tau, cells, smooth)
    return [level], (level.density - smooth).absolute_integral() + reference[1]


def _ulam_to(tau: IntervalMap, tolerance: float) -> tuple[list[Level], float]:
    cells, order = 256, diagnose(tau).mass_order
    levels, error = _ulam_on(tau, cells)
    while error > tolerance:
        needed = cells * math.exp(min(math.log(1.1 * error / tolerance) / order, 200))
        # The rate is only a guess until a fair number of cells has confirmed it.
        if cells >= limits.CELLS or (needed > 2 * limits.CELLS and cells >= DEFAULT_CELLS):
            raise NoAnswerError(
                f"Ulam's method cannot reach tol = {tolerance:g}: the error estimate is {error:.1e} on {cells:,} "
                f"cells, so it would need about {needed:.1e}, past the limit of {limits.CELLS:,}. Ask for a larger tol."
            )
        finer = math.ceil(min(max(needed, 1.3 * cells), 64 * cells, limits.CELLS))
        del levels
        levels, finer_error = _ulam_on(tau, finer)
        if finer > 4 * cells:
            order = min(order, max(math.log(error / max(finer_error, 1e-300)) / math.log(finer / cells), 0.25) * 1.05)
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
    diagnosis = diagnose(tau)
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
    """The solution, with its warnings given. The latest is kept, since statistics come in groups."""
    latest: Solution | None = require_map(tau)._cache.get("solution")
    if latest is None or latest.density.settings != settings:
        tau._cache.pop("solution", None)
        latest = tau._cache["solution"] = _solve(tau, settings)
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
