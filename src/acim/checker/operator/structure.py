"""A map as a list of proved terms that tile [0, 1] (the step 'tiling')."""

import math
from collections.abc import Iterator, Sequence, Set
from dataclasses import dataclass, replace
from itertools import pairwise

from acim.branches.derived.truncation import piles_of
from acim.branches.family import Family
from acim.checker import UnprovedError
from acim.checker.branches.poles import members_at_pole
from acim.checker.branches.provers import BranchProver, OntoProver
from acim.checker.branches.residue_classes import ResidueClass, interleaved
from acim.checker.branches.translation import Frame, IndexVariables
from acim.checker.operator.tails import MOST_MEMBERS, Tail
from acim.checker.operator.terms import BranchTerm, ProvedTerm
from acim.checker.witness.effort import USUAL
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import ball_between, exact_value
from acim.formula.expression import INDEX, ONE, ZERO, Expr, number

_FEW_MEMBERS = 8
_STEPS = ["formula", "end values", "tiling", "smoothness", "convexity", "expansion", "tails"]
"""Of several failures, the one that got furthest is reported."""


@dataclass(frozen=True)
class _Block:
    """Terms in a row, from left to right, and the exact ends of their union."""

    name: str
    left: Expr
    right: Expr
    terms: list[ProvedTerm]
    sources: Set[Family | None] = frozenset()
    """The written branches that it was cut from."""
    replaces_tail: bool = False


def _written_ends(source: Family, frame: Frame) -> list[Expr]:
    return [frame.scaled(frame.translated(end)) for end in (source.left, source.right)[:: -1 if frame.mirrored else 1]]


def _check_written_interval(block: _Block, source: Family, frame: Frame) -> None:
    """The pieces of a branch that was split lie in the interval that the user gave it."""
    low, high = _written_ends(source, frame)
    for gap in (block.left - low, high - block.right):
        value = frame.value(gap)
        if not ((value is not None and value > 0) or frame.same(gap, ZERO)):
            raise UnprovedError("tiling", f"It could not be shown that {block.name} lies inside {source.name}.")


def _check_filled(blocks: Sequence[_Block], frame: Frame) -> None:
    """Where two written branches meet, neither reaches on into the other. The blocks tile [0, 1] in this order."""
    for before, after in pairwise(blocks):
        if before.sources == after.sources or before.replaces_tail or after.replaces_tail:
            continue
        for block, side in ((before, 1), (after, 0)):
            for source in (each for each in block.sources if each is not None and not each.index_name):
                if not frame.same(_written_ends(source, frame)[side], before.right):
                    raise _unequal_ends(before.name, after.name)


def _single(family: Family, frame: Frame, prover: type[BranchProver]) -> _Block:
    branch = prover(family, frame).prove()
    values = {symbol: ball_between(*frame.root_box[symbol]) for symbol in branch.variables}
    block = _Block(
        family.name, branch.left, branch.right, [BranchTerm(branch, values)], {family.source}, family.replaces_tail
    )
    if family.source is not None:
        _check_written_interval(block, family.source, frame)
    return block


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


def _attempts(residue_classes: Sequence[ResidueClass]) -> Iterator[IndexVariables]:
    """Ways to cover the later members. Early ones are often special, and are proved one by one."""
    starts, last = [residue_class.first for residue_class in residue_classes], residue_classes[0].last
    for first in (max(*starts, 4), max(max(starts) + 28, 32)):
        if first - min(starts) > 64 or (last is not None and last <= first):
            continue
        for root in sorted({root for residue_class in residue_classes for root in _roots_to_try(residue_class.family)}):
            if last is None or last - first > 128:
                yield IndexVariables(first, None, root)
        if last is not None and last - first <= MOST_MEMBERS:
            yield IndexVariables(first, last, 1)


def _provers(
    residue_classes: Sequence[ResidueClass], frame: Frame, index: IndexVariables, prover: type[BranchProver]
) -> list[BranchProver]:
    """Each has proved that its members are followed by the next one's."""
    for part in (part for residue_class in residue_classes for part in residue_class.family.parts):
        index.rewritten(frame.translated(part))  # So that every box has all the powers.
    label = "every member of {0.name} from {0.index_name} = {1} on".format
    provers = [
        prover(each.family, frame, index, label(each.whole, each.written_index(index.first)))
        for each in residue_classes
    ]
    if any(set(each.box) != set(index.box) or each.moves_up != provers[0].moves_up for each in provers):
        raise UnprovedError("tiling", f"The ends of {residue_classes[0].whole.name} have no closed form in the index.")
    following = [each.outer_and_inner[0] for each in provers]
    for each, outer in zip(provers, [*following[1:], following[0].substitute({INDEX: INDEX + 1})], strict=True):
        each.check_followed_by(outer, alone=len(provers) == 1)
        if (source := each.family.source) is not None and source.index_name:
            each.check_inside(source)
    return provers


