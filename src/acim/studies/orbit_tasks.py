"""The work that a worker does by orbits: a tile of a plane, or some rows of a quick diagram."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acim import limits
from acim.arrays import EPSILON, Array, Integers, Seed, Values, random_generator
from acim.branches.reading.written import read_start
from acim.errors import AcimError, InputError, quoted, suggestion
from acim.estimate import Estimate
from acim.formula.expression import Expr, X, variable
from acim.formula.text.reading import read_formula, reading, require_steady
from acim.lanes.ensemble import Ensemble, seeded_keys, uniform_of
from acim.lanes.kernel import mixed
from acim.lanes.recurrence import Recurrence
from acim.maps.recurrences import system_of
from acim.orbits.attractors import Group, groups_of
from acim.orbits.fates import Fates, fates_of
from acim.orbits.open_parameters import OpenSystem, open_system, variable_of
from acim.output import describe_values
from acim.schemes.settings import LEAST_STEPS, METHODS, read_seed
from acim.studies.bifurcation_rows import bands_of_orbit, row_of_attractors
from acim.studies.planes import ESCAPES, FAILED, STAYS, Tile
from acim.studies.sweep_rows import PERIOD, SweepRow, SweepTask, only_spelling_errors

ALL_ESCAPE = "Every orbit escapes: it leaves the domain, runs off to infinity, or comes where the map is undefined."
_LOST = "A step of some orbits underflows or loses all its digits, so their error estimates are infinite."
_LINGERS = "The orbits linger, as near a neutral point, so their averages converge slowly."
_NO_CYCLE = "Its orbits come to no cycle."
_DEFAULT_STEPS = {1: 2**19, 2: 10_000}
"""By the number of parameters."""
_STARTS = 16
"""The orbits for each value of a diagram."""
_SHADING_STEPS = 4096
_SAMPLES = 1024


@dataclass(frozen=True)
class OrbitSettings:
    steps: int
    seed: int


def read_orbit_settings(
    parameters: int, method: object, bins: object, tol: object, steps: object, seed: Seed
) -> OrbitSettings | None:
    """None unless the work goes by orbits."""
    name = method.strip().lower() if isinstance(method, str) else method
    if name not in (known := list(dict.fromkeys([*METHODS, "orbit"]))):
        raise InputError(
            f"Unknown method {quoted(method)}.{suggestion(str(name), known)} The methods: {', '.join(known)}."
        )
    if not (name == "orbit" or parameters == 2 or steps is not None or (seed is not None and name != "auto")):
        return None
    if name not in ("auto", "orbit") or bins is not None or tol is not None:
        cause = "Two parameters go by orbits" if parameters == 2 else "steps, seed and method='orbit' go by orbits"
        raise InputError(f"{cause}, which take no bins, no tol and no other method. More steps give more digits.")
    return orbit_settings(parameters, steps, seed)


def orbit_settings(parameters: int, steps: object, seed: Seed) -> OrbitSettings:
    count = _DEFAULT_STEPS[parameters] if steps is None else steps
    return OrbitSettings(
        limits.whole_number(count, "steps", least=LEAST_STEPS, most=limits.STEPS_AT_POINT),
        read_seed(seed),
    )


@dataclass(frozen=True)
class Bundle(SweepRow):
    """What a worker hands back in the place of one row."""

    rows: Sequence[SweepRow] = ()
    tile: Tile | None = None


@dataclass(frozen=True)
class OrbitTask(SweepTask):
    orbits: OrbitSettings = field(kw_only=True)
    grid: dict[str, list[float]] = field(kw_only=True)

    def marks(self) -> dict[str, Any]:
        return {"settings": {"method": "orbit", **vars(self.orbits)}}

    def opened(self, points: Array | None = None) -> OpenSystem | None:
        """`points` has a row for each parameter. Without them it is for points from all over the grid."""
        if points is None:
            generator = random_generator(0)
            points = np.array([generator.choice(values, _SAMPLES) for values in self.grid.values()])
        return open_system(self.written, self.steps, dict(zip(self.varied, points, strict=True)))

    def check(self, grid: Mapping[str, list[float]]) -> None:
        for name in self.statistics:
            if name not in ("lyapunov", PERIOD, "rotation") and not name.startswith("mean:"):
                raise InputError(
                    f"Orbits give lyapunov, period, rotation and mean:FORMULA here, and not {quoted(name)}. "
                    "acim.sweep gives the others, over any number of parameters."
                )
        if not self.statistics and len(grid) == 2:
            raise InputError("A plane needs a statistic, such as lyapunov.")
        if (opened := self.opened()) is not None:
            self._observables(opened.system, opened.names)
            return
        with only_spelling_errors():
            self.map_at([values[0] for values in grid.values()])

    def _observables(self, system: Recurrence, names: Mapping[str, Expr]) -> list[Expr]:
        if "rotation" in self.statistics and system.circle is None:
            raise InputError("The rotation number needs a circle map: a formula such as '... mod 1' on [0, 1].")
        with reading("The observable"):
            means = [name.partition(":")[2] for name in self.statistics if name.startswith("mean:")]
            found = [read_formula(text, {"x": X, **names}) for text in means]
            for formula in found:
                require_steady(formula, X, *(variable(variable_of(name)) for name in self.varied))
        return found

    def _keys(self, points: Array, copies: int) -> Values:
        """They follow from the values, so that a point gets the same result in any grid."""
        keys = np.tile(seeded_keys(self.orbits.seed, copies), points.shape[1])
        for values in points:
            keys = mixed(keys ^ np.repeat(values + 0.0, copies).view(np.uint64))
        return keys

    def _started(self, ensemble: Ensemble, start: Array | None, copies: int) -> Ensemble:
        """Without a start, every point has the same places in its domain, so that basins show as regions."""
        if start is None:
            fractions = (np.arange(copies) + uniform_of(seeded_keys(self.orbits.seed, copies))) / copies
            start = ensemble.at_fractions(np.tile(fractions, len(ensemble) // copies))
        else:
            start = np.where(start == 0, np.where(ensemble.high > 0, EPSILON, -EPSILON), start)
        ensemble.x = np.where((start >= ensemble.low) & (start <= ensemble.high), start, np.nan)
        return ensemble

    def _ensembles(self, points: Array, copies: int) -> Iterator[tuple[Integers, Ensemble | str]]:
        """Some points, with `copies` lanes for each, or with the reason why they have no map."""
        drift = "rotation" in self.statistics
        if (opened := self.opened(points)) is not None:
            values = {
                variable_of(name): np.repeat(each, copies) for name, each in zip(self.varied, points, strict=True)
            }
            observables = self._observables(opened.system, opened.names)
            ensemble = Ensemble(opened.system, self._keys(points, copies), observables, values, displacement=drift)
            start = None if opened.start is None else ensemble.values_of(opened.start)
            yield np.arange(points.shape[1]), self._started(ensemble, start, copies)
            return
        for place, point in enumerate(points.T):
            try:
                core = self.map_at(point.tolist()).core
                observables = self._observables(system := system_of(core), core.parameters)
            except AcimError as error:
                yield np.array([place]), str(error)
                continue
            ensemble = Ensemble(system, self._keys(point[:, None], copies), observables, displacement=drift)
            start = (
                np.full(copies, read_start(self.written["start"], core.parameters)) if "start" in self.written else None
            )
            yield np.array([place]), self._started(ensemble, start, copies)

    def _in_order(self, means: Array, errors: Array, periods: Array) -> list[tuple[Any, Any]]:
        """Each statistic with its error estimate, from the rows of `Fates`."""
        own = {"lyapunov": (means[0], errors[0]), "rotation": (means[1], errors[1]), PERIOD: (periods, 0 * periods)}
        observed = zip(means[2:], errors[2:], strict=True)
        return [own.get(name) or next(observed) for name in self.statistics]


@dataclass(frozen=True)
class PlaneTask(OrbitTask):
    def marks(self) -> dict[str, Any]:
        return super().marks() | {"plane": True}

    def _row(self, values: tuple[float, ...], notes: list[str]) -> Bundle:
        """`values` are the first place and the one after the last, in the grid of each parameter."""
        spans = values[:2], values[2:]
        sides = [each[int(first) : int(last)] for each, (first, last) in zip(self.grid.values(), spans, strict=True)]
        points = np.array(np.meshgrid(*sides, indexing="ij")).reshape(2, -1)
        numbers = np.full((1 + 2 * len(self.statistics), points.shape[1]), np.nan)
        for places, ensemble in self._ensembles(points, 1):
            if isinstance(ensemble, str):
                numbers[0, places] = FAILED
                notes.append(f"At {describe_values(self.varied, points[:, places[0]])}: {ensemble}")
                continue
            fates = fates_of(ensemble, self.orbits.steps)
            found = self._in_order(fates.means, fates.errors, np.where(fates.escaped, np.nan, fates.periods))
            numbers[0, places] = np.where(fates.escaped, ESCAPES, STAYS)
            numbers[1:, places] = np.reshape(found, (-1, len(places)))
            if (fates.lost & ~fates.escaped).any():
                notes.append(_LOST)
            for name, (value, _) in zip(self.statistics, found, strict=True):
                if (np.isnan(value) & ~fates.escaped).any():
                    notes.append(f"The statistic {quoted(name)} is undefined on some orbits, and is NaN there.")
        return Bundle(values, tile=Tile(sides, numbers.reshape(-1, *map(len, sides)), list(dict.fromkeys(notes))))


@dataclass(frozen=True)
class DiagramTask(OrbitTask):
    def marks(self) -> dict[str, Any]:
        return super().marks() | {"cells": self.cells, "attractors": True}

    def _entry(self, group: Group) -> dict[str, Any]:
        found = self._in_order(group.means, group.errors, np.array(float(group.period)))
        statistics = {
            name: Estimate(*pair) for name, pair in zip(self.statistics, found, strict=True) if pair[0] == pair[0]
        }
        if group.period:
            entry = {"kind": "cycle", "period": group.period, "points": group.points.tolist()}
        else:
            entry = {"kind": "other", "known": _NO_CYCLE, "bands": bands_of_orbit(group.points)}
        return entry | {"basin": len(group.lanes) / _STARTS, "statistics": statistics}

    def _rows(self, values: Array, ensemble: Ensemble, fates: Fates, shading: int) -> Iterator[SweepRow]:
        for number, groups in enumerate(groups_of(ensemble, fates, _STARTS, shading)):
            point, lanes = (float(values[number]),), slice(number * _STARTS, (number + 1) * _STARTS)
            if not groups:
                yield SweepRow(point, ALL_ESCAPE, domain=[], density=[], notes=[])
                continue
            entries, gone = [*map(self._entry, groups)], int(fates.escaped[lanes].sum())
            notes = [f"{gone} of {_STARTS} orbits escape."] if gone else []
            notes += [_LOST] if (fates.lost & ~fates.escaped)[lanes].any() else []
            notes += [_LINGERS] if fates.lingers[lanes].any() else []
            notes += [
                f"No {name}: It is undefined on the orbits."
                for name in self.statistics
                if name not in entries[0]["statistics"]
            ]
            domain = float(ensemble.low[lanes.start]), float(ensemble.high[lanes.start])
            yield replace(row_of_attractors(point, entries, domain, self.cells), notes=notes)

    def _row(self, values: tuple[float, ...], notes: list[str]) -> Bundle:
        """`values` are those of the one parameter."""
        points, rows, steps = np.array([values]), [], self.orbits.steps // _STARTS
        for places, ensemble in self._ensembles(points, _STARTS):
            if isinstance(ensemble, str):
                rows.append(SweepRow((values[places[0]],), ensemble, domain=[], density=[], notes=[]))
            else:
                fates = fates_of(ensemble, steps, ranges=True)
                rows += self._rows(points[0, places], ensemble, fates, min(max(steps, LEAST_STEPS), _SHADING_STEPS))
        return Bundle(values, rows=rows)
