"""Sums over the index n of powers of v = n^(-1/root) or v = ratio^n, and rules that use them.

The first are values of Hurwitz's zeta function, and the second are geometric series.
"""

from dataclasses import dataclass, field

from flint import arb, arb_mat, arb_series

from acim.checker.algebra.boxes import ball_function
from acim.formula.balls import Ball, working_precision
from acim.formula.expression import Expr
from acim.memory import cached_property


@dataclass(frozen=True)
class Rule:
    """Exact for the leading power of v times a polynomial with as many terms as there are nodes."""

    nodes: list[Ball]
    weights: list[Ball]
    log_weights: list[Ball]
    """For the sum of log v times the function."""


@dataclass(frozen=True, eq=False)
class PowerSums:
    """For first <= n <= last."""

    first: int
    last: int | None
    root: int
    ratio: Expr | None
    leading: Ball | None = None
    """The lowest power of v that is summed, if it is not `order`."""
    _rules: dict[tuple[int, bool], Rule] = field(default_factory=dict)

    @property
    def order(self) -> int:
        """To which the width of a member vanishes at v = 0, at least."""
        return self.root + 1 if self.ratio is None else 1

    @property
    def largest(self) -> Ball:
        return (
            1 / arb(self.first).root(self.root) if self.ratio is None else ball_function(self.ratio, ())() ** self.first
        )

    def _from(self, n: int, power: Ball, logarithmic: bool) -> Ball:
        if self.ratio is None:
            exponent = power / self.root
            return arb_series([exponent, 1], prec=2).zeta(n)[1] / self.root if logarithmic else exponent.zeta(n)
        rate = ball_function(self.ratio, ())().log()
        step = (power * rate).exp()
        return step**n / (1 - step) * (rate * (n + step / (1 - step)) if logarithmic else 1)

    def of(self, power: Ball | int, logarithmic: bool = False) -> Ball:
        """The sum of v^power, or of that times log v. The series must converge."""
        if self.last and self.ratio is None and not logarithmic and (off := abs(arb(power) / self.root - 1)) < 2**-200:
            # At the pole of the zeta function. The sum of 1/n^s moves with s by less than last^2.
            return arb(self.last + 1).digamma() - arb(self.first).digamma() + arb(0, 1) * off * self.last**2
        rest = 0 if self.last is None else self._from(self.last + 1, arb(power), logarithmic)
        return self._from(self.first, arb(power), logarithmic) - rest

    @cached_property
    def lowest(self) -> Ball:
        """The sum of the leading power."""
        return self.of(self._leading)

    @property
    def _leading(self) -> Ball:
        return self.order if self.leading is None else self.leading

    @property
    def converges(self) -> bool:
        return self.last is not None or bool(self._leading > (self.root if self.ratio is None else 0))

    @cached_property
    def lowest_with_log(self) -> Ball:
        return self.of(self.order, logarithmic=True)

    def rule(self, count: int, logarithmic: bool = False) -> Rule:
        """At the Chebyshev nodes of [0, largest]."""
        if (count, logarithmic) not in self._rules:
            with working_precision(400 + (12 + self.first.bit_length()) * count):
                largest, orders = self.largest, [self._leading + k for k in range(count)]
                places = [(1 + (arb(2 * k + 1) / (2 * count)).cos_pi()) / 2 for k in range(count)]
                powers = arb_mat([[place**order for place in places] for order in orders])
                kinds = (False, True)[: 1 + logarithmic]
                sums = arb_mat([[self.of(order, kind) / largest**order for kind in kinds] for order in orders])
                columns = powers.solve(sums).transpose().tolist()
                self._rules[count, logarithmic] = Rule([largest * place for place in places], columns[0], columns[-1])
        return self._rules[count, logarithmic]
