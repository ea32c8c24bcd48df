"""The paper's tau_n: n branches of each infinite family, and one linear onto branch where the rest lay."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from acim import limits
from acim.branches.domain import SAME_POINT
from acim.branches.family import Family
from acim.branches.nests import Nest, nests_of
from acim.errors import InputError, LimitError
from acim.formula.expression import X


def piles_of(families: Sequence[Family]) -> list[list[Family]]:
    """The infinite families, grouped by limit point and side. Those in one group interleave."""
    piles: list[list[Family]] = []
    for family in (family for family in families if family.count is None):
        for pile in piles:
            same_point = abs(pile[0].limit_value - family.limit_value) <= SAME_POINT * family.domain.scale
            if same_point and pile[0].moves_right == family.moves_right:
                pile.append(family)
                break
        else:
            piles.append([family])
    return piles


def _kept_outside(family: Family, innermost: Family, n: int) -> int:
    """How many members lie farther from the limit than the n-th of `innermost`. At least n do."""
    bound = innermost.members([n])
    count = n
    stride = 1
    while stride:
        ahead = family.members([count + stride])
        outside = (
            ahead.exact_left[0] < bound.exact_left[0]
            if family.moves_right
            else ahead.exact_left[0] > bound.exact_left[0]
        )
        count, stride = (count + stride, 2 * stride) if outside else (count, stride // 2)
    return count


def truncated(families: Sequence[Family], n: int) -> list[Family]:
    """With two indices, n blocks are kept, and n branches of each."""
    if not (nests := nests_of(families)):
        return _truncated(families, n)
    if 2 * n * len(nests) > limits.SEPARATE_BRANCHES:
        raise LimitError(
            f"With two indices, n = {n} makes more families than the limit of {limits.SEPARATE_BRANCHES:,}."
        )
    hulls = [replace(nest.hull, nest=nest) for nest in nests]
    result = []
    for family in _truncated([*(family for family in families if family.nest is None), *hulls], n):
        nest = family.nest
        result += [nest.block(k + 1) for k in range(family.count or 0)] if isinstance(nest, Nest) else [family]
    return _truncated(result, n)


def _truncated(families: Sequence[Family], n: int) -> list[Family]:
    piles = piles_of(families)
    if not piles:
        raise InputError("This map has finitely many branches, so there is nothing to truncate.")
    result = [family for family in families if family.count is not None]
    for pile in piles:
        lefts = np.array([family.members([n]).exact_left[0] for family in pile], dtype=object)
        innermost = pile[int(np.argmax(lefts) if pile[0].moves_right else np.argmin(lefts))]
        for family in pile:
            count = n if family is innermost else _kept_outside(family, innermost, n)
            result.append(replace(family, count=count, known_limit=None))
        left, right = (innermost.inner_end(n), innermost.limit)[:: 1 if innermost.moves_right else -1]
        domain = innermost.domain
        formula = domain.left + (domain.right - domain.left) * (X - left) / (right - left)
        name = f"the linear branch that ends {innermost.name}"
        linear = Family(name, domain, formula, left, right, owner=innermost.owner, replaces_tail=True)
        if not linear.head.exact_width[0] > 0:
            raise InputError(
                f"n = {n} is too large for {innermost.name}: what is left of it is too narrow to compute with."
            )
        result.append(linear)
    return result
