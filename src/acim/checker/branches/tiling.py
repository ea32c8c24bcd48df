"""The step 'tiling': the advised pieces fill every written interval exactly, and those do not overlap."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise, product

from acim.checker import UnprovedError
from acim.checker.branches.advice import AdvisedPiece
from acim.checker.branches.cases import WrittenMember
from acim.checker.branches.translation import Frame
from acim.checker.definition.model import Definition, WrittenBranch
from acim.formula.expression import ONE, ZERO, Expr
from acim.formula.text.ranges import Run

_MOST_LISTED = 3_000_000


@dataclass(frozen=True)
class Block:
    """Pieces in a row, for each n of a run, that are proved to follow each other. Its ends are in the frame."""

    name: str
    left: Expr
    right: Expr
    members: Sequence[WrittenMember | None] = (None, None)
    """Those that hold its left and its right end. A limit point of members has none."""
    pieces: Sequence[AdvisedPiece] = ()
    first: int = 0
    count: int | None = 1


def unequal_ends(before: str, after: str) -> UnprovedError:
    return UnprovedError(
        "tiling",
        f"The ends of {before} and {after} are not exactly equal. Write breaks as exact formulas, not as rounded "
        "decimals.",
    )


def _check_neighbours(before: Block, after: Block, frame: Frame, leaky: bool) -> None:
    """Either one written member runs on through both, or each is at the end of its own."""
    first, second = before.members[1], after.members[0]
    inside = first is not None and second is not None and first.key == second.key
    if not (frame.same if inside or not leaky else frame.at_most)(before.right, after.left):
        raise unequal_ends(before.name, after.name)
    for member, side, end in () if inside else ((first, 1, before.right), (second, 0, after.left)):
        if member is not None and not frame.same(frame.placed(member.interval)[side], end):
            raise unequal_ends(before.name, after.name)


def _check_holes(block: Block, holes: Sequence[Sequence[Expr]], frame: Frame) -> None:
    if block.pieces[0].role == "in a hole":
        if not any(frame.at_most(low, block.left) and frame.at_most(block.right, high) for low, high in holes):
            raise UnprovedError("tiling", f"It could not be shown that {block.name} lies in a hole.")
    elif not all(frame.at_most(block.right, low) or frame.at_most(high, block.left) for low, high in holes):
        raise UnprovedError("tiling", f"It could not be shown that {block.name} misses the holes.")


def _holds(run: Run, value: int) -> bool:
    first, step, count = run
    steps, rest = divmod(value - first, step)
    return rest == 0 and steps >= 0 and (count is None or steps < count)


def _is_part(part: Run, run: Run) -> bool:
    first, step, count = part
    if count is None:
        return run[2] is None and _holds(run, first) and step % run[1] == 0 and step * run[1] > 0
    return all(_holds(run, first + step * k) for k in (0, min(1, count - 1), count - 1))


def _to_test(run: Run, used: Sequence[Run], truncated: int | None) -> range:
    """Past the ends of all the runs that are used, they repeat themselves. So one more period stands for the rest."""
    first, step, count = run
    if count is None:
        ends = (end for start, rate, length in used for end in (start, start + rate * (length or 0)))
        count = truncated or max(abs(end - first) for end in (first, *ends)) + 1 + math.lcm(*(each[1] for each in used))
    return range(first, first + step * count, step)


def _missing(branch: WrittenBranch, used: Sequence[Sequence[Run]], truncated: int | None) -> Iterator[tuple[int, ...]]:
    """The indices of members that no piece lies in. `used` has a run for each index, of which at most one moves."""
    single = {tuple(run[0] for run in runs) for runs in used}
    moving = [runs for runs in used if any(run[2] != 1 for run in runs)]
    for runs in product(*branch.indices):
        ranges = [_to_test(run, [each[place] for each in used], truncated) for place, run in enumerate(runs)]
        if math.prod((each.stop - each.start) // each.step for each in ranges) > _MOST_LISTED:
            raise UnprovedError("tiling", f"A family has more than {_MOST_LISTED:,} members to look for.")
        for values in product(*ranges):
            if values not in single and not any(all(map(_holds, each, values)) for each in moving):
                yield values


def _check_members(definition: Definition, blocks: Sequence[Block]) -> None:
    """Each piece lies in a member that is written, and each member that is written has one that is not linear."""
    used: list[list[list[Run]]] = [[] for _ in definition.branches]
    for block, piece in ((each, piece) for each in blocks for piece in each.pieces):
        if piece.owner is None:
            continue
        runs = [(offset + rate * block.first, rate or 1, block.count if rate else 1) for rate, offset in piece.indices]
        written = zip(runs, definition.branches[piece.owner].indices, strict=True)
        if sum(run[2] != 1 for run in runs) > 1 or not all(any(_is_part(a, b) for b in own) for a, own in written):
            raise UnprovedError("tiling", f"The definition does not have the indices of {piece.name}.")
        if piece.role != "linear":
            used[piece.owner].append(runs)
    for position, (branch, own) in enumerate(zip(definition.branches, used, strict=True), 1):
        for values in _missing(branch, own, definition.truncated):
            where = f" at the index {', '.join(map(str, values))}" if values else ""
            raise UnprovedError("tiling", f"No piece that was found lies in branch {position}{where}.")


def _check_truncation(blocks: Sequence[Block], n: int) -> None:
    """The advice chose the linear pieces. They replace all that piles up, and leave at least n pieces."""
    kept = [block for block in blocks if block.pieces[0].role != "linear"]
    counts = [(block.count or math.inf) * len(block.pieces) for block in kept]
    if len(kept) == len(blocks) or not n <= sum(counts) < math.inf:
        raise UnprovedError("tiling", f"The pieces that were found are not those of a truncation at {n}.")


def check_tiling(definition: Definition, blocks: Sequence[Block], frame: Frame) -> None:
    """For blocks that are said to run from left to right, and none of which has a negative width."""
    outside = "the end of the domain"
    for before, after in pairwise([Block(outside, ZERO, ZERO), *blocks, Block(outside, ONE, ONE)]):
        _check_neighbours(before, after, frame, definition.leaky)
    holes = [frame.placed(hole) for hole in definition.holes]
    for block in blocks:
        _check_holes(block, holes, frame)
    _check_members(definition, blocks)
    if definition.truncated:
        _check_truncation(blocks, definition.truncated)
