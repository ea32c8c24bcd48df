"""What both methods offer: a discrete transfer operator with its fixed density."""

from dataclasses import dataclass
from typing import Protocol

from acim.arrays import Array
from acim.memory import cached_property
from acim.numerics.charted import Function


class Operator(Protocol):
    size: int
    rounding: float
    eigenvalue: float

    def __hash__(self) -> int: ...
    def apply(self, vector: Array) -> Array: ...
    def integral(self, vector: Array) -> float: ...
    def norm(self, vector: Array) -> float: ...
    def function(self, vector: Array) -> Function: ...
    def solve(self, source: Array, integral: float, start: Array | None = None) -> Array: ...


def after_steps(operator: Operator, vector: Array, steps: int) -> Array:
    for _ in range(steps):
        vector = operator.apply(vector)
    return vector


@dataclass(frozen=True, eq=False)
class Level:
    """One resolution."""

    operator: Operator
    vector: Array

    @cached_property
    def density(self) -> Function:
        return self.operator.function(self.vector)

    def residual(self, stride: int = 1) -> float:
        change = after_steps(self.operator, self.vector, stride)
        change -= self.vector
        return self.operator.norm(change)
