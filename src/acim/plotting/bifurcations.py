"""The bifurcation diagram, with densities in shade and cycles as curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure

from acim.arrays import Array
from acim.plotting.figures import BLUE, GREY
from acim.plotting.labels import add_legend, set_title, set_ylabel
from acim.plotting.studies import column_bounds, first_parameter, mark_gaps, statistic_label
from acim.studies.bifurcation_rows import masses_below
from acim.studies.orbit_tasks import ALL_ESCAPE
from acim.studies.sweep_results import Sweep
from acim.studies.sweep_rows import SweepRow, read_statistic

_INK = "#0b1f3a"
SHADE = LinearSegmentedColormap.from_list("shade", ["#ffffff", "#9dbbdd", BLUE, _INK])
_PIXELS = 1000
DARKEST = 0.985
"""The share of the shaded pixels that is lighter than the ink."""
_LARGEST_JUMP = 0.08
"""A cycle that moves by more of the picture's height from one value to the next is another cycle."""
_SIZE = (8.0, 4.6, 1.6)
"""Inches: the width, the diagram's height, and that of each statistic."""

Entry = dict[str, Any]


def _heights(rows: list[SweepRow]) -> tuple[float, float]:
    entries = [entry for row in rows for entry in row.attractors]
    seen = np.array(
        [x for entry in entries for x in entry.get("points", ())]
        + [x for entry in entries for band in entry.get("bands", ()) for x in band["ends"]]
    )
    seen = seen[np.isfinite(seen)]
    low, high = (seen.min(), seen.max()) if len(seen) else (0.0, 1.0)
    margin = 0.02 * ((high - low) or abs(high) or 1.0)
    return low - margin, high + margin


def _shade(ax: Axes, rows: list[SweepRow], bounds: Array, edges: Array) -> None:
    """Every attractor has the mass 1, however small its basin."""
    image = np.zeros((len(rows), len(edges) - 1))
    for column, row in zip(image, rows, strict=True):
        for entry in (entry for entry in row.attractors if "bands" in entry):
            column += np.diff(masses_below(entry, edges))
    if (image > 0).any():
        norm = PowerNorm(0.7, 0, float(np.quantile(image[image > 0], DARKEST)))
        ax.pcolormesh(bounds, edges, np.ma.masked_less_equal(image.T, 0), norm=norm, cmap=SHADE, rasterized=True)


def _links(before: Entry, after: Entry, reach: float) -> Array | None:
    """Pairs of heights that join two cycles, if one goes on as the other or doubles into it."""
    short, long = sorted((np.array(before["points"]), np.array(after["points"])), key=len)
    if len(long) not in (len(short), 2 * len(short)) or not np.isfinite(np.append(short, long)).all():
        return None
    partners = np.repeat(np.sort(short), len(long) // len(short))
    pairs = np.stack([partners, np.sort(long)], axis=1)
    if np.ptp(pairs, axis=1).max() > reach:
        return None
    return pairs if len(before["points"]) == len(short) else pairs[:, ::-1]


def _curves(ax: Axes, rows: list[SweepRow], values: Array, bounds: Array, reach: float) -> None:
    cycles = [[entry for entry in row.attractors if "points" in entry] for row in rows]
    segments, joined = [], set()
    for k in range(1, len(rows)):
        for after in cycles[k]:
            found = [(pairs, before) for before in cycles[k - 1] if (pairs := _links(before, after, reach)) is not None]
            for pairs, before in sorted(found, key=lambda each: np.ptp(each[0], axis=1).max())[:1]:
                segments += [[(values[k - 1], start), (values[k], stop)] for start, stop in pairs]
                joined |= {id(before), id(after)}
    for k, column in enumerate(cycles):
        alone = (x for entry in column if id(entry) not in joined for x in entry["points"] if np.isfinite(x))
        segments += [[(bounds[k], x), (bounds[k + 1], x)] for x in alone]
    ax.add_collection(LineCollection(segments, colors=_INK, linewidths=0.7, capstyle="round"))


def _sorted_rows(diagram: Sweep, ax: Axes) -> tuple[Array, list[SweepRow]]:
    values, order = first_parameter(diagram, ax)
    ax.set_xlim(*column_bounds(values)[[0, -1]])
    return values, [diagram.rows[place] for place in order]


def plot_diagram(diagram: Sweep, ax: Axes) -> Axes:
    values, rows = _sorted_rows(diagram, ax)
    bounds, (low, high) = column_bounds(values), _heights(rows)
    all_escape = all(row.failure == ALL_ESCAPE for row in rows if row.failure and row.computed)
    mark_gaps(ax, rows, bounds, "orbits escape" if all_escape else "no answer")
    _shade(ax, rows, bounds, np.linspace(low, high, _PIXELS + 1))
    _curves(ax, rows, values, bounds, _LARGEST_JUMP * (high - low))
    ax.set(ylim=(low, high), ylabel="$x$")
    set_title(ax, diagram.name)
    return ax


def plot_statistic(diagram: Sweep, statistic: str, ax: Axes) -> Axes:
    """A line for the largest basin, and dots for any other attractor that differs from it."""
    diagram.statistic(statistic)
    (values, rows), key = _sorted_rows(diagram, ax), read_statistic(statistic)
    curve = np.array([row.statistics.get(key, np.nan) for row in rows], dtype=float)
    others = [
        (value, found)
        for value, row in zip(values, rows, strict=True)
        for entry in row.attractors[1:]
        if (found := entry["statistics"].get(key)) is not None
        and not np.isclose(found, row.statistics.get(key, np.nan), atol=1e-3)
    ]
    if key == "lyapunov" and np.isfinite(curve).any():
        # It is minus infinity at each superstable cycle, so the dips may run off the bottom.
        top = max([0.0, *curve[np.isfinite(curve)], *(found for _, found in others)])
        bottom = min(0.0, 1.15 * float(np.quantile(curve[np.isfinite(curve)], 0.03)))
        margin = 0.06 * ((top - bottom) or 1.0)
        ax.set_ylim(bottom - margin, top + margin)
        ax.axhline(0, color=GREY, linewidth=0.6)
        curve = np.maximum(curve, bottom - 10 * margin)
    ax.plot(values, curve, color=BLUE, linewidth=0.8, marker="." if len(values) < 60 else "", markersize=3)
    if others:
        ax.plot(*zip(*others, strict=True), ".", color=GREY, markersize=1.5, label="smaller basins", zorder=1)
        add_legend(ax, markerscale=4)
    set_ylabel(ax, statistic_label(key))
    return ax


def draw_panels(diagram: Sweep, figure: Figure) -> Axes:
    """The diagram, with each statistic below it."""
    heights = [_SIZE[1]] + [_SIZE[2]] * len(diagram.statistics)
    figure.set_size_inches(_SIZE[0], sum(heights))
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for ax, statistic in zip(axes[1:], diagram.statistics, strict=True):
        plot_statistic(diagram, statistic, ax)
    top = plot_diagram(diagram, axes[0])
    for ax in axes[:-1]:
        ax.set_xlabel("")
    figure.align_ylabels()
    return top


def bifurcation_figure(diagram: Sweep) -> Figure:
    draw_panels(diagram, figure := Figure(layout="constrained"))
    return figure
