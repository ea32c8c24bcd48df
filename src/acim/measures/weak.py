"""The means that converge without a density: those under a random map whose density no series resolves."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from acim.dynamics.system import System
from acim.errors import NoAnswerError, warn
from acim.estimate import Estimate, Reading
from acim.formula.text.reading import Formula
from acim.maps.core import MapCore
from acim.maps.interval_map import IntervalMap
from acim.measures.density import read_observable
from acim.schemes.choosing import DensityQuestion
from acim.schemes.galerkin.weak import WeakLadder
from acim.schemes.protocol.ladder import Ladder
from acim.schemes.protocol.seeds import NARROWEST, rough_edges
from acim.schemes.settings import Settings

_POOR_SERIES = 1e-8
"""The L1 error of a series, above which its means may be beaten."""
_UNSETTLED = 1e-2


def _ladder(core: MapCore) -> WeakLadder:
    return WeakLadder(System(core))


def _is_needed(tau: IntervalMap, settings: Settings) -> bool:
    core = tau.core
    if not core.choices or core.noise or core.has_kernel or core.is_open or not settings.leaves_choice:
        return False
    if core.opaque or core.domain.infinite or core.domain.sheets > 1:
        return False
    with suppress(NoAnswerError):
        series = DensityQuestion(System(core)).adaptively(settings.tol)
        return not isinstance(series, Ladder) or series.error > (settings.tol or _POOR_SERIES)
    return False


def _answer(tau: IntervalMap, settings: Settings, query: Callable[[WeakLadder], Reading]) -> Estimate | None:
    try:
        found = query(tau.core.memory.result_of(_ladder, tau.core))
    except NoAnswerError:
        return None
    settings.require_within_tol(found.error)
    # Orbits would give a smaller estimate, and a wrong one: floats end these long stays early.
    if found.error > _UNSETTLED * max(abs(found.value), tau.core.domain.length):
        warn(
            "The mean hardly settles: orbits linger at finer scales than any mesh has, as when a critical point is "
            "sent to itself. The stationary measure may be infinite."
        )
    return replace(found, method="chebyshev").as_estimate()


def weak_integral(tau: IntervalMap, settings: Settings, observable: Formula) -> Estimate | None:
    """None if the density or orbits must serve."""
    if not tau.core.choices or tau.core.has_kernel:
        return None
    function = read_observable(tau, observable)
    if not _is_needed(tau, settings) or function.poles or len(rough_edges(function.piecewise, NARROWEST).points):
        return None
    return _answer(tau, settings, lambda ladder: ladder.integral(function, settings.tol))


def weak_log_slope(tau: IntervalMap, settings: Settings) -> Estimate | None:
    if not _is_needed(tau, settings):
        return None

    def query(ladder: WeakLadder) -> Reading:
        # Where the measure drifts from mesh to mesh, the exponent may hide that for a while.
        doubt = ladder.integral(read_observable(tau, "x"), None).error / tau.core.domain.length
        return ladder.mean_log_slope(settings.tol) + Reading(0.0, doubt if doubt > _UNSETTLED else 0.0)

    return _answer(tau, settings, query)
