"""A map as written, to one formula in x in which some parameters are left open. No branch is looked for."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from acim.arrays import Array
from acim.branches.domain import End
from acim.branches.reading.written import infinity_in, read_domain, read_pair
from acim.errors import InputError
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import ZERO, Expr, X
from acim.formula.text.from_sympy import is_sympy
from acim.formula.text.parser import Places
from acim.formula.text.reading import PythonFunction, read_formula, reading
from acim.formula.tracing.signatures import Bound, bound
from acim.lanes.recurrence import MOST_CASES, Recurrence, joined, system_of_rule
from acim.maps.as_formulas import as_formulas
from acim.maps.laws import at_median, read_with_laws, trial_draws
from acim.maps.lifts import Lift, lift_of_rule
from acim.memory import cached_property

TRIALS = 256
"""A formula's readings, and a trace and its function, are compared at so many points."""
_GOLDEN = (math.sqrt(5) - 1) / 2


class NeedsBranchesError(InputError):
    """The map is not a few formulas, so it must be loaded anew for each value of the parameters."""


def _with_whole_numbers(function: Bound, names: Sequence[str], x: Any, *values: Any) -> Any:
    """A function may count with a parameter."""
    own = (int(each) if isinstance(each, float) and each.is_integer() else each for each in values)
    return function.at(dict(zip(names, own, strict=True)))(x)


class OpenRule:
    """Of one phase. A parameter is open if it is random, or has a variable in `left_open` with values in `trials`."""

    def __init__(
        self,
        written: Mapping[str, Any],
        left_open: Mapping[str, Expr] | None = None,
        trials: Mapping[str, Array] | None = None,
    ) -> None:
        self.written, self._open = written, dict(trials or {})
        self.names = read_with_laws(written["parameters"], left_open, trials)
        self.trials = self._open | trial_draws(*self.names.values())
        with reading("The start"):
            self.start = read_formula(written["start"], self.names) if "start" in written else None
        self.bounded = "domain" in written or self.start is None
        pair: Any = read_pair(written.get("domain", (0, 1)) if self.bounded else ("-inf", "inf"), "The domain")
        with reading("The domain"):
            self.low, self.high = map(self.end, pair)
        if not any(isinstance(end, Expr) and end.variables & self._open.keys() for end in (self.low, self.high)):
            domain = read_domain(pair, self.names)
            if self.start and not self.start.variables and not domain.ends[0] <= value_of(self.start) <= domain.ends[1]:
                raise InputError(f"start = {value_of(self.start):.10g} is outside the map's domain {domain}.")
        self.trials["x"] = self._trial_points()

    def end(self, source: object) -> End:
        return infinity_in(source) or read_formula(source, self.names)

    def at_trials(self, end: End) -> Any:
        return FLOATS.evaluate(end, x=np.zeros(TRIALS), **self._others) if isinstance(end, Expr) else end

    @property
    def _others(self) -> dict[str, Array]:
        return {name: values for name, values in self.trials.items() if name != "x"}

    def _trial_points(self) -> Array:
        low, high, fractions = (
            self.at_trials(self.low),
            self.at_trials(self.high),
            np.arange(1, TRIALS + 1) * _GOLDEN % 1,
        )
        if np.isfinite(high - low).all():
            return np.asarray(low + (high - low) * fractions)
        middle = np.clip(self.at_trials(self.start or ZERO), low, high)
        return np.asarray(np.clip(middle + np.tan(np.pi * (fractions - 1 / 2)), low, high))

    def formula(self, source: object, what: str) -> Expr:
        with reading(what):
            return read_formula(source, {"x": X, **self.names}, (X,), Places(lambda: self.trials))

    @property
    def typical(self) -> dict[str, Any]:
        """The parameters as constants: an open one in the middle of its trials, and a random one at its median."""
        middle = {name: values[len(values) // 2] for name, values in self._open.items()}
        medians = {name: at_median(value) for name, value in self.names.items()}
        return {
            name: float(FLOATS.evaluate(value, **middle)) if value.variables else value
            for name, value in medians.items()
        }

    @cached_property
    def as_text(self) -> dict[str, Any]:
        """The table with its Python functions traced, at one value of the parameters."""
        return as_formulas({**self.written, "parameters": self.typical}).written | {
            "parameters": self.written["parameters"]
        }

    def _of_function(self, function: Callable[..., Any], text: object) -> Expr:
        """A trace serves if it holds at the other values of the parameters too."""
        names = list(self.names)
        called = PythonFunction(partial(_with_whole_numbers, bound(function, ["x"], names), names), None)
        called.name = getattr(function, "__name__", "function").strip("<>")
        sampled = Expr("call", (X, *self.names.values()), called)
        if not isinstance(text, str):
            return sampled
        rule = self.formula(text, "The map")
        traced, true = (FLOATS.evaluate(each, **self.trials) for each in (rule, sampled))
        return rule if np.isclose(traced, true, 1e-9, 1e-12, equal_nan=True).all() else sampled

    def _of_branches(self, tables: Sequence[Mapping[str, Any]]) -> Expr:
        if len(tables) > MOST_CASES or any("index" in each for each in tables):
            raise NeedsBranchesError
        branches = []
        for position, table in enumerate(tables, 1):
            with reading(f"The interval of branch {position}"):
                left, right = map(self.end, read_pair(table["interval"], "It"))
            branches.append((self.formula(table["formula"], f"The formula of branch {position}"), left, right))
        return joined(branches)

    @cached_property
    def rule(self) -> Expr:
        if "points" in self.written or "choice" in self.written:
            raise NeedsBranchesError
        if (given := self.written.get("map")) is None:
            if any(callable(part) for each in self.written["branch"] for part in (each["formula"], *each["interval"])):
                raise NeedsBranchesError
            return self._of_branches(self.as_text["branch"])
        if callable(given) and not is_sympy(given):
            return self._of_function(given, self.as_text.get("map"))
        return self.formula(self.as_text["map"], "The map")

    def _lift(self, rule: Expr) -> Lift | None:
        if isinstance(self.low, Expr) and isinstance(self.high, Expr) and not (self.high - self.low).variables:
            return lift_of_rule(rule, self.high - self.low)
        if rule.op != "mod" or "x" in rule.args[1].variables:
            return None
        if not self.bounded and not rule.args[1].variables and value_of(rule.args[1]) > 0:
            self.low, self.high = ZERO, rule.args[1]
        return Lift(rule.args[0], rule.args[1])

    def system(self, closed: bool = False) -> Recurrence:
        """Without holes and noise."""
        lift = self._lift(self.rule)
        system = system_of_rule(self.rule, self.low, self.high, closed)
        return system if lift is None else system.with_lift(lift.formula, lift.period)
