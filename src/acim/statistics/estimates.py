"""Numbers and arrays that carry an error estimate, and how that estimate is made."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from acim.arrays import Array, Values
from acim.density.grids import coarser_levels, ladder, remaining_change, yardstick_cells
from acim.density.levels import Level
from acim.density.solving import Solution
from acim.maps.functions import UserFunction


class Estimate(float):
    """A float with an `error_estimate`."""

    error_estimate: float

    def __new__(cls, value: float, error_estimate: float) -> Estimate:
        estimate = super().__new__(cls, value)
        estimate.error_estimate = float(error_estimate)
        return estimate

    def __reduce__(self) -> tuple[Any, ...]:
        return Estimate, (float(self), self.error_estimate)

    def __repr__(self) -> str:
        return f"{float(self)!r} (error estimate {self.error_estimate:.1e})"

    def __str__(self) -> str:
        return repr(float(self))


@dataclass(frozen=True, eq=False, repr=False)
class Estimates(NDArrayOperatorsMixin):
    """An array of `values` with an `error_estimate` for each. NumPy takes it as the array of values."""

    values: Values
    error_estimate: Array

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Values:
        return np.array(self.values, dtype=dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(each, Estimates) for each in options.get("out", ())):
            return NotImplemented
        return getattr(ufunc, method)(
            *(each.values if isinstance(each, Estimates) else each for each in inputs), **options
        )

    def __len__(self) -> int:
        return len(self.values)

    def __iter__(self) -> Iterator[Any]:
        return iter(self.values)

    def __getitem__(self, key: Any) -> Any:
        return self.values[key]

    def __repr__(self) -> str:
        values = np.array2string(self.values, precision=12, threshold=12)
        return f"{values} (error estimates up to {self.error_estimate.max():.1e})"


def comparison_levels(solution: Solution) -> list[Level]:
    """Resolutions to compare, ending with the solution's own. A lone Ulam grid gets others added."""
    if len(solution.levels) == 1:
        tau, own = solution.density.map, solution.levels[0]
        if (finer := yardstick_cells(own.operator.size)) is None:
            solution.levels[:0] = coarser_levels(tau, own.operator.size, own.density)
        else:
            solution.levels[:0] = ladder(tau, finer, own.density)[1:]
    return solution.levels


def discretisation_error(solution: Solution, values: Sequence[float]) -> float:
    """The error of the last of a statistic's values at the comparison levels."""
    changes = np.abs(np.diff(values)).tolist()
    if len(changes) == 1:
        return float(2 * changes[0])
    return remaining_change(changes, solution.diagnosis.mass_order) + float(changes[-1])


def spread(observable: UserFunction) -> float:
    """How much an L1 error in the density can move the mean: the range, with singular points averaged out."""
    return float(np.ptp(observable.piecewise.cell_means(observable.domain.grid(4096))))
