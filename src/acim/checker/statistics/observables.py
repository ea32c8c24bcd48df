"""The proof that an observable is real and defined, which enclosing it takes for granted."""

import math
from fractions import Fraction

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import U, enclose
from acim.checker.algebra.regions import Region
from acim.checker.definition.model import ExactInterval
from acim.formula.expression import COMPARISONS, Expr, X
from acim.formula.printing import to_text

_MOST_PARTS = 200


def _is_whole(expr: Expr) -> bool:
    if expr.op in ("+", "-", "*", "neg", "abs", "min", "max", "mod"):
        return all(map(_is_whole, expr.args))
    return expr.op in ("floor", "sign", *COMPARISONS) or (expr.op == "number" and expr.value.denominator == 1)


def _plainly_nonnegative(expr: Expr) -> bool:
    """By its form alone, given that it is defined."""
    if expr.op in ("+", "*", "/", "min", "max"):
        return (any if expr.op == "max" else all)(map(_plainly_nonnegative, expr.args))
    if expr.op == "^":
        even = expr.args[1].op == "number" and expr.args[1].value % 2 == 0
        return even or _plainly_nonnegative(expr.args[0])
    if expr.op == "mod":
        return _plainly_nonnegative(expr.args[1])
    if expr.op == "-":
        return expr.args[1] is Expr("floor", expr.args[:1])
    size = None if expr.variables else enclose(expr, {})
    return expr.op in ("abs", "sqrt", "exp", *COMPARISONS) or (size is not None and bool(size >= 0))


def _simplest_between(low: Fraction, high: Fraction) -> Fraction:
    whole = math.floor(low)
    if whole == low or whole + 1 <= high:
        return Fraction(math.ceil(low))
    return whole + 1 / _simplest_between(1 / (high - whole), 1 / (low - whole))


def _stays_defined(node: Expr, argument: Expr) -> bool:
    """The cuts are simple fractions, since a formula's switches tend to lie at those."""
    pending = [(Fraction(0), Fraction(1))]
    for _ in range(_MOST_PARTS):
        if not pending:
            break
        low, high = pending.pop()
        found = enclose(argument, {U: (low, high)}, analytic=False)
        inside = found is not None and (abs(found) <= 1 if node.op in ("asin", "acos") else found > 0)
        if not (inside or Region({U: (low, high)}).is_defined(node)):
            cut = _simplest_between(low + (high - low) / 16, high - (high - low) / 16)
            pending += [(cut, high), (low, cut)]
    return not pending


def check_defined(observable: Expr, domain: ExactInterval) -> None:
    """Only these operations are enclosed on a ball that reaches outside their domain; the others refuse one."""
    place = {X: domain.left + (domain.right - domain.left) * U}
    for node in observable.nodes:
        if node.op in ("sqrt", "^"):
            settled = _plainly_nonnegative(node.args[0]) or (node.op == "^" and _is_whole(node.args[1]))
        else:
            settled = node.op not in ("asin", "acos")
        if not (settled or _stays_defined(node.substitute(place), node.args[0].substitute(place))):
            raise UnprovedError(
                "mean", f"It is false, or out of reach, that {to_text(node, most_nodes=100)} is real and defined."
            )
