"""The graph of a map, and the cobweb of an orbit on it."""

import math
from itertools import chain
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cbook import normalize_kwargs
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from acim.arrays import Array, pointwise, read_orbit
from acim.branches.domain import Domain, Interval
from acim.branches.family import Family
from acim.branches.nests import nests_of
from acim.errors import plain
from acim.formula.evaluation import FLOATS, floats, value_of
from acim.formula.text.reading import Constant
from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.maps.core import MapCore
from acim.maps.interval_map import IntervalMap
from acim.maps.recurrences import system_of
from acim.numerics.series import end_to_end_nodes
from acim.output import describe_values
from acim.plotting.figures import BESIDE_ORBITS, GREY, RED, axes_or_new, map_title, space_ticks
from acim.plotting.labels import add_legend, share_title
from acim.series.pairs import read_series

_MOST_MEMBERS = 400
_UNSPLIT_POINTS = 20_000
_MOST_DOTS, _AROUND_PAIRS = 5000, 0.03
_NARROWEST = 3e-4
_FAR = 1e60
_WIDEST_LINE, _FEW_TURNS = 1.5, 30
COBWEB_STEPS = 60
_SCOUTS, _SCOUTING, _SPREADING = 256, (64, 1024), 2.5
_SHADES, _DRAWS = 256, 4096


def _across(domain: Domain, left: Array, right: Array, window: Interval, count: int) -> Array:
    """A row of points u for each branch. On an infinite domain half of them are spread evenly over the window."""
    u = np.linspace(left, right, count, axis=1)
    if not domain.infinite:
        return u
    shown = np.clip(domain.inner(np.linspace(*window, count)), u[:, 1:2] / 1e9 + u[:, :1] * (1 - 1e-9), None)
    return np.sort(np.hstack([u, np.where(shown < right[:, None], shown, u[:, -2:-1])]), axis=1)


def _wiggles(y: Array) -> bool:
    return int(np.count_nonzero(np.diff(np.diff(y) > 0))) > _FEW_TURNS


def _unsplit_curves(piece: Family, window: Interval) -> tuple[list[Array], Array]:
    """Close samples, parted where one step is far longer than its neighbours, as at a jump."""
    u = _across(piece.domain, piece.head.left[:1], piece.head.right[:1], window, _UNSPLIT_POINTS)[0, 1:-1]
    y = FLOATS.evaluate(piece.formula, x=u)
    rises = np.abs(np.diff(y))
    jumps = np.flatnonzero(rises[1:-1] > 10 * (rises[:-2] + rises[2:]) + _NARROWEST * piece.domain.length) + 2
    curves = np.split(np.clip(piece.domain.outer(np.stack([u, y], axis=1)), -_FAR, _FAR), jumps)
    return curves, np.full(len(curves), _WIDEST_LINE / (2 if _wiggles(y) else 1))


def _draw_family(ax: Axes, family: Family, window: Interval, colour: Any) -> tuple[list[Array], Array]:
    """The curves are returned with their widths, to be drawn all at once."""
    if family.unsplit:
        return _unsplit_curves(family, window)
    length, outer = family.domain.length, family.domain.outer
    widths = family.members(range(1, int(min(family.reach, _MOST_MEMBERS)) + 1)).width / length
    visible = np.flatnonzero(widths > _NARROWEST)
    count = max(int(visible[-1]) + 1 if len(visible) else 1, len(widths) * (family.count == len(widths)))
    members = family.members(range(1, count + 1))
    places = (end_to_end_nodes(129 if widths.max() > 0.02 else 9) + 1) / 2 + np.zeros((count, 1))
    widths, heights = widths[:count], (members.high - members.low) / length
    if family.domain.infinite:
        u = _across(family.domain, members.left, members.left + members.width, window, 513)
        places = (u - members.left[:, None]) / members.width[:, None]
        widths = np.ptp(np.clip(outer(u), *window), axis=1) / (window[1] - window[0])
    inside = floats(members.at(family.formula, places[:, 1:-1]))
    y = np.hstack([members.end_values[:, :1], inside, members.end_values[:, 1:]])
    x = members.left[:, None] + members.width[:, None] * places
    lines = _WIDEST_LINE * np.where(heights < 0.1, 1, np.clip((widths / 0.02) ** 0.4, 0.2, 1))
    if count != family.count:
        # The rest are finer than a line, so they show as a band.
        further = family.members(np.unique(np.round(np.geomspace(count, min(family.reach, 1e6 * count), 60))))
        band = np.clip(outer(np.array([further.left + further.width / 2, further.low, further.high])), -_FAR, _FAR)
        ax.fill_between(*band, color=colour, linewidth=0)
    return list(np.clip(outer(np.stack([x, y], axis=2)), -_FAR, _FAR)), lines


def _draw_branches(ax: Axes, core: MapCore, window: Interval, style: dict[str, Any]) -> None:
    """`style` is that of a line. An empty one holds it, for a legend."""
    (sample,) = ax.plot([], [], **style)
    colour = to_rgba(sample.get_color(), sample.get_alpha())
    curves, widths = zip(*(_draw_family(ax, family, window, colour) for family in core.pieces), strict=True)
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
    from scipy.ndimage import gaussian_filter

    x = np.linspace(*window, 2 * _SHADES + 1)[1::2].repeat(_DRAWS)
    lanes = Ensemble(system_of(core), seeded_keys(0, len(x)), starts=x)
    lanes.advance(1)
    counts = gaussian_filter(np.histogram2d(lanes.x, x, _SHADES, [window, window])[0], 1)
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


