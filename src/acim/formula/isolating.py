"""Closed-form solutions of formula = target."""

from collections.abc import Callable
from fractions import Fraction
from typing import NamedTuple

from acim.formula.calculus import derivative
from acim.formula.expression import ONE, PI, ZERO, Expr, X, build, number

_UNDO: dict[str, Callable[[Expr], Expr]] = {
    "neg": lambda t: -t,
    "sqrt": lambda t: t**2,
    "cbrt": lambda t: t**3,
    "exp": lambda t: build("log", t),
    "log": lambda t: build("exp", t),
    "log2": lambda t: number(2) ** t,
    "log10": lambda t: number(10) ** t,
    "asin": lambda t: build("sin", t),
    "acos": lambda t: build("cos", t),
    "atan": lambda t: build("tan", t),
}


class Laps(NamedTuple):
    """For a wave whose lap moves on evenly from each member of a family to the next."""

    value_at_next: Callable[[Expr], float]
    members_on: Expr


def _undo_power(node: Expr, target: Expr, value_of: Callable[[Expr], float]) -> Expr:
    base, exponent = node.args
    if "x" in exponent.variables:
        return build("log", target) / build("log", base)
    negative = value_of(base) < 0
    size = -target if value_of(node) < 0 else target
    if exponent.op == "number" and exponent.value < 0:
        size, exponent = 1 / size, -exponent
    solution = build("sqrt", size) if exponent.value == 2 else size ** (1 / exponent)
    return -solution if negative else solution


def _undo_wave(node: Expr, target: Expr, value_of: Callable[[Expr], float], laps: Laps | None) -> Expr:
    def lap_at(value: Callable[[Expr], float]) -> int:
        half_turns = Fraction(value(node.args[0] / PI))
        return half_turns // 1 if node.op == "cos" else round(half_turns)

    lap = lap_at(value_of)
    turned = lap if laps is None else lap + (lap_at(laps.value_at_next) - lap) * laps.members_on
    return turned * PI + build("a" + node.op, -target if lap % 2 and node.op != "tan" else target)


def _powers(expr: Expr, degree: int) -> list[Expr] | None:
    """The coefficients of x^0 to x^degree, if the formula is plainly a polynomial of at most that degree."""
    if expr.opaque or any(
        node.op not in ("+", "-", "*", "/", "^", "neg", "variable") for node in expr.nodes if "x" in node.variables
    ):
        return None
    terms = [expr]
    for order in range(1, degree + 1):
        terms.append(derivative(terms[-1]) / order)
    if "x" in terms[-1].variables:
        return None
    if degree not in expr.cache:
        expr.cache[degree] = [term.substitute({X: ZERO}) for term in terms]
    return list(expr.cache[degree])


def straightened(expr: Expr) -> Expr:
    """A formula that is plainly a + b x, written so. Any other stays as it is."""
    found = _powers(expr, 1) if expr.size <= 200 else None
    return expr if found is None else found[1] * X + found[0]


def _solve_low_degree(expr: Expr, target: Expr, value_of: Callable[[Expr], float]) -> Expr | None:
    """For a quadratic, or a ratio of two linear formulas."""
    if expr.size > 200:
        return None
    numerator, denominator = expr.args if expr.op == "/" else (expr, ONE)
    if (top := _powers(numerator, 1)) and (bottom := _powers(denominator, 1)):
        return (target * bottom[0] - top[0]) / (top[1] - target * bottom[1])
    if (quadratic := _powers(expr, 2)) is None:
        return None
    c, b, a = quadratic
    slope = build("sqrt", b * b - 4 * a * (c - target))
    return ((slope if value_of(derivative(expr)) > 0 else -slope) - b) / (2 * a)


def isolate(expr: Expr, target: Expr, value_of: Callable[[Expr], float], laps: Laps | None = None) -> Expr | None:
    """x from expr = target, if each step can be undone down to x, or to a quadratic or Moebius formula.

    `value_of` evaluates at one point of the branch, to choose among the roots of a square or a sine.
    The choice need not hold on the whole branch, so callers check the result.
    """
    while expr is not X:
        holders = [arg for arg in expr.args if "x" in arg.variables]
        if len(holders) != 1:
            return _solve_low_degree(expr, target, value_of) if holders else None
        if expr.op in _UNDO:
            target = _UNDO[expr.op](target)
        elif expr.op == "abs":
            target = -target if value_of(holders[0]) < 0 else target
        elif expr.op == "^":
            target = _undo_power(expr, target, value_of)
        elif expr.op in ("sin", "cos", "tan"):
            target = _undo_wave(expr, target, value_of, laps)
        elif expr.op in ("+", "-", "*", "/"):
            first, second = expr.args
            if holders[0] is first:
                target = build({"+": "-", "-": "+", "*": "/", "/": "*"}[expr.op], target, second)
            elif expr.op in "+*":
                target = build("-" if expr.op == "+" else "/", target, first)
            else:
                target = build(expr.op, first, target)
        else:
            return None
        expr = holders[0]
    return target
