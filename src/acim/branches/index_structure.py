"""What a family's formulas say about how its members change: periods, and places where they switch."""

import math
from contextlib import suppress
from weakref import WeakKeyDictionary

import numpy as np

from acim.arrays import Array
from acim.branches.family import Family
from acim.errors import InputError
from acim.formula.evaluation import FLOATS, floats
from acim.formula.expression import INDEX, STAIRCASES, SWITCHES, Expr, X, build, cases_in_x, guard

MOST_LANDMARKS = 200
_MOST_SCANNED = 2**16
_LONGEST_PERIOD = 360
_LANDMARKS: WeakKeyDictionary[Family, Array] = WeakKeyDictionary()
"""Loading, tabulating and checking a map all ask, and a Python family is scanned member by member."""
_WINDOW = np.arange(32.0, 32 + 4 * _LONGEST_PERIOD)


def _along(expr: Expr, family: Family, ordinals: Array) -> Array:
    return FLOATS.evaluate(expr, i=family.first + family.step * (ordinals - 1))


def _index_nodes(parts: list[Expr]) -> list[Expr]:
    inside_roots = [node.value for part in parts for node in part.nodes if node.op == "root"]
    nodes = {node: None for part in [*parts, *inside_roots] for node in part.nodes}
    return [node for node in nodes if node.variables == {"i"}]


def _repeats_after(values: Array, longest: int, order: int, tolerance: float) -> int | None:
    """The least stride along which the differences of this order vanish."""
    for stride in range(1, longest + 1):
        differences = values
        for _ in range(order):
            differences = differences[stride:] - differences[:-stride]
        if np.all(np.abs(differences) <= tolerance):
            return stride
    return None


def _node_period(node: Expr, family: Family) -> int | None:
    values = _along(node, family, _WINDOW)
    return _repeats_after(values, _LONGEST_PERIOD, 2, 1e-9) if np.isfinite(values).all() else None


def _through_middles(expr: Expr, family: Family) -> Expr:
    return expr.substitute({X: (6 * family.left + 7 * family.right) / 13})


