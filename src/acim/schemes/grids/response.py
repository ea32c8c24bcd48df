"""Linear response under uniform noise, on equal cells: (I - P) r = (dP/da) f.

The derivative of a uniform kernel is a pair of point masses, which shift the map's image and do not smooth it. So r
has that image's jumps and spikes, and no series resolves it. The noise still makes P compact, so that grids converge.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from acim import calibration
from acim.arrays import Array
from acim.dynamics.system import System
from acim.numerics.noise import Noise
from acim.numerics.piecewise import Piecewise
from acim.operators.perturbation import Perturbation
from acim.operators.transfer import Transfer
from acim.quadrature.distances import distance_between
from acim.schemes.grids.scheme import ULAM
from acim.schemes.protocol.discretisation import Rung
from acim.schemes.protocol.estimating import ByGrids, Resolutions
from acim.ulam.operator import UlamOperator

_CELLS, _ROUNDING = 2**16, 1e-9


def _by_derivative(noise: Noise, means: Array) -> Array:
    """The cells' means under the kernel's derivative. Between two cells of one grid, a move has a triangular law."""
    from scipy.signal import fftconvolve

    cells = len(means)
    scale = cells / (noise.high - noise.low)
    size = noise.size * scale
    moves = np.arange(-(most := math.ceil(size) + 1), most + 1)
    ahead, behind = (np.maximum(1 - np.abs(end - moves), 0) / (2 * size) for end in (size, -size))
    rates = ahead - behind
    if noise.derivative == "size":
        # On a domain that holds the whole kernel, its own chances are not folded.
        wide = replace(noise, derivative=None, boundary="wrap", high=noise.low + len(moves) / scale)
        rates = ahead + behind - np.roll(wide.between_cells(len(moves)), most) / size
    places = np.arange(-most, cells + most) % (cells if noise.boundary == "wrap" else 2 * cells)
    return np.asarray(np.bincount(np.minimum(places, 2 * cells - 1 - places), fftconvolve(means, rates) * scale, cells))


def _image(operator: Transfer, means: Array) -> Array:
    noise = operator.kernel
    if not isinstance(noise, Noise) or noise.derivative is None:
        return UlamOperator(operator, len(means)).apply(means)
    return _by_derivative(noise, UlamOperator(replace(operator, kernel=None), len(means)).apply(means))


def response_on_grids(system: System, perturbation: Perturbation) -> tuple[Resolutions[Piecewise], float]:
    """With the estimated L1 error of the last. Smooth means converge faster, and the resolutions say how."""

    def on(rung: Rung) -> Piecewise:
        source = sum((_image(each, rung.vector) for each in perturbation.operators), np.zeros(len(rung.vector)))
        # A probability's derivative moves mass between the maps, and the cells' rounding may not quite balance that.
        return rung.operator.function(rung.operator.solve(source - source.mean(), 0.0)).plain

    found = [on(rung) for rung in ULAM.grids(system.transfer).ladder(_CELLS)]
    error = Resolutions(found, ByGrids(1 / max([1, *system.end_orders]))).error(distance_between)
    return Resolutions(found, ByGrids(1.0, factor=calibration.WEAK_SCATTER)), float(
        error + _ROUNDING * found[-1].absolute_integral()
    )
