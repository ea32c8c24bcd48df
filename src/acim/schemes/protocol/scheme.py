"""What a scheme offers: a density on a ladder of resolutions, and whatever follows from the pressure."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

from acim.dynamics.system import System
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.functions import UserFunction
from acim.schemes.protocol.ladder import Ladder

T = TypeVar("T")


class OutOfReachError(NoAnswerError):
    """One scheme fails, and another may be tried. The message is a clause that says why."""


class InapplicableError(OutOfReachError):
    """It was not even tried, so another scheme's failure says more."""


class SlowMixingError(OutOfReachError):
    """Details far finer than any grid decide where the mass goes."""


@dataclass(frozen=True)
class Target(Generic[T]):
    tol: float | None
    bins: int | None = None
    yardstick: Callable[[float | None], T | OutOfReachError] = lambda _: InapplicableError("none was asked for")
    """From a tolerance to the answer of the adaptive schemes, by which a grid measures its own error."""


class Pressures(Protocol):
    """The logarithm of the top eigenvalue of the tilted operator, at one resolution or at the best."""

    accuracy: float
    """To which it makes sense to solve an equation in t."""

    def __call__(self, power: float, potential: UserFunction | None = None) -> Estimate: ...
    def of_same_sign(self, power: float) -> Estimate:
        """A number with the sign of the pressure, which may be far cheaper beside a neutral point."""

    def cheaper(self) -> Pressures | None:
        """The same to fewer digits, if that saves much of the time."""


@dataclass(frozen=True)
class Hardness:
    """What the dynamics says of a number that a fixed resolution gives."""

    order: Callable[[float], float]
    """From the value to the power of the resolution that its error falls with, at best."""
    hidden: Callable[[float, int], float] | None
    """With a critical point: from the value and the cells to the error that may hide even where grids agree."""
    least: float = -math.inf
    """The true value is known to be no less. One below it says by what margin the two are equal."""


@dataclass(frozen=True)
class FromPressure:
    """A number as a formula in the pressure."""

    formula: Callable[[Pressures], Estimate]
    hardness: Callable[[], Hardness]


class Scheme(Protocol):
    """Both methods raise `OutOfReachError` where another scheme may do."""

    def density(self, system: System, target: Target[Ladder]) -> Ladder: ...
    def from_pressure(self, system: System, number: FromPressure, target: Target[Estimate]) -> Estimate: ...
