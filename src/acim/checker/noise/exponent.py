"""The step 'exponent' with noise: the integral of log|tau'| against the density, critical points included.

Where the k-th derivative of E is at least c in size, |E| <= e holds on a set of measure at most 2k (e/c)^(1/k). That
bounds the integral of |log|E|| on the narrow panels that Gauss's rule leaves out.
"""

from collections.abc import Callable
from contextlib import suppress
from fractions import Fraction

from flint import arb

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import UNIT, U, enclose
from acim.checker.algebra.products import SideConditionError
from acim.checker.noise.fourier import FourierSeries
from acim.checker.noise.quadrature import Arc, gauss_rule
from acim.checker.noise.theorem import NoisyMap
from acim.formula.balls import Ball, UnboundedError, ball
from acim.formula.calculus import derivative
from acim.formula.expression import ZERO, Expr

_FLATTEST, _TAYLOR_TERMS, _LARGEST_FORMULA = 12, 5, 20_000


def _mean_log_size(expr: Expr, piece: Arc, panel: tuple[Fraction, Fraction]) -> Ball:
    """From above, the mean of |log|expr|| on the panel. It proves that the expression is almost nowhere 0."""
    box = {U: panel, **piece.roots}
    if (values := enclose(expr, box, analytic=False)) is not None and not values.contains(0):
        return abs(values.abs_lower().log()) + abs(values.abs_upper().log())
    if expr.op in ("*", "/", "neg", "abs", "sqrt", "cbrt"):
        return sum(_mean_log_size(factor, piece, panel) for factor in expr.args)
    if expr.op == "^" and (power := enclose(expr.args[1], box, analytic=False)) is not None:
        return power.abs_upper() * _mean_log_size(expr.args[0], piece, panel)
    if (values := enclose(expr, box)) is not None:
        for order in range(1, _FLATTEST):
            if (expr := derivative(expr, U)).size > _LARGEST_FORMULA:
                break
            if (steep := enclose(expr, box)) is not None and not steep.contains(0):
                spread = order * (1 + (2 * order / ball(panel[1] - panel[0])).log())
                return values.abs_upper().max(1).log() + abs(steep.abs_lower().log()) + spread
    raise UnboundedError


def _left_out(noisy: NoisyMap, piece: Arc, panel: tuple[Fraction, Fraction]) -> Ball:
    """From above, the integral of |log|tau'|| over the panel. A sum may have to be factored first."""
    slope = derivative(piece.curve, U)
    with suppress(UnboundedError, SideConditionError):
        try:
            mean = _mean_log_size(slope, piece, panel)
        except UnboundedError:
            mean = _mean_log_size(noisy.frame.region({**UNIT, **piece.roots}).normal(slope), piece, panel)
        return piece.width * ball(panel[1] - panel[0]) * (mean + abs(piece.width.log()))
    where = float(piece.start + piece.width * ball(panel[0]))
    raise UnprovedError(
        "exponent", f"The logarithm of the slope could not be integrated near x = {where:.6g} (scaled to [0, 1])."
    )


def _by_taylor(piece: Arc, expr: Expr) -> Callable[[Ball], Ball]:
    """Like `piece.around`, and narrower beside a zero at which terms cancel, as they do in 1 + cos."""
    chain = [expr]
    while len(chain) <= _TAYLOR_TERMS and chain[-1].size < _LARGEST_FORMULA / 10:
        chain.append(derivative(chain[-1], U))
    direct, last, values = piece.around(expr), piece.around(chain[-1]), list(map(piece.function, chain[:-1]))

    def around(u: Ball) -> Ball:
        if (found := direct(u)).real.contains(0):
            found, centre = last(u), u.real.mid()
            for order in range(len(values), 0, -1):
                found = values[order - 1](centre) + (u - centre) * found / order
        return found

    return around


def _on_piece(noisy: NoisyMap, piece: Arc, h: FourierSeries, error: Ball, accuracy: float) -> Ball:
    if (slope := derivative(piece.curve, U)) is ZERO:
        raise UnprovedError("exponent", "The map has a flat piece, so the exponent is minus infinity.")
    around, at = _by_taylor(piece, slope), piece.function(slope)

    def log_size(u: Ball) -> Ball:
        if (slopes := around(u) / piece.width).real.contains(0):
            raise UnboundedError
        return (slopes if slopes.real > 0 else -slopes).log().abs_upper()

    rule = gauss_rule(piece, lambda u: log_size(u) * h.bound_within((piece.width * u.imag).abs_upper()), accuracy)
    total = sum(
        weight * abs(at(u) / piece.width).log() * h(piece.start + piece.width * u)
        for u, weight in zip(rule.places, rule.weights, strict=True)
    )
    narrow = sum(_left_out(noisy, piece, panel) for panel in rule.left_out)
    wide = sum(piece.width * 2 * u.real.rad() * log_size(u) for u in rule.covered)
    return total + arb(0, 1) * (rule.error + narrow * h.bound_within(arb(0)) + (narrow + wide) * error)


def enclose_noisy_exponent(noisy: NoisyMap, h: FourierSeries, error: Ball, accuracy: float) -> Ball:
    """`error` bounds the distance from h to the density at each point."""
    total = sum(_on_piece(noisy, piece, h, error, accuracy) for piece in noisy.pieces)
    if not arb(total).is_finite():
        raise UnprovedError("exponent", "The logarithm of the slope could not be integrated.")
    return total
