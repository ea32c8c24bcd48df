"""An expression in SymPy, for typesetting only: its cube root and its powers are complex, and ours are real."""

import operator
from collections.abc import Mapping
from typing import Any

import sympy

from acim.formula.expression import COMPARISONS, SMOOTH_FUNCTIONS, Expr
from acim.formula.operations import Operations

_OPERATIONS: Operations = {
    **{name: getattr(sympy, name) for name in (*SMOOTH_FUNCTIONS, "sign", "floor") if hasattr(sympy, name)},
    **{name: lambda a, b, name=name: sympy.Piecewise((1, sympy.Rel(a, b, name)), (0, True)) for name in COMPARISONS},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "when": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "neg": operator.neg,
    "log2": lambda a: sympy.log(a, 2),
    "log10": lambda a: sympy.log(a, 10),
    "abs": sympy.Abs,
    "min": sympy.Min,
    "max": sympy.Max,
    "mod": sympy.Mod,
}


def to_sympy(expr: Expr, symbols: Mapping[Expr, Any]) -> Any:
    """`symbols` gives the SymPy value of each variable, and of each root that the expression holds."""

    def visit(node: Expr, args: list[Any]) -> Any:
        if node in symbols:
            return symbols[node]
        if node.op == "number":
            return sympy.Rational(node.value.numerator, node.value.denominator)
        if node.op == "constant":
            return sympy.pi if node.value == "pi" else sympy.E
        return _OPERATIONS[node.op](*args)

    return expr.fold(visit)
