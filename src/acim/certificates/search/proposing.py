"""Choosing a witness, and the effort that suits it. No bound rests on this file."""

import numpy as np

from acim.certificates.search.iterative_refinement import polished
from acim.checker import UnprovedError
from acim.checker.operator.tails import Tail
from acim.checker.theorems.setting import FLOAT_DIGITS, Setting
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.dynamics.system import System
from acim.errors import NoAnswerError
from acim.formula.balls import UnboundedError
from acim.formula.evaluation import working_precision
from acim.maps.core import MapCore
from acim.numerics import series
from acim.numerics.piecewise import Piecewise
from acim.schemes.choosing import DensityQuestion

_SPARE_DIGITS = 8
"""So that the mean of a large observable has its digits too."""
_MOST_GAIN = 1e70
_BELOW_TARGET = 1000
_ROUGH, _ROUGH_MEMBERS = Effort(1e-9), 512


def _from_floats(core: MapCore, setting: Setting) -> Witness:
    """The Chebyshev density on [0, 1], with one piece for the far members of each family."""
    if isinstance(found := DensityQuestion(System(core)).adaptively(None), NoAnswerError):
        raise UnprovedError("witness", f"The Chebyshev method fails: {found}.")
    best, domain = found.density.plain, core.domain
    edges = np.append(np.unique(np.clip((best.edges[:-1] - domain.low) / domain.length, 0, 1 - 1e-15)), 1.0)
    for tail in (term for term in setting.terms if isinstance(term, Tail)):
        for rest in (term for term in tail.peeled(_ROUGH_MEMBERS) if isinstance(term, Tail)):
            low, high = sorted(abs(setting.mirrored - float(end)) for end in rest.ends[:2])
            edges = np.union1d(edges[(edges < low - 1e-12) | (edges > high + 1e-12)], [0.0, 1.0])
    places = edges[:-1, None] + np.diff(edges)[:, None] * (1 + series.interior_nodes(best.degree + 1)) / 2
    values = best(domain.low + domain.length * places) * domain.length
    return Witness.of(Piecewise(edges, values @ series.interior_transform(best.degree + 1)))


def _target(digits: int | None, gain: float) -> float:
    return 10.0 ** -max(FLOAT_DIGITS - 1, 0 if digits is None else digits + _SPARE_DIGITS) / gain


def target_for(digits: int | None) -> float:
    """For the error of a number that is to be enclosed to so many digits, or else in floats."""
    return _target(max(digits or 0, FLOAT_DIGITS - 4), 1)


def finest_accuracy(digits: int | None) -> float:
    """No proposal for so many digits asks for as much."""
    return target_for(digits) / _MOST_GAIN / _BELOW_TARGET / 10


def proposed(core: MapCore, setting: Setting, digits: int | None) -> tuple[Witness, Effort]:
    if setting.gain > _MOST_GAIN:
        raise UnprovedError("constants", "They are too large for any witness: the map expands or mixes too weakly.")
    target = _target(digits, setting.gain)
    with working_precision(setting.precision):
        if any(isinstance(term, Tail) and term.has_many_heights for term in setting.terms):
            return _from_floats(core.without_iterates[0], setting), _ROUGH
        try:
            witness, reached = polished(setting.terms, target)
        except (UnboundedError, RuntimeError):
            raise UnprovedError("witness", "The density could not be solved for in raised precision.") from None
    return witness.fresh(setting.mirrored), Effort(min(max(target, reached) / _BELOW_TARGET, _ROUGH.accuracy))
