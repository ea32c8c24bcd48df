"""Checks that each branch is a monotone map of its interval into the domain. They sample; none is a proof."""

from collections.abc import Sequence

import numpy as np

from acim.arrays import EPSILON, Array, Integers, Mask
from acim.branches.domain import SAME_POINT
from acim.branches.family import Family, Members
from acim.errors import InputError, LeavesDomainError
from acim.formula.evaluation import FLOATS, floats
from acim.formula.odd_roots import odd_root_hint
from acim.formula.zeros import extreme_values, interior_fractions

_FEW_PLACES = np.array([0.03, 0.2137, 0.41, 0.6071, 0.79, 0.97])
_MANY_PLACES = interior_fractions(256)[25:-25]
_UNSPLIT_SAMPLES, _UNSPLIT_PEAKS = 2**15, 64


def _first(wrong: Mask) -> int | None:
    return int(np.argmax(wrong)) if np.any(wrong) else None


def interval_text(members: Members, row: int) -> str:
    return members.family.domain.shown_between(members.left[row], members.right[row])


def check_intervals(members: Members) -> None:
    domain = members.family.domain
    if (row := _first(~np.isfinite(members.left) | ~np.isfinite(members.right))) is not None:
        raise InputError(f"The interval of {members.label(row)} has an end that is undefined or infinite.")
    # Floats cannot tell the ends of a very narrow branch apart, and such a branch carries no weight.
    hidden = members.arithmetic.bits is None and members.ordinals > 1
    if (row := _first(~(members.exact_width > 0) & ~(hidden & (members.width == 0)))) is not None:
        raise InputError(
            f"The interval {interval_text(members, row)} of {members.label(row)} is empty: "
            "its left end must be below its right end."
        )
    slack = SAME_POINT * domain.scale
    if (row := _first((members.left < domain.low - slack) | (members.right > domain.high + slack))) is not None:
        raise InputError(
            f"The interval {interval_text(members, row)} of {members.label(row)} reaches outside the domain {domain}."
        )


def _check_monotone(members: Members, places: Array, inner: Array, slack: Array) -> None:
    ends = floats(members.exact_end_values)
    values = np.concatenate([ends[:, :1], inner, ends[:, 1:]], axis=1)
    x = members.left[:, None] + members.width[:, None] * np.concatenate([[0], places, [1]])
    seen = (members.noise < 1e-3)[:, None] | (members.arithmetic.bits is not None)
    if np.any(undefined := np.isnan(values) & seen):
        row, column = np.argwhere(undefined)[0]
        raise InputError(
            f"The formula of {members.label(row)} is undefined at x = {members.family.domain.shown(x[row, column])}, "
            f"so it cannot be inverted.{odd_root_hint(members.family.formula, x[row], float(members.index[row]))}"
        )
    with np.errstate(invalid="ignore"):
        steps = np.diff(values, axis=1) * np.where(members.rising, 1, -1)[:, None]
    if np.any(backward := (steps < -slack[:, None]) & seen):
        row, column = np.argwhere(backward)[0]
        raise InputError(
            f"The formula of {members.label(row)} cannot be inverted: it is not monotone near "
            f"x = {members.family.domain.shown(x[row, column])}. Write each monotone piece as a branch or family "
            "of its own."
        )


def _flat_piece(members: Members, sampled: Array) -> str | None:
    with members.arithmetic.active():
        ends = members.exact_end_values
        flat = ~(abs(ends[:, 1] - ends[:, 0]) > 0) & np.isfinite(floats(ends)).all(axis=1)
    if members.arithmetic.bits is None:
        level = np.diff(sampled[:, 10:-10], axis=1) == 0
        flat = (flat | np.any(level[:, :-2] & level[:, 1:-1] & level[:, 2:], axis=1)) & (members.noise < 1e-6)
    if (row := _first(flat)) is None:
        return None
    return (
        f"The formula of {members.label(row)} is constant on {'part of ' if members.arithmetic.bits is None else ''}"
        f"{interval_text(members, row)}, so it cannot be inverted. A map with a flat piece is singular: it "
        "sends a whole interval to one point, and has no transfer operator on densities."
    )


def _check_inverse(members: Members) -> None:
    inverse, arithmetic = members.family.inverse, members.arithmetic
    if inverse is None:
        return
    y = members.at(members.family.formula, _FEW_PLACES)
    with arithmetic.active():
        x = arithmetic.evaluate(inverse, y=y, i=members.index[:, None])
        misses = np.abs(floats((x - members.exact_left[:, None]) / members.exact_width[:, None]) - _FEW_PLACES)
    # Constants typed as floats move a position by about its rounding, and so do floats themselves.
    if np.any(wrong := ~(misses <= (1e-11 + 1e3 * members.noise)[:, None]) & (members.noise < 1e-4)[:, None]):
        row, column = np.argwhere(wrong)[0]
        expected, shown = members.left[row] + members.width[row] * _FEW_PLACES[column], members.family.domain.shown
        raise InputError(
            f"The inverse of {members.label(row)} does not invert its formula: at y = {shown(float(y[row, column]))} "
            f"it gives {shown(float(x[row, column]))}, not {shown(expected)}. Correct it, or leave it out."
        )


