"""A witness for a noisy map, by iterative refinement of its Fourier series. No bound rests on this file."""

import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np
from flint import acb

from acim.arrays import Array
from acim.certificates.search.iterative_refinement import decimal
from acim.certificates.search.proposing import target_for
from acim.checker.noise.deciding import FourierEvidence
from acim.checker.noise.doeblin import doeblin
from acim.checker.noise.fourier import FourierSeries
from acim.checker.noise.theorem import Modes, NoisyMap, Sampled
from acim.checker.theorems.setting import enclosing
from acim.checker.witness.effort import Effort
from acim.formula.balls import working_precision
from acim.numerics.compiled import one_blas_thread

_IN_FLOATS, _POINTS_AT_ONCE = 1e-13, 1024
"""A mode that the noise damps by more than the first is left out of the matrix."""


def _modes_for(noisy: NoisyMap, target: float) -> int:
    """Past so many, the noise damps a mode below the target."""
    return math.ceil(math.sqrt(-math.log(target) / 2) / (math.pi * float(noisy.size)))


def _solver(noisy: NoisyMap, sampled: Sampled, modes: int) -> Callable[[Array], Array]:
    """For I - P on the real parts of the first coefficients, and then their imaginary parts."""
    from scipy.linalg import lu_factor, lu_solve

    points, weights, images = (np.array(list(map(float, each))) for each in sampled[:3])
    turns, matrix = -2j * np.pi * np.arange(1, modes + 1), np.zeros((2 * modes, 2 * modes))

    def waves(x: Array) -> Array:
        return np.hstack([(found := np.exp(np.outer(x, turns))).real, found.imag])

    for first in range(0, len(points), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        matrix += waves(images[part]).T @ (weights[part, None] * waves(points[part]))
    damping = np.tile([2 * float(noisy.damping(mode)) for mode in range(1, modes + 1)], 2)
    with one_blas_thread:
        factors = lu_factor(np.eye(2 * modes) - damping[:, None] * matrix)
    return lambda residual: np.asarray(lu_solve(factors, residual))


def _refined(noisy: NoisyMap, target: float) -> Modes:
    """Its residual should be about the target."""
    count, coupled = _modes_for(noisy, target), _modes_for(noisy, _IN_FLOATS)
    sampled = noisy.sampled(noisy.kernel_within, target / 1000)  # The density is a mean of shifts of the kernel.
    solve, before = _solver(noisy, sampled, coupled), math.inf
    series = [acb(1), *[acb(0)] * count]
    while True:
        image = noisy.image(sampled, FourierSeries(series))[0]
        step = np.array([complex(after - own) for after, own in zip(image[1:], series[1:], strict=True)])
        if (size := np.abs(step).sum()) < target:
            break
        found = solve(np.append(step[:coupled].real, step[:coupled].imag))
        step[:coupled] = found[:coupled] + 1j * found[coupled:]
        series = [acb(1), *((own + complex(each)).mid() for own, each in zip(series[1:], step, strict=True))]
        if not size < before / 4:
            break
        before = size
    digits = math.ceil(-math.log10(target / count)) + 1
    return [(decimal(each.real, digits), decimal(each.imag, digits)) for each in series[1:]]


def proposed_with_noise(noisy: NoisyMap, centre: Fraction, digits: int | None) -> tuple[FourierEvidence, Effort]:
    with working_precision(noisy.precision), enclosing():
        target = target_for(digits) / float(doeblin(noisy.pieces, noisy.size, centre).gain)
        return FourierEvidence(_refined(noisy, target), centre), Effort(target / 1000)
