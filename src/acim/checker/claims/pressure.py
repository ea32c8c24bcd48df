"""Theorems 4 and 5: the pressure, the escape rate and the dimension.

For any positive h, inf(L h / h) <= exp(P(t)) <= sup(L h / h), where L has the weights |g'|^t (Pollicott and Vytnova
2020). The dimension is the zero of P (Bowen 1979), which falls at a known least rate.
"""

from itertools import pairwise

from flint import arb

from acim.checker import UnprovedError
from acim.checker.claims.system import Evidence, OntoSystem
from acim.checker.operator.enclosures import polynomials_of
from acim.checker.operator.terms import Tilt
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, ball


def _around(system: OntoSystem, t: Ball, guess: Ball, h: Witness, effort: Effort) -> Ball:
    """A ball that holds P(t)."""
    pieces = polynomials_of(h)
    floors = {piece.start: piece.least() for piece in pieces}
    if not (least := min(floors.values())) > 0:
        raise UnprovedError("witness", "It could not be shown to be positive.")
    stretches = system.residual(h, Tilt(t, (-guess).exp()), effort).stretches
    share = max(((each.largest() / floors[h.piece_at(each.start).start]).upper() for each in stretches), default=arb(1))
    if not share < 1:
        raise UnprovedError("witness", "It is too far from an eigenfunction.")
    # Each point is this near to the inside of a stretch, and L h / h changes little on the way.
    reach = 2 * ball(1 - sum(each.stop - each.start for each in stretches))
    steepest = max(piece.slope().largest() for piece in pieces)
    jumps = sum((abs(before(after.origin) - after(after.origin)) for before, after in pairwise(h.pieces)), arb(0))
    moved = (1 + system.expansion.slopes[1]) * reach * steepest + 2 * jumps
    return guess + arb(0, 1) * (abs(t) * system.expansion.bend * reach + moved / least - (1 - share).log())


def enclose_pressure(system: OntoSystem, t: Ball, evidence: Evidence) -> Ball:
    """The evidence is about P(t) of the map before any iterate, and its eigenfunction."""
    (h,) = evidence.witnesses
    return system.definition.iterate * _around(system, t, ball(evidence.number), h.fresh(), evidence.effort)


def enclose_dimension(system: OntoSystem, evidence: Evidence) -> Ball:
    """The evidence is about the dimension, and the eigenfunction there."""
    (h,), t, slopes = evidence.witnesses, ball(evidence.number), system.expansion.slopes
    least_fall = -slopes[-1].log() / (len(slopes) - 1)
    return t + arb(0, 1) * _around(system, t, arb(0), h.fresh(), evidence.effort).abs_upper() / least_fall
