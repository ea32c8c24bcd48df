"""The loaded map against the one that the checker read.

No bound rests on this. It keeps `certificate.map` from being another map than the one that is proved.
"""

from collections.abc import Iterable, Sequence

import numpy as np

from acim.branches.family import Family
from acim.checker import UnprovedError
from acim.checker.definition.model import Definition
from acim.formula.evaluation import floats, value_of
from acim.formula.expression import INDICES, Expr
from acim.maps.core import MapCore

_PLACES, _ROUNDING = (0.2718281, 0.7236067), 1e-11


def _two_readings(what: str) -> UnprovedError:
    return UnprovedError("formula", f"The text of {what} has two readings. Write it as bare text, with brackets.")


def _differ(first: Iterable[float], second: Iterable[Expr]) -> bool:
    return not np.allclose(list(first), list(map(value_of, second)), rtol=_ROUNDING, atol=0)


def check_same_numbers(core: MapCore, definition: Definition) -> None:
    """Those that the test of the advice does not meet."""
    names = [name for name in core.parameters if name in definition.parameters]
    if _differ((value_of(core.parameters[name]) for name in names), map(definition.parameters.__getitem__, names)):
        raise _two_readings("a parameter")
    if core.noise and definition.noise and _differ([core.noise.size], [definition.noise.size]):
        raise _two_readings("the noise")
    loaded, read = [each.probability for each in core.choices], [chance for chance, _ in definition.choices]
    if read and not any(each.variables for each in (*loaded, *read)):
        read = [each for each in read if value_of(each) > 0]
        if len(read) != max(len(loaded), 1) or (loaded and _differ(map(value_of, loaded), read)):
            raise _two_readings("a probability")


def check_same_values(families: Sequence[Family], definition: Definition) -> None:
    """At two points of the first members of each. Under noise, values count modulo the length of the domain."""
    for family in (each for each in families if not each.replaces_tail):
        (position, indices), domain = family.owner, family.domain
        if position >= len(definition.branches):
            raise _two_readings("the map")
        written = definition.branches[position].formula.substitute(dict(zip(INDICES, indices, strict=False)))
        if written is not family.formula:
            gaps = floats(family.head.at(written - family.formula, _PLACES)) / domain.length
            if np.any(np.abs(gaps - np.round(gaps) if definition.noise else gaps) > _ROUNDING):
                raise _two_readings(family.name)
