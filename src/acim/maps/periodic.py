"""Maps that are applied in turn, as one map on a row of copies of their domain: the sheets.

    S(x, p) = (T_p(x), p + 1 mod L)

The transfer operator of S is the cyclic block form of the product of the phases' operators. So every scheme serves
it as it stands, its statistics are per step, and its branches add up where those of the composed map would multiply.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from acim.branches.derived.sheets import on_sheets
from acim.branches.domain import SAME_POINT
from acim.branches.family import Family
from acim.branches.nests import nests_of
from acim.branches.reading.assembly import assembled
from acim.errors import InputError
from acim.formula.evaluation import FLOATS
from acim.formula.expression import Expr, X, build, cases_in_x, variable
from acim.lanes.recurrence import in_turn
from acim.maps.building import core_of
from acim.maps.core import MapCore
from acim.maps.lifts import is_circle_map, lift_of
from acim.maps.recurrences import system_of

S = TypeVar("S")
T = TypeVar("T")
_LONGEST_COMPOSED, _PROBES = 12, np.array([0.1234, 0.4321, 0.8765])


def each_once(compute: Callable[[S], T], phases: Sequence[S]) -> list[T]:
    """A long word has few letters."""
    keys = [tuple(map(str, each.values())) if isinstance(each, dict) else id(each) for each in phases]
    found: dict[Any, T] = {}
    for key, phase in zip(keys, phases, strict=True):
        if key not in found:
            found[key] = compute(phase)
    return [found[key] for key in keys]


def over_phases(tables: Sequence[Mapping[str, Expr]]) -> dict[str, Expr]:
    """The parameters, with a variable for each that changes."""
    return {
        name: value if all(each[name] is value for each in tables) else variable(f"periodic {name}")
        for name, value in tables[0].items()
    }


def return_map(core: MapCore, phase: int = 0) -> MapCore | None:
    """One whole period from this phase as a plain map, if the phases are smooth circle maps of degree 1."""
    if core.kind or core.steps or core.opaque or not is_circle_map(core) or len(core.phases) > _LONGEST_COMPOSED:
        return None
    lifted, low = X, core.domain.left
    for each in (*core.phases[phase:], *core.phases[:phase]):
        lift = lift_of(each)
        # Only a lift that is smooth on the whole line can be composed without its remainder.
        shifted = FLOATS.evaluate(lift.formula.substitute({X: X + lift.period}) - lift.formula - lift.period, x=_PROBES)
        if cases_in_x(lift.formula) or not np.abs(shifted).max() < SAME_POINT * core.domain.scale:
            return None
        lifted = lift.formula.substitute({X: lifted})
    rule = low + build("mod", lifted - low, lift.period)
    return core_of({"map": rule, "domain": (low, core.domain.sheet.right), "parameters": {}})


def periodic_core(phases: Sequence[MapCore], like: MapCore) -> MapCore:
    """`like` has the definition of the whole."""
    first = phases[0]
    if other := next((each for each in phases if each.domain.ends != first.domain.ends), None):
        raise InputError(f"The domain must not change with the phase, and is {first.domain} and {other.domain}.")
    domain, leaky = first.domain.stacked(len(phases)), any(each.leaky for each in phases)
    system = in_turn(each_once(system_of, phases))
    if system.has_chance or any(nests_of(each.pieces) for each in phases):
        cause = (
            f"A map with a periodic parameter and {'chance' if system.has_chance else 'two indices'} has no branches."
        )
        pieces: tuple[Family, ...] = (
            Family("the map", domain, X, domain.left, domain.right, obstacle=cause, unsplit=True),
        )
    else:
        pieces = assembled(on_sheets([each.pieces for each in phases], domain), domain, from_checked=True, leaky=leaky)
    return replace(
        like,
        domain=domain,
        pieces=pieces,
        parameters=over_phases([each.parameters for each in phases]),
        rule=None,
        leaky=leaky,
        choices=(),
        drawn=any(each.drawn for each in phases),
        noise=next((each.noise for each in phases if each.noise), None),
        phases=tuple(phases),
        recurrence=system,
    )
