"""What a user asks a statistic of: a map, a density with the settings that gave it, or an attractor."""

from dataclasses import replace
from typing import overload

from acim.arrays import Seed
from acim.asymptotics.result import Attractor
from acim.density.result import Density
from acim.density.solving import Solution, require_closed, solve
from acim.errors import InputError, NoAnswerError
from acim.maps.core import MapCore
from acim.maps.files import MapSource, Parameters, as_map
from acim.maps.interval_map import IntervalMap
from acim.measures.choosing import measure_of_attractor, measure_of_map
from acim.measures.protocol import Measure
from acim.measures.resampled import with_resampling
from acim.schemes.settings import Settings, read_settings

Subject = MapSource | Density | Attractor


@overload
def subject_with(subject: MapSource | Density, parameters: Parameters) -> IntervalMap | Density: ...
@overload
def subject_with(subject: Subject, parameters: Parameters) -> IntervalMap | Density | Attractor: ...
def subject_with(subject: Subject, parameters: Parameters) -> IntervalMap | Density | Attractor:
    """A MAP is loaded with the parameters. A result in its place takes none."""
    if not isinstance(subject, Density | Attractor):
        return as_map(subject, parameters)
    if parameters:
        raise InputError("A density or an attractor belongs to its own parameters. To change them, give its `map`.")
    return subject


def map_of(subject: MapSource | Density, parameters: Parameters) -> IntervalMap:
    given = subject_with(subject, parameters)
    return given.map if isinstance(given, Density) else as_map(given)


def measure_of(
    subject: Subject,
    parameters: Parameters,
    method: object,
    bins: object,
    tol: object,
    steps: object = None,
    seed: Seed = None,
) -> Measure:
    """Nothing is computed yet. A density brings its own settings, unless others are given."""
    given = subject_with(subject, parameters)
    density = given.density if isinstance(given, Attractor) else given if isinstance(given, Density) else None
    own = Settings() if density is None else density.settings
    settings = read_settings(method, bins, tol, own.normalize_on, steps=steps, seed=seed)
    if (settings.method, settings.bins, settings.tol) == ("auto", None, None):
        settings = own if seed is None else replace(own, seed=settings.seed)
    if isinstance(given, Attractor):
        return with_resampling(measure_of_attractor(given, settings))
    if isinstance(given, IntervalMap):
        require_closed(given)
    return with_resampling(measure_of_map(given.map if isinstance(given, Density) else given, settings))


def branched_map(subject: Subject, measure: Measure) -> MapCore:
    """The map whose branches share out the measure. For an attractor that is the whole map."""
    core = (subject.map if isinstance(subject, Attractor) else measure.map).core
    if core.drawn or core.phases:
        raise NoAnswerError("With a random or periodic parameter the branches change with the step. Use acim.measure.")
    if core.choices:
        raise NoAnswerError("A random map has no branch frequencies: its branches overlap. Use acim.measure.")
    return core


def series_solution(tau: IntervalMap) -> Solution:
    return solve(tau, Settings("chebyshev"))
