"""Enclosing the mean of a bounded observable g, by Hoelder's inequality. With k the middle of its range,

|mean - k - integral of (g - k) h| <= sup |g - k| * |h - f|_1.
"""

from fractions import Fraction

from flint import acb, arb

from acim.checker import UnprovedError
from acim.checker.branches.local_inverses import disc
from acim.checker.definition.model import ExactInterval
from acim.checker.statistics.observables import check_defined
from acim.checker.witness.distance import domain_balls
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness, WitnessPiece
from acim.formula.balls import Ball, BallFunction, UnboundedError, ball, ball_between
from acim.formula.expression import Expr

_MOST_INTERVALS = 20_000


def _range_of(observable: BallFunction, origin: Ball, length: Ball) -> Ball:
    pending = [(Fraction(k, 256), Fraction(k + 1, 256)) for k in range(256)]
    lows: list[Ball] = []
    highs: list[Ball] = []
    while pending:
        start, stop = pending.pop()
        try:
            values = observable(origin + length * ball_between(start, stop))
        except UnboundedError:
            if stop - start < 2**-50 or len(lows) > _MOST_INTERVALS:
                where = float(origin + length * ball(start))
                raise UnprovedError("mean", f"The observable could not be bounded near x = {where:.6g}.") from None
            pending += [(start, (start + stop) / 2), ((start + stop) / 2, stop)]
        else:
            lows.append(values.lower())
            highs.append(values.upper())
    return min(lows).union(max(highs))


def enclose_mean(expr: Expr, domain: ExactInterval, witness: Witness, witness_error: Ball, effort: Effort) -> Ball:
    """With m the middle of g's range, the mean is m + the integral of (g - m) h, up to |g - m| |h - f|."""
    left, right = domain_balls(domain)
    analytic, rough = BallFunction(expr, ["x"]), BallFunction(expr, ["x"], analytic=False)
    values = _range_of(rough, left, right - left)
    check_defined(expr, domain)
    middle = values.mid()

    def integral(piece: WitnessPiece) -> Ball:
        def integrand(place: Ball, must_be_analytic: bool) -> Ball:
            try:
                if must_be_analytic or not place.imag.is_zero():
                    return acb(analytic(left + (right - left) * place) - middle) * disc(arb(0), piece.bound_on(place))
                return acb((rough(left + (right - left) * place.real) - middle) * piece(place.real))
            except UnboundedError:
                return acb(arb.nan())

        goal = arb(2) ** -effort.bits
        return acb.integral(
            integrand, ball(piece.start), ball(piece.stop), abs_tol=goal, rel_tol=goal, eval_limit=100_000
        ).real

    total = sum(map(integral, witness.pieces), middle) + arb(0, 1) * values.rad() * witness_error
    if not abs(total) < 1e300:
        raise UnprovedError("mean", "The observable could not be integrated, or its mean is too large for a float.")
    return total
