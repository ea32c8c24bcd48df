"""From a written definition and advice, to proved terms that are the whole map."""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from acim.checker import UnprovedError
from acim.checker.branches.advice import Advice, AdvisedPiece, FamilyAdvice, FarPieces
from acim.checker.branches.cases import CasedPiece, with_cases, written_member
from acim.checker.branches.local_inverses import ProvedBranch
from acim.checker.branches.poles import members_at_pole
from acim.checker.branches.provers import BranchProver, OntoProver
from acim.checker.branches.tiling import Block, check_tiling
from acim.checker.branches.translation import Frame, IndexVariables
from acim.checker.definition.model import Definition
from acim.checker.operator.tails import MOST_MEMBERS, Tail
from acim.checker.operator.terms import BranchTerm, ProvedTerm
from acim.checker.witness.effort import USUAL
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball, ball_between, exact_value
from acim.formula.expression import INDEX, ZERO, Expr, X, number

_STEPS = ["formula", "end values", "tiling", "smoothness", "convexity", "expansion", "tails"]
"""Of several failures, the one that got furthest is reported."""
_Proved = tuple[Block, list[ProvedTerm]]


def _enclosed(end: Expr, frame: Frame, name: str) -> Ball:
    if (value := frame.value(end)) is None:
        raise UnprovedError("tiling", f"An end or the limit point of {name} could not be enclosed.")
    return value


def _block_of(definition: Definition, prover: BranchProver) -> Block:
    piece = prover.piece
    member = None if piece.owner is None else written_member(definition, piece)
    return Block(piece.name, prover.left, prover.right, (member, member), (piece,))


class _Reader(NamedTuple):
    definition: Definition
    frame: Frame
    prover: type[BranchProver]

    def single(self, piece: AdvisedPiece) -> _Proved:
        prover = self.prover(with_cases(self.definition, piece), self.frame)
        if piece.role not in ("branch", "linear"):
            prover.check_escapes(self.definition.leaky)
            return _block_of(self.definition, prover), []
        branch = prover.prove()
        values = {symbol: ball_between(*self.frame.root_box[symbol]) for symbol in branch.variables}
        return _block_of(self.definition, prover), [BranchTerm(branch, values)]

    def _in_a_row(self, far: FarPieces, cased: Sequence[CasedPiece], index: IndexVariables) -> list[BranchProver]:
        """Each has proved that the next follows it, and that written members end where they give way to others."""
        members = [written_member(self.definition, piece, onward=True) for piece in far.pieces]
        for own, member in zip(cased, members, strict=True):
            for part in (own.formula, own.piece.left, own.piece.right, *member.interval):
                index.rewritten(self.frame.translated(part))  # So that every box has all the powers.
        provers = [
            self.prover(each, self.frame, index, label, far.moves_right)
            for each, label in zip(cased, far.labels, strict=True)
        ]
        if any(set(each.box) != set(index.box) for each in provers):
            raise UnprovedError("tiling", f"The ends of {far.pieces[0].name} have no closed form in the index.")
        outer = [each.outer_and_inner[0] for each in provers]
        outer.append(outer[0].substitute({INDEX: INDEX + 1}))
        members.append(written_member(self.definition, far.pieces[0], 1, onward=True))
        for place, each in enumerate(provers):
            apart, after = members[place].key != members[place + 1].key, (place + 1) % len(provers)
            each.check_followed_by(outer[place + 1], len(provers) == 1, gaps=apart and self.definition.leaky)
            if apart:
                each.check_ends_with(members[place].interval, inner=True)
                provers[after].check_ends_with(members[after].interval, inner=False)
        return provers

    def _far_branches(self, far: FarPieces, index: IndexVariables) -> tuple[list[ProvedBranch], Expr, Expr]:
        """With the outer end of the first member, and the limit point or the inner end of the last."""
        cased = [with_cases(self.definition, piece, in_tail=True) for piece in far.pieces]
        if far.pole is not None:
            if self.frame.mirrored or not issubclass(self.prover, OntoProver):
                raise UnprovedError("tiling", "The ends of an infinite family have no closed form in the index.")
            return members_at_pole(cased[0], far, self.frame, index)
        provers = self._in_a_row(far, cased, index)
        branches = [each.prove() for each in provers if each.piece.role == "branch"]

        def at(end: Expr, n: int) -> Expr:
            return self.frame.scaled(self.frame.translated(end.substitute({INDEX: number(n)})))

        start = at(provers[0].outer_and_inner[0], far.first)
        if far.last is None:
            return branches, start, provers[0].left.substitute(dict.fromkeys(provers[0].box, ZERO))
        provers[0].check_width(far.last)
        return branches, start, at(provers[-1].outer_and_inner[1], far.last)

    def tail(self, far: FarPieces) -> _Proved:
        name, first, last, up = far.pieces[0].name, far.first, far.last, far.moves_right != self.frame.mirrored
        # What is listed is not proved up to the limit point, so none of it may be left to sum.
        most = first + MOST_MEMBERS if far.listed else math.inf
        if not (first >= 2 and (last is None or first < last <= most) and far.root in (1, 2, 3, 4)):
            raise UnprovedError("tails", f"The range that was advised for {name} is not one of a tail.")
        if {piece.role for piece in far.pieces} not in ({"branch"}, {"in a hole"}):
            raise UnprovedError("tiling", f"The members of {name} are not all branches, and not all in a hole.")
        index = IndexVariables(first, last if far.listed else None, far.root)
        branches, start, end = self._far_branches(far, index)
        tail, terms = Tail(tuple(branches), index, first, last, _enclosed(end, self.frame, name), up), []
        if branches:
            terms = tail.peeled(MOST_MEMBERS + 1) if index.last else tail.settled(Witness.flat(), USUAL.accuracy)
        piles_up = last is None and any(rate for piece in far.pieces for rate, _ in piece.indices)
        outer = written_member(self.definition, far.pieces[0], first)
        inner = None if piles_up else written_member(self.definition, far.pieces[-1], last or first)
        left, right = (start, end) if up else (end, start)
        members = (outer, inner) if up else (inner, outer)
        return Block(name, left, right, members, far.pieces, first, last and last - first + 1), terms

    def family(self, family: FamilyAdvice) -> list[_Proved]:
        failures = []
        for far in family.tails():
            try:
                tail = self.tail(far)
            except UnprovedError as error:
                failures.append(error)
            else:
                return [tail, *map(self.single, _not_linear(far.early()))]
        if family.count is not None and family.count <= MOST_MEMBERS:
            return list(map(self.single, _not_linear(family.members())))
        if family.count is not None and all(error.step == "tiling" for error in failures):
            cause = f"form no tail, and are past the limit of {MOST_MEMBERS:,} to list"
        elif failures:
            raise max(failures, key=lambda error: _STEPS.index(error.step))
        else:
            cause = "have no closed form, or start too far below 0"
        raise UnprovedError("tails", f"The members of {family.name} {cause}.")


