"""From a whole map as written to its checked families."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from acim import limits
from acim.branches import index_structure, tiling, validation
from acim.branches.domain import Domain
from acim.branches.family import Family
from acim.branches.splitting import split
from acim.branches.written import Branch, BranchFamily, read_branch
from acim.formula.evaluation import value_of
from acim.formula.expression import Expr
from acim.formula.zeros import too_many_branches

_SAME_LIMIT = 1e-35
"""A limit point is found to about 1e-40, so an end this near it is that point."""


def families_of_rule(rule: Expr, domain: Domain) -> list[Family]:
    pieces = split(Family("the map", domain, rule, domain.left, domain.right))
    pieces.sort(key=lambda piece: piece.head.left[0])
    return [replace(piece, name=f"branch {position}") for position, piece in enumerate(pieces, 1)]


def families_of_branches(
    branches: Sequence[Branch | BranchFamily], domain: Domain, parameters: Mapping[str, Expr]
) -> list[Family]:
    families = []
    for position, branch in enumerate(branches, 1):
        for written in read_branch(branch, position, domain, parameters):
            validation.check_intervals(written.head)
            pieces = split(written)
            for count, piece in enumerate(pieces, 1):
                families.append(piece if len(pieces) == 1 else replace(piece, name=f"piece {count} of {piece.name}"))
        if len(families) > limits.SEPARATE_BRANCHES:
            raise too_many_branches()
    return families


def _with_exact_limit(family: Family, families: Sequence[Family]) -> Family:
    """With a neighbour's end in place of a limit point that was only found numerically."""
    if family.count is not None or family.opaque or family.limit in (family.domain.left, family.domain.right):
        return family
    firsts = (other.member(1) for other in families if other is not family and not other.opaque)
    ends = (end for first in firsts for end in (first.left, first.right))
    exact = next((end for end in ends if abs(value_of(end - family.limit)) < _SAME_LIMIT), family.limit)
    return family if exact is family.limit else replace(family, known_limit=exact)


def assembled(families: Sequence[Family], domain: Domain, monotone: bool = False) -> tuple[Family, ...]:
    """The families, once they are seen to make a map of the domain into itself. They may be known to be `monotone`."""
    samples = [validation.sampled_members(family, index_structure.landmarks(family)) for family in families]
    batches = [members for sample in samples for members in sample]
    for members in batches:
        validation.check_intervals(members)
    tiling.check_tiling(samples, domain)
    for members in () if monotone else batches:
        validation.check_values(members)
    validation.check_images(batches)
    return tuple(_with_exact_limit(family, families) for family in families)
