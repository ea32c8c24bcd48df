"""The branch finder's families, as advice for the checker. No bound rests on this file."""

import math
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from fractions import Fraction
from functools import partial

from flint import ctx

from acim.branches.derived.truncation import piles_of
from acim.branches.family import Family
from acim.certificates.search.comparing import check_same_numbers, check_same_values
from acim.certificates.search.gaps import escaping_parts
from acim.certificates.search.residue_classes import ResidueClass, interleaved
from acim.certificates.search.written import stored_definition
from acim.checker import UnprovedError
from acim.checker.branches.advice import Advice, AdvisedPiece, FamilyAdvice, FarPieces, Line, PoleAdvice
from acim.checker.branches.translation import linear_in_index
from acim.checker.definition.model import Definition
from acim.checker.definition.reading import read_definition
from acim.checker.operator.tails import MOST_MEMBERS
from acim.errors import InputError
from acim.formula.balls import exact_value
from acim.formula.evaluation import Arithmetic, floats, value_of
from acim.formula.expression import STAIRCASES, Expr, X, Y, guard
from acim.maps.core import MapCore

_LARGEST_FORMULA, _FEW_MEMBERS, _MOST_EARLY = 600, 8, 64
_FIRSTS_AT_POLE, _ORDERS = (4, 16, 60), (1, 2, 3, 4)


