"""The pressure as the logarithm of the top eigenvalue of a grid's matrix. It needs no smooth eigenfunction."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from acim.dynamics.system import System
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.functions import UserFunction
from acim.numerics.perron import NOTHING, as_linear_operator, largest_real
from acim.operators.tilting import LEAST_EIGENVALUE, UNDERFLOW
from acim.operators.transfer import Transfer
from acim.schemes.protocol.scheme import OutOfReachError
from acim.ulam.operator import UlamOperator
from acim.ulam.solver import Apply, between_sweeps

_ROUNDINGS = 16
_CLEAR = 1.0
"""So far below a neutral cycle's own pressure, no finer grid is expected to rise above it."""


def _log_top_eigenvalue(apply: Apply, cells: int) -> Estimate:
    if not np.isfinite(apply(np.ones(cells))).all():
        raise OutOfReachError(UNDERFLOW)
    try:
        value, vector = largest_real(as_linear_operator(cells, apply))
    except NoAnswerError as error:
        raise OutOfReachError(str(error)) from None
    if not value > LEAST_EIGENVALUE:
        return Estimate(-math.inf, 0.0)
    # The true eigenvector is not negative. Where rounding made the eigenvalue, its vector is not either.
    vector = np.abs(vector)
    return Estimate(math.log(value), np.abs(apply(vector) / value - vector).sum() / vector.sum())


@dataclass
class GridPressures:
    """Each value has only the errors that a finer grid would not lower."""

    system: System
    discretised: Callable[[Transfer, int], UlamOperator]
    cells: int
    accuracy: float = 1e-10

    @np.errstate(over="ignore", invalid="ignore")
    def _on_side_of(self, level: float | None, power: float, potential: UserFunction | None) -> Estimate:
        """With a level it is only on the same side of that, which is far cheaper to tell beside a neutral point.

        It then counts each passage by that point as one step.
        """
        if (tilted := self.system.tilted(power, potential)) is None:
            return Estimate(math.inf, 0.0)
        operator, shift = self.discretised(tilted, self.cells), tilted.log_scale
        apply: Apply = operator.apply
        if level is not None:
            operator.eigenvalue, shift = max(float(np.exp(level - shift)), LEAST_EIGENVALUE), level
            if not (part := operator.widest_part * (1 / operator.eigenvalue)).diagonal().max() < 1:
                return Estimate(math.inf, 0.0)
            apply = between_sweeps(apply, part)
        found, is_plain = _log_top_eigenvalue(apply, self.cells), power == 1 and potential is None
        if found == -math.inf or (is_plain and found < math.log(NOTHING)):
            if not is_plain and level is None and self._on_side_of(None, 1.0, None) > -math.inf:
                raise OutOfReachError(UNDERFLOW)
            return Estimate(-math.inf, 0.0)
        rounding = _ROUNDINGS * (operator.rounding + tilted.error) * max(abs(power), 1)
        return Estimate(found + shift, found.error_estimate + rounding + 2 * tilted.far_error / math.exp(found))

    def __call__(self, power: float, potential: UserFunction | None = None) -> Estimate:
        """Below the pressure of the neutral cycles, it only says by what margin the true one equals that."""
        least = self.system.neutral_pressure(potential)
        if least > -math.inf and (margin := self._on_side_of(least, power, potential)) < least:
            return margin if margin > least - _CLEAR else Estimate(least - _CLEAR, 0.0)
        return self._on_side_of(None, power, potential)

    def cheaper(self) -> None:
        return None

    def of_same_sign(self, power: float) -> Estimate:
        return self._on_side_of(0.0 if self.system.neutral_cycles() else None, power, None)
