"""One step of a system as formulas in x, with its holes, choices and noise written into them."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial, reduce
from itertools import accumulate, count
from operator import add

import numpy as np

from acim.arrays import EPSILON, Array
from acim.branches.domain import End
from acim.formula.evaluation import FLOATS, can_run
from acim.formula.expression import ONE, UNDEFINED, Expr, X, build, variable
from acim.numerics.variates import is_quantile, normal_draw, uniform_draw, variates_in

Sampler = Callable[[Array, Mapping[str, Array]], Array]
"""From points, and the open parameters and draws of each, to three rows: values, slopes and rounding errors."""
MOST_CASES = 16
"""Every lane works out every case, so more branches than this are faster when each lane looks up its own."""
_DIFFERENCE, _LEAST_DIFFERENCE, _JUMP = 6e-6, 1e-9, 0.1
_numbers = count()


def _between(left: End, right: End) -> Expr:
    sides = [build(op, X, end) for op, end in ((">=", left), ("<=", right)) if isinstance(end, Expr)]
    return reduce(partial(build, "when"), sides, ONE)


@dataclass(frozen=True)
class Stage:
    value: Expr
    """NaN where the point escapes."""
    lift: Expr | None = None
    """The value before it is brought back to the circle."""


@dataclass(frozen=True)
class Recurrence:
    """Any variable but x, the draws and those of `samplers` is an open parameter, with a value in each lane."""

    stages: tuple[Stage, ...]
    """They are taken in turn, with a dither after each."""
    low: End
    high: End
    closed: bool
    """Whether no orbit can escape, so that one which seems to was moved by rounding."""
    samplers: Mapping[Expr, Sampler] = field(default_factory=dict)
    """The functions of x that no program can work out, each by the variable that stands for it."""
    circle: Expr | None = None
    """The length of the circle, if every stage has a lift."""
    dither: float = 1.0
    """Its width, in rounding errors."""
    phases: int = 1
    """The number of steps that the stages make."""
    sampled_draws: frozenset[str] = frozenset()
    """Those that the samplers need."""
    before_noise: Recurrence | None = None

    @property
    def stride(self) -> int:
        """The number of stages in a step."""
        return len(self.stages) // self.phases

    @property
    def is_sampled(self) -> bool:
        """Whether NumPy takes part in each step, which is then far slower."""
        return bool(self.samplers) or any(stage.value.opaque for stage in self.stages)

    @property
    def has_chance(self) -> bool:
        return bool(self.sampled_draws or variates_in(*(stage.value for stage in self.stages)))

    def with_lift(self, lift: Expr, circle: Expr) -> Recurrence:
        """For a system of one stage."""
        if not can_run(with_stand_ins(lift)[0]):
            return self
        return replace(self, stages=(replace(self.stages[0], lift=lift),), circle=circle)

    def iterated(self, times: int) -> Recurrence:
        return replace(self, stages=self.stages * times)

    def with_hole(self, left: End, right: End) -> Recurrence:
        first, *rest = self.stages
        value = first.value + build("when", _between(left, right), UNDEFINED)
        return replace(self, stages=(replace(first, value=value), *rest), closed=False)

    def with_noise(self, size: Expr, kind: str, boundary: str | None) -> Recurrence:
        """With no boundary the noise is only added."""
        kick = size * (normal_draw("noise") if kind == "gaussian" else 2 * uniform_draw("noise") - 1)
        (*rest, last), low, high = self.stages, self.low, self.high
        value = last.value + kick
        if boundary == "absorb":
            value += build("when", 1 - _between(low, high).substitute({X: value}), UNDEFINED)
        elif boundary is not None and isinstance(low, Expr) and isinstance(high, Expr):
            if boundary == "wrap":
                value = low + build("mod", value - low, high - low)
            else:
                value = high - build("abs", build("mod", value - low, 2 * (high - low)) - (high - low))
        elif boundary is not None and isinstance(low, Expr):
            value = low + build("abs", value - low)
        elif boundary is not None and isinstance(high, Expr):
            value = high - build("abs", value - high)
        circle, closed = self.circle if boundary in (None, "wrap") else None, self.closed and boundary != "absorb"
        stages = (*rest, Stage(value, last.lift and last.lift + kick))
        return replace(self, stages=stages, circle=circle, closed=closed, before_noise=self)


def first_case(conditions: Sequence[Expr], values: Sequence[Expr]) -> Expr:
    """The value of the first condition that holds, or else the last value."""
    result = values[-1]
    for condition, value in zip(conditions[::-1], values[-2::-1], strict=True):
        result = build("when", condition, value) + build("when", 1 - condition, result)
    return result


def _together(parts: Sequence[Recurrence], stages: Sequence[Stage]) -> Recurrence:
    return replace(
        parts[0],
        stages=tuple(stages),
        closed=all(part.closed for part in parts),
        samplers={name: sampler for part in parts for name, sampler in part.samplers.items()},
        circle=parts[0].circle if len({part.circle for part in parts}) == 1 else None,
        sampled_draws=frozenset().union(*(part.sampled_draws for part in parts)),
    )


def chosen_among(parts: Sequence[Recurrence], probabilities: Sequence[Expr]) -> Recurrence:
    """Each part has one stage."""
    conditions = [build("<", uniform_draw("choice"), total) for total in accumulate(probabilities[:-1], add)]
    lifts = [part.stages[0].lift for part in parts]
    lift = None if None in lifts else first_case(conditions, [each for each in lifts if each])
    return _together(parts, [Stage(first_case(conditions, [part.stages[0].value for part in parts]), lift)])


def in_turn(phases: Sequence[Recurrence]) -> Recurrence:
    """Each has as many stages, which make one step."""
    return replace(_together(phases, [stage for each in phases for stage in each.stages]), phases=len(phases))


def stand_in() -> Expr:
    """A new variable, for a sampler."""
    return variable(f"sampled {next(_numbers)}")


def with_stand_ins(formula: Expr) -> tuple[Expr, dict[Expr, Expr]]:
    """With a variable for each quantile of a distribution, which no program can work out; and what each stands for."""
    names = {node: variable(f"quantile {id(node)}") for node in formula.nodes if is_quantile(node)}
    return formula.substitute(names) if names else formula, {name: node for node, name in names.items()}


def system_of_sampler(sampler: Sampler, low: End, high: End, closed: bool) -> Recurrence:
    name = stand_in()
    return Recurrence((Stage(name),), low, high, closed, {name: sampler})


def by_differences(function: Callable[[Array, Mapping[str, Array]], Array], low: End, high: End) -> Sampler:
    """Slopes are central differences, or the smaller one-sided one beside a jump, a kink or an end."""

    def sampler(x: Array, parameters: Mapping[str, Array]) -> Array:
        left, right = (FLOATS.evaluate(end, x=x, **parameters) if isinstance(end, Expr) else end for end in (low, high))
        value = function(x, parameters)
        scale = np.where(np.isfinite(right - left), np.maximum(np.abs(left), np.abs(right)), np.abs(value))
        room = np.minimum(np.minimum(x - left, right - x), np.maximum(np.abs(x), np.minimum(scale, 1)))
        step = np.fmax(_DIFFERENCE * room, _LEAST_DIFFERENCE * np.maximum(np.abs(x), np.minimum(np.abs(value), 1)))
        near = np.minimum(x + step, right), np.maximum(x - step, left)
        ahead, behind = ((function(each, parameters) - value) / (each - x) for each in near)
        # Around a smooth turn the two differ by the step, and at a jump by its inverse.
        smooth = np.abs(ahead - behind) <= _JUMP * np.fmax(np.fmin(np.abs(ahead), np.abs(behind)), 1)
        slope = np.where(smooth, (ahead + behind) / 2, np.fmin(np.abs(ahead), np.abs(behind)))
        return np.array([value, slope, EPSILON * np.fmax(scale, np.abs(slope * x))])

    return sampler


def system_of_rule(rule: Expr, low: End, high: End, closed: bool) -> Recurrence:
    if not can_run(with_stand_ins(rule)[0]):
        sampler = by_differences(lambda x, parameters: FLOATS.evaluate(rule, x=x, **parameters), low, high)
        draws = frozenset(each.name for each in variates_in(rule))
        return replace(system_of_sampler(sampler, low, high, closed), sampled_draws=draws)
    return Recurrence((Stage(rule),), low, high, closed)


def joined(branches: Sequence[tuple[Expr, End, End]]) -> Expr:
    """One formula for some branches, each with its ends. It is undefined in the gaps."""
    conditions = [_between(left, right) for _, left, right in branches]
    return first_case(conditions[::-1], [*(formula for formula, _, _ in branches[::-1]), UNDEFINED])