def _where_orbits_are(tau: IntervalMap) -> Interval:
    """On an infinite domain. Orbits that keep spreading, or shrink to nothing, give no scale."""
    lanes, sizes = Ensemble(system_of(tau.core), seeded_keys(0, _SCOUTS)), []
    for steps in _SCOUTING if lanes.system.closed else (1, 1):
        lanes.advance(steps)
        points = lanes.advance(16, points=True).points
        points = points[np.isfinite(points)]
        sizes.append(np.quantile(np.abs(points), 0.75) if len(points) else np.inf)
    settled = 1 / _FAR < sizes[1] < _FAR and sizes[0] / _SPREADING < sizes[1] < sizes[0] * _SPREADING
    return orbit_window(tau, points) if settled else tau.core.domain.window


def _whole_window(tau: IntervalMap) -> Interval:
    """Noise carries the pairs of a series past the ends of the domain."""
    core = tau.core
    low, high = _where_orbits_are(tau) if core.domain.infinite else core.domain.window
    margin = _AROUND_PAIRS * (high - low) if "series" in core.written else 0.0
    return low - margin, high + margin


def _phase_label(phase: MapCore, core: MapCore) -> str:
    changing = {
        name: phase.parameters[name] for name, value in core.parameters.items() if value is not phase.parameters[name]
    }
    values = ("random" if each.variables else value_of(each) for each in changing.values())
    return plain(describe_values(changing, values)).replace("$", r"\$")


def _draw_parts(ax: Axes, whole: MapCore, window: Interval, style: dict[str, Any]) -> None:
    """Each phase and each choice has its own colour. Too many phases to name take those of a scale, in their order."""
    drawn = sum(isinstance(each, LineCollection) for each in ax.collections)
    parts = [(phase, core) for phase in dict.fromkeys(whole.phases or [whole]) for core in phase.maps]
    few = len(parts) <= len(BESIDE_ORBITS)
    named = few and len(whole.phases) > 1 and not {"c", "color", "label"} & style.keys()
    for turn, (phase, core) in enumerate(parts):
        colour = BESIDE_ORBITS[(drawn + turn) % len(BESIDE_ORBITS)] if few else colormaps["viridis"](turn / len(parts))
        own = {"color": colour} | normalize_kwargs(style, Line2D) | ({"label": "_"} if turn else {})
        _draw_branches(ax, core, window, own | {"label": _phase_label(phase, whole)} if named else own)
        if core.drawn:
            _draw_likely_steps(ax, core, window, own["color"])
    if named:
        add_legend(ax)


def plot_map(tau: IntervalMap, ax: Axes | None = None, window: Interval | None = None, **style: Any) -> Axes:
    ax, window = axes_or_new(ax), window or _whole_window(tau)
    ax.plot(window, window, color=GREY, linewidth=0.7, linestyle=(0, (4, 3)), zorder=0)
    if "series" in tau.core.written:
        _draw_pairs(ax, tau.core)
    _draw_parts(ax, tau.core, window, style)
    ax.set(xlim=window, ylim=window, xlabel="$x$", ylabel=r"$\tau(x)$", aspect="equal")
    space_ticks(ax)
    share_title(ax, map_title(tau), "Maps")
    return ax


def orbit_window(tau: IntervalMap, points: Array) -> Interval:
    """The domain, or the part of an infinite one that holds most of the points."""
    if not tau.core.domain.infinite:
        return tau.domain
    start, stop = np.nanquantile(np.clip(points, -_FAR, _FAR), [0.05, 0.95])
    size, (low, high) = max(abs(start), abs(stop)), tau.domain
    # Around a fixed point, the scale is its distance from 0.
    reach = (stop - start) / 2 if stop - start > size / 100 else size if size > 1 / _FAR else 1.0
    return low if low > start - 3 * reach else start - reach, high if high < stop + 3 * reach else stop + reach


def draw_cobweb(ax: Axes, points: Array) -> None:
    corners = np.repeat(np.clip(points, -_FAR, _FAR), 2)
    ax.plot(corners[:-1], corners[1:], color=RED, linewidth=0.7, alpha=float(np.clip(6 / len(points) ** 0.5, 0.1, 0.9)))


def _points_of(tau: IntervalMap, orbit: ArrayLike | Constant) -> Array:
    """One point is a start. An orbit of an open map ends where it escapes."""
    if isinstance(orbit, str) or np.ndim(orbit) == 0:  # type: ignore[arg-type]
        orbit = tau.orbit(orbit, COBWEB_STEPS, 0, plain=not tau.core.has_chance)  # type: ignore[arg-type]
    points = np.asarray(pointwise(np.asarray, orbit))  # type: ignore[arg-type]
    return read_orbit(points[: max(np.count_nonzero(~np.isnan(points)), 1)] if points.ndim == 1 else points)


def plot_cobweb(
    tau: IntervalMap, orbit: ArrayLike | Constant, ax: Axes | None = None, window: Interval | None = None, **style: Any
) -> Axes:
    points = _points_of(tau, orbit)
    ax = plot_map(tau, ax, window or orbit_window(tau, points), **style)
    draw_cobweb(ax, points)
    ax.plot(points[0], points[0], "o", color=RED, markersize=4, clip_on=tau.core.domain.infinite)
    return ax
