"""Whether a map is in one of the two classes of piecewise convex maps of Islam, Gora and Rahman (2024).

Each branch must be convex and rise from tau(a_i) = 0, with a finite sum of 1/tau'(a_i). The check samples; it is no
proof.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from acim.arrays import EPSILON
from acim.branches import index_structure
from acim.branches.checks import validation
from acim.branches.domain import SAME_POINT
from acim.branches.family import Family, Members
from acim.branches.members import NUDGE
from acim.branches.nests import Nest
from acim.convex.check_report import FIRST_CLASS, SECOND_CLASS, Check, Failure, TruncationBounds
from acim.convex.slope_sums import DivergentSumError, end_slopes, sums_and_cut
from acim.docstrings import verb
from acim.formula.calculus import derivative
from acim.formula.evaluation import floats, value_of
from acim.formula.expression import INDEX, JUMPS, OUTER, cases_in_x
from acim.formula.printing import to_text
from acim.formula.zeros import interior_fractions
from acim.inverses.rows.shapes import telling_places
from acim.maps.core import MapCore
from acim.maps.files import MapSource, Parameters, as_map

_FIRST_PLACES = 8


def _shown(value: float, family: Family) -> str:
    """A one-sided limit, without the trace of the step inside the branch that found it."""
    return f"{value * (abs(value) > 1e-20 * family.domain.length) + 0:.6g}"


def _course(head: Members) -> str:
    family = head.family
    direction = "rising" if head.rising.all() else "falling" if not head.rising.any() else "rising and falling"
    image = (
        f"image [{_shown(head.low[0], family)}, {_shown(head.high[0], family)}]"
        if np.ptp(head.low) + np.ptp(head.high) < 1e-12
        else "images differ"
    )
    return f"{direction}, {image}"


def _describe(family: Family) -> str:
    ends = [family.text(end) if end.variables else f"{value_of(end):.10g}" for end in (family.left, family.right)]
    index = f", {family.index_range()}" if family.index_name else ""
    return f"{family.name}{index}: {family.text(family.formula)} on [{ends[0]}, {ends[1]}], {_course(family.head)}"


def _describe_nest(nest: Nest) -> str:
    own, head = nest.typical, nest.block(1).head
    names = {OUTER: nest.index_name, INDEX: str(own.index_name)}
    formula, left, right = (to_text(part, most_nodes=400, names=names) for part in own.parts[:3])
    return (
        f"{own.name}, {nest.hull.index_range()}, {own.index_range()}: {formula} on [{left}, {right}], {_course(head)}"
    )


def _convexity_failure(members: Members) -> Failure | None:
    family = members.family
    if family.opaque:
        places = np.linspace(0.001, 0.999, 257)
        slopes = np.diff(members.at(family.formula, places), axis=1)
        slack = 16 * (EPSILON * family.domain.scale + members.noise[:, None] * 256 * np.abs(slopes))
    else:
        places = np.union1d(interior_fractions(128), telling_places(family))
        slopes = floats(members.at(derivative(family.formula), places[:_FIRST_PLACES]))
        if not slopes[0, -1] < slopes[0, 0] * (1 - 1e-12):  # Else the first failure is among these.
            slopes = floats(members.at(derivative(family.formula), places))
        slack = 4 * EPSILON * np.abs(slopes)
    with np.errstate(invalid="ignore"):
        falling = np.argwhere(np.diff(slopes, axis=1) < -slack[:, 1:])
    if len(falling) == 0:
        return None
    row, column = falling[0]
    x = members.left[row] + members.width[row] * places[column]
    return Failure(
        "Each branch is convex", members.label(row), x if column else members.left[row], "its slope falls there"
    )


def _start_failures(members: Members) -> Iterator[Failure]:
    family, domain = members.family, members.family.domain
    for row in np.flatnonzero(members.end_values[:, 0] != domain.low)[:1]:
        detail = f"it starts at {_shown(members.end_values[row, 0], family)}"
        yield Failure(f"Each branch starts at {domain.low:g}", members.label(row), members.left[row], detail)
        return
    slopes = end_slopes(members)[:, 0]
    if family.opaque:
        doubt = 1e-5 * (members.high - members.low) / members.width
    else:
        # The slope is taken a hair inside the branch; twice its change over the next hair covers that.
        doubt = 2 * np.abs(floats(members.at(derivative(family.formula), [math.sqrt(NUDGE)]))[:, 0] - slopes)
    for row in np.flatnonzero(~(slopes > doubt))[:1]:
        yield Failure(
            "Each branch starts with a positive slope", members.label(row), members.left[row], "the slope is 0"
        )
    at_left_end = members.ordinals[0] == 1 and abs(members.left[0] - domain.low) <= SAME_POINT * domain.scale
    if at_left_end and not slopes[0] > 1 + doubt[0]:
        yield Failure(
            "The slope at the left end exceeds 1", members.label(0), domain.low, f"it is {round(slopes[0], 9):.6g}"
        )


def _convex_factors(families: Sequence[Family]) -> set[Family]:
    """Those that rise too, so that any composition of them is convex."""
    factors = {factor for family in families for factor in family.factors}
    return {factor for factor in factors if factor.head.rising[0] and not _convexity_failure(factor.head)}


def _failures(family: Family, continues: bool, convex: set[Family]) -> Iterator[Failure]:
    for members in validation.sampled_members(family, index_structure.landmarks(family)):
        found = [
            Failure("Each branch rises", members.label(row), members.left[row], "it falls")
            for row in np.flatnonzero(~members.rising)[:1]
        ]
        if not found:
            bent = None if family.factors and convex.issuperset(family.factors) else _convexity_failure(members)
            found = [*filter(None, [bent]), *(() if continues else _start_failures(members))]
        if found:
            yield from found
            return


def _whole_branches(families: Sequence[Family]) -> list[Family]:
    """Families that were split at kinks, as written: a convex branch may have kinks."""
    whole: dict[Family, None] = {}
    for family in families:
        source = family.source
        jumps = source and any(node.op in JUMPS for node in cases_in_x(source.formula))
        complete = (
            source is not None
            and source.count is None
            and any(each.source is source and each.count is None for each in families)
        )
        whole[source if source and source.index_name and complete and not jumps else family] = None
    return list(whole)


def _continuations(families: Sequence[Family]) -> set[Family]:
    """The single branches that carry on their left neighbour, without a jump or a fall in slope."""
    singles = sorted((family for family in families if family.count == 1), key=lambda family: family.head.left[0])
    found = set()
    for before, after in pairwise(singles):
        slack = 10 * SAME_POINT * after.domain.scale
        meet = abs(before.head.right[0] - after.head.left[0]) <= slack
        joined = (
            meet and before.head.rising[0] and abs(before.head.end_values[0, 1] - after.head.end_values[0, 0]) <= slack
        )
        if joined and end_slopes(after.head)[0, 0] >= end_slopes(before.head)[0, 1] * (1 - 1e-12):
            found.add(after)
    return found


def _truncation_bounds(core: MapCore) -> TruncationBounds | None:
    parent = core.before_last_step
    if parent is None or core.steps[-1][0] != "truncate" or sum(each.count is None for each in parent.families) != 1:
        return None
    uncut = _check("", parent)
    if uncut.map_class != SECOND_CLASS or uncut.D1 is None or uncut.D is None or uncut.N is None or uncut.cut is None:
        return None
    a_n = float(core.families[-1].head.width[0]) / core.domain.length
    applies = a_n <= uncut.cut + SAME_POINT and a_n + uncut.D1 < 1
    return TruncationBounds(
        core.steps[-1][1], a_n, uncut.N, a_n + uncut.D1, uncut.D, uncut.D / (1 - a_n - uncut.D1) if applies else None
    )


@verb
def check(tau: MapSource, *, parameters: Parameters = None) -> Check:
    """Test the hypotheses of Islam, Gora and Rahman numerically, and compute their constants if they hold.

    Returns:
        A report, with `in_class`, `map_class`, `failures`, `branches`, `C`, `D1`, `D`, `N`, `cut`, `density_bound`
        and `truncation`.

    Example:
        >>> acim.check("igr-2").in_class, acim.check("gauss").in_class
        (True, False)
    """
    tau = as_map(tau, parameters)
    tau.core.require_plain("The theory of piecewise convex maps")
    tau.core.require_finite("The theory of piecewise convex maps")
    return _check(tau.name, tau.core)


def _check(name: str, core: MapCore) -> Check:
    domain = core.domain
    nests = core.locator.nests
    listing = (*(_describe(family) for family in core.families if family.nest is None), *map(_describe_nest, nests))
    families = _whole_branches(core.families)
    continuing, probes = _continuations(families), [block for nest in nests for block in nest.probes()]
    convex = _convex_factors(families)
    failures = [each for family in (*families, *probes) for each in _failures(family, family in continuing, convex)]
    if failures:
        return Check(name, listing, tuple(failures))
    try:
        total, cut = sums_and_cut(
            [family for family in families if family not in continuing], core.table.nested_rows if nests else ()
        )
    except DivergentSumError as error:
        detail = f"the terms fall only like {error.family.index_name}^{-error.power:.3g}"
        return Check(
            name,
            listing,
            (
                Failure(
                    "The sum of 1/slope over the left ends is finite",
                    error.family.name,
                    error.family.limit_value,
                    detail,
                ),
            ),
        )
    if cut is None:
        detail = "no cut among the first 32,768 branches leaves a sum below 1"
        return Check(
            name,
            listing,
            (Failure("The sum of 1/slope near the left end is below 1", "the tail", domain.low, detail),),
        )
    piled = any(
        family.count is None and abs(family.limit_value - domain.low) <= SAME_POINT * domain.scale
        for family in (*families, *(nest.hull for nest in nests))
    )
    constants = (total, cut.D1, cut.D, cut.N, cut.point, cut.density_bound)
    return Check(name, listing, (), SECOND_CLASS if piled else FIRST_CLASS, *constants, _truncation_bounds(core))
