"""Taking whole periods out of what repeats itself along a family's index, such as (-1)^(2n + 1)."""

from contextlib import suppress

from acim.checker.algebra.products import SideConditionError
from acim.checker.algebra.regions import Region
from acim.checker.branches.translation import linear_in_index
from acim.formula.expression import INDEX, PI, ZERO, Expr, build, number


def turns_of(node: Expr) -> tuple[Expr, Expr] | None:
    """For a node that repeats itself along the index: its periods in each step, and its argument at the index 0."""
    if node.variables != {INDEX.value}:
        return None
    if node.op == "^" and node.args[0] is number(-1):
        argument, period = node.args[1], number(2)
    elif node.op in ("sin", "cos", "floor", "mod"):
        argument = node.args[0]
        period = node.args[1] if node.op == "mod" else number(1) if node.op == "floor" else 2 * PI
    else:
        return None
    linear = linear_in_index(argument)
    return None if linear is None or period.variables else (linear[0] / period, linear[1])


def _without_period(node: Expr, args: list[Expr]) -> Expr:
    if tuple(args) != node.args:
        node = build(node.op, *args) if node.value is None else Expr(node.op, tuple(args), node.value)
    if (found := turns_of(node)) is not None:
        with suppress(SideConditionError):
            turns = Region({}).normal(found[0])
            if turns.op == "number" and turns.value.denominator == 1:
                start = build("^", -1, found[1]) if node.op == "^" else build(node.op, found[1], *node.args[1:])
                return start + (turns * INDEX if node.op == "floor" else ZERO)
    return node


def without_periods(expr: Expr) -> Expr:
    """Equal to it at each whole value of the index."""
    return expr.fold(_without_period)
