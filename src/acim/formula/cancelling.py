"""Quotients of polynomials with their common factors taken out, as Newton's method has at a multiple root."""

from fractions import Fraction

from flint import fmpq, fmpq_poly

from acim.formula.expression import ZERO, Expr, X, number

_HIGHEST_DEGREE = 16


def _polynomial(node: Expr, args: list[fmpq_poly | None]) -> fmpq_poly | None:
    if node is X or node.op == "number":
        return fmpq_poly([0, 1] if node is X else [fmpq(node.value.numerator, node.value.denominator)])
    parts = [arg for arg in args if arg is not None and arg.degree() <= _HIGHEST_DEGREE]
    if len(parts) < len(args) or node.op not in ("+", "-", "*", "neg", "^"):
        return None
    if node.op == "^":
        exponent = node.args[1].value if node.args[1].op == "number" else -1
        return parts[0] ** int(exponent) if exponent in range(_HIGHEST_DEGREE) and "x" in node.variables else None
    first, last = parts[0], parts[-1]
    return {"+": first + last, "-": first - last, "neg": -first}[node.op] if node.op != "*" else first * last


def _as_formula(polynomial: fmpq_poly) -> Expr:
    result = ZERO
    for each in reversed(polynomial.coeffs()):
        result = result * X + number(Fraction(int(each.p), int(each.q)))
    return result


def cancelled(expr: Expr) -> Expr:
    replacements = {}
    for node in (node for node in expr.nodes if node.op == "/" and all("x" in arg.variables for arg in node.args)):
        top, bottom = (arg.fold(_polynomial) for arg in node.args)
        if top and bottom and (common := top.gcd(bottom)).degree() > 0:
            replacements[node] = _as_formula(top // common) / _as_formula(bottom // common)
    return expr.substitute(replacements) if replacements else expr
