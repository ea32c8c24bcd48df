"""The parts of an open map's written intervals from which points escape. The checker proves that they do."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Literal

from acim.branches.domain import Domain
from acim.branches.family import Family
from acim.branches.splitting.formulas import split
from acim.checker.definition.model import Definition
from acim.checker.operator.tails import MOST_MEMBERS
from acim.formula.evaluation import value_of
from acim.formula.expression import INDEX, Expr, X

_NO_WIDTH = 1e-60


def _below(first: Expr, second: Expr) -> bool:
    return value_of(second - first) > _NO_WIDTH


def _written_members(definition: Definition, domain: Domain, families: Sequence[Family]) -> Iterator[Family]:
    """The first of each written branch, without those that are members of a family that stays."""
    for position, branch in enumerate(definition.branches):
        written = Family(f"branch {position + 1}", domain, branch.formula, branch.left, branch.right)
        if not branch.indices:
            yield replace(written, owner=(position, ()))
        staying = [each for each in families if each.owner == (position, (INDEX,))]
        for first, step, count in branch.indices[0] if len(branch.indices) == 1 else ():
            run = replace(written, first=first, step=step, index_name="i", owner=(position, (INDEX,)))
            for ordinal in range(1, min(count or MOST_MEMBERS, MOST_MEMBERS) + 1):
                steps = [(divmod(run.index_of(ordinal) - each.first, each.step), each.count) for each in staying]
                if not any(rest == 0 <= k < (length or k + 1) for (k, rest), length in steps):
                    yield run.member(ordinal)


def _extent(family: Family) -> list[Expr]:
    first = family.member(1)
    return sorted([first.left, first.right, *([family.limit] if family.index_name else [])], key=value_of)


def escaping_parts(
    definition: Definition, families: Sequence[Family]
) -> Iterator[tuple[Family, Literal["in a hole", "sent outside"]]]:
    """`families` are what stays."""
    for member in _written_members(definition, families[0].domain, families):
        extents = sorted(
            (_extent(each) for each in families if each.owner == member.owner), key=lambda e: value_of(e[0])
        )
        start = member.left
        for stop, *_, after in [*extents, [member.right] * 2]:
            cuts = {end for hole in definition.holes for end in hole if _below(start, end) and _below(end, stop)}
            for left, right in pairwise([start, *sorted(cuts, key=value_of), stop]):
                part = replace(member, name=f"a gap in {member.name}", left=left, right=right)
                if not _below(left, right):
                    continue
                if any(not (_below(left, hole.left) or _below(hole.right, right)) for hole in definition.holes):
                    yield replace(part, formula=X), "in a hole"
                else:
                    yield from ((each, "sent outside") for each in split(part))
            start = after if _below(start, after) else start
