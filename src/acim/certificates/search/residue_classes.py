"""Families with an index n that rises by 1, dealt apart by a period and aligned with those that they interleave."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from acim.branches.family import Family
from acim.checker import UnprovedError
from acim.checker.branches.periods import turns_of, without_periods
from acim.formula.evaluation import floats
from acim.formula.expression import INDEX, ZERO
from acim.formula.zeros import exact_solution
from acim.memory import cached_property

_LONGEST_PERIOD = 12
_COMPARED, _SEARCHED = 24, 200
"""The member at which families are aligned, and how many of the others' members are searched for its neighbour."""


@dataclass(frozen=True)
class ResidueClass:
    """The members of a family whose index is stride * n + offset, for n from `first` on."""

    whole: Family
    stride: int
    offset: int
    first: int

    @staticmethod
    def of(family: Family, period: int = 1, remainder: int = 0) -> ResidueClass:
        start, stride = family.index_of(remainder + 1), family.step * period
        offset = start % abs(stride)
        return ResidueClass(family, stride, offset, (start - offset) // stride)

    @property
    def last(self) -> int | None:
        assert self.whole.count is None or self.stride == self.whole.step
        return self.whole.count and self.first + self.whole.count - 1

    def written_index(self, n: int) -> int:
        return self.stride * n + self.offset

    def _in_n(self, family: Family) -> Family:
        index = self.stride * INDEX + self.offset
        formula, left, right, *inverse = (without_periods(part.substitute({INDEX: index})) for part in family.parts)
        family = replace(family, owner=family.owner_at({INDEX: index}))
        return replace(
            family, formula=formula, left=left, right=right, inverse=next(iter(inverse), None), first=self.first, step=1
        )

    @cached_property
    def family(self) -> Family:
        """Its index is n."""
        whole, source = self.whole, self.whole.source
        source = self._in_n(source) if source and source.index_name else source
        return replace(self._in_n(whole), source=source, known_limit=None if whole.count else whole.limit)

    @property
    def repeats(self) -> bool:
        parts = [*self.family.parts, *(self.family.source.parts if self.family.source else ())]
        return any(turns_of(node) for part in parts for node in part.nodes)

    def member(self, n: int) -> Family:
        whole, index = self.whole, self.written_index(n)
        member = whole.member((index - whole.first) // whole.step + 1)
        left, right = (
            exact_solution(end.value, *end.args[:3]) if end.op == "root" and end.args[3] is ZERO else end
            for end in (member.left, member.right)
        )
        return replace(member, left=left, right=right)

    def from_near_zero(self) -> ResidueClass:
        """For a finite family, whose formulas need no particular n."""
        return self.shifted(-self.first) if self.first < -_COMPARED else self

    def shifted(self, by: int) -> ResidueClass:
        """The same members, each with an n that is larger by this."""
        return replace(self, offset=self.offset - self.stride * by, first=self.first + by)


def _dealt(family: Family) -> list[ResidueClass]:
    for period in range(1, _LONGEST_PERIOD + 1):
        residue_classes = [ResidueClass.of(family, period, remainder) for remainder in range(period)]
        if not any(residue_class.repeats for residue_class in residue_classes):
            return residue_classes
    return [ResidueClass.of(family)]


def interleaved(pile: Sequence[Family]) -> list[ResidueClass]:
    """For infinite families with one limit point. With one n, they seem to follow each other in this order."""
    head, *waiting = (residue_class for family in pile for residue_class in _dealt(family))
    chain, n = [head], head.first + _COMPARED
    outward = chain[0].family.moves_right
    while waiting:
        member = chain[-1].family.members([n - chain[-1].first + 1])
        inner = (member.exact_right if outward else member.exact_left)[0]
        for residue_class in waiting:
            members = residue_class.family.members(range(1, _SEARCHED + 1))
            with members.arithmetic.active():
                outer = members.exact_left if outward else members.exact_right
                gaps = np.abs(floats((outer - inner) / member.exact_width[0]))
            if gaps.min() < 1e-9:
                chain.append(residue_class.shifted(n - residue_class.first - int(gaps.argmin())))
                waiting.remove(residue_class)
                break
        else:
            names = " and ".join(dict.fromkeys(family.name for family in pile))
            raise UnprovedError("tiling", f"The members of {names} do not take turns in a fixed order.")
    return chain