def _case(family: Family, node: Expr) -> Line:
    """From one point of each of the first members. A level fits the last two of them."""
    samples = floats(family.head.at(guard(node), [0.4567891]))[:, 0]
    if not abs(samples[-1]) + abs(samples[0]) < 1e300:
        raise UnprovedError("formula", f"In {family.name}, {family.text(node)} is undefined or too large.")
    if node.op not in STAIRCASES:
        return 0, int(samples[-1] > 0)
    last = int(samples[-1] // 1)
    rate = (last - int(samples[-2] // 1)) // family.step if len(samples) > 1 else 0
    return rate, last - rate * family.index_of(len(samples))


def _moebius_inverse(family: Family) -> Expr | None:
    """The ratio of linear formulas that fits both ends and the middle, if it fits one more point."""
    domain, (start, stop) = family.domain, (family.left, family.right)[:: 1 if family.head.rising[-1] else -1]
    middle, y = (
        (each - domain.left) / (domain.right - domain.left)
        for each in (family.formula.substitute({X: (start + stop) / 2}), Y)
    )
    with suppress(InputError):
        guess = start + (stop - start) * y * (1 - middle) / (y * (1 - middle) + middle * (1 - y))
        misses = floats(family.head.at((guess.substitute({Y: family.formula}) - X) / (stop - start), [0.3]))
        return guess if abs(misses).max() < 1e-30 else None
    return None


def _inverse(family: Family, formula: Expr) -> Expr | None:
    smooth = replace(family, formula=formula)
    return family.inverse or smooth.guessed_inverse or _moebius_inverse(smooth)


def piece_of(family: Family) -> AdvisedPiece:
    """Of a single branch, or of a family whose index is n."""
    if sum(part.size for part in family.parts) > _LARGEST_FORMULA:
        raise UnprovedError("formula", f"The formulas of {family.name} are too long for exact algebra.")
    position, indices = family.owner
    lines = [(int(line[0].value), int(line[1].value)) for line in map(linear_in_index, indices) if line]
    piece = AdvisedPiece(
        *(family.name, position, tuple(lines), family.left, family.right, bool(family.head.rising[-1])),
        *(partial(_case, family), partial(_inverse, family)),
    )
    if family.replaces_tail:
        return replace(piece, role="linear", owner=None if any(rate for rate, _ in lines) else position)
    return piece


def _members(classes: Sequence[ResidueClass], stop: int) -> Iterator[AdvisedPiece]:
    return (piece_of(each.member(n)) for each in classes for n in range(each.first, stop))


def _roots_to_try(family: Family) -> list[int]:
    nodes = [node for part in family.parts for node in part.nodes if node.args and "i" in node.args[0].variables]
    denominators = [2 if node.op == "sqrt" else 3 for node in nodes if node.op in ("sqrt", "cbrt")]
    denominators += [node.args[1].value.denominator for node in nodes if node.op == "^" and node.args[1].op == "number"]
    root = math.lcm(*denominators)
    return [1, root] if 1 < root <= 4 else [1]


def _far(classes: Sequence[ResidueClass], first: int) -> FarPieces:
    label = "every member of {0.name} from {0.index_name} = {1} on".format
    return FarPieces(
        tuple(piece_of(each.family) for each in classes),
        tuple(label(each.whole, each.written_index(first)) for each in classes),
        *(first, classes[0].last, classes[0].family.moves_right, partial(_members, classes, first)),
    )


def _at_pole(own: ResidueClass) -> Iterator[FarPieces]:
    family, domain = own.family, own.family.domain
    for first in (max(own.first, 0) + each for each in _FIRSTS_AT_POLE):
        if first - own.first <= _MOST_EARLY:
            before = own.member(first - 1)
            outer, inner = (before.left, before.right)[:: 1 if family.moves_right else -1]
            span = Fraction(value_of((outer - family.limit) / (domain.right - domain.left))).limit_denominator(10**9)
            far = replace(_far([own], first), pole=PoleAdvice(inner, family.limit, span))
            yield from (replace(far, root=order) for order in _ORDERS)


def _tails(classes: Sequence[ResidueClass]) -> Iterator[FarPieces]:
    """Early members are often special, and are proved one by one."""
    family, starts, last = classes[0].whole, [each.first for each in classes], classes[0].last
    implicit = any(node.op == "root" for part in family.parts for node in part.nodes)
    if implicit and family.count is None and len(classes) == 1:
        yield from _at_pole(classes[0])
    elif family.count is None or not (family.count <= _FEW_MEMBERS or implicit):
        for first in (max(*starts, 4), max(max(starts) + 28, 32)):
            if first - min(starts) > _MOST_EARLY or (last is not None and last <= first):
                continue
            far = _far(classes, first)
            if last is None or last - first > 128:
                roots = sorted({root for each in classes for root in _roots_to_try(each.family)})
                yield from (replace(far, root=root) for root in roots)
            if last is not None and last - first <= MOST_MEMBERS:
                yield replace(far, listed=True)


def _family_advice(classes: Sequence[ResidueClass]) -> FamilyAdvice:
    """For one finite family, or for infinite ones that interleave."""
    whole = classes[0].whole
    listed = partial(_members, classes, classes[0].first + (whole.count or 0))
    return FamilyAdvice(whole.name, whole.count, partial(_tails, classes), listed)


def _in_a_hole(family: FamilyAdvice) -> FamilyAdvice:
    def marked(pieces: Iterable[AdvisedPiece]) -> tuple[AdvisedPiece, ...]:
        return tuple(replace(piece, role="in a hole") for piece in pieces)

    tails = [
        replace(far, pieces=marked(far.pieces), early=partial(marked, list(far.early()))) for far in family.tails()
    ]
    return replace(family, tails=tails.copy)


def _near_root(node: Expr) -> Fraction:
    return exact_value(Arithmetic(ctx.prec + 64).evaluate(node)[()])


def advice_for(core: MapCore, definition: Definition | None = None) -> Advice:
    """On the map before it is iterated or made noisy."""
    definition = definition or read_definition(stored_definition(core))
    check_same_numbers(core, definition)
    return _advice(core, definition)


def _advice(core: MapCore, definition: Definition) -> Advice:
    while core.steps and core.steps[-1][0] in ("iterate", "noise") and core.before_last_step is not None:
        core = core.before_last_step
    if definition.choices:
        cores = iter(core.maps)
        parts = [
            _advice(next(cores), part) if chance.variables or value_of(chance) > 0 else None
            for chance, part in definition.choices
        ]
        return Advice((), (), _near_root, tuple(parts))
    families = core.pieces if definition.noise and not any(each.unsplit for each in core.pieces) else core.families
    pieces = [piece_of(family) for family in families if not family.index_name]
    check_same_values(families, definition)
    gaps = list(escaping_parts(definition, families)) if definition.is_open else []
    pieces += [replace(piece_of(part), role=role) for part, role in gaps if not part.index_name]
    lost = [_in_a_hole(_family_advice(interleaved([part]))) for part, _ in gaps if part.index_name]
    groups = [[ResidueClass.of(each).from_near_zero()] for each in families if each.index_name and each.count]
    groups += map(interleaved, piles_of(families))
    pieces.sort(key=lambda piece: value_of(piece.left))
    return Advice(tuple(pieces), (*map(_family_advice, groups), *lost), _near_root)
