"""The map itself."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import islice
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from acim import limits
from acim.arrays import Array, Seed, pointwise, random_generator
from acim.branches.assembly import assembled, families_of_branches, families_of_rule
from acim.branches.family import Family, branch_count
from acim.branches.iteration import iterated
from acim.branches.truncation import truncated
from acim.branches.written import Branch, BranchFamily, read_domain, read_parameters, read_start
from acim.errors import InputError, plain, quoted
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import Expr, X
from acim.formula.reading import Constant, read_formula, reading
from acim.formula.zeros import too_many_branches
from acim.maps.core import MapCore
from acim.maps.orbits import float_orbits

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_HEADING = re.compile(r"\s*(?:\w+\s*\(\s*x\s*\)\s*:?=(?!=)|x\s*(?:->|↦|→)|y\s*=(?!=))")


class IntervalMap:
    """A piecewise monotone map of an interval into itself.

    `branches` is a list of `Branch` and `BranchFamily`, or one formula (text or a Python function) whose
    branches are then found. The map is checked at once, and does not change afterwards.
    """

    def __init__(
        self,
        branches: Iterable[Branch | BranchFamily] | str | Callable[..., Any],
        *,
        domain: Sequence[Constant] = (0, 1),
        parameters: Mapping[str, Constant] | None = None,
        name: str | None = None,
    ) -> None:
        if name is not None and not isinstance(name, str):
            raise InputError(f"The name must be text, not {quoted(name)}.")
        values = read_parameters({} if parameters is None else parameters)
        interval = read_domain(domain, values)
        rule = None
        written: dict[str, Any] = {"name": name, "domain": domain, "parameters": dict(parameters or {})}
        if isinstance(branches, str) or callable(branches):
            written["map"], rule = branches, _read_rule(branches, values)
            families = families_of_rule(rule, interval)
        else:
            listed = _listed(branches)
            families = families_of_branches(listed, interval, values)
            written["branch"] = [dict(vars(branch)) for branch in listed]
        self.name = " ".join(plain(name or (branches if isinstance(branches, str) else "map")).split())[:200]
        self.core = MapCore(interval, assembled(families, interval), values, written, rule)
        """For acim's own packages; it is not part of the public interface."""

    @property
    def domain(self) -> tuple[float, float]:
        return self.core.domain.low, self.core.domain.high

    @property
    def parameters(self) -> dict[str, float]:
        return {name: value_of(value) for name, value in self.core.parameters.items()}

    @property
    def branch_count(self) -> float:
        """The number of monotone branches: an int, or math.inf."""
        return branch_count(self.core.families)

    @property
    def truncated_at(self) -> int | None:
        """The n of `truncate(n)`, if this map came from one."""
        return next((n for operation, n in reversed(self.core.steps) if operation == "truncate"), None)

    @overload
    def __call__(self, x: float) -> float: ...
    @overload
    def __call__(self, x: ArrayLike) -> Array: ...
    def __call__(self, x: ArrayLike) -> Array | float:
        return pointwise(self._values, x)  # type: ignore[no-any-return]

    def _values(self, x: Array) -> Array:
        x = self.core.inside(x)
        if self.core.rule is None:
            return self.core.locator.step(x).values
        values = FLOATS.evaluate(self.core.rule, x=x)
        undefined = ~np.isfinite(values)
        if undefined.any():
            values[undefined] = self.core.locator.step(x[undefined]).values
        return np.clip(values, *self.domain)

    def derivative(self, x: ArrayLike) -> Any:
        """The slope at x; at a break, that of the branch to the right."""
        return pointwise(lambda points: self.core.locator.step(self.core.inside(points)).slopes, x)

    def orbit(self, start: Constant, steps: int, seed: Seed = None) -> Array:
        """The steps + 1 points of a typical orbit that starts within rounding of `start`.

        The digits that rounding loses at each step are drawn at random, so the orbit does not collapse as that of
        2x mod 1 does in floats. The same seed gives the same orbit.
        """
        count = limits.whole_number(steps, "The number of steps", least=0, most=limits.ORBIT_STEPS)
        x = self.core.inside(np.array([read_start(start, self.core.parameters)]))
        return float_orbits(self.core, x, count, generator=random_generator(seed))[0][:, 0]

    def truncate(self, n: int) -> IntervalMap:
        """The paper's tau_n: n branches of each infinite family, and a linear onto branch for the rest."""
        n = limits.whole_number(n, "n, the number of branches to keep,", most=limits.FAMILY_BRANCHES)
        return self._derived(truncated(self.core.families, n), ("truncate", n), f"truncated at n = {n}")

    def iterate(self, m: int) -> IntervalMap:
        """The map applied m times. It must have finitely many branches."""
        m = limits.whole_number(m, "m, the number of iterations,", most=limits.ITERATIONS)
        return self._derived(iterated(self.core.families, m), ("iterate", m), f"iterate {m}")

    def _derived(self, families: list[Family], step: tuple[str, int], remark: str) -> IntervalMap:
        result, core = object.__new__(IntervalMap), self.core
        result.name = f"{self.name}, {remark}"
        result.core = replace(
            core, families=assembled(families, core.domain), rule=None, steps=(*core.steps, step), before_last_step=core
        )
        return result

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the graph of the map, and return the axes."""
        from acim.plotting.maps import plot_map

        return plot_map(self, ax)

    def __copy__(self) -> IntervalMap:
        result = object.__new__(IntervalMap)
        result.name, result.core = self.name, replace(self.core)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        return replayed, (self.core.written, self.core.steps)

    def __repr__(self) -> str:
        count = self.branch_count
        branches = "infinitely many branches" if count == float("inf") else f"{count} branch{'es' * (count != 1)}"
        return f"<IntervalMap {self.name!r} on {self.core.domain}, {branches}>"

    def _repr_latex_(self) -> str | None:
        from acim.maps.typesetting import map_as_latex

        return map_as_latex(self.core.families, self.core.rule, self.core.domain)


def _read_rule(source: str | Callable[..., Any], parameters: Mapping[str, Expr]) -> Expr:
    if isinstance(source, str) and (heading := _HEADING.match(source)):
        source = " " * heading.end() + source[heading.end() :]
    with reading("The map"):
        return read_formula(source, {"x": X, **parameters}, (X,))


def _listed(branches: Any) -> list[Branch | BranchFamily]:
    if isinstance(branches, Branch | BranchFamily):
        return [branches]
    if not isinstance(branches, Iterable):
        raise InputError(f"A map is a formula or a list of branches, not {quoted(branches)}.")
    listed = list(islice(branches, limits.SEPARATE_BRANCHES + 1))
    if len(listed) > limits.SEPARATE_BRANCHES:
        raise too_many_branches()
    if not listed:
        raise InputError("The map has no branches.")
    return listed


def from_written(written: Mapping[str, Any]) -> IntervalMap:
    """The map for a table with the keys of a map file."""
    settings = {key: written[key] for key in ("name", "domain", "parameters") if key in written}
    if "map" in written:
        return IntervalMap(written["map"], **settings)
    branches = [BranchFamily(**each) if "index" in each else Branch(**each) for each in written["branch"]]
    return IntervalMap(branches, **settings)


def replayed(written: Mapping[str, Any], steps: Iterable[Sequence[Any]]) -> IntervalMap:
    """The map for that table, after steps such as `MapCore.steps` lists."""
    tau = from_written(written)
    for operation, argument in steps:
        tau = tau.truncate(argument) if operation == "truncate" else tau.iterate(argument)
    return tau
