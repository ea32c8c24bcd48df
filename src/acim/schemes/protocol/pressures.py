"""What the adaptive schemes share for the pressure: the values that need no matrix, and the checks of the others."""

from __future__ import annotations

import math
from dataclasses import dataclass

from acim.dynamics.system import System
from acim.errors import NoAnswerError
from acim.estimate import Estimate
from acim.maps.functions import UserFunction
from acim.numerics.perron import NothingSurvivesError
from acim.operators.tilting import UNDERFLOW
from acim.operators.transfer import Transfer
from acim.schemes.protocol.scheme import OutOfReachError

_WORST_ERROR = 1e-3


def _obstacle(system: System) -> str | None:
    if not system.transfer.table.uncut.singular or system.transfer.kernel:
        return None
    return "a critical point" if system.has_critical_point else "a point at which a branch is not smooth"


@dataclass
class AdaptivePressures:
    """Each value is refined as far as it can be. An error estimate of 0 marks one that needs no scheme."""

    system: System
    accuracy: float = 1e-15

    def log_eigenvalue(
        self, system: System, tilted: Transfer, power: float, potential: UserFunction | None
    ) -> Estimate:
        """Errors hold a clause that says why it failed."""
        raise NotImplementedError

    def suited_to(self, power: float) -> System:
        """The system whose operator is tilted. It has the same pressure."""
        return self.system.survivors

    def __call__(self, power: float, potential: UserFunction | None = None) -> Estimate:
        neutral, system = self.system.neutral_cycles(), self.suited_to(power)
        if (tilted := system.tilted(power, potential)) is None:
            return Estimate(math.inf, 0.0)
        has_spikes = system.transfer.keeps_mass and (not system.transfer.table.smooth or system.has_chance)
        is_level = power >= 1 and neutral and not system.has_chance  # With chance, a part may contract.
        if potential is None and (is_level or (power == 1 and has_spikes)):
            # A neutral cycle has the pressure 0, and so has a density at t = 1. No measure has more.
            _ = neutral or system.diagnosis
            return Estimate(0.0, 0.0)
        lingers = f"a neutral point x = {system.domain.shown(neutral[0][0], 6)}" if neutral else None
        try:
            found = self.log_eigenvalue(system, tilted, power, potential)
        except NothingSurvivesError:
            if (potential or power != 1) and self(1.0) != -math.inf:
                raise OutOfReachError(UNDERFLOW) from None
            return Estimate(-math.inf, 0.0)
        except NoAnswerError as error:
            obstacle = lingers or _obstacle(system)
            raise OutOfReachError(f"the map has {obstacle}, and {error}" if obstacle else str(error)) from None
        if not found.error_estimate < min(_WORST_ERROR, (found - self.system.neutral_pressure(potential)) / 100):
            raise OutOfReachError(
                f"the map has {lingers}, whose own weight may be the largest" if lingers else "its series do not settle"
            )
        return found

    def cheaper(self) -> AdaptivePressures | None:
        return None

    def of_same_sign(self, power: float) -> Estimate:
        if lingering := self.system.diagnosis.not_expanding:
            raise OutOfReachError(lingering)
        return self(power)
