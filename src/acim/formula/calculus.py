"""Derivatives of expressions."""

from collections.abc import Callable
from functools import partial

from acim.formula.expression import COMPARISONS, INDEX, ONE, PI, ZERO, Expr, X, build

_SLOPES: dict[str, Callable[[Expr, Expr], Expr]] = {
    # Each gets the argument and the node itself.
    "neg": lambda a, node: -ONE,
    "sqrt": lambda a, node: 1 / (2 * node),
    "cbrt": lambda a, node: 1 / (3 * node**2),
    "exp": lambda a, node: node,
    "log": lambda a, node: 1 / a,
    "log2": lambda a, node: 1 / (a * build("log", 2)),
    "log10": lambda a, node: 1 / (a * build("log", 10)),
    "sin": lambda a, node: build("cos", a),
    "cos": lambda a, node: -build("sin", a),
    "tan": lambda a, node: 1 + node**2,
    "asin": lambda a, node: 1 / build("sqrt", 1 - a**2),
    "acos": lambda a, node: -1 / build("sqrt", 1 - a**2),
    "atan": lambda a, node: 1 / (1 + a**2),
    "sinh": lambda a, node: build("cosh", a),
    "cosh": lambda a, node: build("sinh", a),
    "tanh": lambda a, node: 1 / build("cosh", a) ** 2,
    "erf": lambda a, node: 2 / build("sqrt", PI) * build("exp", -(a**2)),
    "erfc": lambda a, node: -2 / build("sqrt", PI) * build("exp", -(a**2)),
    "abs": lambda a, node: build("sign", a),
}


def _derive(variable: Expr, node: Expr, slopes: list[Expr]) -> Expr:
    if node is variable:
        return ONE
    if all(slope is ZERO for slope in slopes) or node.op in ("sign", "floor", *COMPARISONS):
        return ZERO
    if node.op in _SLOPES:
        return _SLOPES[node.op](node.args[0], node) * slopes[0]
    if node.op == "inverse":
        return slopes[0] / derivative(node.value).substitute({X: node})
    if node.op == "root":
        return slopes[0] / derivative(node.value).substitute({X: node, INDEX: node.args[3]})
    (a, b), (da, db) = node.args, slopes
    if node.op in ("+", "-"):
        return build(node.op, da, db)
    if node.op == "when":
        return build("when", a, db)
    if node.op == "*":
        return da * b + a * db
    if node.op == "/":
        return (da - node * db) / b
    if node.op == "^":
        return b * a ** (b - 1) * da if db is ZERO else node * (db * build("log", a) + b * da / a)
    if node.op == "mod":
        return da - db * build("floor", a / b)
    first_wins = build("<=" if node.op == "min" else ">=", a, b)
    return first_wins * da + (1 - first_wins) * db


def derivative(expr: Expr, variable: Expr = X) -> Expr:
    """The derivative of a formula that calls no Python function, away from its kinks and jumps."""
    if variable not in expr.cache:
        expr.cache[variable] = expr.fold(partial(_derive, variable))
    slope: Expr = expr.cache[variable]
    return slope
