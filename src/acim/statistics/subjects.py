"""What a statistic is asked of: a map, a density with the settings that gave it, or an attractor."""

from acim.asymptotics.result import Attractor
from acim.density.result import Density
from acim.density.settings import Settings, read_settings
from acim.density.solving import Solution, require_closed, solve
from acim.errors import NoAnswerError
from acim.maps.files import MapSource, as_map
from acim.maps.interval_map import IntervalMap
from acim.statistics.on_cycles import OnCycle

Subject = MapSource | Density | Attractor


def as_cycle(subject: Subject) -> OnCycle | None:
    if isinstance(subject, Attractor) and subject._cycle is not None:
        return OnCycle(subject.map, subject._cycle)
    return None


def read_subject(subject: Subject, method: object, bins: object, tol: object) -> tuple[IntervalMap, Settings]:
    """A density brings its own settings, unless others are given."""
    if isinstance(subject, Attractor):
        subject = subject.density or subject.map
    if not isinstance(subject, Density):
        require_closed(tau := as_map(subject))
        return tau, read_settings(method, bins, tol)
    asked = read_settings(method, bins, tol, subject.settings.normalize_on)
    return subject.map, subject.settings if (asked.method, asked.bins, asked.tol) == ("auto", None, None) else asked


def probability(tau: IntervalMap, settings: Settings, statistic: str) -> Solution:
    """The solution, for a statistic that has no meaning under an infinite measure."""
    if tau.core.leaky and statistic != "quantile":
        raise NoAnswerError(f"There is no {statistic} of a conditional density: its orbits escape.")
    solution = solve(tau, settings)
    if solution.diagnosis.infinite:
        raise NoAnswerError(
            f"There is no {statistic}: the invariant measure is infinite, and typical orbits spend nearly all their "
            f"time where {solution.diagnosis.not_expanding}."
        )
    return solution
