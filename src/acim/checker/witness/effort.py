"""How hard a proof tries. Any effort gives a valid bound; more gives a sharper one."""

import math
from dataclasses import dataclass

_USUAL_BITS = 73


@dataclass(frozen=True)
class Effort:
    accuracy: float
    """What is aimed at for each remainder. The remainder that is proved goes into the bound, whatever it is."""
    parts: int = 1
    """The variation of the residual is bounded on this many parts of each interval."""

    @property
    def bits(self) -> int:
        return math.ceil(-math.log2(self.accuracy))

    def precision(self, degree: int) -> int:
        # Writing a Chebyshev series in powers costs up to 2.6 bits a degree, and squaring it twice that.
        return 256 + 2 * max(self.bits - _USUAL_BITS, 0) + 6 * degree

    def greater(self) -> list["Effort"]:
        """For a stored bound that this effort misses, since the sharpness of a ball depends on a formula's form."""
        return [Effort(self.accuracy / 1e3, 2), Effort(self.accuracy / 1e6, 8)]


USUAL = Effort(1e-22)
