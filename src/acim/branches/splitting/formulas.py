"""Cutting what the user wrote into smooth monotone branches."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise

import numpy as np

from acim import limits
from acim.branches.family import Family
from acim.branches.members import NUDGE
from acim.branches.splitting.families import closest_form, split_family
from acim.branches.splitting.functions import split_python_function
from acim.errors import InputError, LimitError
from acim.formula.calculus import derivative
from acim.formula.cancelling import cancelled
from acim.formula.evaluation import PRECISE, floats, value_of
from acim.formula.expression import (
    INDEX,
    SWITCHES,
    ZERO,
    Expr,
    cases_in_x,
    guard,
    number,
    root,
    staircase_case,
    switch_case,
)
from acim.formula.odd_roots import odd_root_hint
from acim.formula.zeros import (
    changes_sign_at,
    crossings,
    exact_solution,
    exact_zero,
    pole_guards,
    solved_for_x,
    too_many_branches,
)

_LISTED_LEVELS = 16


def split(written: Family) -> list[Family]:
    """The smooth monotone branches and families that make up one written branch or family."""
    _refuse_runaway_nesting(written)
    pending = [written]
    smooth: list[Family] = []
    families: list[Family] = []
    while pending:
        piece = pending.pop()
        if piece.index_name is not None:
            parts = split_family(piece)
            families += [part for part in parts if part.index_name is not None]
            members = [part for part in reversed(parts) if part.index_name is None]
            pending += [replace(member, source=member if piece is written else piece.source) for member in members]
        elif piece.opaque:
            families += split_python_function(piece)
        elif not (cases := cases_in_x(piece.formula)):
            _append_joining(smooth, replace(piece, formula=cancelled(piece.formula)))
        else:
            node = cases[0]
            pending += reversed(
                _resolve_switch(piece, node) if node.op in SWITCHES else _resolve_staircase(piece, node)
            )
        if len(pending) + len(smooth) + len(families) > limits.SEPARATE_BRANCHES:
            raise too_many_branches()
    pieces = [lap for piece in smooth for lap in _laps(piece, piece.formula)] + families
    if len(pieces) == 1 and pieces[0].formula is written.formula and pieces[0].source is None:
        return pieces
    return [replace(piece, source=piece.source or written) for piece in pieces]


def _refuse_runaway_nesting(written: Family) -> None:
    """Nested folds multiply their branches. Counting in floats shows too many at once; building them would not."""
    cases = cases_in_x(written.formula)
    if len(cases) > limits.FORMULA_CASES:
        raise LimitError(
            f"The formula of {written.name} has {len(cases)} kinks and jumps written out, past the limit of "
            f"{limits.FORMULA_CASES}. Write it as a table of branches."
        )
    if len(cases) > 3 and written.index_name is None and not written.opaque and not pole_guards(written.formula):
        for node in cases:
            crossings(changes_sign_at(node), value_of(written.left), value_of(written.right))


def _append_joining(pieces: list[Family], piece: Family) -> None:
    if pieces and pieces[-1].formula is piece.formula and pieces[-1].right is piece.left:
        piece = replace(piece, left=pieces.pop().left)
    pieces.append(piece)


def _cut(piece: Family, quantities: Iterable[Expr]) -> list[Family]:
    """The piece cut wherever one of the quantities changes sign."""
    pieces = [piece]
    for quantity in quantities:
        finer = []
        for each in pieces:
            zeros = [
                exact_zero(quantity, found) for found in crossings(quantity, value_of(each.left), value_of(each.right))
            ]
            finer += (
                [replace(each, left=a, right=b) for a, b in pairwise([each.left, *zeros, each.right])]
                if zeros
                else [each]
            )
        if len(finer) > limits.SEPARATE_BRANCHES:
            raise too_many_branches()
        pieces = finer
    return pieces


def _laps(piece: Family, expr: Expr) -> list[Family]:
    return _cut(piece, [*pole_guards(expr), derivative(expr)])


def _undefined(piece: Family) -> InputError:
    ends = value_of(piece.left), value_of(piece.right)
    where, hint = piece.domain.shown_between(*ends, 6), odd_root_hint(piece.formula, np.linspace(*ends, 257))
    return InputError(f"The formula of {piece.name} is undefined on part of {where}.{hint}")


def _with_case(piece: Family, node: Expr, case: Expr) -> Family:
    try:
        return replace(piece, formula=piece.formula.substitute({node: case}))
    except LimitError:
        raise
    except InputError:
        raise _undefined(piece) from None


def _resolve_switch(piece: Family, node: Expr) -> list[Family]:
    quantity = guard(node)
    resolved = []
    for each in _cut(piece, [*pole_guards(quantity), quantity]):
        samples = floats(each.head.at(quantity, [0.1234567, 0.4567891, 0.8912345]))[0]
        if np.isnan(samples).all():
            raise _undefined(each)
        sign = int(np.sign(samples[np.nanargmax(np.abs(samples))]))
        resolved.append(_with_case(each, node, switch_case(node, sign)))
    return resolved


def _end_levels(piece: Family, quantity: Expr) -> list[tuple[float, bool]]:
    """At each end, the floor of the quantity (infinite at a pole) and whether it is that whole number."""
    with PRECISE.active():
        less_close = piece.head.at(quantity, [math.sqrt(NUDGE), 1 - PRECISE.array(math.sqrt(NUDGE))[()]])[0]
        levels = []
        for value, before in zip(piece.head.limits_of(quantity)[0], less_close, strict=True):
            if value.is_nan():
                raise _undefined(piece)
            if not value.rad() < 1e-3 * (1 + abs(value.mid())):
                raise _too_many_levels()
            if not abs(value - before) < 0.1 + 1e-9 * abs(before):
                levels.append((math.copysign(math.inf, float(value)), True))
            elif not abs(value) < limits.FIRST_INDEX * 100:
                raise _too_many_levels()
            else:
                nearest = round(float(value))
                whole = abs(float(value - nearest)) < 1e-13
                levels.append((nearest - (not whole and value < nearest), whole))
    return levels


def _too_many_levels() -> LimitError:
    return LimitError(
        f"The number of branches is past the limit of {limits.FAMILY_BRANCHES:,} for a finite family. "
        "If the formula guards against dividing by 0, as with x < 1e-10 or x + 1e-15, leave the guard out."
    )


def _resolve_staircase(piece: Family, node: Expr) -> list[Family]:
    return [part for lap in _laps(piece, guard(node)) for part in _levels_of_lap(lap, node)]


def _levels_of_lap(lap: Family, node: Expr) -> list[Family]:
    """One piece for each whole part that the node's monotone guard takes on the lap."""
    quantity = guard(node)
    ends = _end_levels(lap, quantity)
    exact_ends = lap.head.limits_of(quantity)[0]
    direction = 1 if exact_ends[1] > exact_ends[0] else -1
    (lowest, starts_whole), (top, ends_whole) = ends[::direction]
    highest = max(lowest, top - ends_whole)
    bottom_end, top_end = (lap.left, lap.right)[::direction]
    if limits.FAMILY_BRANCHES <= highest - lowest < math.inf or math.isnan(highest - lowest):
        raise _too_many_levels()

    def on_level(level: Expr, start: Expr, stop: Expr) -> Family:
        left, right = (start, stop)[::direction]
        return _with_case(replace(lap, left=left, right=right), node, staircase_case(node, level))

    def boundary(level: int) -> Expr:
        if level <= lowest or level > highest:
            return bottom_end if level <= lowest else top_end
        return exact_solution(quantity if direction > 0 else -quantity, number(direction * level), lap.left, lap.right)

    def single(level: int) -> Family:
        return on_level(number(level), boundary(level), boundary(level + 1))

    if highest - lowest < _LISTED_LEVELS:
        return [single(level) for level in range(int(lowest), int(highest) + 1)][::direction]
    first, last = lowest + (not starts_whole), highest - (not ends_whole)
    if math.isinf(first):
        runs = [(0, 1, top_end), (-1, -1, bottom_end)] if math.isinf(last) else [(int(last), -1, bottom_end)]
    else:
        runs = [(int(first), 1, top_end)]
    count = None if math.isinf(last - first) else int(last - first) + 1
    implicit = root(
        quantity if direction > 0 else -quantity, INDEX if direction > 0 else ZERO - INDEX, lap.left, lap.right
    )
    closed = solved_for_x(quantity, INDEX, (value_of(lap.left) + value_of(lap.right)) / 2)
    start = closest_form(implicit, [closed], [runs[0][0] + runs[0][1] * shift for shift in (1, 2, 9)])
    whole = on_level(INDEX, start, start.substitute({INDEX: INDEX + 1}))
    parts = [
        replace(whole, first=begin, step=step, count=count, index_name="i", known_limit=None if count else end)
        for begin, step, end in runs
    ]
    return parts + [
        single(int(level)) for level, is_whole in ((lowest, starts_whole), (highest, ends_whole)) if not is_whole
    ]