def _period(family: Family) -> int:
    """The p for which every p-th member changes smoothly, as with (-1)^i or floor(i/3). Else 1."""
    if family.reach <= 256:
        return 1
    if family.opaque:
        return _sampled_period(family)
    result = 1
    for node in _index_nodes(family.parts):
        alternating = (
            node.op == "^" and "i" in node.args[1].variables and _along(node.args[0], family, _WINDOW[:1])[0] < 0
        )
        if alternating:
            result = math.lcm(result, _node_period(build("mod", node.args[1], 2), family) or 1)
        elif node.op in (*STAIRCASES, "sin", "cos", "tan"):
            result = math.lcm(result, _node_period(node, family) or 1)
    for node in (node for node in cases_in_x(family.formula) if node.op in SWITCHES):
        # As in |sin(pi/x)|, whose every other member is on the other side of the switch.
        with suppress(InputError):
            result = math.lcm(result, _node_period(_through_middles(build("sign", guard(node)), family), family) or 1)
    return result if result <= min(_LONGEST_PERIOD, family.reach // 2) else 1


def smooth_parts(family: Family) -> list[Family]:
    """The family, dealt into one family for each remainder of the index if it has a period."""
    period = _period(family)
    return family.residues(period) if period > 1 else [family]


def ranges_between(marks: Array, first: int, last: float) -> list[tuple[float, float]]:
    """The ordinals from first to last, as ranges that start at the landmarks."""
    starts = [float(first), *marks[marks > first].tolist()]
    return [
        (start, stop)
        for start, stop in zip(starts, [*(start - 1 for start in starts[1:]), last], strict=True)
        if start <= stop
    ]


def _sampled_period(family: Family) -> int:
    start = min(200, family.reach - 200)
    members = family.members(np.arange(start, start + 150))
    middle = members.at(family.formula, [0.37]) / family.domain.length
    features = np.hstack([np.log(members.width)[:, None], members.end_values / family.domain.length, middle])
    roughness = np.abs(np.diff(features, 6, axis=0)).max()
    if not roughness > 1e-9 + 1e3 * members.noise.max():
        return 1
    return _repeats_after(features, 16, 6, roughness / 1000) or 1


def _states(node: Expr, family: Family) -> Expr | None:
    """A whole number that changes where the node switches or its terms cancel, if that can happen."""
    if node.op in STAIRCASES:
        level = build("floor", guard(node))
        periodic = np.ptp(_along(level, family, _WINDOW)) > 0 and _node_period(node, family) is not None
        return None if periodic else level
    if node.op in SWITCHES:
        return build("sign", guard(node))
    return build("sign", node) if node.op in "+-" else None


def may_hide_features(family: Family) -> bool:
    """Arithmetic and roots on modest numbers cannot hide a narrow feature, in x or at a large index."""
    modest = ("+", "-", "*", "/", "neg", "sqrt", "variable", "constant")
    for node in (node for part in family.parts for node in part.nodes):
        if node.op == "number":
            if max(abs(node.value.numerator), node.value.denominator) > 12:
                return True
        elif node.op not in modest and not (node.op == "^" and node.args[1].op == "number" and node.args[0].variables):
            return True
    return False


def may_scatter(family: Family) -> bool:
    """Whether neighbouring members can differ erratically, which takes a wave or a staircase in the index."""
    waves = (*STAIRCASES, "sin", "cos", "tan")
    return family.opaque or any(node.op in waves for node in _index_nodes(family.parts))


def landmarks(family: Family) -> Array:
    """Ordinals at which a new stretch should start, because something switches or cancels just before.

    At most MOST_LANDMARKS, the earliest first; a full list means that there are more.
    """
    if family not in _LANDMARKS:
        _LANDMARKS[family] = _find_landmarks(family)
    return _LANDMARKS[family]


def _find_landmarks(family: Family) -> Array:
    if family.reach <= 64 or not (family.opaque or may_hide_features(family)):
        return np.empty(0)
    if family.opaque:
        return _sampled_landmarks(family)
    try:
        through_middles = _through_middles(family.formula, family)
    except InputError:
        return np.empty(0)
    grid = np.unique(np.round(np.geomspace(16, min(family.reach, 2.0**52), 200)))
    found = [np.empty(0)]
    index_only = set(_index_nodes(family.parts))
    for node in _index_nodes([through_middles, *family.parts]):
        # A staircase in x takes a new value on each member by design.
        state = None if node.op in STAIRCASES and node not in index_only else _states(node, family)
        states = [] if state is None else [state]
        if node in index_only and node.op in ("+", "-"):
            # A sum may also come near zero without crossing it, as -i^2 + 2000i - 10^6 does.
            states.append(build("sign", node.substitute({INDEX: INDEX + family.step}) - node))
        # Floats are quick to show that nothing changes, but at a large index they invent changes.
        found += [_changes(each, family, grid) for each in states if len(np.unique(_along(each, family, grid))) > 1]
    return np.unique(np.concatenate(found))[:MOST_LANDMARKS]


def _sampled_landmarks(family: Family) -> Array:
    """Python functions cannot be read, so one point of every member is looked at for a break in the trend."""
    from scipy.ndimage import median_filter

    members = family.members(np.arange(13.0, min(family.reach, _MOST_SCANNED) + 1))
    values = members.at(family.formula, [0.6180339])[:, 0] / family.domain.length
    bends = np.abs(np.diff(values, 4))
    if len(bends) < 64:
        return np.empty(0)
    # A member that stands out from its own surroundings; alternation is the period's business.
    usual = median_filter(bends, 41, mode="reflect")
    odd = np.flatnonzero(bends > 1000 * usual + 1000 * members.noise[2:-2] + 1e-13) + 2
    return members.ordinals[odd][:MOST_LANDMARKS]


def _changes(state: Expr, family: Family, grid: Array) -> Array:
    """The ordinals at which the state differs from the one before, by bisection between grid points."""
    arithmetic = family.arithmetic_for(grid[-1])

    def states(ordinals: Array) -> Array:
        index = arithmetic.array([family.index_of(ordinal) for ordinal in ordinals])
        return np.nan_to_num(floats(arithmetic.evaluate(state, i=index)), nan=0.5)

    values = states(grid)
    brackets = np.stack([grid[:-1], grid[1:], values[:-1], values[1:]], axis=1)
    found = np.empty(0)
    while len(brackets := brackets[brackets[:, 2] != brackets[:, 3]][:MOST_LANDMARKS]):
        settled = brackets[:, 1] - brackets[:, 0] == 1
        found, brackets = np.append(found, brackets[settled, 1]), np.repeat(brackets[~settled], 2, axis=0)
        middle = np.floor((brackets[::2, 0] + brackets[::2, 1]) / 2)
        brackets[::2, 1] = brackets[1::2, 0] = middle
        brackets[::2, 3] = brackets[1::2, 2] = states(middle)
    return found