def check_values(members: Members) -> str | None:
    """If one of them is flat, which is no fault of the map, the sentence that says so."""
    formula, scale = members.family.formula, members.family.domain.scale
    if members.family.straight and members.arithmetic.bits and np.isfinite(members.end_values).all():
        sampled = members.end_values
    elif members.arithmetic.bits is None:
        sampled = members.at(formula, _MANY_PLACES)
        _check_monotone(
            members,
            _MANY_PLACES,
            sampled,
            (1e-12 + 64 * members.noise + (members.noise > 1e-10) * 4 * np.sqrt(members.noise)) * scale,
        )
    else:
        sampled = floats(members.at(formula, _FEW_PLACES))
        _check_monotone(members, _FEW_PLACES, sampled, np.full(len(sampled), 8 * EPSILON * scale))
        _check_densely(members)
    if (flat := _flat_piece(members, sampled)) is None:
        _check_inverse(members)
    return flat


def check_unsplit(piece: Family) -> None:
    """With no ends of branches to go by, many samples must show that it has values, and that they keep the domain."""
    domain, left, right = piece.domain, piece.head.left[0], piece.head.right[0]
    x = left + (right - left) * interior_fractions(_UNSPLIT_SAMPLES)[25:-25]
    values = FLOATS.evaluate(piece.formula, x=x)
    if np.count_nonzero(undefined := np.isnan(values)) > 1:  # One may be a point such as the 0 of sin(1/x).
        where = domain.shown(x[undefined][np.count_nonzero(undefined) // 2])
        cause = odd_root_hint(piece.formula, x[undefined]) or f" {piece.obstacle}"
        raise InputError(f"The formula of {piece.name} is undefined or overflows at x = {where}.{cause}")
    low, high = extreme_values(lambda at: FLOATS.evaluate(piece.formula, x=at), x, values, _UNSPLIT_PEAKS)
    if max(domain.low - low, high - domain.high) > 10 * SAME_POINT * domain.scale:
        raise LeavesDomainError(
            f"The map leaves its domain {domain}: the image of {piece.name} holds "
            f"{domain.shown_between(low, high, 13)}."
        )


def _check_densely(members: Members) -> None:
    """Look at many points in floats, and again in raised precision if something seems wrong."""
    wide = members.noise < 1e-10
    formula, scale = members.family.formula, members.family.domain.scale
    x = members.left[wide, None] + members.width[wide, None] * _MANY_PLACES
    values = FLOATS.evaluate(formula, x=x, i=floats(members.index[wide, None]))
    with np.errstate(invalid="ignore"):
        steps = np.diff(values, axis=1) * np.where(members.rising[wide], 1, -1)[:, None]
    if not np.all(steps >= -1e-9 * scale):
        slack = np.full(len(wide), 8 * EPSILON * scale)
        _check_monotone(members, _MANY_PLACES, floats(members.at(formula, _MANY_PLACES)), slack)


def _escaping(members: Members) -> Integers:
    """The rows whose image is not inside the domain."""
    domain = members.family.domain
    with np.errstate(invalid="ignore"):
        excess = np.maximum(domain.low - members.low, members.high - domain.high)
    unseen = (members.arithmetic.bits is None) & (members.noise >= 1e-3)
    return np.flatnonzero((excess > 10 * SAME_POINT * domain.scale) & ~unseen)


def check_images(samples: Sequence[Members]) -> None:
    """Refuse a map that leaves its domain, and say which points do."""
    culprits = [(members, int(row)) for members in samples for row in _escaping(members)][:8]
    if not culprits:
        return
    parts: list[list[float]] = []
    for start, stop in sorted(part for culprit in culprits for part in _escaping_parts(*culprit)):
        if parts and start - parts[-1][1] < 1e-12 * samples[0].family.domain.scale:
            parts[-1][1] = stop
        else:
            parts.append([start, stop])
    members, row = culprits[0]
    low, high = (
        value if abs(value) < 1e30 else np.sign(value) * np.inf for value in (members.low[row], members.high[row])
    )
    domain = members.family.domain
    listed = ", ".join(f"({domain.shown(start, 6)}, {domain.shown(stop, 6)})" for start, stop in parts[:3])
    raise LeavesDomainError(
        f"The map leaves its domain {domain}: the image of {members.label(row)} is "
        f"{domain.shown_between(np.round(low, 15), np.round(high, 15), 13)}, and the points of "
        f"{listed}{' and more' if len(parts) > 3 else ''} escape to the outside."
    )


def _escaping_parts(members: Members, row: int) -> list[tuple[float, float]]:
    family: Family = members.family
    sign = 1 if members.rising[row] else -1
    left, right = members.left[row], members.right[row]
    if members.low[row] == members.high[row]:
        return [(left, right)]
    rising = family.formula if sign > 0 else -family.formula
    levels = sign * np.array([family.domain.low, family.domain.high])[::sign]
    enters, exits = FLOATS.solve(rising, levels, left, right, float(members.index[row]))
    start, stop = sign * members.end_values[row]
    return [(left, enters)] * int(start < levels[0]) + [(exits, right)] * int(stop > levels[1])


def sampled_members(family: Family, landmarks: Array) -> list[Members]:
    """The head of a family, and members at every scale of the index beyond it, in pairs of neighbours."""
    if family.reach <= len(family.head.ordinals):
        return [family.head]
    rungs = family.ladder[0]
    rungs = np.concatenate([rungs[rungs < 2**50][::2], landmarks - 1, landmarks, [min(family.reach, 2**50) - 1]])
    ordinals = np.unique(np.concatenate([rungs, rungs + 1]))
    return [family.head, family.members(ordinals[(ordinals >= 16) & (ordinals <= family.reach)])]
