"""The graph of a map, and the cobweb of an orbit on it."""

import math
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba

from acim.arrays import Array
from acim.branches.domain import Interval
from acim.branches.family import Family
from acim.branches.nests import nests_of
from acim.formula.evaluation import FLOATS, floats
from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.maps.core import MapCore
from acim.maps.interval_map import IntervalMap
from acim.maps.recurrences import system_of
from acim.numerics.series import end_to_end_nodes
from acim.plotting.figures import GREY, RED, axes_or_new, coloured, map_title, set_title, space_ticks
from acim.series.pairs import read_series

_MOST_MEMBERS = 400
_UNSPLIT_POINTS = 20_000
_MOST_DOTS, _AROUND_PAIRS = 5000, 0.03
_NARROWEST = 3e-4
_FAR = 1e60
_WIDEST_LINE = 1.5
_SHADES, _DRAWS = 256, 4096


def _unsplit_curves(piece: Family) -> tuple[list[Array], Array]:
    """Close samples, parted where one step is far longer than its neighbours, as at a jump."""
    u = np.linspace(piece.head.left[0], piece.head.right[0], _UNSPLIT_POINTS)[1:-1]
    y = FLOATS.evaluate(piece.formula, x=u)
    rises = np.abs(np.diff(y))
    jumps = np.flatnonzero(rises[1:-1] > 10 * (rises[:-2] + rises[2:]) + _NARROWEST * piece.domain.length) + 2
    curves = np.split(np.clip(piece.domain.outer(np.stack([u, y], axis=1)), -_FAR, _FAR), jumps)
    return curves, np.full(len(curves), _WIDEST_LINE / 2)


def _draw_family(ax: Axes, family: Family, colour: Any) -> tuple[list[Array], Array]:
    """The curves are returned with their widths, to be drawn all at once."""
    if family.unsplit:
        return _unsplit_curves(family)
    length, outer = family.domain.length, family.domain.outer
    widths = family.members(range(1, int(min(family.reach, _MOST_MEMBERS)) + 1)).width / length
    visible = np.flatnonzero(widths > _NARROWEST)
    count = max(int(visible[-1]) + 1 if len(visible) else 1, len(widths) * (family.count == len(widths)))
    members = family.members(range(1, count + 1))
    places = (end_to_end_nodes(513 if family.domain.infinite else 129 if widths.max() > 0.02 else 9) + 1) / 2
    y = np.hstack(
        [members.end_values[:, :1], floats(members.at(family.formula, places[1:-1])), members.end_values[:, 1:]]
    )
    x = members.left[:, None] + members.width[:, None] * places
    heights = (members.high - members.low) / length
    lines = _WIDEST_LINE * np.where(heights < 0.1, 1, np.clip((widths[:count] / 0.02) ** 0.4, 0.2, 1))
    if count != family.count:
        # The rest are finer than a line, so they show as a band.
        further = family.members(np.unique(np.round(np.geomspace(count, min(family.reach, 1e6 * count), 60))))
        band = np.clip(outer(np.array([further.left + further.width / 2, further.low, further.high])), -_FAR, _FAR)
        ax.fill_between(*band, color=colour, linewidth=0)
    return list(np.clip(outer(np.stack([x, y], axis=2)), -_FAR, _FAR)), lines


def _draw_branches(ax: Axes, core: MapCore, style: dict[str, Any]) -> None:
    """`style` is that of a line. An empty one holds it, for a legend."""
    (sample,) = ax.plot([], [], **style)
    colour = to_rgba(sample.get_color(), sample.get_alpha())
    curves, widths = zip(*(_draw_family(ax, family, colour) for family in core.pieces), strict=True)
    scaled = np.concatenate(widths) * sample.get_linewidth() / _WIDEST_LINE
    look: dict[str, Any] = {
        "colors": colour,
        "linestyles": sample.get_linestyle(),
        "zorder": sample.get_zorder(),
        "capstyle": "round",
    }
    ax.add_collection(LineCollection([*chain(*curves)], linewidths=scaled, **look))
    for nest in nests_of(core.pieces):
        last = nest.block(nest.listed).head
        band = (
            np.clip(core.domain.outer(np.array(each)), -_FAR, _FAR)
            for each in (nest.unlisted_span, last.low.min(), last.high.max())
        )
        ax.fill_between(*band, color=colour, linewidth=0)


