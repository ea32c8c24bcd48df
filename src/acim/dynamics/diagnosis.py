"""Whether a map has one invariant density, decided before any is computed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from acim.dynamics.components import Intervals, invariant_sets
from acim.dynamics.cycles import NeutralSide, SlowDynamics, slow_dynamics
from acim.errors import NoAnswerError
from acim.maps.core import MapCore
from acim.ulam.operator import UlamOperator

_PROBE_CELLS = 16381
"""A prime, so that no cell's edge lies on a break of the map."""
_PROBE_STEPS = 4
"""Enough for a cusp or a critical point on the way in to leave its mark."""
_OWN_REACH, _WIDE, _NARROW = 2.0**-6, 2.0**-7, 2.0**-9
"""Mass within the first distance is the cycle's own. The inflow is compared at the others, many cells wide."""
_NO_INFLOW = 1e-13
"""A smaller inflow is the grid's rounding."""
_NEAR_ONE = 0.12
"""The density's own slope moves the measured order this far from 1."""
_BESIDE = 1e-7
"""Far enough from a cycle to tell its sides apart, although its place is known only roughly."""
_BORDERLINE = 0.015
"""The error of a neutral point's measured order; a smaller mass order may be 0."""
_ROUGH_BORDERLINE = 0.1
"""The same where the inflow's order was measured too."""
_BOUNDED = 0.95
"""A mass order this near 1 is taken for a bounded density."""


@dataclass(frozen=True)
class Diagnosis:
    warnings: tuple[str, ...] = ()
    not_expanding: str | None = None
    """Why the map does not expand, which rules collocation out."""
    mass_order: float = 1.0
    """Within a distance d of the worst neutral point lies a mass of about d^mass_order."""
    decay_order: float = math.inf
    """Correlations fall like n^-decay_order."""
    support: Intervals = field(default_factory=list)
    """The density is zero outside these intervals."""


def _shown(intervals: Intervals) -> str:
    return " and ".join(f"[{a:.6g}, {b:.6g}]" for a, b in intervals[:3]) + " and more" * (len(intervals) > 3)


def _inflow_order(core: MapCore, neutral: NeutralSide) -> float | None:
    """The mass that other branches send to within d of the cycle is about d^this. None if none is sent.

    It is 1 as a rule, but a cusp or a critical point on the way in changes it, and the verdict with it.
    """
    operator = UlamOperator(core.table, _PROBE_CELLS)
    vector = np.ones(operator.size)
    for _ in range(_PROBE_STEPS):
        vector = operator.apply(vector)
    length, points = core.domain.length, np.array(neutral.cycle.points)
    centres = (operator.edges[1:] + operator.edges[:-1]) / 2
    distance = np.abs(centres[:, None] - points).min(axis=1) / length
    inflow = operator.apply(np.where(distance < _OWN_REACH, 0.0, vector))
    if len(points) == 1 and neutral.cycle.multiplier > 0:
        inflow[(centres - points[0]) * neutral.side < 0] = 0
    wide, narrow = (inflow[distance < reach].sum() for reach in (_WIDE, _NARROW))
    if not narrow > _NO_INFLOW * operator.size:
        return None
    order = math.log(wide / narrow) / math.log(_WIDE / _NARROW)
    return 1.0 if abs(order - 1) < _NEAR_ONE else order


def _judge_neutral(core: MapCore, neutral: NeutralSide, support: Intervals) -> Diagnosis | None:
    beside = neutral.cycle.points[0] + neutral.side * _BESIDE * core.domain.length
    inflow = _inflow_order(core, neutral) if any(a <= beside <= b for a, b in support) else None
    if inflow is None:
        return None  # Orbits leave the point and never come back.
    mass_order = inflow - neutral.order
    where = f"neutral {neutral.cycle}"
    if mass_order < (_BORDERLINE if inflow == 1 else _ROUGH_BORDERLINE):
        verdict = "is infinite" if mass_order < _BORDERLINE else "is infinite, or too nearly so to tell"
        raise NoAnswerError(
            f"The map has a {where}, where the slope exceeds 1 only by about distance^{neutral.order:.2g}. Orbits "
            f"linger there so long that the invariant measure {verdict}: no invariant probability density exists. "
            "Study the first-return map to an interval away from that point instead."
        )
    mass_order = min(mass_order, 1.0)
    unbounded = "The density is unbounded there, and convergence" if mass_order < _BOUNDED else "Convergence"
    warning = (
        f"The map has a {where}. {unbounded} is slow: the error falls no faster than about bins^-{mass_order:.2g}."
    )
    return Diagnosis((warning,), f"the map has a {where}", mass_order, mass_order / neutral.order)


def _diagnose(core: MapCore) -> Diagnosis:
    slow = slow_dynamics(core)
    if slow.attracting is not None or slow.contracts:
        cycle = slow.attracting
        what = (
            f"an attracting {cycle} (multiplier {round(cycle.multiplier, 8) + 0:.4g})"
            if cycle
            else "orbits that contract, as toward an attracting cycle"
        )
        raise NoAnswerError(
            f"The map has {what}. The mass near it collapses onto a set of length zero, so no invariant density exists "
            "there. If another part of the domain is invariant and chaotic, give that part as a map of its own."
        )
    if slow.periodic_interval is not None:
        raise NoAnswerError(
            f"The map has infinitely many invariant densities, so none is unique: beside its {slow.periodic_interval} "
            "lies a whole interval of periodic points, and every part of that interval carries one."
        )
    sets = invariant_sets(core)
    if len(sets) > 1:
        places = "; ".join(f"one on {_shown(each)}" for each in sets[:4]) + "; and more" * (len(sets) > 4)
        raise NoAnswerError(
            f"The map has several ({len(sets)}) invariant densities, so none is unique: {places}. No orbit leaves any "
            "of these sets. Give each as a map of its own, with its own domain."
        )
    support = sets[0] if sets else [(core.domain.low, core.domain.high)]
    return replace(_hardness(core, slow, support), support=support)


def _hardness(core: MapCore, slow: SlowDynamics, support: Intervals) -> Diagnosis:
    verdicts = [verdict for neutral in slow.neutral if (verdict := _judge_neutral(core, neutral, support))]
    if verdicts:
        return min(verdicts, key=lambda verdict: verdict.mass_order)
    if slow.rigid:
        warning = (
            "Some orbits neither expand nor contract, as under a rotation. The density may not be unique, or not exist."
        )
        return Diagnosis((warning,), "the map does not expand")
    if slow.wandering_critical_point is not None:
        return Diagnosis(
            (
                f"The orbit of the critical point x = {slow.wandering_critical_point:.6g} meets no repelling cycle "
                "soon. No attracting cycle was found, but one of long period cannot be ruled out, and then no density "
                "exists.",
            ),
            mass_order=0.5,
        )
    return Diagnosis()


@dataclass
class _Known:
    diagnosis: Diagnosis | None = None


def diagnose(core: MapCore) -> Diagnosis:
    """Raise if the map has no invariant density or several; otherwise say what makes it hard."""
    known = core.memory.of(_Known)
    if known.diagnosis is None:
        known.diagnosis = _diagnose(core)
    return known.diagnosis
