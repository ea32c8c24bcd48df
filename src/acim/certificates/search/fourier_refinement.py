"""A witness for a noisy map, by iterative refinement of its Fourier series. No bound rests on this file.

The corrections are solved for in floats. Where the noise joins two attractors too rarely for that, they are solved for
in raised precision.
"""

import math
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import accumulate, repeat
from operator import mul

import numpy as np
from flint import acb, arb, arb_mat

from acim.arrays import Array
from acim.certificates.search.iterative_refinement import decimal
from acim.certificates.search.proposing import target_for
from acim.checker import UnprovedError
from acim.checker.noise.deciding import FourierEvidence
from acim.checker.noise.doeblin import doeblin
from acim.checker.noise.fourier import FourierSeries
from acim.checker.noise.theorem import NoisyMap, Sampled
from acim.checker.theorems.setting import enclosing
from acim.checker.witness.effort import Effort
from acim.formula.balls import Ball, working_precision
from acim.numerics.compiled import one_blas_thread

_POINTS_AT_ONCE = 512
_MOST_PRECISE_MODES, _PLACES, _WALKS, _STEPS = 500, 1024, 4096, 200
_Solver = Callable[[Sequence[Ball]], list[Ball]]
"""For I - P. Its matrix is on the real parts of the coefficients, and then their imaginary parts."""


def _modes_for(noisy: NoisyMap, target: float) -> int:
    """Past so many, the noise damps a mode below the target."""
    return math.ceil(math.sqrt(-math.log(target) / 2) / (math.pi * float(noisy.size)))


def _in_floats(sampled: Sampled) -> list[Array]:
    return [np.array(list(map(float, each))) for each in sampled[:3]]


def _float_solver(noisy: NoisyMap, sampled: Sampled, modes: int) -> _Solver:
    from scipy.linalg import lu_factor, lu_solve

    points, weights, images = _in_floats(sampled)
    turns, matrix = -2j * np.pi * np.arange(1, modes + 1), np.zeros((2 * modes, 2 * modes))

    def waves(x: Array) -> Array:
        return np.hstack([(found := np.exp(np.outer(x, turns))).real, found.imag])

    for first in range(0, len(points), _POINTS_AT_ONCE):
        part = slice(first, first + _POINTS_AT_ONCE)
        matrix += waves(images[part]).T @ (weights[part, None] * waves(points[part]))
    damping = np.tile([2 * float(noisy.damping(mode)) for mode in range(1, modes + 1)], 2)
    with one_blas_thread:
        factors = lu_factor(np.eye(2 * modes) - damping[:, None] * matrix)

    def solve(residual: Sequence[Ball]) -> list[Ball]:
        rounded = np.array(list(map(complex, residual)))
        found = lu_solve(factors, np.append(rounded.real, rounded.imag))
        return list(map(acb, found[:modes], found[modes:]))

    return solve


def _precise_solver(noisy: NoisyMap, sampled: Sampled, modes: int, gain: float) -> _Solver:
    if modes > _MOST_PRECISE_MODES:
        raise UnprovedError("witness", "The noise is too small for a map between whose attractors it leads so rarely.")

    def waves(x: Ball, weight: Ball = 1) -> list[Ball]:
        powers = list(accumulate(repeat(turn := acb(-2 * x).exp_pi_i(), modes - 1), mul, initial=weight * turn))
        return [*(each.real.mid() for each in powers), *(each.imag.mid() for each in powers)]

    with working_precision(bits := Effort(1 / gain).bits + 64):
        matrix = arb_mat(2 * modes, 2 * modes)
        for first in range(0, len(sampled.points), _POINTS_AT_ONCE):
            points, weights, images = (each[first : first + _POINTS_AT_ONCE] for each in sampled[:3])
            matrix += arb_mat(list(map(waves, images))).transpose() * arb_mat(list(map(waves, points, weights)))
        damping, rows = [2 * noisy.damping(mode) for mode in range(1, modes + 1)] * 2, matrix.tolist()
        matrix = arb_mat([[(j == k) - damping[j] * each for k, each in enumerate(row)] for j, row in enumerate(rows)])

    def solve(residual: Sequence[Ball]) -> list[Ball]:
        column = arb_mat(2 * modes, 1, [*(r.real for r in residual), *(r.imag for r in residual)])
        with working_precision(bits):
            found = matrix.solve(column, algorithm="approx").entries()
        return list(map(acb, found[:modes], found[modes:]))

    return solve


def _refined(noisy: NoisyMap, sampled: Sampled, solve: _Solver, target: float) -> list[Ball] | None:
    """Coefficients whose residual should be about the target, unless the corrections stop falling."""
    series, before = [acb(0)] * _modes_for(noisy, target), math.inf
    while True:
        image = noisy.image(sampled, FourierSeries([acb(1), *series]), target)[0]
        residual = [(after - own).mid() for after, own in zip(image[1:], series, strict=True)]
        if (size := float(sum(map(abs, residual), arb(0)))) < target:
            return series
        if not size < before / 100:
            return series if size < 100 * target else None
        series, before = [(own + step).mid() for own, step in zip(series, solve(residual), strict=True)], size


def _busiest(noisy: NoisyMap) -> Fraction:
    """Where most of some rough orbits end up."""
    points, _, images = _in_floats(noisy.sampled(noisy.kernel_within, 1e-6))
    generator, x = np.random.default_rng(0), np.linspace(0, 1, _WALKS)
    for _ in range(_STEPS):
        x = (images[np.searchsorted(points[:-1], x)] + float(noisy.size) * generator.standard_normal(_WALKS)) % 1
    counts = np.convolve(np.histogram(x, _PLACES, (0, 1))[0], np.ones(9), "same")
    return Fraction(int(counts.argmax()), _PLACES)


def proposed_with_noise(noisy: NoisyMap, digits: int | None) -> tuple[FourierEvidence, Effort]:
    with working_precision(noisy.precision), enclosing():
        gain = float(doeblin(noisy.pieces, noisy.size, centre := _busiest(noisy)).gain)
        effort = Effort((target := target_for(digits) / gain) / 1000)
        sampled = noisy.sampled(noisy.kernel_within, effort.accuracy)  # The density is a mean of shifts of the kernel.
        series = _refined(noisy, sampled, _float_solver(noisy, sampled, modes := _modes_for(noisy, target)), target)
        if not (series := series or _refined(noisy, sampled, _precise_solver(noisy, sampled, modes, gain), target)):
            raise UnprovedError("witness", "The density could not be solved for in raised precision.")
        places = math.ceil(-math.log10(target / len(series))) + 1
        return FourierEvidence([(decimal(c.real, places), decimal(c.imag, places)) for c in series], centre), effort
