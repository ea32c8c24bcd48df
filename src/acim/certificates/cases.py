"""The step 'formula': on its interval, a branch's smooth formula is the one that the user wrote."""

from acim.branches.family import Family
from acim.branches.splitting import staircase_case, switch_case
from acim.certificates import UnprovedError
from acim.formula.evaluation import floats
from acim.formula.expression import INDEX, JUMPS, STAIRCASES, SWITCHES, ZERO, Expr, guard, number

_LARGEST_FORMULA = 600


def _rough(expr: Expr) -> Expr | None:
    return next((node for node in expr.nodes if node.op in SWITCHES + STAIRCASES and node.variables), None)


def smooth_formula(family: Family) -> tuple[Expr, list[tuple[Expr, bool]]]:
    """A formula with no kink or jump, and quantities that must be >= 0 for it to equal the written one.

    At a jump the quantity must be positive almost everywhere, which the flag beside it says.
    The cases are guessed from one point; only the proof of those inequalities makes them right.
    """
    formula = (family.source or family).formula
    if sum(part.size for part in family.parts) > _LARGEST_FORMULA:
        raise UnprovedError("formula", f"The formulas of {family.name} are too long for exact algebra.")
    if family.source is not None and family.source.index_name is not None:
        raise UnprovedError("formula", f"The branches of {family.source.name} have kinks, jumps or turning points.")
    conditions = []
    while (node := _rough(formula)) is not None:
        quantity = guard(node)
        sample = float(floats(family.head.at(quantity, [0.4567891]))[0, 0])
        if not abs(sample) < 1e300:
            raise UnprovedError("formula", f"In {family.name}, {family.text(node)} is undefined or too large.")
        if node is formula and node.op == "mod" and (ZERO, node.args[1]) == (family.domain.left, family.domain.right):
            # The later steps prove that this lies in [0, modulus], which makes it the remainder.
            level = INDEX if family.index_name else number(int(sample // 1))
            formula = staircase_case(node, level)
            continue
        jumps = node.op in JUMPS
        if jumps and family.index_name:
            raise UnprovedError(
                "formula",
                f"In {family.name}, {family.text(node)} jumps, so convexity cannot be proved on every branch.",
            )
        if node.op in STAIRCASES:
            level = number(int(sample // 1))
            conditions += [(quantity - level, True), (level + 1 - quantity, True)]
            case = staircase_case(node, level)
        else:
            sign = 1 if sample > 0 else -1
            conditions.append((sign * quantity, jumps))
            case = switch_case(node, sign)
        formula = formula.substitute({node: case})
    if any(_rough(end) for end in (family.left, family.right)):
        raise UnprovedError("formula", f"The ends of {family.name} are not smooth in the index.")
    return formula, conditions
