"""Theorem 7: the second eigenvalue of the Gauss map's transfer operator, after Wirsing (1974).

With D u = ((1 + y) u)', there is a positive operator V with D P = -V D. So if D u > 0, the size of that eigenvalue lies
between the least and the largest value of -D P u / D u.
"""

from flint import arb, arb_poly

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import U
from acim.checker.claims.system import Evidence, OntoSystem
from acim.checker.operator.enclosures import polynomials_of
from acim.checker.operator.terms import Tilt
from acim.formula.balls import Ball, ball
from acim.formula.calculus import derivative


def require_gauss_map(system: OntoSystem) -> None:
    """Inverses 1 / (c + y) tile [0, 1] only with c = 1, 2, 3, ..."""
    system.definition.refuse_unless()
    for branch in (branch for term in system.terms for branch in term.branches):
        if not (branch.is_inverse and branch.region.is_zero(derivative(1 / branch.curve, U) - 1)):
            raise UnprovedError("second eigenvalue", "It has a proof here only for the Gauss map, 1/x mod 1.")


def enclose_second_eigenvalue(system: OntoSystem, evidence: Evidence) -> Ball:
    """The evidence is about that eigenvalue, and its eigenfunction."""
    require_gauss_map(system)
    (u,), guess = (each.fresh() for each in evidence.witnesses), ball(evidence.number)
    if not (guess < 0 and (residual := system.residual(u, Tilt(arb(1), 1 / guess), evidence.effort)).continuous):
        raise UnprovedError("witness", "It must be one polynomial, for a negative eigenvalue.")
    (whole,) = polynomials_of(u)
    least = whole.plus(whole.polynomial * arb_poly([0.5, 0.5])).slope().least()
    missed = max((each.largest() + 2 * each.slope().largest()).upper() for each in residual.stretches)
    if not least > missed:
        raise UnprovedError("witness", "It is too far from the second eigenfunction.")
    return guess * (1 + arb(0, 1) * missed / least)
