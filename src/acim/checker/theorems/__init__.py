"""The theorems, one to a file. Each turns a bound on the residual of a witness into a bound on its error."""

from typing import Protocol

from acim.checker.operator.residual import Residual
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import Ball


class Theorem(Protocol):
    """One that exists has had its hypotheses proved, so the map has exactly one invariant density f*."""

    @property
    def name(self) -> str: ...

    @property
    def constants(self) -> dict[str, tuple[Ball, Ball]]:
        """For each, the number that is used, and a ball that holds the least one that would do."""

    @property
    def ceiling(self) -> Ball:
        """A bound on sup f*."""

    def distance(self, residual: Residual, witness: Witness) -> Ball:
        """A bound on the L1 distance from the witness to f* times the witness's integral."""
