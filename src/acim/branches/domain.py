"""The interval that a map acts on."""

from dataclasses import dataclass

import numpy as np

from acim.arrays import Array
from acim.formula.evaluation import value_of
from acim.formula.expression import Expr
from acim.memory import cached_property

SAME_POINT = 1e-13
"""Ends this close, relative to the domain, are one point: floats typed for an irrational break differ so."""


@dataclass(frozen=True)
class Domain:
    left: Expr
    right: Expr

    @cached_property
    def low(self) -> float:
        return value_of(self.left)

    @cached_property
    def high(self) -> float:
        return value_of(self.right)

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def scale(self) -> float:
        """The size that rounding errors in a position are relative to."""
        return max(abs(self.low), abs(self.high))

    def grid(self, cells: int) -> Array:
        edges = self.low + self.length * (np.arange(cells + 1) / cells)
        edges[-1] = self.high
        return edges

    def __str__(self) -> str:
        return f"[{self.low:.10g}, {self.high:.10g}]"
