"""A map as written, to a system in which some parameters have a value for each lane."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from acim.arrays import Array
from acim.branches.reading.written import read_pair
from acim.errors import InputError
from acim.formula.evaluation import FLOATS
from acim.formula.expression import Expr, variable
from acim.formula.text.reading import read_formula, reading
from acim.lanes.recurrence import Recurrence, chosen_among, in_turn
from acim.maps.as_formulas import with_own_parameters
from acim.maps.core import Step
from acim.maps.interval_map import replayed
from acim.maps.laws import OpenShapeError, phases_of
from acim.maps.open_rules import TRIALS, NeedsBranchesError, OpenRule
from acim.maps.periodic import each_once, over_phases
from acim.maps.recurrences import system_of
from acim.maps.systems import boundary_between, noise_as_written


@dataclass(frozen=True)
class OpenSystem:
    system: Recurrence
    start: Expr | None
    names: Mapping[str, Expr]
    """Every parameter, as a constant or as a formula in the open ones."""


def variable_of(parameter: str) -> str:
    """A parameter may be called i or y, as the package's own variables are."""
    return f"parameter {parameter}"


class _RecurrenceReader(OpenRule):
    def __init__(self, written: Mapping[str, Any], values: Mapping[str, Array]) -> None:
        self.values, lanes = values, np.linspace(0, len(next(iter(values.values()))) - 1, TRIALS).astype(int)
        super().__init__(
            with_own_parameters(written),
            {name: variable(variable_of(name)) for name in values},
            {variable_of(name): each[lanes] for name, each in values.items()},
        )

    def _of_choices(self) -> Recurrence:
        parts, written = [], self.written
        for position, table in enumerate(written["choice"], 1):
            own = {key: written[key] for key in written.keys() & {"domain"}} | dict(table)
            own["parameters"] = {**written["parameters"], **table.get("parameters", {})}
            shared = {name: each for name, each in self.values.items() if name not in table.get("parameters", {})}
            with reading(f"Map {position}"):
                if table.get("steps") or "choice" in own or len(phases_of(own["parameters"])) > 1:
                    raise NeedsBranchesError
                parts.append(_RecurrenceReader(own, shared).plain() if shared else system_of(replayed(own, ()).core))
        chances = [self.formula(table["probability"], "A probability") for table in written["choice"]]
        found = np.array([FLOATS.evaluate(each, **self.trials) for each in chances])
        if not (found >= -1e-13).all() or not np.allclose(found.sum(axis=0), 1, rtol=0, atol=1e-13):
            raise NeedsBranchesError  # Loading says what is wrong, and at which values.
        return chosen_among(parts, chances)

    def plain(self) -> Recurrence:
        """Without holes and noise."""
        if "restricted_to" in self.written:
            raise NeedsBranchesError
        return self._of_choices() if "choice" in self.written else self.system()

    def _after(self, system: Recurrence, operation: str, argument: Any) -> Recurrence:
        if operation == "iterate":
            return system.iterated(argument)
        if operation == "hole":
            with reading("The hole"):
                return system.with_hole(*map(self.end, read_pair(argument, "A hole")))
        if operation != "noise":
            raise NeedsBranchesError
        size, kind, boundary = noise_as_written(argument)
        with reading("The size of the noise"):
            size = read_formula(size, self.names)
        if (least := np.min(self.at_trials(size))) < 0:
            raise InputError(f"The size of the noise must be positive, or 0 for none, not {least:g}.")
        return system.with_noise(size, kind, boundary_between(system.low, system.high, boundary))

    def whole(self, steps: Sequence[Step]) -> OpenSystem:
        own = [("hole", hole) for hole in self.written.get("holes", ())]
        own += [("noise", self.written["noise"])] if "noise" in self.written else []
        system = self.plain()
        for operation, argument in (*own, *steps):
            system = self._after(system, operation, argument)
        return OpenSystem(system, self.start, self.names)


def open_system(written: Mapping[str, Any], steps: Sequence[Step], values: Mapping[str, Array]) -> OpenSystem | None:
    """`values` has some of those that each open parameter will take, a lane at a time.

    None if the map is not a few formulas: if it has points, a family or a truncation.
    """
    if len(tables := phases_of(written["parameters"])) > 1 and any(operation == "iterate" for operation, _ in steps):
        return None
    try:
        phases = each_once(lambda own: _RecurrenceReader({**written, "parameters": own}, values).whole(steps), tables)
    except (NeedsBranchesError, OpenShapeError):
        return None
    names = over_phases([each.names for each in phases])
    return OpenSystem(in_turn([each.system for each in phases]), phases[0].start, names)
