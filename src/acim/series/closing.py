"""From a spline through the pairs to a map: one that keeps an interval, and is as chaotic as the series was.

A fit may poke out of every interval, or fall into a periodic window, by less than its own error. So its values are
stretched a little, by the amount that best agrees with both the pairs and the mean of log|slope| along the series.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import PPoly

from acim.arrays import Array
from acim.memory import cached_property
from acim.numerics.compiled import compiled_in_place
from acim.series.regression import Regression

_STRETCHES = np.array([0, *np.outer([0.1, 0.25, 0.5, 0.75, 1, 1.5, 2, 2.5], [1, -1]).ravel()])
"""In standard errors of the fit."""
_STEPS, _BATCH, _FINEST_EXPONENT = 20_000, 20, 0.004
_GROWTH, _HALVINGS, _INSIDE = 30, 7, 1e-14
_DISAGREEMENT = 0.1
_BEYOND = 0.15
"""The fit is used so far outside the range of the series."""


@compiled_in_place
def _follow(
    breaks: Array, coefficients: Array, low: float, high: float, points: Array, steps: int, sums: Array
) -> None:
    """Move the points on, and add up log|slope|."""
    for lane in range(len(points)):
        x = points[lane]
        for _ in range(steps):
            piece = 0
            while piece < len(breaks) - 2 and x >= breaks[piece + 1]:
                piece += 1
            value, slope = 0.0, 0.0
            for row in range(len(coefficients)):
                slope = slope * (x - breaks[piece]) + value
                value = value * (x - breaks[piece]) + coefficients[row, piece]
            x = min(max(value, low), high)
            sums[lane] += math.log(abs(slope) + 1e-9)
        points[lane] = x


@dataclass(frozen=True, eq=False)
class Graph:
    """A spline on an interval. Its end pieces go on beyond its breaks."""

    spline: PPoly
    low: float
    high: float

    @cached_property
    def _turns(self) -> Array:
        return np.asarray(self.spline.derivative().roots())

    def _extremes(self, low: float, high: float) -> tuple[Array, Array]:
        """The values at the ends and on both sides of the breaks, and those at the turning points."""
        turns, breaks = self._turns, self.spline.x
        places = np.concatenate([[low, high], breaks, np.nextafter(breaks, -np.inf)])
        first, second = (self.spline(each[(each >= low) & (each <= high)]) for each in (places, turns))
        return first, second

    def image(self, low: float, high: float) -> tuple[float, float]:
        values = np.concatenate(self._extremes(low, high))
        return float(values.min()), float(values.max())

    def excess(self) -> float:
        bottom, top = self.image(self.low, self.high)
        return max(self.low - bottom, 0) + max(top - self.high, 0)

    def stretched(self, factor: float, centre: float = 0.5) -> Graph:
        coefficients = self.spline.c * factor
        coefficients[-1] += (1 - factor) * centre
        return Graph(PPoly(coefficients, self.spline.x), self.low, self.high)

    def followed(self, starts: Array, steps: int) -> tuple[Array, Array]:
        """Where the points end, and their exponents."""
        points, sums = starts.copy(), np.zeros(len(starts))
        _follow(self.spline.x, self.spline.c, self.low, self.high, points, steps, sums)
        return points, sums / steps

    def exponent(self, typical: float) -> float:
        """An attracting cycle catches a turning point's orbit at once, and a typical one perhaps only after long."""
        starts = np.append(self._extremes(self.low, self.high)[1][:8], typical)
        return float(self.followed(self.followed(starts, 100)[0], _STEPS)[1].min())


def _grown(graph: Graph) -> Graph | None:
    """On the least interval that holds its own and that it keeps, unless that lies far beyond the series."""
    low, high = graph.low, graph.high
    for _ in range(_GROWTH):
        bottom, top = graph.image(low, high)
        if bottom > low - _INSIDE and top < high + _INSIDE:
            return Graph(graph.spline, low, high)
        low, high = min(low, bottom), max(high, top)
        if low < -_BEYOND or high > 1 + _BEYOND:
            break
    return None


def _kept(graph: Graph, factor: float) -> tuple[Graph, float]:
    """Stretched by this factor, or else by the largest below it that keeps an interval; and by how much less."""
    found, least, most = _grown(graph.stretched(factor)), 0.0, 0.0
    while found is None:
        least, most = most, 4 * most or 1e-6
        found = _grown(graph.stretched(factor - min(most, factor)))
    for _ in range(_HALVINGS if most else 0):
        middle = (least + most) / 2
        own = _grown(graph.stretched(factor - min(middle, factor)))
        least, most, found = (middle, most, found) if own is None else (least, middle, own)
    return found.stretched(1 - 8 * _INSIDE, (found.low + found.high) / 2), most


def widened(graph: Graph) -> Graph:
    """To all the values of the series, where the points beyond its interval soon come into it."""
    for low, high in ((0, 1), (0, graph.high), (graph.low, 1)):
        wide = Graph(graph.spline, min(low, graph.low), max(high, graph.high))
        wide = Graph(graph.spline, min(wide.low, wide.image(wide.low, wide.high)[0]), wide.high)
        ends = wide.followed(np.linspace(wide.low, wide.high, 257), 8)[0]
        if wide.low > -_BEYOND and not wide.excess() and np.all((ends >= graph.low) & (ends <= graph.high)):
            return wide
    return graph


@dataclass(frozen=True)
class Closed:
    graph: Graph
    pressed: float
    """How far its values were moved to keep an interval."""
    exponent: float
    along_series: float
    """The mean of log|slope| at the values of the series."""
    doubt: float
    """Its standard error."""

    @property
    def disagrees(self) -> bool:
        return abs(self.exponent - self.along_series) > max(4 * self.doubt, _DISAGREEMENT)


def closed(fit: Regression) -> Closed:
    whole, weights = PPoly.from_spline(fit.spline.tck), fit.linearised().weights
    kept = np.flatnonzero(np.diff(whole.x) > 0)
    feet = fit.feet[fit.trust > 0.5]
    graph = Graph(PPoly(whole.c[:, kept], np.append(whole.x[kept], whole.x[-1])), *np.quantile(feet, [0.1, 0.9]))
    # A value that was rounded onto a turning point stands for all those near it.
    least = np.abs(fit.spline(feet, 2)) * fit.pairs.rounding / 5 + 1e-9
    logs = np.log(np.maximum(np.abs(fit.spline(feet, 1)), least))
    batches = [each.mean() for each in np.array_split(logs, max(len(logs) // _BATCH, 5))]
    doubt = math.hypot(np.std(batches, ddof=1) / math.sqrt(len(batches)), _FINEST_EXPONENT)
    # The error of the fit's range, in which its most exact points have no more say than the others.
    error, middle = 2 * math.sqrt(len(fit.spline.c) / (len(feet) * np.median(weights))), float(np.median(feet))
    best: tuple[float, Closed] | None = None
    for stretch in _STRETCHES:
        if best is not None and stretch**2 >= best[0] - 1:
            break
        factor = math.exp(stretch * error)
        own, pressed = _kept(graph, factor)
        found = Closed(own, pressed, own.exponent(middle), float(logs.mean() + math.log(factor)), doubt)
        misfit = stretch**2 + ((found.exponent - found.along_series) / doubt) ** 2
        if best is None or misfit < best[0]:
            best = misfit, found
    assert best is not None
    return best[1]