def _not_linear(pieces: Iterable[AdvisedPiece]) -> list[AdvisedPiece]:
    """A certificate shows the linear pieces, so none may hide in a family."""
    listed = list(pieces)
    if any(piece.role == "linear" for piece in listed):
        raise UnprovedError("tiling", "A family was advised with a linear piece among its members.")
    return listed


def proved_terms(definition: Definition, advice: Advice, frame: Frame, prover: type[BranchProver]) -> list[ProvedTerm]:
    """From left to right, of the map before it is iterated or made noisy. All other points are proved to escape."""
    definition.refuse_unless("open", "noisy", "iterated", "truncated")
    frame.near_root, reader = advice.near_root, _Reader(definition, frame, prover)
    found = [
        *map(reader.single, advice.pieces),
        *(each for family in advice.families for each in reader.family(family)),
    ]
    found.sort(
        key=lambda each: exact_value(each[1][0].ends.left if each[1] else _enclosed(each[0].left, frame, each[0].name))
    )
    check_tiling(definition, [block for block, _ in found], frame)
    return [term for _, terms in found for term in terms]


class SmoothPiece(NamedTuple):
    """In the frame. The formula, in x, is real and defined there, and is the map up to a whole number."""

    left: Expr
    right: Expr
    formula: Expr


def _every_piece(advice: Advice) -> Iterator[AdvisedPiece]:
    yield from advice.pieces
    for family in advice.families:
        if family.count is None or family.count > MOST_MEMBERS:
            raise UnprovedError("tails", f"This proof covers no family with more than {MOST_MEMBERS:,} members.")
        yield from family.members()


def smooth_pieces(definition: Definition, advice: Advice, frame: Frame) -> list[SmoothPiece]:
    """From left to right, of the map before it is iterated or made noisy. They need not be monotone or analytic."""
    definition.refuse_unless("noisy", "iterated")
    frame.near_root, found = advice.near_root, []
    for piece in _every_piece(advice):
        prover = BranchProver(with_cases(definition, replace(piece, role="branch")), frame)
        prover.check_defined()
        formula = frame.scaled(frame.translated(prover.formula, frame.unscaled(X)))
        found.append((_block_of(definition, prover), formula))
    found.sort(key=lambda each: exact_value(_enclosed(each[0].left, frame, each[0].name)))
    check_tiling(definition, [block for block, _ in found], frame)
    return [SmoothPiece(block.left, block.right, formula) for block, formula in found]
