"""Searching for advice, and handing it to the checker."""

from __future__ import annotations

from acim.certificates.certificate import Certificate, prove, read_digits
from acim.certificates.noisy import certify_noisy
from acim.certificates.search.choosing import best_setting, check_formulas
from acim.certificates.search.proposing import proposed
from acim.certificates.survivors import certify_open
from acim.checker import UnprovedError
from acim.density.result import Density
from acim.density.solving import invariant_density
from acim.docstrings import verb
from acim.dynamics.diagnosis import diagnose
from acim.maps.core import MapCore
from acim.maps.files import MapSource, Parameters
from acim.measures.subjects import map_of


def _check_expands(core: MapCore) -> None:
    """In floats, for a plain refusal."""
    for part in core.without_iterates[0].maps:
        if (reason := diagnose(part.without_iterates[0]).not_expanding) is not None:
            whose = "of one of the random map's parts " if core.choices else ""
            raise UnprovedError("expansion", f"No iterate {whose}expands, since {reason}.")


@verb
def certify(density: Density | MapSource, *, parameters: Parameters = None, digits: int | None = None) -> Certificate:
    """Prove a bound on the L1 distance from a computed density to the map's true one.

    The map must be given by formulas. Its branches are convex and rise from the bottom of the domain, or they are
    analytic and some iterate expands; infinitely many of those must be onto. So must all those of a random map,
    whose probabilities must be constant. With wrapped Gaussian noise, any finitely many formulas will do.

    For an open map with analytic onto branches, it proves the dimension and the escape rate in the place of a density.

    Args:
        density: A `Density`. A map or a MAP stands for its best one.
        digits: If given, the exponent, means and other numbers are enclosed by decimals that are at most
            10^-digits apart.

    Returns:
        A `Certificate`.

    Raises:
        NoAnswerError: A step cannot be proved; the message names it.

    Example:
        >>> low, high = acim.certify("lanford", digits=20).lyapunov_exponent()
        >>> print(low, high)
        0.6576617800065976775415 0.6576617800065976775416
    """
    tau = map_of(density, parameters)
    check_formulas(tau.core)
    digits = read_digits(tau.core, digits)
    if tau.core.noise:
        return certify_noisy(tau, density if isinstance(density, Density) else None, digits)
    if tau.core.leaky:
        return certify_open(tau, digits)
    if tau.core.choices:  # Its density can take long, and most random maps are out of scope.
        _check_expands(tau.core)
        best_setting(tau.core, digits)
    function = (density if isinstance(density, Density) else invariant_density(tau)).core.function.plain
    _check_expands(tau.core)
    setting = best_setting(tau.core, digits)
    return prove(tau, function, *proposed(tau.core, setting, digits), setting.theorem.name, digits)
