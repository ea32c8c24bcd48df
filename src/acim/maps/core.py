"""The inside of a map, which the packages share."""

from __future__ import annotations

import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from acim.arrays import Array
from acim.branches.domain import SAME_POINT, Domain
from acim.branches.family import Family
from acim.branches.locating import Locator
from acim.errors import InputError
from acim.formula.expression import Expr, exact_fraction, number
from acim.formula.printing import to_text
from acim.memory import Memory, cached_property

if TYPE_CHECKING:
    from acim.branches.stepping import Stepper
    from acim.inverses.table import BranchTable

Step = tuple[str, Any]


@dataclass(frozen=True, eq=False)
class MapCore:
    domain: Domain
    families: tuple[Family, ...]
    parameters: Mapping[str, Expr]
    written: Mapping[str, Any]
    """With the keys of a map file."""
    rule: Expr | None = None
    """The one formula in x that the families were split from, if there is one."""
    found: tuple[str, str] | None = None
    """The ends of the domain, if they were found from a start."""
    steps: tuple[Step, ...] = ()
    """The truncations, iterations and confinements that lead from the map as written to this one."""
    before_last_step: MapCore | None = None
    given: Mapping[str, Any] = field(default_factory=dict)
    """`written` before its Python functions were traced, which holds for other values of the parameters too."""
    origin: str | None = None
    """If there were such functions: whether they were traced or sampled, and why."""
    memory: Memory = field(default_factory=Memory, init=False)

    @cached_property
    def locator(self) -> Locator:
        return Locator(self.families, self.domain)

    @cached_property
    def table(self) -> BranchTable:
        from acim.inverses.table import BranchTable  # Loading a map should not wait for Numba.

        return BranchTable(self.families, self.domain)

    @cached_property
    def stepper(self) -> Stepper | None:
        """None if a Python function or a second index takes part, or the ends of a family are known only as roots."""
        from acim.branches.stepping import stepper_of_families, stepper_of_rule

        by_branch = stepper_of_families(self.families, self.locator)
        if by_branch is None and self.rule is not None:
            return stepper_of_rule(self.domain.as_u(self.domain.in_u(self.rule)), self.domain.low, self.domain.high)
        return by_branch

    @property
    def opaque(self) -> bool:
        """Whether a Python function takes part."""
        return any(family.opaque for family in self.families)

    def inside(self, x: Array) -> Array:
        """A user's points as u, or an error if one is outside the domain by more than rounding."""
        domain, u = self.domain, self.domain.inner(x)
        slack = SAME_POINT * domain.scale
        if np.any(outside := ~((u >= domain.low - slack) & (u <= domain.high + slack))):
            raise InputError(f"x = {x[outside][0]:.10g} is outside the map's domain {domain}.")
        return np.asarray(np.clip(u, domain.low, domain.high))

    def require_finite(self, what: str) -> None:
        if self.domain.infinite:
            raise InputError(f"{what} needs a finite domain, and this map's is {self.domain}.")

    def definition(self) -> dict[str, Any]:
        """The map as plain data, which `acim.maps.files.from_definition` turns back into it."""
        source = {key: value for key, value in self.written.items() if key != "start"}
        if self.found is not None:  # A later release might find another interval.
            source["domain" if "map" in source else "restricted_to"] = self.found
        elif "points" in source:
            source["domain"] = [to_text(end) for end in (self.domain.left, self.domain.right)]
        return {"source": as_text(source), "steps": [list(step) for step in self.steps]}

    @property
    def needs_version_3(self) -> bool:
        """Whether the older formats cannot hold its definition."""
        return self.changes_domain or "points" in self.written or bool(self.locator.nests)

    @property
    def changes_domain(self) -> bool:
        """Whether it is held on another interval than the one that it was written on."""
        cut_down = self.found is not None and "map" not in self.written
        return self.domain.infinite or cut_down or any(operation == "confine" for operation, _ in self.steps)


def as_text(value: Any) -> Any:
    """Tables and lists with every formula and number in them as a string."""
    if callable(value):
        raise InputError(
            "A map made of Python functions cannot be stored as text unless they can be traced. Write its formulas as "
            "strings."
        )
    if isinstance(value, str):
        return value
    if isinstance(value, Mapping):
        return {key: as_text(item) for key, item in value.items() if item is not None}
    if isinstance(value, Iterable):
        return [as_text(item) for item in value]
    inexact = isinstance(value, numbers.Real) and not isinstance(value, numbers.Rational) and math.isfinite(value)
    return to_text(number(exact_fraction(float(value)))) if inexact else str(value)
