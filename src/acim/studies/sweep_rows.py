"""One row of a sweep: the work that a worker does."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from acim import limits
from acim.asymptotics.result import Attractor
from acim.branches.reading.written import overridden
from acim.density.result import Density
from acim.density.solving import density_of
from acim.errors import AcimError, InputError, NoAnswerError, SpellingError, collecting_warnings, quoted, suggestion
from acim.estimate import Estimate
from acim.formula.evaluation import value_of
from acim.formula.text.reading import read_constant
from acim.maps.core import Step
from acim.maps.interval_map import IntervalMap, replayed
from acim.maps.law_text import PERIODIC, laws_in, mentions_law
from acim.maps.transfer import transfer
from acim.measures.subjects import Subject
from acim.numerics.compiled import one_blas_thread, thread_limit
from acim.schemes.settings import Settings
from acim.statistics.averages import mean
from acim.statistics.correlation import birkhoff_variance
from acim.statistics.eigenvalues import spectrum
from acim.statistics.entropy import topological_entropy
from acim.statistics.escape import dimension, escape_rate
from acim.statistics.exponent import lyapunov_exponent
from acim.statistics.large_deviations import rate_function
from acim.statistics.periodic_orbits import periodic_orbits
from acim.statistics.power_spectrum import power_spectrum
from acim.statistics.pressure import pressure
from acim.statistics.response import response
from acim.statistics.rotation import diffusion_coefficient, rotation_number


def _mixing_rate(subject: Subject) -> Estimate:
    with collecting_warnings():
        rate = spectrum(subject, 2).mixing_rate
    if rate is None:
        raise NoAnswerError("The second eigenvalue moves with the resolution.")
    return rate


def _by_operator(subject: Subject) -> bool:
    density = subject.density if isinstance(subject, Attractor) else subject
    return isinstance(density, Density) and density.method != "orbit"


def _pressure(subject: Density | IntervalMap, text: str, **settings: Any) -> Estimate:
    power, _, potential = text.partition(":")
    return pressure(subject, power, potential or None, **settings)


def _response(subject: Density | Attractor, text: str) -> Estimate:
    parameter, _, observable = text.partition(":")
    return response(subject.map if isinstance(subject, Attractor) else subject, parameter.strip()).mean(
        observable or "x"
    )


def _whole(subject: Density | IntervalMap) -> IntervalMap:
    return subject.map if isinstance(subject, Density) else subject


def _orbit_count(subject: Density | IntervalMap, period: str, **_: Any) -> Estimate:
    count = limits.whole_number(value_of(read_constant(period, {})), "The period", most=limits.PERIOD)
    return Estimate(len(periodic_orbits(_whole(subject), count)), 0)


def _last_change(subject: Density | IntervalMap, text: str, **_: Any) -> Estimate:
    steps, _colon, function = text.partition(":")
    count = limits.whole_number(value_of(read_constant(steps, {})), "steps", most=limits.TRANSFER_STEPS)
    return transfer(_whole(subject), function or "1", count).changes[-1]


def _on_curve(curve: Callable[..., Callable[[float], Estimate]]) -> Callable[..., Estimate]:
    def at(subject: Density | Attractor | IntervalMap, text: str, **settings: Any) -> Estimate:
        point, _, observable = text.partition(":")
        parameters = (subject if isinstance(subject, IntervalMap) else subject.map).core.parameters
        return curve(subject, observable or "x", **settings)(value_of(read_constant(point, parameters)))

    return at


_OF_MAP: dict[str, Callable[..., Estimate]] = {
    "lyapunov": lyapunov_exponent,
    "mixing-rate": _mixing_rate,
    "escape-rate": escape_rate,
    "dimension": dimension,
    "topological-entropy": lambda subject, **_: topological_entropy(_whole(subject)),
    "rotation": rotation_number,
    "diffusion": diffusion_coefficient,
}
_OF_OBSERVABLE: dict[str, Callable[..., Estimate]] = {
    "mean": mean,
    "variance": birkhoff_variance,
    "pressure": _pressure,
    "response": _response,
    "periodic-orbits": _orbit_count,
    "power-spectrum": _on_curve(power_spectrum),
    "rate-function": _on_curve(rate_function),
    "transfer": _last_change,
}
TWO_PARTS = ("pressure", "response", "power-spectrum", "rate-function", "transfer")
"""Their formula follows a number or a name, and a second colon."""
_NEED_A_NUMBER = {
    "periodic-orbits": "PERIOD",
    "power-spectrum": "OMEGA:FORMULA",
    "rate-function": "AVERAGE:FORMULA",
    "transfer": "STEPS:FORMULA",
}
_SHORT_WORD = 4
PERIOD = "period"
"""Of a cycle, or 0. Only `bifurcation` gives it."""
_NEED_NO_DENSITY = (
    "escape-rate",
    "dimension",
    "pressure",
    "topological-entropy",
    "periodic-orbits",
    "rate-function",
    "transfer",
)
_OF_LIFT = ("rotation", "diffusion")
"""Each attractor has its own, and a map with no density may have one too."""


def read_statistic(text: object) -> str:
    """The full name of a statistic, such as "lyapunov" or "mean:x"."""
    kind, _, observable = (part.strip() for part in str(text).partition(":"))
    kind = kind.lower().replace("_", "-")
    kind = {"rotation-number": "rotation", "diffusion-coefficient": "diffusion"}.get(kind, kind)
    if kind in _NEED_A_NUMBER and observable.partition(":")[0].strip() in ("", "x"):
        raise InputError(f"The statistic {kind} needs a number: write {kind}:{_NEED_A_NUMBER[kind]}.")
    if kind in _OF_OBSERVABLE:
        return f"{kind}:{observable or ('1' if kind == 'pressure' else 'x')}"
    if kind not in (*_OF_MAP, PERIOD) or observable:
        hint = suggestion(kind, [*_OF_MAP, *_OF_OBSERVABLE, PERIOD])
        raise InputError(
            f"Unknown statistic {quoted(text)}.{hint} Choose from lyapunov, mixing-rate, mean:FORMULA, "
            "variance:FORMULA, rotation, diffusion, escape-rate, dimension, pressure:T[:POTENTIAL], "
            "response:NAME:FORMULA, topological-entropy, periodic-orbits:PERIOD, power-spectrum:OMEGA:FORMULA, "
            "rate-function:AVERAGE:FORMULA, transfer:STEPS:FORMULA and period."
        )
    return kind


@contextmanager
def only_spelling_errors() -> Iterator[None]:
    """Any other error may belong to one value of the parameters alone."""
    try:
        yield
    except SpellingError:
        raise
    except AcimError:
        pass


@dataclass(frozen=True)
class SweepRow:
    values: tuple[float, ...]
    """Of the varied parameters."""
    failure: str | None = None
    """Why there is no density, or why the row was not computed."""
    method: str | None = None
    error_estimate: float | None = None
    domain: Sequence[float] = ()
    density: Sequence[float] = field(default=(), repr=False)
    """Its mean on equal cells of the domain."""
    statistics: dict[str, Estimate] = field(default_factory=dict)
    notes: Sequence[str] = ()
    """Warnings, and why a statistic is missing."""
    computed: bool = True
    """False if the work was lost or never done, which says nothing about the map. Such a row is never stored."""
    attractors: Sequence[dict[str, Any]] = field(default=(), repr=False)
    """In a bifurcation diagram, each with the keys that docs/formats.md lists, the largest basin first."""


@dataclass(frozen=True)
class SweepTask:
    """All that decides a row, except the values of the varied parameters."""

    written: dict[str, Any]
    steps: list[Step]
    varied: tuple[str, ...]
    statistics: tuple[str, ...]
    settings: Settings
    cells: int

    @property
    def has_noise(self) -> bool:
        return "noise" in self.written or any(name == "noise" for name, _ in self.steps)

    @property
    def has_chance(self) -> bool:
        """Or a word so long that orbits draw its diagram far sooner than its attractors do."""
        laws = laws_in(self.written["parameters"]).values()
        is_drawn = any(
            law.name != PERIODIC or len(law.arguments) > _SHORT_WORD or mentions_law(str(law.arguments)) for law in laws
        )
        return self.has_noise or "choice" in self.written or is_drawn

    def marks(self) -> dict[str, Any]:
        """What its file must share with it, beside the map, the parameters and the statistics."""
        return {"settings": self.settings.as_data(), "cells": self.cells}

    def check(self, grid: Mapping[str, list[float]]) -> None:
        """Refuse what would fail every row."""
        if PERIOD in self.statistics and "attractors" not in self.marks():
            raise InputError(
                "A sweep finds densities, which have no period. acim.bifurcation gives that of each cycle."
            )
        with only_spelling_errors():
            self.map_at([values[0] for values in grid.values()])

    def written_at(self, values: Sequence[float]) -> dict[str, Any]:
        parameters = overridden(self.written["parameters"], dict(zip(self.varied, values, strict=True)))
        return {**self.written, "parameters": parameters}

    def map_at(self, values: Sequence[float]) -> IntervalMap:
        return replayed(self.written_at(values), self.steps)

    def _of_whole_map(self, tau: IntervalMap, notes: list[str]) -> dict[str, Estimate]:
        """The statistics that need no density."""
        names = [name for name in self.statistics if name.startswith(_NEED_NO_DENSITY)]
        return self._computed(names, tau, notes, method=self.settings.method, bins=self.settings.bins)

    @property
    def _of_measure(self) -> list[str]:
        return [name for name in self.statistics if not name.startswith((*_NEED_NO_DENSITY, PERIOD))]

    @staticmethod
    def _computed(names: Sequence[str], subject: Subject, notes: list[str], **settings: Any) -> dict[str, Estimate]:
        found = {}
        for name in names:
            kind, _, observable = name.partition(":")
            try:
                compute = _OF_MAP.get(kind) or _OF_OBSERVABLE[kind]
                found[name] = compute(subject, *([observable] if observable else []), **settings)
                if found[name].method == "orbit" and _by_operator(subject):
                    notes.append(f"Orbits gave {name}, with more digits than the density.")
            except AcimError as error:
                notes.append(f"No {name}: {error}")
        return found

    def _row(self, values: tuple[float, ...], notes: list[str]) -> SweepRow:
        tau = self.map_at(values)
        try:
            density = density_of(tau, self.settings)
        except NoAnswerError as error:
            found = self._computed([name for name in self.statistics if name in _OF_LIFT], tau, notes)
            found |= self._of_whole_map(tau, notes)
            return SweepRow(values, str(error), domain=[], density=[], statistics=found)
        found, edges = (
            self._computed(self.statistics, density, notes),
            np.linspace(*density.core.window(), self.cells + 1),
        )
        means = (density.core.masses(edges[:-1], edges[1:]) / np.diff(edges)).clip(0).tolist()
        return SweepRow(values, None, density.method, density.error_estimate, edges[[0, -1]].tolist(), means, found)


def compute_row(task: SweepTask, values: tuple[float, ...], threads: int = 1) -> SweepRow:
    """Rows run side by side, so each keeps to one thread."""
    token = thread_limit.set(threads)
    try:
        with one_blas_thread, collecting_warnings() as notes:
            row = task._row(values, notes)
        return replace(row, notes=list(dict.fromkeys(notes)))
    except AcimError as error:
        return SweepRow(values, str(error), domain=[], density=[], notes=[])  # Lists, as when it is read back.
    finally:
        thread_limit.reset(token)
