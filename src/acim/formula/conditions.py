"""Conditions, which are 1 or 0, and formulas by cases. A case that does not apply may be undefined."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from acim.errors import SpellingError
from acim.formula.balls import BASE_BITS, BallFunction, UnboundedError, working_precision
from acim.formula.expression import COMPARISONS, ONE, UNDEFINED, ZERO, Expr, build, number

_COUNTING = ContextVar("counting", default=False)


def is_condition(expr: Expr) -> bool:
    def visit(node: Expr, conditions: list[bool]) -> bool:
        joins = node.op in ("*", "when") or (node.op == "+" and node.args[1].op == "when")
        negates = node.op == "-" and node.args[0] is ONE
        return node.op in (*COMPARISONS, "symbol") or node in (ZERO, ONE) or ((joins or negates) and all(conditions))

    return expr.fold(visit)


def _at_most_one(node: Expr, args: list[Expr]) -> Expr:
    """A sum of conditions holds if either does. Only `either` and `choice` make one that cannot reach 2."""
    if node.op not in ("*", "when", "+", "-"):
        return node
    first, second = node.args
    joined = node if tuple(args) == node.args else Expr(node.op, tuple(args))
    if node.op != "+" or second.op != "when":
        return joined
    opposites = [Expr("-", (ONE, each)) for each in (first, *(first.args[:1] if first.op == "when" else ()))]
    return joined if second.args[0] in opposites else Expr(">", (joined, ZERO))


def may_count(condition: Expr) -> bool:
    """Whether it has a sum that may reach 2. Only stored text gives such a condition."""
    return condition.fold(_at_most_one) is not condition


@contextmanager
def sums_count(counting: bool) -> Iterator[None]:
    """If so, a sum of conditions stays a number, which multiplies its case. Stored text has always been read so."""
    before = _COUNTING.set(counting)
    try:
        yield
    finally:
        _COUNTING.reset(before)


def _checked(condition: Expr) -> Expr:
    """It is decided here if that can be done with certainty."""
    if not is_condition(condition):
        raise SpellingError("Expected a condition such as x < 1/2, not a number.")
    if not _COUNTING.get():
        condition = condition.fold(_at_most_one)
    if not condition.variables and all(node.op not in ("parameter", "symbol") for node in condition.nodes):
        with suppress(UnboundedError), working_precision(BASE_BITS):
            return number(int(BallFunction(condition, [])() > 0))
    return condition


def negation(condition: Expr) -> Expr:
    return 1 - _checked(condition)


def both(first: Expr, second: Expr) -> Expr:
    return build("when", _checked(first), _checked(second))


def either(first: Expr, second: Expr) -> Expr:
    return _checked(first) + both(negation(first), second)


def choice(condition: Expr, then: Expr, otherwise: Expr) -> Expr:
    if then is otherwise:
        return then
    return build("when", _checked(condition), then) + build("when", negation(condition), otherwise)


def first_that_holds(conditions: Sequence[Expr], values: Sequence[Expr], otherwise: Expr = UNDEFINED) -> Expr:
    """One more value than conditions takes the place of `otherwise`."""
    result = values[-1] if len(values) > len(conditions) else otherwise
    for condition, value in reversed(list(zip(conditions, values, strict=False))):
        result = choice(condition, value, result)
    return result
