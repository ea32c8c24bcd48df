"""Evidence for the theorems on onto branches, by Newton's method in mixed precision. No bound rests on this file.

An eigenfunction h and one number s solve L_s h = h, where s is the pressure, the dimension or an eigenvalue. Both are
found in floats first, which also chooses the pieces.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from itertools import compress, pairwise

import numpy as np
from flint import arb, arb_mat

from acim.arrays import Array
from acim.certificates.search.iterative_refinement import (
    SeriesOperator,
    TermsAtNodes,
    as_floats,
    as_witness,
    decimal,
    polished,
)
from acim.checker import UnprovedError
from acim.checker.claims.system import Evidence, OntoSystem
from acim.checker.claims.variance import coupling_of, enclosed_observable, mean_against, observable_on_unit
from acim.checker.claims.wirsing import require_gauss_map
from acim.checker.operator.tails import DivergentError, settled
from acim.checker.operator.terms import ProvedTerm, Tilt
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import MOST_TERMS, Witness
from acim.formula.balls import Ball, exact_value
from acim.formula.expression import Expr
from acim.numerics.compiled import one_blas_thread

_ROUGH_TERMS, _RESOLVED, _MOST_PIECES = 20, 1e-12, 256
"""A piece is halved until a series of so many terms falls that far."""
_TERMS_A_DIGIT, _BELOW_TARGET, _FLOAT_TARGET = 1.5, 1000, 1e-17
_MANY_EDGES = 10
_UNIT = (Fraction(0), Fraction(1))
_Rough = tuple[float, Array]
"""The number, and the series of the eigenfunction on each piece."""


@dataclass(frozen=True)
class _Eigenproblem:
    terms: Sequence[ProvedTerm]
    tilt_at: Callable[[Ball], Tilt]

    def operator(self, s: Ball, edges: Sequence[Fraction], count: int, target: float) -> SeriesOperator:
        return TermsAtNodes(self.terms, count, target, self.tilt_at(arb(s))).on(edges)

    def rough(self, s: float, edges: Sequence[Fraction], choose: Callable[[Array], np.intp] = np.argmax) -> _Rough:
        """An eigenvalue at s, and its eigenfunction."""
        from scipy.sparse.linalg import eigs

        matrix = self.operator(s, edges, _ROUGH_TERMS, _FLOAT_TARGET).in_floats().tocsr()
        if not 1e-300 < np.abs(matrix.data).max() < 1e300:
            raise UnprovedError("witness", "The weights are too large or too small for floats.")
        level = (np.arange(matrix.shape[0]) % _ROUGH_TERMS == 0) * 1.0
        with one_blas_thread:
            values, vectors = (
                np.linalg.eig(matrix.toarray()) if len(edges) < _MANY_EDGES else eigs(matrix, 1, which="LR", v0=level)
            )
        series = vectors[:, place := choose(values.real)].real.reshape(-1, _ROUGH_TERMS)
        return float(values[place].real), series / series[np.abs(series[:, 0]).argmax(), 0]

    def polished(self, rough: _Rough, edges: Sequence[Fraction], target: float) -> Evidence:
        count = min(6 + math.ceil(-math.log10(target) * _TERMS_A_DIGIT), MOST_TERMS)
        padded = np.pad(rough[1], ((0, 0), (0, count - _ROUGH_TERMS)))
        s, series, nudge = arb(rough[0]), arb_mat(padded.tolist()), arb(2) ** -40
        operator, before = self.operator(s, edges, count, target), math.inf
        rate = (self.operator(s + nudge, edges, count, target)(series) - operator(series)) / nudge
        solve = operator.bordered_solver(-as_floats(rate), padded.ravel())
        while True:
            step = solve(np.append(as_floats(operator(series) - series), 0.0))
            if not np.abs(step).max() < 1:
                raise UnprovedError(
                    "witness", "Newton's method diverges: the eigenfunction varies too much for floats."
                )
            s, series = (s + step[-1]).mid(), (series + arb_mat(len(padded), count, step[:-1].tolist())).mid()
            if not target < (size := np.abs(step).max()) < before / 4:
                break
            operator, before = self.operator(s, edges, count, target), size
        witness = as_witness(edges, series.tolist(), target)
        return Evidence(decimal(s, math.ceil(-math.log10(target)) + 3), (witness,), Effort(target / _BELOW_TARGET))

    def solved(self, in_floats: Callable[[Sequence[Fraction]], _Rough], target: float) -> Evidence:
        """For a positive eigenfunction."""
        edges: Sequence[Fraction] = _UNIT
        while len(edges) <= _MOST_PIECES:
            series = (rough := in_floats(edges))[1]
            unresolved = np.abs(series[:, -2:]).sum(axis=1) > np.maximum(_RESOLVED * series[:, 0], 1e-14)
            if not unresolved.any():
                return self.polished(rough, edges, target * max(float(series[:, 0].min()), 1e-16))
            edges = sorted({*edges, *((a + b) / 2 for a, b in compress(pairwise(edges), unresolved))})
        raise UnprovedError("witness", f"The eigenfunction is not resolved on {_MOST_PIECES} pieces.")


def _problem(system: OntoSystem, tilt_at: Callable[[Ball], Tilt], target: float) -> _Eigenproblem:
    return _Eigenproblem(settled(system.terms, Witness.flat(), target, tilt=Tilt(arb(1), arb(1))), tilt_at)


def pressure_evidence(system: OntoSystem, t: Ball, target: float) -> Evidence:
    problem = _problem(system, lambda pressure: Tilt(t, (-pressure).exp()), target)
    scale = float(t * system.expansion.slopes[1].log())  # Keeps the weights within floats.

    def in_floats(edges: Sequence[Fraction]) -> _Rough:
        value, series = problem.rough(scale, edges)
        return scale + math.log(max(value, 1e-300)), series

    return problem.solved(in_floats, target / max(1.0, abs(float(t))))


def dimension_evidence(system: OntoSystem, target: float) -> Evidence:
    from scipy.optimize import brentq

    problem = _problem(system, lambda t: Tilt(t, arb(1)), target)

    def in_floats(edges: Sequence[Fraction]) -> _Rough:
        @cache
        def pressure(t: float) -> float:
            try:
                return math.log(problem.rough(t, edges)[0])
            except DivergentError:
                return math.inf

        low, high = -0.01, 1.1
        while pressure(low) == math.inf and high - low > 1e-12:
            low, high = (middle, high) if pressure(middle := (low + high) / 2) > 0 else (low, middle)
        if not math.inf > pressure(low) > 0 > pressure(high):
            return math.nan, np.ones((len(edges) - 1, _ROUGH_TERMS))  # So that every piece is halved.
        root = float(brentq(pressure, low, high, xtol=1e-15))
        return root, problem.rough(root, edges)[1]

    return problem.solved(in_floats, target)


def second_eigenvalue_evidence(system: OntoSystem, target: float) -> Evidence:
    require_gauss_map(system)
    problem = _problem(system, lambda value: Tilt(arb(1), 1 / value), target)
    value, series = problem.rough(1.0, _UNIT, np.argmin)
    # The slope of (1 + y) u is to be positive, and the bound on a slope costs digits.
    return problem.polished((value, series * np.sign(series[0, 1])), _UNIT, target / 1e6)


def variance_evidence(system: OntoSystem, observable: Expr, target: float) -> Evidence:
    """The error of the density is magnified once more on its way into u."""
    coupling, function = coupling_of(system), observable_on_unit(system, observable)
    gain = float(coupling.steps / coupling.share) * -math.log(target)
    size = max(1.0, *(float(each.largest()) for each in enclosed_observable(function, target)))
    if not gain * size < 1e30:
        raise UnprovedError("constants", "They are too large: the map expands too weakly, or the observable is vast.")
    effort = Effort((finest := target / (gain * size) ** 2) / _BELOW_TARGET)
    h = polished(system.terms, finest)[0]
    mean = mean_against(enclosed_observable(function, finest), h)

    def source(y: Ball) -> Ball:
        return (function(y, arb(0)) - mean) * h.piece_at(exact_value(y))(y)

    return Evidence(Fraction(0), (h.fresh(), polished(system.terms, finest * gain * size, source)[0]), effort)
