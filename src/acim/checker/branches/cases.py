"""The step 'formula': the written formula on an advised piece, and what must hold there for it to be smooth."""

from dataclasses import dataclass
from operator import index as whole
from typing import NamedTuple

from acim.checker import UnprovedError
from acim.checker.branches.advice import AdvisedPiece, Line
from acim.checker.branches.periods import without_periods
from acim.checker.definition.model import Definition, ExactInterval
from acim.formula.expression import (
    INDEX,
    INDICES,
    JUMPS,
    STAIRCASES,
    SWITCHES,
    ZERO,
    Expr,
    X,
    guard,
    staircase_case,
    switch_case,
)


class WrittenMember(NamedTuple):
    """One member of a written branch, or one for each n."""

    key: tuple[int, tuple[Line, ...]]
    formula: Expr
    interval: ExactInterval


def written_member(definition: Definition, piece: AdvisedPiece, n: int = 0, onward: bool = False) -> WrittenMember:
    """The one that is said to hold piece n. If `onward`, it is that of piece INDEX + n."""
    assert piece.owner is not None and piece.owner >= 0
    branch = definition.branches[piece.owner]
    lines = tuple((whole(rate) * onward, whole(offset + rate * n)) for rate, offset in piece.indices)
    names = INDICES[: len(branch.indices)]
    values = {name: rate * INDEX + offset for name, (rate, offset) in zip(names, lines, strict=True)}
    formula, *ends = (without_periods(each.substitute(values)) for each in (branch.formula, branch.left, branch.right))
    return WrittenMember((piece.owner, lines), formula, ExactInterval(*ends))


def _rough(expr: Expr) -> Expr | None:
    return next((node for node in expr.nodes if node.op in SWITCHES + STAIRCASES and node.variables), None)


@dataclass(frozen=True)
class CasedPiece:
    """A formula with no kink or jump, and quantities that must be >= 0 on the piece for it to be the map there.

    At a jump the quantity must be positive almost everywhere, which the flag beside it says.
    """

    piece: AdvisedPiece
    formula: Expr
    conditions: tuple[tuple[Expr, bool], ...] = ()


def with_cases(definition: Definition, piece: AdvisedPiece, in_tail: bool = False) -> CasedPiece:
    """The formula comes from the definition. The advice only picks its cases."""
    (bottom, top), n = definition.domain, INDEX if in_tail else ZERO
    if any(_rough(end) or not end.variables <= n.variables for end in (piece.left, piece.right)):
        raise UnprovedError("formula", f"The ends of {piece.name} are not smooth in the index.")
    if piece.role == "linear" and definition.truncated:
        return CasedPiece(piece, bottom + (top - bottom) * (X - piece.left) / (piece.right - piece.left))
    if piece.role == "linear" or piece.owner is None:
        raise UnprovedError("formula", f"The definition has no formula for {piece.name}.")
    if piece.role == "in a hole":
        return CasedPiece(piece, X)
    formula, conditions = written_member(definition, piece, onward=in_tail).formula, []
    while (node := _rough(formula)) is not None:
        quantity, (rate, offset) = guard(node), map(whole, piece.case(node))
        if node.op in STAIRCASES:
            level = rate * n + offset
            # A branch is later proved to stay in [0, modulus], which makes an outer remainder the remainder.
            if not (piece.role == "branch" and node is formula and node.args[1:] == (top,) and bottom is ZERO):
                conditions += [(quantity - level, True), (level + 1 - quantity, True)]
            case = staircase_case(node, level)
        else:
            sign = 1 if offset > 0 else -1
            conditions.append((sign * quantity, node.op in JUMPS))
            case = switch_case(node, sign)
        formula = formula.substitute({node: case})
    return CasedPiece(piece, formula, tuple(conditions))