def _draw_likely_steps(ax: Axes, core: MapCore, window: Interval, colour: Any) -> None:
    """A shade where the draws send each point, about the curve for their median."""
    x = np.linspace(*window, 2 * _SHADES + 1)[1::2].repeat(_DRAWS)
    lanes = Ensemble(system_of(core), np.tile(seeded_keys(0, _DRAWS), _SHADES), starts=x)
    lanes.advance(1)
    counts = np.histogram2d(lanes.x, x, _SHADES, [window, window])[0]
    image = np.zeros((*counts.shape, 4)) + to_rgba(colour)
    image[..., 3] = 0.45 * np.sqrt(counts / np.maximum(counts.max(axis=0), 1))
    ax.imshow(image, extent=(*window, *window), origin="lower", interpolation="bilinear", zorder=0)


def _draw_pairs(ax: Axes, core: MapCore) -> None:
    """Those that it was fitted to. For an iterate, each value goes with the one that is so many steps later."""
    series, lag = read_series(core.written["series"]), math.prod(m for step, m in core.steps if step == "iterate")
    look: dict[str, Any] = {
        "markeredgewidth": 0,
        "zorder": 0.5,
        "rasterized": len(series) > _MOST_DOTS,
        "label": "_pairs",
    }
    ax.plot(
        series[:-lag], series[lag:], "o", color=GREY, markersize=4, alpha=min(0.8, 0.15 + 100 / len(series)), **look
    )


def _whole_window(core: MapCore) -> Interval:
    """Noise carries the pairs of a series past the ends of the domain."""
    low, high = core.domain.window
    margin = _AROUND_PAIRS * (high - low) if "series" in core.written else 0.0
    return low - margin, high + margin


def plot_map(tau: IntervalMap, ax: Axes | None = None, window: Interval | None = None, **style: Any) -> Axes:
    ax, window = axes_or_new(ax), window or _whole_window(tau.core)
    ax.plot(window, window, color=GREY, linewidth=0.7, linestyle=(0, (4, 3)), zorder=0)
    if "series" in tau.core.written:
        _draw_pairs(ax, tau.core)
    drawn = sum(isinstance(each, LineCollection) for each in ax.collections)
    phases = dict.fromkeys(tau.core.phases or [tau.core])
    for turn, core in enumerate(each for phase in phases for each in phase.maps):
        own = coloured({**style, "label": "_"} if turn else style, drawn + turn)
        _draw_branches(ax, core, own)
        if core.drawn:
            _draw_likely_steps(ax, core, window, own["color"])
    ax.set(xlim=window, ylim=window, xlabel="$x$", ylabel=r"$\tau(x)$", aspect="equal")
    space_ticks(ax)
    set_title(ax, "Maps" if drawn else map_title(tau))
    return ax


def orbit_window(tau: IntervalMap, points: Array) -> Interval:
    """The domain, or the part of an infinite one that holds most of the points."""
    if not tau.core.domain.infinite:
        return tau.domain
    start, stop = np.quantile(np.clip(points, -_FAR, _FAR), [0.05, 0.95])
    reach = (stop - start) / 2 or 1.0
    return max(tau.domain[0], start - reach), min(tau.domain[1], stop + reach)


def draw_cobweb(ax: Axes, points: Array) -> None:
    corners = np.repeat(np.clip(points, -_FAR, _FAR), 2)
    ax.plot(corners[:-1], corners[1:], color=RED, linewidth=0.7, alpha=float(np.clip(6 / len(points) ** 0.5, 0.1, 0.9)))


def plot_cobweb(
    tau: IntervalMap, points: Array, ax: Axes | None = None, window: Interval | None = None, **style: Any
) -> Axes:
    ax = plot_map(tau, ax, window or orbit_window(tau, points), **style)
    draw_cobweb(ax, points)
    ax.plot(points[0], points[0], "o", color=RED, markersize=4, clip_on=tau.core.domain.infinite)
    return ax
