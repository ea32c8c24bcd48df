"""A number that carries an error estimate."""

from __future__ import annotations

from typing import Any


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
