"""Power spectra, rate functions, periodic orbits, and a function that the transfer operator pushes forward."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from acim.arrays import Array
from acim.errors import NoAnswerError
from acim.maps.interval_map import IntervalMap
from acim.maps.transfer import PushForward
from acim.plotting.figures import BLUE, GREY, RED, VISIBLE_BAND, axes_or_new, coloured, map_title, side_by_side
from acim.plotting.labels import add_legend, set_title, share_title
from acim.statistics.large_deviations import RateFunction
from acim.statistics.periodic_orbits import PeriodicOrbit
from acim.statistics.power_spectrum import PowerSpectrum

_FREQUENCIES, _LONGEST_PERIOD = 384, 24
"""Lines are looked for at every period up to the second, and at those that divide twice the first."""
_AVERAGES, _DRAWN_TO = 40, 1e-4
_POINTS = 1500
_LOG_RANGE = 30
"""A spectrum whose top is so many times its bottom gets a logarithmic axis."""


def _curve(ax: Axes, x: Array, values: Array, errors: Array, style: dict[str, Any]) -> None:
    turn = sum(line.get_gid() == "curve" for line in ax.lines)
    (line,) = ax.plot(x, values, **coloured({"gid": "curve"} | style, turn))
    if np.nanmax(errors, initial=0) > VISIBLE_BAND * np.ptp(ax.get_ylim()):
        limits, colour = ax.get_ylim(), line.get_color()
        ax.fill_between(
            x, values - errors, values + errors, color=colour, alpha=0.2, linewidth=0, label="error estimate"
        )
        ax.set_ylim(limits)


def _finish(ax: Axes, title: str, several: str = "", **settings: Any) -> Axes:
    ax.set(**settings)
    if ax.get_legend_handles_labels()[1]:
        add_legend(ax)
    share_title(ax, title, several)
    return ax


def plot_power_spectrum(spectrum: PowerSpectrum, ax: Axes | None = None, **style: Any) -> Axes:
    ax = axes_or_new(ax)
    turns = [k / period for period in range(2, _LONGEST_PERIOD + 1) for k in range(1, period // 2 + 1)]
    omega = 2 * np.pi * np.union1d(np.arange(1, _FREQUENCIES + 1) / (2 * _FREQUENCIES), turns)
    found = spectrum.readings(omega)
    smooth, lines = np.isfinite(found.value), omega[found.value == np.inf]
    values = np.where(found.value > found.error, found.value, 0)[smooth]
    if values.max(initial=0) > _LOG_RANGE * values.min(initial=np.inf) > 0:
        ax.set_yscale("log")
    _curve(ax, omega[smooth], values, found.error[smooth], style)
    if len(lines):
        ax.vlines(lines, 0, 1, RED, transform=ax.get_xaxis_transform(), label="line, where it is infinite")
    if ax.get_yscale() == "linear":
        ax.set_ylim(bottom=0, auto=True)
    ax.set_xticks(np.pi * np.arange(5) / 4, ["0", r"$\pi/4$", r"$\pi/2$", r"$3\pi/4$", r"$\pi$"])
    title = f"Power spectrum under {map_title(spectrum.measure.map)}"
    return _finish(
        ax, title, "Power spectra", xlim=(0, 1.01 * np.pi), xlabel=r"frequency $\omega$", ylabel=r"$S(\omega)$"
    )


def plot_rate_function(rate: RateFunction, ax: Axes | None = None, **style: Any) -> Axes:
    ax, (low, high) = axes_or_new(ax), rate.range
    typical = rate.observable.piecewise.cell_means(rate.observable.domain.grid(256))
    start, stop = (low if math.isfinite(low) else typical.min()), (high if math.isfinite(high) else typical.max())
    # They crowd toward the ends, where the curve is steep.
    averages = start + (stop - start) * (1 - np.cos(np.linspace(0.15, np.pi - 0.15, _AVERAGES))) / 2
    values, errors = np.full((2, _AVERAGES), np.nan)
    for k in np.argsort(np.abs(averages - averages.mean())):
        with suppress(NoAnswerError):
            found = rate.transform(averages[k], _DRAWN_TO)
            values[k], errors[k] = found, found.error_estimate
    _curve(ax, averages, values, errors, style)
    margin = (stop - start) / 15 or 0.5
    for k, edge in enumerate(each for each in (low, high) if math.isfinite(each)):
        outside = edge - margin if edge == low and not k else edge + margin
        ax.axvspan(edge, outside, color=GREY, alpha=0.25, linewidth=0, label=None if k else "infinite")
    if len(missing := averages[np.isnan(values)]):
        ax.plot(missing, 0 * missing + 0.95, "x", color=GREY, transform=ax.get_xaxis_transform(), label="out of reach")
    ax.set_ylim(bottom=0, auto=True)
    title = f"Rate function under {map_title(rate.tau)}"
    return _finish(
        ax, title, "Rate functions", xlim=(start - margin, stop + margin), xlabel="average $a$", ylabel="$I(a)$"
    )


def plot_push_forward(pushed: PushForward, ax: Axes | None = None, **style: Any) -> Axes:
    ax, domain, stages = axes_or_new(ax), pushed.tau.core.domain, pushed.stages
    low, high = domain.window
    x = low + (high - low) * (np.arange(_POINTS) + 0.5) / _POINTS
    heights = np.array([function(u := domain.inner(x)) / domain.stretch(u) for function in stages.values()])
    for k, step in enumerate(stages):
        own: dict[str, Any] = {"color": colormaps["YlOrBr"](0.3 + 0.6 * k / len(stages)), "linewidth": 1.0}
        if step == pushed.steps:
            own = coloured({"linewidth": 1.8} | normalize_kwargs(style, Line2D))
        own.setdefault("label", f"$n = {step}$")
        ax.plot(x, heights[k], **own)
    # A spike would flatten all the rest.
    if np.nanmax(heights) > 2 * (top := np.nanquantile(heights, 0.97, axis=1).max()) > 0:
        ax.set_ylim(min(np.nanmin(heights), 0), 1.3 * top)
    return _finish(ax, f"Steps of {map_title(pushed.tau)}", xlim=(low, high), xlabel="$x$", ylabel="$P^n f$")


def function_beside_changes(pushed: PushForward) -> Figure:
    figure, (left, right) = side_by_side(2, height=4.8)
    plot_push_forward(pushed, left)
    steps, changes = np.arange(1, pushed.steps + 1), np.array(pushed.changes)
    errors = np.array([change.error_estimate for change in pushed.changes])
    if (clear := changes > errors).any():
        right.plot(steps[clear], changes[clear], "o", color=BLUE, markersize=4)
    if not clear.all():
        right.plot(steps[~clear], errors[~clear], "v", color=GREY, markersize=4, label="below this error estimate")
    right.xaxis.set_major_locator(MaxNLocator(integer=True))
    _finish(right, "The change in each step", yscale="log", xlabel="step $n$", ylabel=r"$\|P^n f - P^{n-1} f\|_1$")
    return figure


def periodic_orbits_figure(tau: IntervalMap, period: int, orbits: Sequence[PeriodicOrbit]) -> Figure:
    figure, (ax,) = side_by_side(1, width=5.2, height=5.4)
    tau.plot(ax)
    for stability, colour in (("repelling", RED), ("neutral", "black"), ("attracting", "#2a8a57")):
        if own := [orbit.points for orbit in orbits if orbit.stability == stability]:
            images = np.roll(own, -1, axis=1)
            ax.plot(np.ravel(own), images.ravel(), "o", color=colour, markersize=4, label=stability, clip_on=False)
    set_title(_finish(ax, ""), f"Orbits of period {period} under {map_title(tau)}")
    return figure
