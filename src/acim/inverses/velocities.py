"""How the branches and their inverses move with a parameter, which is one node of their formulas."""

import math
from collections.abc import Sequence

import numpy as np

from acim.arrays import EPSILON, Array
from acim.branches import index_structure, validation
from acim.branches.family import Family, Members
from acim.branches.locating import Locator
from acim.errors import NoAnswerError
from acim.formula.calculus import derivative
from acim.formula.evaluation import floats
from acim.formula.expression import INDEX, Expr, X
from acim.inverses.index_fit import IndexFitter, Sample
from acim.inverses.shapes import fit_shapes
from acim.numerics.discrete_gauss import sum_rule
from acim.numerics.piecewise import Piecewise

_STILL = 1e-11
"""A slower point, in lengths of the domain, stands still."""
_BESIDE = 1e-13
_NODES_IN_RUN = 12


def _rate(expr: Expr, parameter: Expr) -> Expr:
    """The derivative in the parameter. That of a root comes from its equation."""
    rate = derivative(expr, parameter)
    for node in (node for node in expr.nodes if node.op == "root" and parameter in node.value.nodes):
        own = (_rate(node.value, parameter) / derivative(node.value)).substitute({X: node, INDEX: node.args[3]})
        rate -= derivative(expr, node) * own
    return rate


def _flows(members: Members, parameter: Expr, density: Piecewise, y: Array) -> Array:
    """For each member f(g) dg/da with the sign of its slope, over its width."""
    family = members.family
    shapes = fit_shapes(members, np.full(len(members.ordinals), 1e-2))
    v = (y - members.low[:, None]) / (members.high - members.low)[:, None]
    places = np.array(
        [Piecewise(shapes.edges, own)(row.clip(0, 1)) for own, row in zip(shapes.coefficients, v, strict=True)]
    )
    places = np.where(members.rising[:, None], places, 1 - places)
    velocities = members.at(-derivative(family.formula, parameter) / derivative(family.formula), places)
    with members.arithmetic.active():
        scaled = floats(velocities / members.exact_width[:, None]) * np.where(members.rising, 1, -1)[:, None]
    x = members.left[:, None] + members.width[:, None] * places
    return np.where((v > 0) & (v < 1), scaled * density(x), 0.0)


def _tail_flow(family: Family, parameter: Expr, density: Piecewise, y: Array) -> tuple[Array, float]:
    def sample(ordinals: Array) -> Sample:
        members = family.members(ordinals)
        flows = _flows(members, parameter, density, y)
        values = np.column_stack([np.log(members.width), flows])
        return Sample(
            values, 8 * EPSILON * np.column_stack([np.abs(values[:, 0]), np.abs(flows).max() * np.ones(flows.shape)])
        )

    fitter, total, error = IndexFitter(family, sample, terms=22, try_whole=False), np.zeros(len(y)), 0.0
    first = len(family.head.ordinals) + 1
    for start, stop in index_structure.ranges_between(index_structure.landmarks(family), first, family.reach):
        panels, runs = fitter.fit(start, stop)
        for members in (family.members(run) for run in runs):
            total += members.width @ _flows(members, parameter, density, y)
        for panel in panels:
            starts = np.unique(
                np.round(
                    np.geomspace(
                        panel.start, panel.stop + 1, max(8, math.ceil(3 * math.log(panel.stop / panel.start))) + 1
                    )
                )
            )
            _, ordinals, weights = sum_rule(starts[:-1], np.diff(starts), np.full(len(starts) - 1, _NODES_IN_RUN))
            values = panel(ordinals)
            total, error = total + (weights * np.exp(values[:, 0])) @ values[:, 1:], error + panel.error
    if family.reach != family.count:
        rest = np.abs(_flows(family.members([family.reach]), parameter, density, y)).max() * family.ladder[1][-1]
        if not rest < _STILL * family.domain.length:
            raise NoAnswerError(f"the far members of {family.name} move too fast to be summed")
        error += 4 * rest
    return total, error


def summed_flow(families: Sequence[Family], parameter: Expr, density: Piecewise, y: Array) -> tuple[Array, float]:
    """The sum of f(g) dg/da over all inverses g, each with its sign, and an estimate of its error."""
    total, error = np.zeros(len(y)), 0.0
    for family in (
        part for each in families if parameter in each.formula.nodes for part in index_structure.smooth_parts(each)
    ):
        terms = family.head.width[:, None] * _flows(family.head, parameter, density, y)
        total, error = total + terms.sum(axis=0), error + EPSILON * float(np.abs(terms).max(axis=1).sum())
        if family.reach > len(family.head.ordinals):
            tail, tail_error = _tail_flow(family, parameter, density, y)
            total, error = total + tail, error + tail_error
    return total, error


def moving_jump(families: Sequence[Family], parameter: Expr, jumps: Array) -> float | None:
    """One of the density's jumps that moves, as the end of an image or as the image of another."""
    domain = families[0].domain
    for family in families if len(jumps) else ():
        shift, slope = derivative(family.formula, parameter), derivative(family.formula)
        for members in validation.sampled_members(family, index_structure.landmarks(family)):
            for side, end in enumerate((family.left, family.right)):
                rates, ends = (
                    floats(members.limits_of(shift + slope * _rate(end, parameter)))[:, side],
                    members.end_values[:, side],
                )
                at_jump = np.abs(ends[:, None] - jumps).min(axis=1) <= _BESIDE * domain.scale
                if np.any(moving := at_jump & ~(np.abs(rates) <= _STILL * domain.length)):
                    return float(ends[np.argmax(moving)])
    points = (jumps[:, None] + _BESIDE * domain.scale * np.array([-1, 1])).ravel()
    step = Locator(families, domain).step(points)
    for x, value, owner, ordinal in zip(points, step.values, step.families, step.ordinals, strict=True):
        if owner >= 0 and domain.length * _STILL < min(value - domain.low, domain.high - value):
            members = families[owner].members([ordinal])
            shift = derivative(families[owner].formula, parameter)
            if abs(floats(members.at(shift, (x - members.left) / members.width))[0, 0]) > _STILL * domain.length:
                return float(value)
    return None
