"""An expression in SymPy, for typesetting and exact algebra. It is built node by node, never from text."""

import operator
from collections.abc import Mapping
from fractions import Fraction
from functools import reduce
from typing import Any

import sympy

from acim.formula.expression import COMPARISONS, PI, SMOOTH_FUNCTIONS, E, Expr
from acim.formula.operations import Operations

_OPERATIONS: Operations = {
    **{name: getattr(sympy, name) for name in (*SMOOTH_FUNCTIONS, "sign", "floor") if hasattr(sympy, name)},
    **{name: lambda a, b, name=name: sympy.Piecewise((1, sympy.Rel(a, b, name)), (0, True)) for name in COMPARISONS},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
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


_NAMES = {
    sympy.Abs: "abs",
    **{
        getattr(sympy, name): name
        for name in (*SMOOTH_FUNCTIONS, "sign")
        if isinstance(getattr(sympy, name, None), type)
    },
}


def from_sympy(symbolic: Any) -> Expr:
    """The way back, with each symbol a variable of its name. Raises KeyError for anything not real or not known."""
    if symbolic.is_Symbol:
        return Expr("variable", (), symbolic.name)
    if symbolic.is_Rational:
        # Not through `number`: exact algebra may pass the limit on what a user can type.
        return Expr("number", (), Fraction(symbolic.p, symbolic.q))
    if not symbolic.args:
        return {sympy.pi: PI, sympy.E: E}[symbolic]
    args = [from_sympy(arg) for arg in symbolic.args]
    if symbolic.is_Add or symbolic.is_Mul:
        return reduce(lambda first, second: Expr("+" if symbolic.is_Add else "*", (first, second)), args)
    if symbolic.is_Pow:
        if symbolic.exp.is_Rational and symbolic.exp.q == 2:
            return Expr("^", (Expr("sqrt", (args[0],)), Expr("number", (), Fraction(symbolic.exp.p))))
        return Expr("^", tuple(args))
    if symbolic.func is sympy.cot:
        return Expr("/", (Expr("cos", tuple(args)), Expr("sin", tuple(args))))
    return Expr(_NAMES[symbolic.func], tuple(args))
