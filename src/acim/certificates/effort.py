"""How hard a proof tries. Any effort gives a valid bound; more gives a sharper one."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Effort:
    accuracy: float
    """What is aimed at for each remainder. The remainder that is proved goes into the bound, whatever it is."""
    parts: int
    """Each interval on which the residual can be bounded is cut into this many."""


USUAL = Effort(1e-22, 1)
GREATER = (Effort(1e-25, 2), Effort(1e-28, 8))
"""For a stored bound that the usual effort misses, since the sharpness of a ball depends on a formula's form."""