def _later_members(
    residue_classes: Sequence[ResidueClass], frame: Frame, index: IndexVariables, prover: type[BranchProver]
) -> _Block:
    provers = _provers(residue_classes, frame, index, prover)
    branches, leader, last = tuple(each.prove() for each in provers), provers[0], residue_classes[0].last
    if last is None:
        end = branches[0].left.substitute(dict.fromkeys(branches[0].variables, ZERO))
    else:
        leader.check_width(branches[0], last)
        end = frame.scaled(frame.translated(leader.family.limit))
    if (limit := frame.value(end)) is None:
        raise UnprovedError("tiling", f"The limit point of {leader.family.name} could not be enclosed.")
    tail = Tail(branches, index, index.first, last, limit, leader.moves_up)
    terms = tail.settled(Witness.flat(), USUAL.accuracy) if index.last is None else tail.peeled(MOST_MEMBERS + 1)
    start = frame.scaled(frame.translated(leader.outer_and_inner[0].substitute({INDEX: number(index.first)})))
    left, right = (start, end) if leader.moves_up else (end, start)
    block = _Block(leader.family.name, left, right, terms)
    for source in (each.family.source for each in residue_classes):
        if source is not None and not source.index_name:
            _check_written_interval(block, source, frame)
    return block


def _blocks_at_pole(residue_class: ResidueClass, frame: Frame) -> list[_Block]:
    branch, index, start, end = members_at_pole(residue_class, frame)
    if (limit := frame.value(end)) is None:
        raise UnprovedError("tiling", f"The limit point of {branch.name} could not be enclosed.")
    tail = Tail((branch,), index, index.first, None, limit, residue_class.family.moves_right)
    left, right = (start, end) if tail.moves_up else (end, start)
    block = _Block(branch.name, left, right, tail.settled(Witness.flat(), USUAL.accuracy))
    if (source := residue_class.whole.source) is None or source.index_name:
        raise UnprovedError("tiling", f"The ends of {branch.name} have no closed form in the index.")
    _check_written_interval(block, source, frame)
    return [
        block,
        *(_single(residue_class.member(n), frame, OntoProver) for n in range(residue_class.first, index.first)),
    ]


def _family_blocks(residue_classes: Sequence[ResidueClass], frame: Frame, prover: type[BranchProver]) -> list[_Block]:
    """For one finite family, or for infinite ones that interleave."""
    family, count = residue_classes[0].whole, residue_classes[0].whole.count
    implicit = any(node.op == "root" for part in family.parts for node in part.nodes)
    if implicit and count is None and len(residue_classes) == 1 and prover is OntoProver:
        return _blocks_at_pole(residue_classes[0], frame)
    failures = []
    for index in () if count is not None and (count <= _FEW_MEMBERS or implicit) else _attempts(residue_classes):
        try:
            block = _later_members(residue_classes, frame, index, prover)
        except UnprovedError as error:
            failures.append(error)
            continue
        early = (
            residue_class.member(n)
            for residue_class in residue_classes
            for n in range(residue_class.first, index.first)
        )
        return [block, *(_single(member, frame, prover) for member in early)]
    if count is not None and count <= MOST_MEMBERS:
        return [_single(residue_classes[0].member(residue_classes[0].first + k), frame, prover) for k in range(count)]
    if count is not None and all(error.step == "tiling" for error in failures):
        raise UnprovedError(
            "tails", f"The members of {family.name} form no tail, and are past the limit of {MOST_MEMBERS:,} to list."
        )
    raise max(
        failures,
        key=lambda error: _STEPS.index(error.step),
        default=UnprovedError("tails", f"The members of {family.name} have no closed form, or start too far below 0."),
    )


def _unequal_ends(before: str, after: str) -> UnprovedError:
    return UnprovedError(
        "tiling",
        f"The ends of {before} and {after} are not exactly equal. Write breaks as exact formulas, not as rounded "
        "decimals.",
    )


def _check_chain(spans: list[tuple[str, Expr, Expr]], frame: Frame) -> None:
    outside = "the end of the domain"
    for (before, _, stop), (after, start, _) in pairwise([(outside, ZERO, ZERO), *spans, (outside, ONE, ONE)]):
        if not frame.same(stop, start):
            raise _unequal_ends(before, after)


def proved_terms(families: Sequence[Family], frame: Frame, prover: type[BranchProver]) -> list[ProvedTerm]:
    """From left to right."""
    groups = [
        [ResidueClass.of(family).from_near_zero()]
        for family in families
        if family.index_name and family.count is not None
    ]
    groups += map(interleaved, piles_of(families))
    blocks = [_single(family, frame, prover) for family in families if not family.index_name]
    for residue_classes in groups:
        sources = {residue_class.whole.source for residue_class in residue_classes}
        blocks += [replace(block, sources=sources) for block in _family_blocks(residue_classes, frame, prover)]
    blocks.sort(key=lambda block: exact_value(block.terms[0].ends.left))
    _check_chain([(block.name, block.left, block.right) for block in blocks], frame)
    _check_filled(blocks, frame)
    return [term for block in blocks for term in block.terms]
