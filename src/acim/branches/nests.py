"""Families with two indices, which have infinitely many limit points.

Each value of the outer index gives a block, which is an ordinary family. The first blocks are listed among a map's
families, and each of those points to the `Nest` that holds the rest.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from acim import limits
from acim.branches import index_structure
from acim.branches.family import Family
from acim.errors import InputError
from acim.formula.evaluation import floats
from acim.formula.expression import INDEX, OUTER, Expr, X, number
from acim.formula.text.ranges import Run
from acim.formula.zeros import too_many_branches
from acim.memory import cached_property

_FAR = Expr("^", (number(2), number(300)))
"""Stands for an infinite index. It is not multiplied out, so that it may be an exponent too."""
_LISTED_BLOCKS, _SHORT = 16, 64
_MOST_REMEMBERED = 4096
_PROBED = (17, 1000, 10**6)


@dataclass(frozen=True, eq=False)
class Nest:
    typical: Family
    """A block, with the outer index still a variable in its formulas."""
    index_name: str
    first: int
    step: int
    count: int | None
    _blocks: dict[int, Family] = field(default_factory=dict, init=False, repr=False)

    def _at(self, value: Expr, name: str) -> Family:
        own = self.typical
        formula, left, right, inverse, limit = (
            part and part.substitute({OUTER: value})
            for part in (own.formula, own.left, own.right, own.inverse, own.known_limit)
        )
        assert formula and left and right
        own = replace(own, owner=own.owner_at({OUTER: value}))
        return replace(own, name=name, formula=formula, left=left, right=right, inverse=inverse, known_limit=limit)

    def block(self, ordinal: float) -> Family:
        index = self.first + self.step * (int(ordinal) - 1)
        if index not in self._blocks:
            if len(self._blocks) == _MOST_REMEMBERED:
                self._blocks.clear()
            self._blocks[index] = self._at(number(index), f"{self.typical.name} ({self.index_name} = {index:.15g})")
        return self._blocks[index]

    def _across(self, formula: Expr, left: Expr, right: Expr, inner: Expr) -> Family:
        """The family over the outer index, at one value of the inner."""
        formula, left, right = (
            part.substitute({INDEX: inner}).substitute({OUTER: INDEX}) for part in (formula, left, right)
        )
        own, run = self.typical, (self.first, self.step, self.count)
        owner = own.owner_at({INDEX: inner, OUTER: INDEX})
        return Family(own.name, own.domain, formula, left, right, None, *run, self.index_name, owner=owner)

    @cached_property
    def section(self) -> Family:
        """The first member of every block."""
        own = self.typical
        return self._across(own.formula, own.left, own.right, number(own.first))

    @cached_property
    def hull(self) -> Family:
        """The family of the least intervals that hold the blocks. Its formula is only a straight stand-in."""
        own, way = self.typical, 1 if self.block(1).moves_right else -1
        outer, inner = (own.left, own.right)[::way]
        last = (_FAR if own.step > 0 else -_FAR) if own.count is None else number(own.index_of(own.count))
        limit = (own.known_limit if own.count is None else None) or inner.substitute({INDEX: last})
        left, right = (outer, limit)[::way]
        formula = own.domain.left + (own.domain.right - own.domain.left) * (X - left) / (right - left)
        return self._across(formula, left, right, number(own.first))

    @cached_property
    def listed(self) -> int:
        return int(self.hull.reach) if self.hull.reach <= _SHORT else _LISTED_BLOCKS

    @property
    def unlisted_span(self) -> tuple[float, float]:
        last = self.hull.members([self.listed])
        low, high = sorted((float((last.right if self.hull.moves_right else last.left)[0]), self.hull.limit_value))
        return low, high

    def probes(self) -> list[Family]:
        """A few of the blocks that are not listed."""
        return [self.block(ordinal) for ordinal in _PROBED if self.listed < ordinal <= self.hull.reach]

    def is_nested(self) -> bool:
        """Whether each block lies to one side of the next, as it does if the outer index was taken for the outer."""
        members = self.hull.members([1, 2, 3])
        with members.arithmetic.active():
            gaps = members.exact_left[1:] - members.exact_right[:-1], members.exact_left[:-1] - members.exact_right[1:]
            return any(np.all(floats(gap / members.exact_width[1:]) > -1e-9) for gap in gaps)

    def families(self) -> Iterator[Family]:
        """The listed blocks, of one nest for each remainder of the indices if they have periods."""
        outer, inner = index_structure.smooth_parts(self.section), index_structure.smooth_parts(self.block(1))
        for across, within in ((across, within) for across in outer for within in inner):
            typical = replace(self.typical, first=within.first, step=within.step, count=within.count)
            nest = Nest(typical, self.index_name, across.first, across.step, across.count)
            yield from (replace(nest.block(ordinal), nest=nest) for ordinal in range(1, nest.listed + 1))


def nests_of(families: Iterable[Family]) -> list[Nest]:
    return list(dict.fromkeys(family.nest for family in families if isinstance(family.nest, Nest)))


def with_two_indices(typical: Family, index_name: str, run: Run) -> list[Family]:
    """`typical` has this second index as a variable. Either of the two may turn out to be the outer one."""
    swap = {INDEX: OUTER, OUTER: INDEX}
    formula, left, right, *inverse = (part.substitute(swap) for part in typical.parts)
    other = Family(typical.name, typical.domain, formula, left, right, next(iter(inverse), None), *run, index_name)
    readings = [
        Nest(typical, index_name, *run),
        Nest(
            replace(other, owner=typical.owner_at(swap)),
            str(typical.index_name),
            typical.first,
            typical.step,
            typical.count,
        ),
    ]
    if finite := [nest for nest in readings if nest.count is not None]:
        nest = min(finite, key=lambda each: each.count or 0)
        if (nest.count or 0) > limits.SEPARATE_BRANCHES:
            raise too_many_branches()
        return [nest.block(ordinal + 1) for ordinal in range(nest.count or 0)]
    if (nested := next((nest for nest in readings if nest.is_nested()), None)) is None:
        raise InputError(
            f"The intervals of {typical.name} are not nested. For one of its indices, all the branches with one value "
            "must lie to the same side of all those with the next."
        )
    return list(nested.families())
