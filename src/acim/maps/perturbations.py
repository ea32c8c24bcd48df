"""How a map's transfer operator moves with a parameter, which is one node of its formulas."""

from dataclasses import replace

import numpy as np

from acim.arrays import Array
from acim.branches.domain import SAME_POINT
from acim.errors import NoAnswerError
from acim.formula.calculus import derivative
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import JUMPS, Expr
from acim.formula.text.reading import read_constant
from acim.formula.zeros import case_guards
from acim.inverses.velocities import moving_jump, summed_flow
from acim.maps.core import MapCore
from acim.maps.functions import UserFunction
from acim.maps.systems import noise_as_written
from acim.numerics.adaptive import Fit, approximate
from acim.numerics.noise import Noise
from acim.numerics.piecewise import Piecewise, step_function
from acim.operators.perturbation import Perturbation
from acim.operators.transfer import Transfer

_SAME_VALUE = 1e-9


def first_moving_jump(core: MapCore, parameter: Expr, jumps: Array) -> float | None:
    """One of the density's jumps that moves with the parameter. Noise leaves none."""
    found = (moving_jump(each.families, parameter, jumps) for each in core.maps if core.noise is None)
    return next((each for each in found if each is not None), None)


def _by_probabilities(core: MapCore, parameter: Expr) -> list[Transfer]:
    found = []
    for choice in (each for each in core.choices if parameter in each.probability.nodes):
        if any(node.op in JUMPS and parameter in node.nodes for node in choice.probability.nodes):
            raise NoAnswerError("a probability jumps at a place that may move with it")
        fit = UserFunction("A probability's derivative", core.domain, derivative(choice.probability, parameter)).fit
        found.append(choice.core.transfer.times(fit.piecewise.trimmed(1e-17), fit.error))
    return found


def _require_no_moving_break(core: MapCore, parameter: Expr, noise: Noise) -> None:
    """A break that moves carries mass from one of its values to the other, unless the noise wraps them together."""
    if core.rule is not None and not any(parameter in guard.nodes for guard in case_guards(core.rule)):
        return
    domain, x = core.domain, np.sort(core.locator.left)[1:]
    before, after = (core.locator.step(x + side * SAME_POINT * domain.scale).values for side in (-1, 1))
    gaps = np.abs(after - before) / domain.length
    if np.any(np.minimum(gaps, 1 - gaps if noise.boundary == "wrap" else 1) > _SAME_VALUE):
        raise NoAnswerError("a jump of the map moves with it, or may")


def _velocity(core: MapCore, parameter: Expr) -> Fit:
    """The derivative of the map's value."""
    if any(family.count is None for family in core.families):
        raise NoAnswerError("with noise, it may move only finitely many branches")

    def at(points: Array) -> Array:
        x = points.ravel()
        step, values = core.locator.step(x), np.zeros(len(x))
        for number, family in enumerate(core.families):
            own = step.families == number
            index = family.first + family.step * (step.ordinals[own] - 1.0)
            values[own] = FLOATS.evaluate(derivative(family.formula, parameter), x=x[own], i=index)
        return values.reshape(points.shape)

    return approximate(at, np.union1d(core.locator.left, core.domain.grid(1)))


def _with_noise(core: MapCore, parameter: Expr, noise: Noise) -> list[Transfer]:
    quiet, found = (
        replace(core.transfer, kernel=None),
        [each.then(noise) for each in _by_probabilities(core, parameter)],
    )
    for term, part in zip(quiet.terms, core.maps, strict=True):
        if any(parameter in expr.nodes for each in part.families for expr in (each.formula, each.left, each.right)):
            fit = _velocity(part, parameter)
            _require_no_moving_break(part, parameter, noise)
            moved = Transfer((term,)).times(fit.piecewise.trimmed(1e-17), fit.error)
            found.append(moved.then(replace(noise, derivative="shift")))
    written = next((table for step, table in core.steps if step == "noise"), core.written.get("noise"))
    if rate := value_of(derivative(read_constant(noise_as_written(written)[0], core.parameters), parameter)):
        found.append(
            quiet.times(step_function(core.domain.grid(1), np.array([rate]))).then(replace(noise, derivative="size"))
        )
    return found


def perturbation_of(core: MapCore, parameter: Expr) -> Perturbation:
    """Errors hold a clause that says why there is none."""
    if core.noise is not None:
        return Perturbation(lambda _, y: (np.zeros(len(y)), 0.0), _with_noise(core, parameter, core.noise))

    def flow(density: Piecewise, y: Array) -> tuple[Array, float]:
        sources = (density if term.factor is None else density.times(term.factor) for term in core.transfer.terms)
        flows = [summed_flow(part.families, parameter, each, y) for part, each in zip(core.maps, sources, strict=True)]
        return np.sum([values for values, _ in flows], axis=0), sum(error for _, error in flows)

    return Perturbation(flow, _by_probabilities(core, parameter))
