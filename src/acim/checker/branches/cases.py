"""The step 'formula': on its interval, a branch's smooth formula is the one that the user wrote."""

from acim.arrays import Array
from acim.branches.family import Family
from acim.branches.splitting.formulas import staircase_case, switch_case
from acim.checker import UnprovedError
from acim.formula.evaluation import floats
from acim.formula.expression import INDEX, JUMPS, STAIRCASES, SWITCHES, ZERO, Expr, guard

_LARGEST_FORMULA = 600


def _rough(expr: Expr) -> Expr | None:
    return next((node for node in expr.nodes if node.op in SWITCHES + STAIRCASES and node.variables), None)


def _level(family: Family, samples: Array) -> Expr:
    """A whole number for each member, which fits the last two samples."""
    last = int(samples[-1] // 1)
    rate = (last - int(samples[-2] // 1)) // family.step if len(samples) > 1 else 0
    return rate * INDEX + (last - rate * family.index_of(len(samples)))


def smooth_formula(family: Family) -> tuple[Expr, list[tuple[Expr, bool]]]:
    """A formula with no kink or jump, and quantities that must be >= 0 for it to equal the written one.

    At a jump the quantity must be positive almost everywhere, which the flag beside it says.
    The cases are guessed from one point; only the proof of those inequalities makes them right.
    """
    formula = (family.source or family).formula
    if sum(part.size for part in family.parts) > _LARGEST_FORMULA:
        raise UnprovedError("formula", f"The formulas of {family.name} are too long for exact algebra.")
    conditions, domain = [], family.domain
    while (node := _rough(formula)) is not None:
        quantity = guard(node)
        samples = floats(family.head.at(quantity, [0.4567891]))[:, 0]
        if not abs(sample := float(samples[-1])) + abs(samples[0]) < 1e300:
            raise UnprovedError("formula", f"In {family.name}, {family.text(node)} is undefined or too large.")
        if node.op in STAIRCASES:
            level = _level(family, samples)
            # The later steps prove that an outer remainder lies in [0, modulus], which makes it the remainder.
            if not (node is formula and node.op == "mod" and (ZERO, node.args[1]) == (domain.left, domain.right)):
                conditions += [(quantity - level, True), (level + 1 - quantity, True)]
            case = staircase_case(node, level)
        else:
            sign = 1 if sample > 0 else -1
            conditions.append((sign * quantity, node.op in JUMPS))
            case = switch_case(node, sign)
        formula = formula.substitute({node: case})
    if any(_rough(end) for end in (family.left, family.right)):
        raise UnprovedError("formula", f"The ends of {family.name} are not smooth in the index.")
    return formula, conditions
