"""Theorem 6: the Birkhoff variance, by the Green-Kubo formula.

With G = g - mean and u - P u = G f, the variance is 2 * integral of G u - integral of G^2 f.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction

from flint import arb

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import U
from acim.checker.branches.local_inverses import centred_function, disc
from acim.checker.branches.translation import Frame
from acim.checker.claims.system import Evidence, OntoSystem
from acim.checker.operator.enclosures import (
    Enclosed,
    PolynomialEnclosure,
    ellipse,
    interpolated,
    polynomials_of,
    summed,
)
from acim.checker.operator.residual import Residual
from acim.checker.operator.tails import settled
from acim.checker.operator.terms import LocalTerm, ProvedTerm
from acim.checker.theorems.coupling import Coupling
from acim.checker.theorems.onto import onto_coupling
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, UnboundedError, ball
from acim.formula.expression import Expr

_Function = Sequence[PolynomialEnclosure]
_DISC, _SPARE_NODES, _MOST_PARTS, _NARROWEST = 3, 24, 2000, 2**-30


def observable_on_unit(system: OntoSystem, observable: Expr) -> Callable[[Ball, Ball], Ball]:
    """As a function of a centre in [0, 1] and an offset from it."""
    frame = Frame(system.definition.domain, mirrored=False)
    return centred_function(frame.translated(observable, frame.unscaled(U)), ())


def enclosed_observable(function: Callable[[Ball, Ball], Ball], accuracy: float) -> list[PolynomialEnclosure]:
    """From left to right, on intervals around which it is proved analytic."""
    found: list[PolynomialEnclosure] = []
    pending, rho = [(Fraction(0), Fraction(1))], ellipse(_DISC)
    while pending:
        start, stop = pending.pop()
        try:
            bound = function(ball(start + stop) / 2, disc(arb(0), _DISC * ball(stop - start) / 2)).abs_upper()
            if not (needed := float((bound.max(1) / accuracy).log() / rho.log())) < _SPARE_NODES - math.log(
                accuracy, 5
            ):
                raise UnboundedError
            local = LocalTerm(bound, lambda points: [function(y, arb(0)) for y in points])
            found.append(interpolated(PolynomialEnclosure.zero(start, stop), [Enclosed(local, rho, math.ceil(needed))]))
        except UnboundedError:
            if stop - start < _NARROWEST or len(found) > _MOST_PARTS:
                raise UnprovedError(
                    "variance",
                    f"The observable could not be shown analytic, and of a fair size, near x = {float(start):.6g} "
                    "(scaled to [0, 1]).",
                ) from None
            pending += [((start + stop) / 2, stop), (start, (start + stop) / 2)]
    return found


def _overlaps(first: _Function, second: _Function) -> Iterator[tuple[PolynomialEnclosure, PolynomialEnclosure]]:
    for one in first:
        for other in second:
            if (start := max(one.start, other.start)) < (stop := min(one.stop, other.stop)):
                yield one.on(start, stop), other.on(start, stop)


def _product(first: _Function, second: _Function) -> list[PolynomialEnclosure]:
    return [one.times(other) for one, other in _overlaps(first, second)]


def _integral(function: _Function) -> Ball:
    return sum((each.integral() for each in function), arb(0))


def mean_against(observable: _Function, h: Witness) -> Ball:
    return _integral(_product(observable, polynomials_of(h)))


def coupling_of(system: OntoSystem) -> Coupling:
    system.definition.refuse_unless("truncated")
    return onto_coupling(system.expansion)


def _residual(terms: Sequence[ProvedTerm], u: Witness, source: _Function, effort: Effort) -> Ball:
    """P u - u + source, in L1."""
    found = summed(settled(terms, u, effort.accuracy), u, effort)
    sizes = (one.plus(other.polynomial, other.error).size() for one, other in _overlaps(found.stretches, source))
    skipped = ball(1 - sum(each.stop - each.start for each in found.stretches))
    return sum(sizes, found.rest + skipped * max(each.largest() for each in source))


def enclose_variance(system: OntoSystem, observable: Expr, evidence: Evidence) -> Ball:
    """The evidence has the density h and the solution u."""
    (h, u), effort, coupling = (each.fresh() for each in evidence.witnesses), evidence.effort, coupling_of(system)
    g = enclosed_observable(observable_on_unit(system, observable), effort.accuracy)
    residual = Residual.of(settled(system.terms, h, effort.accuracy), h, effort)
    error = coupling.distance(residual, h) + abs(h.integral() - 1)
    mean = mean_against(g, h) + arb(0, 1) * max(each.largest() for each in g) * error
    centred = [each.plus(-mean.mid(), mean.rad()) for each in g]
    size, source = max(each.largest() for each in centred), _product(centred, polynomials_of(h))
    roughness = coupling.ceiling * (sum(each.variation() for each in g) + 3 * size)
    start = u.variation() + u.largest() + coupling.steps * roughness / coupling.share
    missed = coupling.bound(_residual(system.terms, u, source, effort) + size * error, start)
    found = 2 * mean_against(centred, u) - _integral(_product(centred, source))
    return found + arb(0, 1) * size * (2 * missed + size * error)
