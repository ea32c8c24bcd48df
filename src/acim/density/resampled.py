"""The error that a density owes to the measured series which its map was fitted to."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from acim import calibration
from acim.density.result import Density
from acim.errors import NoAnswerError
from acim.maps.interval_map import IntervalMap
from acim.maps.replicates import TOLERANCE, data_error, is_measured
from acim.schemes.settings import Settings

_CELLS = 8192


def with_error_of_series(density: Density, solver: Callable[[IntervalMap, Settings], Density]) -> Density:
    if not is_measured(core := density.map.core):
        return density
    edges = np.concatenate([[-np.inf], core.domain.grid(_CELLS), [np.inf]])
    masses = density.core.masses(edges[:-1], edges[1:])
    settings = Settings(tol=TOLERANCE, normalize_on=density.settings.normalize_on)

    def distance(tau: IntervalMap) -> float:
        try:
            other = solver(tau, settings)
        except NoAnswerError:
            other = solver(tau, replace(settings, tol=None, bins=_CELLS))
        return float(np.abs(other.core.masses(edges[:-1], edges[1:]) - masses).sum())

    error = density.error_estimate + float(data_error(core, distance, calibration.REPLICATE_DISTANCE))
    return replace(density, error_estimate=error if settings.normalize_on else min(error, 2.0))
