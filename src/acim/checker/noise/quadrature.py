"""The step 'quadrature': Gauss's rule on panels, which are halved until the integrand is analytic around each.

With n nodes it is exact below the degree 2n, and an integrand that is at most M on the Bernstein ellipse 4 has
Chebyshev coefficients at most 2 M 4^-k (Trefethen 2013). So the error is at most 11 M 16^-n times half the panel.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache

from flint import acb, arb, ctx

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import UNIT, Box, U, ball_function
from acim.checker.branches.local_inverses import centred_function
from acim.formula.balls import Ball, UnboundedError, ball, ball_between
from acim.formula.expression import Expr

_SPARE_NODES, _MOST_PANELS, _MOST_NODES, _MOST_LEFT_OUT = 20, 50_000, 300_000, 2000
_NARROW = 2.0**-20
"""A panel that is this part of the accuracy wide is left out."""


@dataclass(frozen=True)
class Arc:
    """At x = start + width U the map is `curve`, modulo 1. `roots` holds the curve's other variables."""

    start: Ball
    width: Ball
    curve: Expr
    roots: Box

    def function(self, expr: Expr, analytic: bool = True) -> Callable[[Ball], Ball]:
        function, others = ball_function(expr, (U, *self.roots), analytic), self._others
        return lambda u: function(u, *others)

    def around(self, expr: Expr) -> Callable[[Ball], Ball]:
        """For a wide complex ball, on which it proves the expression analytic."""
        function, others = centred_function(expr, tuple(self.roots)), self._others
        return lambda u: acb(function(u.real.mid(), u - u.real.mid(), *others))

    @property
    def _others(self) -> list[Ball]:
        return [ball_between(*ends) for ends in self.roots.values()]


@dataclass
class PanelRule:
    """For integrals in x over one piece. Places and panels are in U."""

    places: list[Ball] = field(default_factory=list)
    weights: list[Ball] = field(default_factory=list)
    error: Ball = 0
    covered: list[Ball] = field(default_factory=list)
    """For each panel that has nodes, the complex ball around it on which the integrand was bounded."""
    left_out: list[tuple[Fraction, Fraction]] = field(default_factory=list)
    """The error does not cover these panels."""


@lru_cache(maxsize=256)
def _gauss(count: int, precision: int) -> list[tuple[Ball, Ball]]:
    return [arb.legendre_p_root(count, k, weight=True) for k in range(count)]


def gauss_rule(piece: Arc, bound_on: Callable[[Ball], Ball], accuracy: float) -> PanelRule:
    """`bound_on` bounds the integrand on a complex ball of U, or raises UnboundedError unless it is analytic there."""
    rule, pending = PanelRule(), [UNIT[U]]
    for _ in range(_MOST_PANELS):
        if not pending:
            return rule
        low, high = pending.pop()
        centre, half = ball(low + high) / 2, ball(high - low) / 2
        ellipse = centre + half * acb(arb(0, 17 / 8), arb(0, 15 / 8))
        try:
            size = 11 * half * piece.width * bound_on(ellipse)
            needed = float((size.abs_upper() / accuracy).max(16).log()) / math.log(16)
        except UnboundedError:
            needed = math.inf
        if needed < _SPARE_NODES - math.log(accuracy, 16):
            count = math.ceil(needed)
            rule.error += size / arb(16) ** count
            rule.covered.append(ellipse)
            for node, weight in _gauss(count, ctx.prec):
                rule.places.append(centre + half * node)
                rule.weights.append(half * piece.width * weight)
        elif high - low < accuracy * _NARROW:
            rule.left_out.append((low, high))
        else:
            pending += [((low + high) / 2, high), (low, (low + high) / 2)]
        if len(rule.places) > _MOST_NODES or len(rule.left_out) > _MOST_LEFT_OUT:
            break
    raise UnprovedError(
        "quadrature",
        "The map is too steep for its noise, too rough or too flat near x = "
        f"{float(piece.start + piece.width * centre):.6g} (scaled to [0, 1]).",
    )
