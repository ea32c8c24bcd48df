"""Whether a map has one invariant density, decided before any is computed."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from acim.errors import NoAnswerError
from acim.maps.components import Intervals, invariant_sets
from acim.maps.cycles import NeutralSide, SlowDynamics, slow_dynamics
from acim.maps.interval_map import IntervalMap
from acim.ulam.operator import UlamOperator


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


def _inflow_order(tau: IntervalMap, neutral: NeutralSide) -> float | None:
    """The mass that other branches send to within d of the cycle is about d^this. None if none is sent.

    It is 1 as a rule, but a cusp or a critical point on the way in changes it, and the verdict with it.
    """
    operator = UlamOperator(tau._table, 16381)
    vector = np.ones(operator.size)
    for _ in range(4):
        vector = operator.apply(vector)
    length, points = tau._domain.length, np.array(neutral.cycle.points)
    centres = (operator.edges[1:] + operator.edges[:-1]) / 2
    distance = np.abs(centres[:, None] - points).min(axis=1) / length
    inflow = operator.apply(np.where(distance < 2.0**-6, 0.0, vector))
    if len(points) == 1 and neutral.cycle.multiplier > 0:
        inflow[(centres - points[0]) * neutral.side < 0] = 0
    wide, narrow = (inflow[distance < reach].sum() for reach in (2.0**-7, 2.0**-9))
    if not narrow > 1e-13 * operator.size:
        return None
    order = math.log(wide / narrow) / math.log(4)
    return 1.0 if abs(order - 1) < 0.12 else order


def _judge_neutral(tau: IntervalMap, neutral: NeutralSide, support: Intervals) -> Diagnosis | None:
    beside = neutral.cycle.points[0] + neutral.side * 1e-7 * tau._domain.length
    inflow = _inflow_order(tau, neutral) if any(a <= beside <= b for a, b in support) else None
    if inflow is None:
        return None  # Orbits leave the point and never come back.
    mass_order = inflow - neutral.order
    where = f"neutral {neutral.cycle}"
    if mass_order < (0.015 if inflow == 1 else 0.1):
        verdict = "is infinite" if mass_order < 0.015 else "is infinite, or too nearly so to tell"
        raise NoAnswerError(
            f"The map has a {where}, where the slope exceeds 1 only by about distance^{neutral.order:.2g}. Orbits "
            f"linger there so long that the invariant measure {verdict}: no invariant probability density exists. "
            "Study the first-return map to an interval away from that point instead."
        )
    mass_order = min(mass_order, 1.0)
    unbounded = "The density is unbounded there, and convergence" if mass_order < 0.95 else "Convergence"
    warning = (
        f"The map has a {where}. {unbounded} is slow: the error falls no faster than about bins^-{mass_order:.2g}."
    )
    return Diagnosis((warning,), f"the map has a {where}", mass_order, mass_order / neutral.order)


def _diagnose(tau: IntervalMap) -> Diagnosis:
    slow = slow_dynamics(tau)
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
    sets = invariant_sets(tau)
    if len(sets) > 1:
        places = "; ".join(f"one on {_shown(each)}" for each in sets[:4]) + "; and more" * (len(sets) > 4)
        raise NoAnswerError(
            f"The map has several ({len(sets)}) invariant densities, so none is unique: {places}. No orbit leaves any "
            "of these sets. Give each as a map of its own, with its own domain."
        )
    support = sets[0] if sets else [tau.domain]
    return replace(_hardness(tau, slow, support), support=support)


def _hardness(tau: IntervalMap, slow: SlowDynamics, support: Intervals) -> Diagnosis:
    verdicts = [verdict for neutral in slow.neutral if (verdict := _judge_neutral(tau, neutral, support))]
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


def diagnose(tau: IntervalMap) -> Diagnosis:
    """Raise if the map has no invariant density or several; otherwise say what makes it hard."""
    if "diagnosis" not in tau._cache:
        tau._cache["diagnosis"] = _diagnose(tau)
    result: Diagnosis = tau._cache["diagnosis"]
    return result
