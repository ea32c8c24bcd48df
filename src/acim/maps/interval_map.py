"""The map itself."""

from __future__ import annotations

import copy
import numbers
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from numpy.typing import ArrayLike

from acim import limits
from acim.arrays import Array, pointwise
from acim.errors import InputError, plain, quoted
from acim.formula.evaluation import FLOATS, value_of
from acim.formula.expression import Expr, X, exact_fraction, number
from acim.formula.printing import to_text
from acim.formula.reading import Constant, read_formula, reading
from acim.formula.zeros import too_many_branches
from acim.maps import index_structure, validation
from acim.maps.branches import Branch, BranchFamily, read_branch, read_domain, read_parameters
from acim.maps.domain import SAME_POINT
from acim.maps.family import Family, branch_count
from acim.maps.iteration import iterated
from acim.maps.locating import Locator
from acim.maps.splitting import split
from acim.maps.tiling import check_tiling
from acim.maps.truncation import truncated

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from acim.maps.table import BranchTable

_HEADING = re.compile(r"\s*(?:\w+\s*\(\s*x\s*\)\s*:?=(?!=)|x\s*(?:->|↦|→)|y\s*=(?!=))")


@dataclass(frozen=True)
class Derivation:
    """How a map was made from another: "truncate" or "iterate", with its argument."""

    parent: IntervalMap
    operation: str
    argument: int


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
        self._names = read_parameters({} if parameters is None else parameters)
        self._domain = read_domain(domain, self._names)
        self._derivation: Derivation | None = None
        self._rule: Expr | None = None
        self._cache: dict[Any, Any] = {}
        written: dict[str, Any] = {"name": name, "domain": domain, "parameters": dict(parameters or {})}
        if isinstance(branches, str) or callable(branches):
            written["map"] = branches
            families = self._from_one_formula(branches)
        else:
            listed = _listed(branches)
            families = self._from_table(listed)
            written["branch"] = [dict(vars(branch)) for branch in listed]
        self._written = written
        self.name = " ".join(plain(name or (branches if isinstance(branches, str) else "map")).split())[:200]
        self._adopt(families)

    def _from_one_formula(self, source: str | Callable[..., Any]) -> list[Family]:
        if isinstance(source, str) and (heading := _HEADING.match(source)):
            source = " " * heading.end() + source[heading.end() :]
        with reading("The map"):
            self._rule = read_formula(source, {"x": X, **self._names}, (X,))
        pieces = split(Family("the map", self._domain, self._rule, self._domain.left, self._domain.right))
        pieces.sort(key=lambda piece: piece.head.left[0])
        return [replace(piece, name=f"branch {position}") for position, piece in enumerate(pieces, 1)]

    def _from_table(self, branches: list[Branch | BranchFamily]) -> list[Family]:
        families = []
        for position, branch in enumerate(branches, 1):
            for written in read_branch(branch, position, self._domain, self._names):
                validation.check_intervals(written.head)
                pieces = split(written)
                for count, piece in enumerate(pieces, 1):
                    families.append(
                        piece if len(pieces) == 1 else replace(piece, name=f"piece {count} of {piece.name}")
                    )
            if len(families) > limits.SEPARATE_BRANCHES:
                raise too_many_branches()
        return families

    def _adopt(self, families: list[Family]) -> None:
        samples = [validation.sampled_members(family, index_structure.landmarks(family)) for family in families]
        batches = [members for sample in samples for members in sample]
        for members in batches:
            validation.check_intervals(members)
        check_tiling(samples, self._domain)
        for members in batches:
            validation.check_values(members)
        validation.check_images(batches)
        self._families = tuple(families)

    @property
    def domain(self) -> tuple[float, float]:
        return self._domain.low, self._domain.high

    @property
    def parameters(self) -> dict[str, float]:
        return {name: value_of(value) for name, value in self._names.items()}

    @property
    def branch_count(self) -> float:
        """The number of monotone branches: an int, or math.inf."""
        return branch_count(self._families)

    @property
    def truncated_at(self) -> int | None:
        """The n of `truncate(n)`, if this map came from one."""
        if self._derivation is None:
            return None
        made = self._derivation
        return made.argument if made.operation == "truncate" else made.parent.truncated_at

    @overload
    def __call__(self, x: float) -> float: ...
    @overload
    def __call__(self, x: ArrayLike) -> Array: ...
    def __call__(self, x: ArrayLike) -> Array | float:
        return pointwise(self._values, x)  # type: ignore[no-any-return]

    def _inside(self, x: Array) -> Array:
        domain = self._domain
        slack = SAME_POINT * domain.scale
        if np.any(outside := ~((x >= domain.low - slack) & (x <= domain.high + slack))):
            raise InputError(f"x = {x[outside][0]:.10g} is outside the map's domain {domain}.")
        return np.clip(x, domain.low, domain.high)

    def _values(self, x: Array) -> Array:
        x = self._inside(x)
        if self._rule is None:
            return self._locator.step(x).values
        values = FLOATS.evaluate(self._rule, x=x)
        undefined = ~np.isfinite(values)
        if undefined.any():
            values[undefined] = self._locator.step(x[undefined]).values
        return np.clip(values, *self.domain)

    def derivative(self, x: ArrayLike) -> Any:
        """The slope at x; at a break, that of the branch to the right."""
        return pointwise(lambda points: self._locator.step(self._inside(points)).slopes, x)

    def truncate(self, n: int) -> IntervalMap:
        """The paper's tau_n: n branches of each infinite family, and a linear onto branch for the rest."""
        n = limits.whole_number(n, "n, the number of branches to keep,", most=limits.FAMILY_BRANCHES)
        return self._derived(truncated(self._families, n), Derivation(self, "truncate", n), f"truncated at n = {n}")

    def iterate(self, m: int) -> IntervalMap:
        """The map applied m times. It must have finitely many branches."""
        m = limits.whole_number(m, "m, the number of iterations,", most=limits.ITERATIONS)
        return self._derived(iterated(self._families, m), Derivation(self, "iterate", m), f"iterate {m}")

    def _derived(self, families: list[Family], derivation: Derivation, remark: str) -> IntervalMap:
        result = copy.copy(self)
        result._derivation, result._rule, result.name = derivation, None, f"{self.name}, {remark}"
        result._adopt(families)
        return result

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the graph of the map, and return the axes."""
        from acim.plotting.maps import plot_map

        return plot_map(self, ax)

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._families, self._domain)

    @cached_property
    def _table(self) -> BranchTable:
        from acim.maps.table import BranchTable

        return BranchTable(self._families, self._domain)

    @property
    def _opaque(self) -> bool:
        """Whether a Python function takes part."""
        return any(family.opaque for family in self._families)

    def _replayed(self, steps: Iterable[Sequence[Any]]) -> IntervalMap:
        """This map after steps such as `_steps` lists."""
        tau = self
        for operation, argument in steps:
            tau = tau.truncate(argument) if operation == "truncate" else tau.iterate(argument)
        return tau

    def _steps(self) -> list[tuple[str, int]]:
        """The truncations and iterations that lead from the map as written to this one."""
        made = self._derivation
        return [] if made is None else [*made.parent._steps(), (made.operation, made.argument)]

    def _definition(self) -> dict[str, Any]:
        """The map as plain data, which `acim.maps.files.from_definition` turns back into it."""
        return {"source": as_text(self._written), "steps": [list(step) for step in self._steps()]}

    def __copy__(self) -> IntervalMap:
        result = object.__new__(IntervalMap)
        result.__dict__.update({**self.__dict__, "_cache": {}})
        for computed in ("_locator", "_table"):
            result.__dict__.pop(computed, None)
        return result

    def __reduce__(self) -> tuple[Any, ...]:
        if self._derivation is not None:
            return getattr(IntervalMap, self._derivation.operation), (
                self._derivation.parent,
                self._derivation.argument,
            )
        return from_written, (self._written,)

    def __repr__(self) -> str:
        count = self.branch_count
        branches = "infinitely many branches" if count == float("inf") else f"{count} branch{'es' * (count != 1)}"
        return f"<IntervalMap {self.name!r} on {self._domain}, {branches}>"

    def _repr_latex_(self) -> str | None:
        from acim.maps.typesetting import map_as_latex

        return map_as_latex(self._families, self._rule, self._domain)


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


def as_text(value: Any) -> Any:
    """Tables and lists with every formula and number in them as a string."""
    if callable(value):
        raise InputError("A map made of Python functions cannot be stored as text. Write its formulas as strings.")
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {key: as_text(item) for key, item in value.items() if item is not None}
    if isinstance(value, Iterable):
        return [as_text(item) for item in value]
    inexact = isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational)
    return to_text(number(exact_fraction(float(value)))) if inexact else str(value)


def require_map(tau: object) -> IntervalMap:
    if not isinstance(tau, IntervalMap):
        raise InputError(f"Expected a map, not {quoted(tau)}. Make one with acim.load_map or acim.IntervalMap.")
    return tau
