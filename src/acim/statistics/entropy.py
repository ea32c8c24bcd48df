"""The topological entropy: the rate at which the laps of the iterates grow in number."""

from __future__ import annotations

from acim.docstrings import verb
from acim.dynamics.hofbauer import entropy_of
from acim.estimate import Estimate
from acim.maps.files import MapSource, Parameters, as_map
from acim.maps.replicates import with_data_error


@verb
def topological_entropy(tau: MapSource, *, parameters: Parameters = None) -> Estimate:
    """The limit of log(the number of monotone pieces of tau^n) / n. For an open map it is that of the survivors.

    It is a number of the whole map and needs no density, so a map with an attracting cycle has one too. It is infinite
    where infinitely many branches cover each other.

    Returns:
        A float with an `error_estimate`.

    Raises:
        NoAnswerError: The map has infinitely many branches, and the entropy is not seen to be infinite.

    Example:
        >>> round(acim.topological_entropy("3.83x(1-x)"), 12)  # the logarithm of the golden mean
        0.48121182506
    """
    core = as_map(tau, parameters).core
    return with_data_error(core, entropy_of(core), lambda replicate: entropy_of(replicate.core))
