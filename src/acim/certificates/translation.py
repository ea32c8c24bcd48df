"""A map's formulas in SymPy, scaled to [0, 1], with the index and the implicit ends as bounded variables."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from fractions import Fraction

import sympy

from acim.certificates import UnprovedError
from acim.certificates.regions import Box, Region, Symbolic, ball_function, enclose
from acim.formula.balls import Ball, BallFunction, UnboundedError, ball, exact_value
from acim.formula.evaluation import PRECISE
from acim.formula.expression import INDEX, STAIRCASES, SWITCHES, Expr, X, Y, guard, number
from acim.formula.printing import to_text
from acim.formula.symbolic import to_sympy
from acim.maps.domain import Domain
from acim.maps.splitting import staircase_case, switch_case

U = sympy.Symbol("u", real=True)
"""The place across a branch, or across its image, in [0, 1]."""
S = sympy.Symbol("s", positive=True)
N = sympy.Symbol("n", positive=True)
UNIT: Box = {U: (Fraction(0), Fraction(1))}
_ROOT_RADIUS = Fraction(1, 2**160)


def _with_constant_cases(expr: Expr) -> Expr:
    """Constant comparisons, floors and the like, decided by balls. SymPy would decide them in floats."""
    while node := next((node for node in expr.nodes if node.op in SWITCHES + STAIRCASES and not node.variables), None):
        quantity = guard(node)
        decision = Expr("floor" if node.op in STAIRCASES else "sign", (quantity,))
        try:
            if any(part.op == "root" for part in quantity.nodes):
                raise UnboundedError
            level = int(exact_value(BallFunction(decision, [])()))
        except UnboundedError:
            raise UnprovedError(
                "formula", f"The constant {to_text(node, most_nodes=100)} is too close to call."
            ) from None
        expr = expr.substitute(
            {node: staircase_case(node, number(level)) if node.op in STAIRCASES else switch_case(node, level)}
        )
    return expr


class Frame:
    """Coordinates in which the domain is [0, 1], mirrored or not."""

    def __init__(self, domain: Domain, mirrored: bool) -> None:
        self.mirrored = mirrored
        self.roots: dict[Expr, Symbolic] = {}
        self.root_box: dict[Symbolic, tuple[Fraction, Fraction]] = {}
        start, stop = (
            self.symbolic(end) for end in ((domain.right, domain.left) if mirrored else (domain.left, domain.right))
        )
        self.origin, self.length = start, stop - start

    def symbolic(self, expr: Expr, x: Symbolic = None, index: Symbolic = None, y: Symbolic = None) -> Symbolic:
        for node in (node for node in expr.nodes if node.op == "root" and node not in self.roots):
            self._enclose_root(node)
        return to_sympy(_with_constant_cases(expr), {X: x, Y: y, INDEX: index, **self.roots})

    def scaled(self, value: Symbolic) -> Symbolic:
        return (value - self.origin) / self.length

    def unscaled(self, place: Symbolic) -> Symbolic:
        return self.origin + self.length * place

    def equation(self, node: Expr, x: Symbolic) -> Symbolic:
        """What vanishes at the root."""
        return self.symbolic(node.value, x, self.symbolic(node.args[3])) - self.symbolic(node.args[0])

    def _enclose_root(self, node: Expr) -> None:
        """A symbol for the root: a number at which its equation holds, by the intermediate value theorem."""
        if node.variables:
            raise UnprovedError("tiling", "The ends of an infinite family have no closed form in the index.")
        symbol = sympy.Symbol(f"root{len(self.roots)}", real=True)
        centre = exact_value(PRECISE.evaluate(node)[()])
        ends = (centre - _ROOT_RADIUS, centre + _ROOT_RADIUS)
        equation = self.equation(node, symbol)
        below, above, across = (
            enclose(equation, {**self.box_for(equation), symbol: pair})
            for pair in ((ends[0],) * 2, (ends[1],) * 2, ends)
        )
        if across is None or below is None or above is None or not below < 0 < above:
            raise UnprovedError("tiling", f"The end of a branch near x = {float(centre):.6g} could not be enclosed.")
        self.roots[node], self.root_box[symbol] = symbol, ends

    def box_for(self, *exprs: Symbolic) -> Box:
        used = set().union(*(expr.free_symbols for expr in exprs))
        return {symbol: ends for symbol, ends in self.root_box.items() if symbol in used}

    def value(self, constant: Symbolic) -> Ball | None:
        return enclose(constant, self.box_for(constant))

    def same(self, first: Symbolic, second: Symbolic) -> bool:
        return Region(self.box_for(first, second)).is_zero(first - second)


@dataclass
class IndexVariables:
    """For n = |index| from `first` on: n = s^-root, and each power ratio^n is a variable of its own.

    What is proved on the box of these variables holds for every such n.
    """

    first: int
    last: int | None
    """None to let s reach 0."""
    root: int
    ratios: dict[Symbolic, Symbolic] = field(default_factory=dict)

    def _geometric(self, ratio: Symbolic) -> Symbolic:
        size = enclose(ratio, {})
        if size is None or not size > 0 or size.contains(1):
            return ratio**N  # Left in, so that no later step can succeed.
        if size > 1:
            return 1 / self._geometric(1 / ratio)
        for symbol, known in self.ratios.items():
            power = round(math.log(float(size)) / math.log(float(known)))
            if 1 <= power <= 64 and Region({}).is_zero(known**power - ratio):
                return symbol**power
        symbol = sympy.Symbol(f"power{len(self.ratios)}", positive=True)
        self.ratios[symbol] = ratio
        return symbol

    def rewritten(self, expr: Symbolic) -> Symbolic:
        if not expr.has(N) or expr == N:
            return S**-self.root if expr == N else expr
        base, exponent = expr.as_base_exp()
        if base.is_number and base.is_positive and (rate := exponent.diff(N)).is_number:
            return base ** exponent.subs(N, 0) * self._geometric(base**rate).xreplace({N: S**-self.root})
        return expr.func(*map(self.rewritten, expr.args))

    def at(self, n: int) -> dict[Symbolic, Ball]:
        powers = {symbol: ball_function(ratio, ())() ** n for symbol, ratio in self.ratios.items()}
        return {S: 1 / ball(n).root(self.root), **powers}

    @property
    def box(self) -> Box:
        def rounded(value: Ball, factor: Fraction) -> Fraction:
            return exact_value(value) if value.is_exact() else Fraction(float(value)) * factor

        largest, least = self.at(self.first), self.at(self.last) if self.last else {}
        margin = Fraction(1, 2**30)
        box = {}
        for symbol, value in largest.items():
            low = rounded(least[symbol], 1 - margin) if least and least[symbol] > 1e-300 else Fraction(0)
            box[symbol] = low, rounded(value, 1 + margin) if value > 1e-300 else Fraction(1, 10**299)
        return box
