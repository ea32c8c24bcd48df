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


def _in_a_hole(definition: Definition, low: Expr, high: Expr) -> bool:
    return any(not (_below(low, hole.left) or _below(hole.right, high)) for hole in definition.holes)


def _extent(family: Family) -> list[Expr]:
    first = family.member(1)
    return sorted([first.left, first.right, *([family.limit] if family.index_name else [])], key=value_of)


def _written_members(definition: Definition, domain: Domain, families: Sequence[Family]) -> Iterator[Family]:
    """Without those of a family that stays. The far members come as one family, if a hole holds them all."""
    for position, branch in enumerate(definition.branches):
        written = Family(f"branch {position + 1}", domain, branch.formula, branch.left, branch.right)
        if not branch.indices:
            yield replace(written, owner=(position, ()))
        staying = [each for each in families if each.owner == (position, (INDEX,))]
        for first, step, count in branch.indices[0] if len(branch.indices) == 1 else ():
            run = replace(written, first=first, step=step, count=count, index_name="i", owner=(position, (INDEX,)))
            for ordinal in range(1, min(count or MOST_MEMBERS, MOST_MEMBERS) + 1):
                steps = [(divmod(run.index_of(ordinal) - each.first, each.step), each.count) for each in staying]
                if any(rest == 0 <= k < (length or k + 1) for (k, rest), length in steps):
                    continue
                if count is None and definition.holes:
                    low, _, high = _extent(far := replace(run, first=run.index_of(ordinal), known_limit=run.limit))
                    if _in_a_hole(definition, low, high):
                        yield far
                        break
                yield run.member(ordinal)


def escaping_parts(
    definition: Definition, families: Sequence[Family]
) -> Iterator[tuple[Family, Literal["in a hole", "sent outside"]]]:
    """`families` are what stays."""
    for member in _written_members(definition, families[0].domain, families):
        if member.index_name:
            yield member, "in a hole"
            continue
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
                if _in_a_hole(definition, left, right):
                    yield replace(part, formula=X), "in a hole"
                else:
                    yield from ((each, "sent outside") for each in split(part))
            start = after if _below(start, after) else start
