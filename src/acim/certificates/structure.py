"""A map as a list of proved terms that tile [0, 1] (the step 'tiling')."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise

from flint import arb

from acim.branches.family import Family
from acim.certificates import UnprovedError
from acim.certificates.boxes import U
from acim.certificates.convexity import BranchProver, end_claim
from acim.certificates.effort import Effort
from acim.certificates.terms import BranchTerm, PowerTail, ShortTail, Term, Window
from acim.certificates.translation import Frame, IndexVariables
from acim.certificates.witness import Witness
from acim.formula.balls import UnboundedError, ball_between, exact_value
from acim.formula.calculus import derivative
from acim.formula.expression import INDEX, ONE, ZERO, Expr, number
from acim.formula.zeros import exact_solution

_FEW_MEMBERS = 8
_MOST_MEMBERS = 2048


@dataclass(frozen=True)
class _Block:
    """Terms in a row, from left to right, and the exact ends of their union."""

    name: str
    left: Expr
    right: Expr
    terms: list[Term]


def _single(family: Family, frame: Frame) -> _Block:
    branch = BranchProver(family, frame).prove()
    values = {symbol: ball_between(*frame.root_box[symbol]) for symbol in branch.variables}
    return _Block(family.name, branch.left, branch.right, [BranchTerm(branch, values)])


def _member(family: Family, ordinal: int) -> Family:
    source = family.source
    member = family.member(ordinal)
    # Only a proposal of simpler ends: the tiling is proved of whatever they are.
    left, right = (
        exact_solution(end.value, *end.args[:3]) if end.op == "root" and end.args[3] is ZERO and source else end
        for end in (member.left, member.right)
    )
    return replace(member, left=left, right=right, source=source)


def _roots_to_try(family: Family) -> list[int]:
    denominators = [
        2 if node.op == "sqrt" else 3
        for part in family.parts
        for node in part.nodes
        if node.op in ("sqrt", "cbrt") and "i" in node.variables
    ]
    for node in (
        node for part in family.parts for node in part.nodes if node.op == "^" and "i" in node.args[0].variables
    ):
        denominators += [node.args[1].value.denominator] if node.args[1].op == "number" else []
    root = math.lcm(*denominators)
    return [1, root] if 1 < root <= 4 else [1]


def _attempts(family: Family) -> Iterator[IndexVariables]:
    """Ways to cover the later members. Early ones are often special, and are proved one by one."""
    assert abs(family.step) == 1
    start = family.first * family.step
    last = None if family.count is None else start + family.count - 1
    for first in (max(start, 4), max(start + 28, 32)):
        if first - start > 64 or (last is not None and last <= first):
            continue
        for root in _roots_to_try(family):
            if last is None or last - first > 128:
                yield IndexVariables(first, None, root)
        if last is not None and last - first <= _MOST_MEMBERS:
            yield IndexVariables(first, last, 1)


def _is_workable(tail: PowerTail, witness: Witness) -> bool:
    """Whether its disc of s is small enough."""
    # With room to spare, or the intervals of y would have to be very short.
    radius = arb(1) / min(max(tail.first, 48), 512)
    heights = ((tail.ends[2] * eighth / 8).mid() for eighth in range(9))
    try:
        return all(tail.near(Window(y, y, radius), witness).bound < 10**18 for y in heights)
    except UnboundedError:
        return False


def _later_members(
    prover: BranchProver, index: IndexVariables, witness: Witness, effort: Effort
) -> tuple[list[Term], Expr]:
    """Terms for the members from index.first on, in their order, and where the last one ends."""
    family, branch = prover.family, prover.prove()
    last = None if family.count is None else abs(family.index_of(family.count))
    if last is None:
        end = branch.left.substitute(dict.fromkeys(branch.variables, ZERO))
    else:
        prover.check_width(branch, last)
        end = prover.frame.scaled(prover.frame.translated(family.limit))
    limit = prover.frame.value(end)
    if limit is None:
        raise UnprovedError("tiling", f"The limit point of {family.name} could not be enclosed.")
    terms: list[Term] = []
    next_try = max(16, index.first)
    for n in range(index.first, index.first + _MOST_MEMBERS + 2):
        if last is not None and n > last:
            return terms, end
        term = BranchTerm(branch, index.at(n))
        ends = (term.ends[0], limit, term.ends[2]) if prover.moves_up else (limit, term.ends[1], term.ends[2])
        if n == next_try and index.last is None and not index.ratios and (last is None or last - n > 32):
            if _is_workable(tail := PowerTail(branch, n, last, index.root, ends, effort.accuracy), witness):
                return [*terms, tail], end
            next_try = n * 3 // 2
        if ends[1] - ends[0] < effort.accuracy:
            return [*terms, ShortTail(branch, ends, prover.slope_sum_from(branch, n, ends[1] - ends[0]))], end
        terms.append(term)
    raise UnprovedError(
        "tails",
        f"The members of {family.name} neither become negligible nor settle to a series in a root of "
        f"1/{family.index_name} within the limit of {_MOST_MEMBERS:,} members.",
    )


def _family_blocks(family: Family, frame: Frame, witness: Witness, effort: Effort) -> list[_Block]:
    implicit = any(node.op == "root" for part in family.parts for node in part.nodes)
    failures = []
    for index in () if family.count is not None and (family.count <= _FEW_MEMBERS or implicit) else _attempts(family):
        try:
            prover = BranchProver(family, frame, index)
            terms, end = _later_members(prover, index, witness, effort)
        except UnprovedError as error:
            failures.append(error)
            continue
        skipped = index.first - family.first * family.step
        outer = (family.left if family.moves_right else family.right).substitute(
            {INDEX: number(family.index_of(skipped + 1))}
        )
        start = frame.scaled(frame.translated(outer))
        block = (
            _Block(family.name, start, end, terms) if prover.moves_up else _Block(family.name, end, start, terms[::-1])
        )
        return [block, *(_single(_member(family, ordinal + 1), frame) for ordinal in range(skipped))]
    if family.count is None or family.count > 256:
        if (
            family.count is not None
            and family.count > _MOST_MEMBERS
            and all(error.step == "tiling" for error in failures)
        ):
            raise UnprovedError(
                "tails",
                f"The members of {family.name} form no tail, and are past the limit of {_MOST_MEMBERS:,} to list.",
            )
        order = ["formula", "end values", "tiling", "convexity", "tails"]
        raise max(
            failures,
            key=lambda error: order.index(error.step),
            default=UnprovedError("tails", f"The index of {family.name} starts too far below 0."),
        )
    return [_single(_member(family, ordinal + 1), frame) for ordinal in range(family.count)]


def _check_chain(spans: list[tuple[str, Expr, Expr]], frame: Frame) -> None:
    outside = "the end of the domain"
    for (before, _, stop), (after, start, _) in pairwise([(outside, ZERO, ZERO), *spans, (outside, ONE, ONE)]):
        if not frame.same(stop, start):
            raise UnprovedError(
                "tiling",
                f"The ends of {before} and {after} are not exactly equal. Write breaks as exact formulas, not as "
                "rounded decimals.",
            )


def _check_written_intervals(families: tuple[Family, ...], blocks: dict[Family, list[_Block]], frame: Frame) -> None:
    """The pieces of a branch that was split lie in the interval that the user gave it."""
    for family in families:
        if (source := family.source) is None:
            continue
        low, high = (
            frame.scaled(frame.translated(end)) for end in (source.left, source.right)[:: -1 if frame.mirrored else 1]
        )
        for gap in (gap for block in blocks[family] for gap in (block.left - low, high - block.right)):
            value = frame.value(gap)
            if not ((value is not None and value > 0) or frame.same(gap, ZERO)):
                raise UnprovedError("tiling", f"It could not be shown that {family.name} lies inside {source.name}.")


def _continues(before: Term | None, after: Term, frame: Frame) -> bool:
    """Whether two pieces join to one convex branch."""
    if not (
        isinstance(before, BranchTerm)
        and isinstance(after, BranchTerm)
        and frame.same(before.branch.top, after.branch.bottom)
    ):
        return False
    if before.branch.inverse_slope(1, before.values) >= after.branch.inverse_slope(0, after.values):
        return True
    slopes = [
        derivative(term.branch.curve, U).substitute({U: side}) / (term.branch.right - term.branch.left)
        for term, side in ((before, ONE), (after, ZERO))
    ]
    return not (before.branch.is_inverse or after.branch.is_inverse) and frame.same(*slopes)


def proved_terms(families: tuple[Family, ...], frame: Frame, witness: Witness, effort: Effort) -> list[Term]:
    """The terms from left to right. Every branch is proved convex, and to rise from 0."""
    blocks = {
        family: _family_blocks(family, frame, witness, effort) if family.index_name else [_single(family, frame)]
        for family in families
    }
    ordered = sorted(
        (block for group in blocks.values() for block in group), key=lambda block: exact_value(block.terms[0].ends[0])
    )
    _check_chain([(block.name, block.left, block.right) for block in ordered], frame)
    _check_written_intervals(families, blocks, frame)
    terms = [term for block in ordered for term in block.terms]
    for before, term in zip([None, *terms], terms, strict=False):
        if term.branch.bottom is not ZERO and not _continues(before, term, frame):
            claim = end_claim(0, frame.mirrored)
            raise UnprovedError(
                "end values",
                f"It is false that {term.branch.name} {claim}, and it does not provably carry on its neighbour at a "
                "convex kink.",
            )
    return terms
