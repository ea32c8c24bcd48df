"""The spectrum, the decay of correlations, the pressure and the linear response."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from acim.arrays import Values
from acim.errors import plain
from acim.estimate import Estimate
from acim.plotting.figures import (
    BLUE,
    GREY,
    RED,
    VISIBLE_BAND,
    axes_or_new,
    coloured,
    map_title,
    mark_infinite,
    side_by_side,
)
from acim.plotting.labels import add_legend, set_title, set_ylabel, share_title
from acim.statistics.correlation import Correlations
from acim.statistics.eigenvalues import Spectrum
from acim.statistics.response import Response

_DOTS: dict[str, Any] = {"linestyle": "", "marker": "o", "markersize": 5}


def _with_conjugates(values: Values) -> Values:
    """The operator is real, so its eigenvalues come in pairs, of which the count may have cut the last in half."""
    alone = [each for each in values if not np.isclose(values, np.conj(each), rtol=1e-6, atol=1e-12).any()]
    return np.append(values, np.conj(alone))


def plot_spectrum(spectrum: Spectrum, ax: Axes | None = None, **style: Any) -> Axes:
    ax = axes_or_new(ax)
    circle = np.exp(2j * np.pi * np.linspace(0, 1, 361))
    ax.plot(circle.real, circle.imag, color=GREY, linewidth=0.7)
    ax.axhline(0, color=GREY, linewidth=0.4)
    ax.axvline(0, color=GREY, linewidth=0.4)
    good, doubtful = (_with_conjugates(spectrum.values[own]) for own in (spectrum.resolved, ~spectrum.resolved))
    ax.plot(good.real, good.imag, **coloured(_DOTS | {"label": "resolved"} | normalize_kwargs(style, Line2D)))
    if len(doubtful):
        ax.plot(doubtful.real, doubtful.imag, "x", color=RED, label="unresolved")
        add_legend(ax)
    ax.set(xlim=(-1.1, 1.1), ylim=(-1.1, 1.1), aspect="equal", xlabel=r"Re $\lambda$", ylabel=r"Im $\lambda$")
    set_title(ax, "Leading eigenvalues")
    return ax


def plot_correlations(correlations: Correlations, ax: Axes | None = None, **style: Any) -> Axes:
    """A value that its error estimate could account for is drawn as that estimate, not as itself."""
    ax = axes_or_new(ax)
    lags, values, errors = np.arange(len(correlations)), correlations.values, correlations.error_estimate
    dots = coloured(_DOTS | normalize_kwargs(style, Line2D))
    for sign, own in ((1, {"label": "positive"}), (-1, {"label": "negative", "markerfacecolor": "white"})):
        if (shown := sign * values > errors).any():
            ax.plot(lags[shown], np.abs(values[shown]), **(dots if "label" in dots and sign > 0 else dots | own))
    if (hidden := ~(np.abs(values) > errors)).any():
        floor = np.maximum(errors[hidden], 1e-17 * np.abs(values).max() or 1e-17)
        ax.plot(lags[hidden], floor, "v", color=GREY, markersize=5, label="below this error estimate")
    ax.set(yscale="log", xlabel="lag $n$", ylabel="$|C(n)|$", xlim=(-0.5, len(lags) - 0.5))
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(ax)
    set_title(ax, "Decay of correlations")
    return ax


def spectrum_beside_correlations(
    name: str, observable: str, spectrum: Spectrum | None, correlations: Correlations | None
) -> Figure:
    figure, (left, right) = side_by_side(2, height=4.5)
    if spectrum is not None:
        plot_spectrum(spectrum, left)
    if correlations is not None:
        set_title(plot_correlations(correlations, right), f"Decay of correlations of {observable}")
    for ax in (ax for ax in (left, right) if not ax.lines):
        ax.set_axis_off()
        ax.text(0.5, 0.5, "not available", ha="center", color=GREY)
    set_title(figure, name)
    return figure


def plot_response(response: Response, ax: Axes | None = None, **style: Any) -> Axes:
    ax, edges = axes_or_new(ax), response.core.function.edges
    x = np.union1d(np.linspace(edges[0], edges[-1], 801), np.append(edges, np.nextafter(edges[1:], -np.inf)))
    if not ax.lines:
        ax.axhline(0, color=GREY, linewidth=0.6)
    share_title(ax, f"Response of {map_title(response.map)}", "Responses")
    ax.plot(x, response(x), **coloured(style, len(ax.lines) - 1))
    ax.set(xlim=response.map.domain, xlabel="$x$")
    set_ylabel(ax, f"derivative of the density in {plain(response.parameter)}")
    return ax


def pressure_figure(title: str, powers: Sequence[float], values: Sequence[Estimate | None]) -> Figure:
    figure, (ax,) = side_by_side(1, width=6)
    order = np.argsort(powers)
    t, heights = np.array(powers)[order], np.array(values, dtype=float)[order]
    errors = np.array([0.0 if each is None else each.error_estimate for each in values])[order]
    finite = np.where(np.isfinite(heights), heights, np.nan)
    ax.axhline(0, color=GREY, linewidth=0.6)
    ax.plot(t, finite, color=BLUE, marker="." if len(t) < 60 else "")
    if errors.max() > VISIBLE_BAND * np.ptp(ax.get_ylim()):
        ax.fill_between(t, finite - errors, finite + errors, color=BLUE, alpha=0.2, linewidth=0, label="error estimate")
    mark_infinite(ax, t, heights[:, None])
    if len(missing := t[np.isnan(heights)]):
        ax.plot(
            missing, [0.95] * len(missing), "x", color=GREY, transform=ax.get_xaxis_transform(), label="out of reach"
        )
    if ax.get_legend_handles_labels()[1]:
        add_legend(ax)
    ax.set(xlabel="$t$", ylabel="pressure")
    set_title(ax, title)
    return figure
