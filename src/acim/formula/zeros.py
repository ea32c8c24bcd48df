"""Where a formula changes sign on an interval, and that place as an exact expression."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import numpy as np

from acim import limits
from acim.arrays import Array, ragged_ranges
from acim.errors import InputError, LimitError
from acim.formula.evaluation import FLOATS, PRECISE, floats, value_of
from acim.formula.expression import INDEX, PI, STAIRCASES, SWITCHES, Expr, guard, number, root
from acim.formula.isolating import Laps, isolate

_NEAR_END = 2.0 ** -np.arange(44.0, 11.0, -1.0)
_MOST_STAIRS = 10_000
_ACROSS = np.linspace(0, 1, 33)
# Uneven, irrational shifts keep the samples off rational zeros, and out of step with a periodic formula.
_SHIFT = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Crossing:
    """A bracket around one change of sign."""

    low: float
    high: float
    rising: bool


@cache
def interior_fractions(count: int) -> Array:
    """Sample places in (0, 1): even ones, and more that crowd toward both ends."""
    return np.unique(
        np.concatenate(
            [_NEAR_END, (np.arange(count) + 0.1 + 0.8 * (np.arange(1, count + 1) * _SHIFT % 1)) / count, 1 - _NEAR_END]
        )
    )


def _sampled_crossings(expr: Expr, left: float, right: float, index: int, count: int) -> list[Crossing]:
    def sample(x: Array) -> Array:
        return FLOATS.evaluate(expr, x=x, i=floats(index))

    x = left + (right - left) * interior_fractions(count)
    margin = 4 * np.spacing(max(abs(left), abs(right)))
    x = x[(x > left + margin) & (x < right - margin)]
    values = sample(x)
    signed = np.isfinite(values) & (values != 0)
    x, values = x[signed], values[signed]
    # Two zeros closer than the samples show as a dip in size; look into each.
    size = np.abs(values)
    dips = np.flatnonzero(
        (size[1:-1] < size[:-2]) & (size[1:-1] <= size[2:]) & (2 * size[1:-1] < np.maximum(size[:-2], size[2:]))
    )
    dips = dips[((values[dips] > 0) == (values[dips + 1] > 0)) & ((values[dips] > 0) == (values[dips + 2] > 0))]
    if 0 < len(dips) <= 64:
        side = np.sign(values[dips + 1, None])
        x = np.union1d(x, lowest_points(lambda at: sample(at) * side, x[dips], x[dips + 2]))
        values = sample(x)
        signed = np.isfinite(values) & (values != 0)
        x, values = x[signed], values[signed]
    changes = np.flatnonzero((values[1:] > 0) != (values[:-1] > 0))
    if len(changes) == 0:
        return []
    # Rounding can fake a change of sign beside a multiple zero, so ask again in raised precision.
    x = x[np.union1d(changes, changes + 1)]
    if not expr.opaque and len(changes) <= limits.SEPARATE_BRANCHES:
        exact = PRECISE.evaluate(expr, x=PRECISE.array(x), i=PRECISE.array(index))
        signs = (exact > 0).astype(int) - (exact < 0)
    else:
        signs = np.sign(sample(x))
    x, signs = x[signs != 0], signs[signs != 0]
    return [Crossing(x[k], x[k + 1], bool(signs[k] < 0)) for k in np.flatnonzero(signs[1:] != signs[:-1])]


def lowest_points(function: Callable[[Array], Array], low: Array, high: Array) -> Array:
    """Where a function is least in each bracket. It is called with one row of points a bracket."""
    rows = np.arange(len(low))
    for _ in range(12):
        x = np.minimum(low[:, None] + (high - low)[:, None] * _ACROSS, high[:, None])
        best = np.argmin(np.fmin(function(x), np.inf), axis=1).clip(1, len(_ACROSS) - 2)
        low, high = x[rows, best - 1], x[rows, best + 1]
    return (low + high) / 2


def extreme_values(function: Callable[[Array], Array], x: Array, values: Array, peaks: int) -> tuple[float, float]:
    """The least and the largest value, from rising samples and a closer look at so many peaks of each kind."""
    ways, brackets, seen = np.repeat([1.0, -1.0], peaks)[:, None], [], [values]
    for way in (1, -1):
        depths = np.fmin(way * values, np.inf)
        padded = np.concatenate([[np.inf], depths, [np.inf]])
        dips = np.flatnonzero((depths <= padded[:-2]) & (depths <= padded[2:]))
        brackets.append(np.resize(dips[np.argsort(depths[dips])], peaks))

    def recorded(at: Array) -> Array:  # At a jump, the last point may be on its wrong side.
        seen.append(function(at.ravel()))
        return np.asarray(ways * seen[-1].reshape(at.shape))

    around = np.concatenate(brackets)
    lowest_points(recorded, x[np.maximum(around - 1, 0)], x[np.minimum(around + 1, len(x) - 1)])
    return float(np.nanmin(found := np.concatenate(seen))), float(np.nanmax(found))


def crossings(expr: Expr, left: float, right: float, index: int = 0) -> list[Crossing]:
    """The changes of sign inside (left, right), sampled more finely until their number settles."""
    if "x" not in expr.variables:
        return []
    count = 2048
    found = _sampled_crossings(expr, left, right, index, count)
    while len(found) > 16:
        if len(found) > limits.SEPARATE_BRANCHES or count > 2**20:
            raise too_many_branches()
        count = 5 * count + 1
        before, found = found, _sampled_crossings(expr, left, right, index, count)
        if len(found) == len(before):
            break
    return found


def too_many_branches() -> LimitError:
    return LimitError(
        f"The formula turns or jumps too often: the number of branches is past the limit of "
        f"{limits.SEPARATE_BRANCHES:,} for branches that are not one indexed family."
    )


def solved_for_x(
    expr: Expr, target: Expr, x: float, index: float = 0, following: tuple[float, int] | None = None
) -> Expr | None:
    """A closed form for x in expr = target, on the lap of the formula that holds the given point.

    `following` is the like point of a family's next member, and its index.
    """

    def at(x: float, index: float) -> Callable[[Expr], float]:
        return lambda part: float(FLOATS.evaluate(part, x=floats(x), i=floats(index)))

    laps = following and Laps(at(*following), (INDEX - int(index)) / (following[1] - int(index)))
    try:
        return isolate(expr, target, at(x, index), laps)
    except (InputError, ValueError, OverflowError):
        return None  # A step divides by zero or is undefined at the point.


def exact_solution(rising: Expr, target: Expr, low: Expr, high: Expr) -> Expr:
    """The x in [low, high] with rising(x) = target: a fraction or a closed form if possible, else a root."""
    implicit = root(rising, target, low, high)
    if implicit.opaque:
        return number(Fraction(float(FLOATS.evaluate(implicit))))
    closed = solved_for_x(rising, target, (value_of(low) + value_of(high)) / 2)
    if closed is not None and closed.op == "number" and value_of(low) <= closed.value <= value_of(high):
        return closed
    fraction = number(Fraction(value_of(implicit)).limit_denominator(100_000))
    for candidate in (fraction, closed):
        if candidate is not None and abs(value_of(candidate - implicit)) < 1e-40:
            return candidate
    return implicit


def exact_zero(expr: Expr, crossing: Crossing) -> Expr:
    low, high = number(Fraction(crossing.low)), number(Fraction(crossing.high))
    return exact_solution(expr if crossing.rising else -expr, number(0), low, high)


def exact_zeros(guards: list[Expr], left: float, right: float, most: int) -> dict[float, Expr]:
    """The changes of sign by their values, of each quantity that has no more than `most`."""
    zeros = []
    for quantity in guards:
        with suppress(LimitError):
            if len(found := crossings(quantity, left, right)) <= most:
                zeros += [exact_zero(quantity, each) for each in found]
    return {value_of(each): each for each in zeros}


def factors_in_x(products: list[Expr]) -> list[Expr]:
    found: dict[Expr, None] = {}
    for product in products:
        stack = [product]
        while stack:
            part = stack.pop()
            if part.op in ("*", "^", "neg", "sqrt", "cbrt", "abs"):
                stack += part.args[:1] if part.op == "^" else part.args
            elif "x" in part.variables:
                found[part] = None
    return list(found)


def pole_guards(expr: Expr) -> list[Expr]:
    """Quantities that change sign wherever the formula can have a pole."""
    divisors = []
    for node in expr.nodes:
        negative_power = node.op == "^" and not node.args[1].variables and value_of(node.args[1]) < 0
        if node.op == "/":
            divisors.append(node.args[1])
        elif negative_power or node.op in ("log", "log2", "log10"):
            divisors.append(node.args[0])
        elif node.op == "tan":
            divisors.append(Expr("cos", node.args))
    return factors_in_x(divisors)


def root_guards(expr: Expr) -> list[Expr]:
    """Quantities that are 0 wherever a root, a fractional power or an arcsine makes the formula not analytic."""
    bases = []
    for node in (node for node in expr.nodes if node.args and "x" in node.args[0].variables):
        if node.op in ("sqrt", "cbrt") or (node.op == "^" and not _is_whole_number(node.args[1])):
            bases.append(node.args[0])
        elif node.op in ("asin", "acos"):
            bases += [1 - node.args[0], 1 + node.args[0]]
    return factors_in_x(bases)


def _is_whole_number(expr: Expr) -> bool:
    return expr.op == "number" and expr.value.denominator == 1


def changes_sign_at(node: Expr) -> Expr:
    """A quantity that changes sign where a switch or a staircase changes its case."""
    return guard(node) if node.op in SWITCHES else Expr("sin", (PI * guard(node),))


def case_guards(expr: Expr) -> list[Expr]:
    return [changes_sign_at(node) for node in expr.nodes if node.op in SWITCHES + STAIRCASES]


def rough_points(expr: Expr, left: float, right: float) -> Array:
    """Places inside (left, right) where the formula may have a kink, a jump or a pole."""
    return _zeros_of(pole_guards(expr) + case_guards(expr), left, right)


def stair_points(expr: Expr, left: float, right: float) -> Array:
    """The jumps of staircases with very many of them, such as floor(1/x): those that lie furthest apart."""
    x, points = left + (right - left) * interior_fractions(2048), [np.empty(0)]
    for height in (guard(node) for node in expr.nodes if node.op in STAIRCASES and "x" in node.variables):
        levels = np.floor(FLOATS.evaluate(height, x=x))
        with np.errstate(invalid="ignore"):
            rises = np.nan_to_num(np.diff(levels), posinf=0, neginf=0)
        order = np.argsort(np.abs(rises) / np.diff(x))
        order = order[np.cumsum(np.abs(rises[order])) <= _MOST_STAIRS]
        for way in (1, -1):
            own = order[rises[order] * way > 0]
            lowest = np.minimum(levels[own], levels[own + 1])
            gap, step = ragged_ranges(np.ones(len(own), dtype=np.int64), np.abs(rises[own]).astype(np.int64))
            if len(gap):
                targets, gap = way * (lowest[gap] + step), own[gap]
                points.append(FLOATS.solve(height if way > 0 else -height, targets, x[gap], x[gap + 1], 0.0))
    return np.unique(np.concatenate(points))


def cancellation_points(expr: Expr, left: float, right: float) -> Array:
    """Places where the terms of an inner sum cancel. A smooth formula can be narrow only near one."""
    sums = [node for node in expr.nodes[:-1] if node.op in ("+", "-")]
    return _zeros_of(sums[:50], left, right)


def _zeros_of(guards: list[Expr], left: float, right: float) -> Array:
    points = [np.empty(0)]
    for quantity in guards:
        try:
            found = crossings(quantity, left, right)
        except LimitError:
            continue  # Too many to list, as in floor(1/x); adaptive refinement finds those that matter.
        for rising in (True, False):
            brackets = np.array([(each.low, each.high) for each in found if each.rising == rising]).reshape(-1, 2)
            if len(brackets):
                points.append(FLOATS.solve(quantity if rising else -quantity, 0.0, brackets[:, 0], brackets[:, 1], 0.0))
    return np.unique(np.concatenate(points))
