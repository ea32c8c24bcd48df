"""A map's formulas scaled to [0, 1], with the index and the implicit ends as bounded variables."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from fractions import Fraction

from flint import ctx

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import Box, ball_function, enclose
from acim.checker.algebra.products import SideConditionError, exact
from acim.checker.algebra.regions import Region
from acim.checker.definition.model import ExactInterval
from acim.formula.balls import Ball, ball, exact_value
from acim.formula.expression import INDEX, ONE, STAIRCASES, SWITCHES, ZERO, E, Expr, X, Y, build, variable
from acim.formula.printing import to_text

S = variable("s")


def _settled(constant: Expr) -> Expr:
    """An equal constant with no switch in it, and a plain number if it is rational."""
    smooth = not any(node.op in SWITCHES + STAIRCASES for node in constant.nodes) and enclose(constant, {}) is not None
    try:
        normal = Region({}).normal(constant)
    except SideConditionError as error:
        if smooth:
            return constant
        raise UnprovedError(
            "formula",
            f"In the constant {to_text(constant, most_nodes=100)}, it is false or too close to call that {error}.",
        ) from None
    return constant if smooth and normal.op != "number" else normal


class Frame:
    """Coordinates in which the domain is [0, 1], mirrored or not."""

    def __init__(self, domain: ExactInterval, mirrored: bool) -> None:
        self.mirrored = mirrored
        self.near_root: Callable[[Expr], Fraction] = lambda _: Fraction(0)
        """Advice on where a root lies."""
        self.roots: dict[Expr, Expr] = {}
        self.root_box: dict[Expr, tuple[Fraction, Fraction]] = {}
        self._equations: dict[Expr, Expr] = {}
        self._constants: dict[Expr, Expr] = {}
        start, stop = (self.translated(end) for end in (domain.left, domain.right)[:: -1 if mirrored else 1])
        self.origin, self.length = start, stop - start

    def translated(self, expr: Expr, x: Expr = X, index: Expr = INDEX, y: Expr = Y) -> Expr:
        """With each root as a variable, each constant proved real and defined, and these values put in."""
        for node in (node for node in expr.nodes if node.op == "root" and node not in self.roots):
            self._enclose_root(node)
        expr = expr.substitute(self.roots)
        for part in (expr, *(arg for node in expr.nodes if node.variables for arg in node.args)):
            if part.args and not part.variables and part not in self._constants:
                self._constants[part] = _settled(part)
        return expr.substitute({**self._constants, X: x, Y: y, INDEX: index})

    def scaled(self, value: Expr) -> Expr:
        return (value - self.origin) / self.length

    def placed(self, span: ExactInterval) -> list[Expr]:
        return [self.scaled(self.translated(end)) for end in span[:: -1 if self.mirrored else 1]]

    def unscaled(self, place: Expr) -> Expr:
        return self.origin + self.length * place

    def _enclose_root(self, node: Expr) -> None:
        """A variable for the root: a number at which its equation holds, by the intermediate value theorem."""
        if node.variables:
            raise UnprovedError("tiling", "The ends of an infinite family have no closed form in the index.")
        target, index = self.translated(node.args[0]), self.translated(node.args[3])
        rising = self.translated(node.value, index=index)
        symbol = variable(f"root{len(self.roots)}")
        centre, radius = Fraction(self.near_root(node)), Fraction(1, 2 ** (ctx.prec - 96))
        ends = (centre - radius, centre + radius)
        equation = rising.substitute({X: symbol}) - target
        below, above, across = (
            enclose(equation, {**self.box_for(equation), symbol: pair})
            for pair in ((ends[0],) * 2, (ends[1],) * 2, ends)
        )
        if across is None or below is None or above is None or not below < 0 < above:
            raise UnprovedError("tiling", f"The end of a branch near x = {float(centre):.6g} could not be enclosed.")
        self.roots[node], self.root_box[symbol], self._equations[symbol] = symbol, ends, equation

    def box_for(self, *exprs: Expr) -> Box:
        used = set[str]().union(*(expr.variables for expr in exprs))
        return {symbol: ends for symbol, ends in self.root_box.items() if symbol.value in used}

    def region(self, box: Box) -> Region:
        return Region(box, self._equations)

    def value(self, constant: Expr) -> Ball | None:
        """None unless it is proved real and defined."""
        box = self.box_for(constant)
        if (found := enclose(constant, box)) is None:
            with suppress(SideConditionError):
                return enclose(self.region(box).normal(constant), box)
        return found

    def same(self, first: Expr, second: Expr) -> bool:
        return self.region(self.box_for(first, second)).is_zero(first - second)

    def at_most(self, first: Expr, second: Expr) -> bool:
        return ((gap := self.value(second - first)) is not None and gap > 0) or self.same(first, second)


def linear_in_index(expr: Expr) -> tuple[Expr, Expr] | None:
    """(rate, offset) if it is plainly rate * index + offset."""
    if "i" not in expr.variables or expr is INDEX:
        return (ONE, ZERO) if expr is INDEX else (ZERO, expr)
    parts = [linear_in_index(arg) for arg in expr.args] if expr.op in ("+", "-", "neg", "*", "/") else [None]
    if None in parts:
        return None
    rates, offsets = zip(*(part for part in parts if part), strict=True)
    if expr.op in ("+", "-", "neg"):
        return build(expr.op, *rates), build(expr.op, *offsets)
    if rates[1] is ZERO:
        return build(expr.op, rates[0], offsets[1]), build(expr.op, *offsets)
    return (offsets[0] * rates[1], offsets[0] * offsets[1]) if expr.op == "*" and rates[0] is ZERO else None


def _as_exponential(expr: Expr) -> tuple[Expr, Expr] | None:
    """(base, exponent) if it is a power of a positive constant, or a root of one."""
    outer = {"sqrt": exact(Fraction(1, 2)), "cbrt": exact(Fraction(1, 3))}
    if expr.op == "exp":
        return E, expr.args[0]
    if expr.op != "^" and expr.op not in outer:
        return None
    base, exponent = expr.args[0], outer.get(expr.op) or expr.args[1]
    if base.variables:
        inner = _as_exponential(base)
        return inner and (inner[0], inner[1] * exponent)
    size = enclose(base, {})
    return (base, exponent) if size is not None and size > 0 else None


@dataclass
class IndexVariables:
    """For the index n from `first` on: n = s^-root, and each power ratio^n is a variable of its own.

    What is proved on the box of these variables holds for every such n.
    """

    first: int
    last: int | None
    """None to let s reach 0."""
    root: int
    ratios: dict[Expr, Expr] = field(default_factory=dict)

    def _geometric(self, ratio: Expr) -> Expr | None:
        """ratio^n."""
        size = enclose(ratio, {})
        if size is None or size.contains(1):
            return None
        if size > 1:
            reciprocal = self._geometric(1 / ratio)
            return reciprocal and 1 / reciprocal
        for symbol, known in self.ratios.items():
            power = float(size.log() / ball_function(known, ())().log())
            if 0.5 < power < 64.5 and Region({}).is_zero(known ** round(power) - ratio):
                return symbol ** round(power)
        symbol = variable(f"power{len(self.ratios)}")
        self.ratios[symbol] = ratio
        return symbol

    def in_s(self, expr: Expr) -> Expr:
        """With no variable for a power, so that its logarithm is still a multiple of n."""
        return expr.substitute({INDEX: S**-self.root})

    def rewritten(self, expr: Expr) -> Expr:
        replacements = {INDEX: S**-self.root}
        inside: set[Expr] = set()
        for node in reversed(expr.nodes):
            power = _as_exponential(node) if "i" in node.variables and node not in inside else None
            linear = power and linear_in_index(power[1])
            if power and linear and not linear[0].variables and (found := self._geometric(power[0] ** linear[0])):
                replacements[node] = power[0] ** linear[1] * found
                inside |= set(node.args)
        return expr.substitute(replacements)

    def at(self, n: int) -> dict[Expr, Ball]:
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
