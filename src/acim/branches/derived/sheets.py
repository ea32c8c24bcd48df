"""The branches of several maps, each moved to its own sheet of a domain and sent on to the next."""

from collections.abc import Sequence
from dataclasses import replace

from acim import limits
from acim.branches.domain import Domain
from acim.branches.family import Family
from acim.formula.expression import X, Y
from acim.formula.zeros import too_many_branches


def on_sheets(phases: Sequence[Sequence[Family]], domain: Domain) -> list[Family]:
    if sum(map(len, phases)) > limits.SEPARATE_BRANCHES:
        raise too_many_branches()
    result = []
    for phase, families in enumerate(phases):
        here, there = domain.shift(phase), domain.shift(phase + 1)
        result += [
            replace(
                family,
                name=f"{family.name} of phase {phase + 1}",
                domain=domain,
                formula=family.formula.substitute({X: X - here}) + there,
                left=family.left + here,
                right=family.right + here,
                inverse=family.inverse and family.inverse.substitute({Y: Y - there}) + here,
                known_limit=family.limit + here if family.count is None else None,
                source=None,
            )
            for family in families
        ]
    return result
