"""Heat maps of a statistic over two parameters."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, ListedColormap, Normalize, TwoSlopeNorm, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from acim.arrays import Array
from acim.errors import plain
from acim.plotting.labels import add_legend, set_title
from acim.plotting.studies import column_bounds, statistic_label
from acim.studies.planes import Plane
from acim.studies.sweep_rows import PERIOD, read_statistic

GAPS = {"orbit escapes": "#7f7f7f", "no map": "#000000", "not computed": "#f3e6b3"}
"""No colour scale holds these colours."""
_NO_CYCLE, _LONG_CYCLE = "#ececec", "#2b2140"
_PERIODS = [to_hex(colormaps["tab20"](place)) for place in (0, 2, 4, 6, 8, 18, 12, 16, 10, 1, 3, 5)]
_DEEPEST = 0.15
"""The exponent is minus infinity on each superstable curve, so this share of the negative ones is off the scale."""
_LEAST_REACH = 0.1
"""Each side of the exponent's scale reaches this part of the other, so that noise around 0 stays pale."""
_PANEL = (5.4, 4.6)


class ColourScale(NamedTuple):
    colours: Colormap
    norm: Normalize
    ticks: Sequence[float] | None = None
    labels: Sequence[str] | None = None


def _exponent_scale(values: Array) -> ColourScale:
    below, top = values[values < 0], values.max(initial=0)
    depth = -np.quantile(below, _DEEPEST) if below.size else 0
    least = max(_LEAST_REACH * max(depth, top), 0.01)
    low, high = -max(depth, least), max(top, least)
    halves = [MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(*ends) for ends in ((low, 0), (0, high))]
    ticks = [tick for tick in np.union1d(*halves).tolist() if low <= tick <= high]
    return ColourScale(colormaps["RdBu_r"], TwoSlopeNorm(0, low, high), ticks)


def _period_scale(values: Array) -> ColourScale:
    count = 1 + int(np.clip(values.max(initial=1), 1, len(_PERIODS) + 1))
    colours = ListedColormap([_NO_CYCLE, *_PERIODS, _LONG_CYCLE][:count])
    labels = ["none", *map(str, range(1, len(_PERIODS) + 1)), "more"][:count]
    return ColourScale(colours, Normalize(-0.5, count - 0.5), range(count), labels)


def scale_of(key: str, values: Array) -> ColourScale:
    finite = values[np.isfinite(values)]
    if key in (PERIOD, "lyapunov"):
        return (_period_scale if key == PERIOD else _exponent_scale)(finite)
    ends = (finite.min(), finite.max()) if finite.size else (0, 1)
    return ColourScale(colormaps["turbo" if key == "rotation" else "viridis"], Normalize(*ends))


def _draw_values(ax: Axes, key: str, bounds: list[Array], values: Array) -> None:
    scale = scale_of(key, values)
    shown = np.ma.masked_invalid(np.clip(values.T, scale.norm.vmin, scale.norm.vmax))
    mesh = ax.pcolormesh(*bounds, shown, cmap=scale.colours, norm=scale.norm, rasterized=True)
    runs_off = key == "lyapunov" and bool((shown > values.T).any())
    bar = ax.figure.colorbar(mesh, ax=ax, extend="min" if runs_off else "neither")
    bar.set_label(statistic_label(key), parse_math=False)
    if scale.ticks is not None:
        bar.set_ticks(scale.ticks, labels=scale.labels)


def plot_plane(plane: Plane, statistic: str, ax: Axes, title: bool = True) -> Axes:
    """The first parameter is on the horizontal axis."""
    axes = [np.array(values) for values in plane.grid.values()]
    order, bounds = np.ix_(*map(np.argsort, axes)), [column_bounds(np.sort(values)) for values in axes]
    _draw_values(ax, read_statistic(statistic), bounds, plane.statistic(statistic)[order])
    gaps = np.select([plane.escaped, plane.failed, ~plane.computed], [0.0, 1.0, 2.0], np.nan)[order]
    if seen := [label for kind, label in enumerate(GAPS) if (gaps == kind).any()]:
        colours = ListedColormap(list(GAPS.values()))
        ax.pcolormesh(*bounds, np.ma.masked_invalid(gaps.T), cmap=colours, vmin=0, vmax=2, rasterized=True)
        add_legend(ax, [Patch(facecolor=GAPS[label]) for label in seen], seen)
    across, up = map(plain, plane.grid)
    ax.set_xlabel(across, parse_math=False)
    ax.set_ylabel(up, parse_math=False)
    if title:
        set_title(ax, plane.name)
    return ax


def draw_panels(plane: Plane, figure: Figure) -> Axes:
    """The statistics side by side."""
    count = len(plane.statistics)
    figure.set_size_inches(_PANEL[0] * count + (count == 1), _PANEL[1] + 0.6 * (count == 1))
    panels = figure.subplots(1, count, squeeze=False)[0]
    drawn = [plot_plane(plane, name, ax, count == 1) for ax, name in zip(panels, plane.statistics, strict=True)]
    if count > 1:
        set_title(figure, plane.name)
    return drawn[0]


def plane_figure(plane: Plane) -> Figure:
    draw_panels(plane, figure := Figure(layout="constrained"))
    return figure
