"""The density of a circle diffeomorphism, by the weighted Birkhoff average of Das and Yorke.

Its transfer operator has no gap, so (I - P) f = 0 cannot be solved for. The Fourier coefficients of f are instead the
weighted averages of exp(-2 pi i k x) along an orbit; `dynamics/weighted_birkhoff.py` has them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NoReturn

from acim.dynamics.system import System
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.functions import UserFunction
from acim.operators.perturbation import Perturbation
from acim.schemes.collocation.operator import CollocationOperator
from acim.schemes.collocation.scheme import CollocationLadder
from acim.schemes.protocol.discretisation import Rung
from acim.schemes.protocol.estimating import Resolutions
from acim.schemes.protocol.fluctuations import Fluctuation
from acim.schemes.protocol.ladder import Ladder
from acim.schemes.protocol.scheme import FromPressure, InapplicableError, OutOfReachError, Target

_SMOOTH = 1e-6
"""A larger error shows a conjugacy that is not smooth, or a rotation number too near a fraction."""


@dataclass(frozen=True, eq=False)
class QuasiperiodicLadder(CollocationLadder):
    """It has one rung, whose error comes from comparing orbits."""

    settles_doubts: ClassVar[bool] = True

    def _fluctuations(self, observable: UserFunction) -> Resolutions[Fluctuation]:
        raise OutOfReachError(
            "The map is conjugate to a rotation, so its correlations never decay, and the transfer operator cannot "
            "sum them. The method 'orbit' gives them."
        )

    def spectra(self) -> None:
        """Its eigenvalues are dense on the unit circle."""

    def response(self, perturbation: Perturbation) -> NoReturn:
        raise NoAnswerError("the map is conjugate to a rotation, and locks at parameters as near as one likes")


class WeightedBirkhoff:
    def density(self, system: System, target: Target[Ladder]) -> Ladder:
        if not system.is_quasiperiodic:
            raise InapplicableError("the map does not turn a circle as an irrational rotation does")
        function, error = system.quasiperiodic_density(target.tol and min(target.tol, _SMOOTH))
        if error > _SMOOTH:
            raise OutOfReachError("the map is not smoothly conjugate to a rotation, or is too nearly locked")
        operator = CollocationOperator(system.transfer, function.edges, function.degree + 1)
        reason = "the map is conjugate to a rotation, and weighted averages along its orbits converged"
        return QuasiperiodicLadder(system, [Rung(operator, function.coefficients.ravel())], error, reason)

    def from_pressure(self, system: System, number: FromPressure, target: Target[Estimate]) -> Estimate:
        raise InapplicableError("orbits give no pressure")
