"""Pictures of convergence tables and sweeps."""

import itertools
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure

from acim.arrays import Array
from acim.errors import plain
from acim.output import describe_values
from acim.plotting.figures import BLUE, GREY, PALETTE, RED, VISIBLE_BAND, axes_or_new, mark_infinite, side_by_side
from acim.plotting.labels import add_legend, set_title, set_ylabel
from acim.studies.convergence import ALL, Convergence
from acim.studies.sweep_results import Sweep
from acim.studies.sweep_rows import SweepRow, read_statistic

_MOST_HEAT_MAPS, _TICKS = 3, 5
_GAP_STYLES: dict[bool, dict[str, Any]] = {
    True: {"facecolor": "#d9d9d9"},
    False: {"facecolor": "white", "edgecolor": RED, "hatch": "///"},
}
"""By whether the row was computed."""
_LIMITS = {"reference": "the reference", "rounding": "rounding"}
_LEVEL = 1e-9
"""A curve that varies by a smaller part of its size is drawn as level."""
_TITLES = {
    "escape-rate": "escape rate",
    "dimension": "dimension",
    "pressure": "pressure at t =",
    "response": "response to",
    "lyapunov": "Lyapunov exponent",
    "period": "period",
    "mixing-rate": "mixing rate",
    "rotation": "rotation number",
    "diffusion": "diffusion coefficient",
    "topological-entropy": "topological entropy",
    "periodic-orbits": "orbits of period",
    "power-spectrum": "power spectrum at",
    "rate-function": "rate function at",
    "transfer": "L1 change in step",
    "mean": "mean of",
    "variance": "Birkhoff variance of",
}
_SECOND_PARTS = {
    "pressure": "potential",
    "response": "of the mean of",
    "power-spectrum": "of",
    "rate-function": "of",
    "transfer": "from",
}


def plot_convergence(table: Convergence, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    rows = [row for row in table.rows if row.error > 0]
    by_branches = len({row.k for row in rows}) == 1 and len({row.n for row in rows} - {ALL}) > 1
    styles = dict(zip(table.methods, ("-", ":"), strict=False))
    titles = {method: f"{method.capitalize()}, " if table.methods != ["ulam"] else "" for method in table.methods}
    if by_branches:
        for method, style in styles.items():
            counts = [(row.n, row.error) for row in rows if row.n != ALL and row.method == method]
            label = f"{titles[method]}$k$ = {rows[0].k}"
            ax.plot(*zip(*counts, strict=True), f"o{style}", color=BLUE, label=label)
        for row in (row for row in rows if row.n == ALL):
            label = f"{titles[row.method]}all branches"
            ax.axhline(row.error, color="black", linewidth=1, linestyle=styles[row.method], label=label)
        ax.set_xlabel("branches $n$")
    elif rows:
        colours = dict(zip(dict.fromkeys(row.n for row in rows), itertools.cycle(PALETTE))) | {ALL: "black"}
        for (method, n), group in itertools.groupby(rows, lambda row: (row.method, row.n)):
            label = titles[method] + ("all branches" if n == ALL else f"$n$ = {n}")
            points = zip(*((row.k, row.error) for row in group), strict=True)
            ax.plot(*points, f"o{styles[method]}", markersize=4, label=label, color=colours[n])
        sizes = np.array([min(row.k for row in rows), max(row.k for row in rows)])
        ax.plot(
            sizes,
            0.5 * min(row.error * row.k for row in rows if row.method == rows[0].method) / sizes,
            color=GREY,
            linestyle=(0, (4, 3)),
            linewidth=0.9,
            label="slope $-1$",
        )
        ax.set_xlabel("cells $k$")
    if rows:
        ax.set(xscale="log", yscale="log", ylabel="$L^1$ error")
        for limit, marker in (("reference", "s"), ("rounding", "D")):
            own = [row for row in rows if row.limited_by == limit and not (by_branches and row.n == ALL)]
            if limited := [(row.n if by_branches else row.k, row.error) for row in own]:
                look: dict[str, Any] = {"color": GREY, "markerfacecolor": "white", "markersize": 7, "zorder": 3}
                ax.plot(*zip(*limited, strict=True), marker, label=f"limited by {_LIMITS[limit]}", **look)
        add_legend(ax)
        ticks = sorted({tick for line in ax.lines if line.get_marker() == "o" for tick in np.ravel(line.get_xdata())})
        ax.set_xticks(ticks, [f"{tick:.0f}" for tick in ticks], rotation=45 * (len(ticks) > 8))
        ax.set_xticks([], minor=True)
    ax.grid(linewidth=0.3)
    set_title(ax, table.name)
    return ax


def convergence_figure(table: Convergence) -> Figure:
    figure, (ax,) = side_by_side(1, 5.8)
    plot_convergence(table, ax)
    return figure


def _slices(sweep: Sweep, most: int) -> list[tuple[int, str]]:
    """Up to `most` combinations of the parameters after the first, evenly spread, with their labels."""
    names, values = list(sweep.grid)[1:], list(sweep.grid.values())[1:]
    labels = [describe_values(names, each) for each in itertools.product(*values)]
    return [(place, labels[place]) for place in np.unique(np.linspace(0, len(labels) - 1, most).round().astype(int))]


def first_parameter(sweep: Sweep, ax: Axes) -> tuple[Array, list[int]]:
    name, values = next(iter(sweep.grid.items()))
    ax.set_xlabel(plain(name), parse_math=False)
    order = np.argsort(values)
    return np.array(values)[order], order.tolist()


def column_bounds(values: Array) -> Array:
    if len(values) == 1:
        return np.array([values[0] - 0.5, values[0] + 0.5])
    return np.concatenate([values[:1], (values[1:] + values[:-1]) / 2, values[-1:]])


def statistic_label(key: str) -> str:
    kind, _, observable = key.partition(":")
    first, _, second = observable.partition(":")
    if second and kind in _SECOND_PARTS:
        return f"{_TITLES[kind]} {plain(first)[:12]}\n{_SECOND_PARTS[kind]} {plain(second)[:14]}"
    return plain(f"{_TITLES[kind]} {observable}".strip())[:40]


def mark_gaps(ax: Axes, rows: list[SweepRow], bounds: Array, failed: str = "no density") -> None:
    kinds = [None if row.density else failed if row.computed else "not computed" for row in rows]
    marks = {}
    for kind, group in itertools.groupby(range(len(rows)), kinds.__getitem__):
        places = list(group)
        if kind is not None:
            marks[kind] = ax.axvspan(
                bounds[places[0]], bounds[places[-1] + 1], linewidth=0, **_GAP_STYLES[kind == failed]
            )
    if marks:
        add_legend(ax, list(marks.values()), list(marks))


def plot_sweep_densities(sweep: Sweep, ax: Axes | None = None, combination: int = 0) -> Axes:
    """With several parameters, the others are at one combination of their values."""
    ax = axes_or_new(ax)
    values, order = first_parameter(sweep, ax)
    others = len(sweep.rows) // len(values)
    rows = [sweep.rows[place * others + combination] for place in order]
    bounds = column_bounds(values)
    found = [(place, row) for place, row in enumerate(rows) if row.density]
    ax.set(xlim=bounds[[0, -1]], ylabel="$x$")
    mark_gaps(ax, rows, bounds)
    if found:
        heights = np.concatenate([row.density for row in sweep.rows])  # One scale for all of a sweep's heat maps.
        norm = Normalize(0, max(float(np.quantile(heights[(heights > 0) & np.isfinite(heights)], 0.99)), 1e-300))
        # One mesh for each domain, since the domain may move with the parameter.
        for domain, group in itertools.groupby(found, lambda each: tuple(each[1].domain)):
            places = [place for place, _ in group]
            image = np.full((places[-1] - places[0] + 1, len(found[0][1].density)), np.nan)
            image[np.subtract(places, places[0])] = np.minimum([rows[place].density for place in places], 1e300)
            x = np.linspace(domain[0], domain[1], image.shape[1] + 1)
            mesh = ax.pcolormesh(
                bounds[places[0] : places[-1] + 2], x, image.T, norm=norm, cmap=colormaps["viridis"], rasterized=True
            )
        ax.figure.colorbar(
            mesh, ax=ax, label="density", extend="max" if heights.max() > 1.001 * float(norm.vmax or 0) else "neither"
        )
    set_title(ax, ", ".join(filter(None, [sweep.name, _slices(sweep, others)[combination][1]])))
    return ax


def _colours_of_many(sweep: Sweep, ax: Axes, count: int) -> list[Any]:
    """More curves than a legend can name get a colour scale: of the second parameter, or else of their order."""
    _, name, *more = sweep.grid
    levels = np.arange(count) if more else np.array(sweep.grid[name])
    scale = ScalarMappable(Normalize(levels.min(), levels.max()), "viridis")
    bar = ax.figure.colorbar(scale, ax=ax)
    if more:
        places, labels = zip(*_slices(sweep, _TICKS), strict=True)
        bar.set_ticks(places, labels=[*map(plain, labels)], fontsize=8, parse_math=False)
    else:
        bar.set_label(plain(name), parse_math=False)
    return list(scale.to_rgba(levels))


def plot_sweep_statistic(sweep: Sweep, statistic: str, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    values, order = first_parameter(sweep, ax)
    curves = sweep.statistic(statistic).reshape(len(values), -1)[order]
    key = read_statistic(statistic)
    errors = np.reshape(
        [row.statistics[key].error_estimate if key in row.statistics else np.nan for row in sweep.rows], curves.shape
    )[order]
    named = (count := curves.shape[1]) <= len(PALETTE)
    colours = PALETTE if named else _colours_of_many(sweep, ax, count)
    for colour, (place, label) in zip(colours, _slices(sweep, count), strict=False):
        ax.plot(values, curves[:, place], ".-", markersize=3, linewidth=1.1, label=label if named else "", color=colour)
        ax.fill_between(
            values,
            curves[:, place] - errors[:, place],
            curves[:, place] + errors[:, place],
            color=colour,
            alpha=0.2,
            linewidth=0,
        )
    mark_infinite(ax, values, curves)
    low, high = ax.get_ylim()
    if high - low < _LEVEL * (size := max(abs(low), abs(high))):
        ax.set_ylim(low - size / 20, high + size / 20)
    if np.any(errors > VISIBLE_BAND * np.ptp(ax.get_ylim())):
        ax.fill_between([], [], [], color=GREY, alpha=0.3, linewidth=0, label="error estimate")
    if ax.get_legend_handles_labels()[1]:
        add_legend(ax)
    set_ylabel(ax, statistic_label(key))
    ax.grid(linewidth=0.3)
    return ax


def sweep_figure(sweep: Sweep) -> Figure:
    slices = _slices(sweep, _MOST_HEAT_MAPS)
    others = len(sweep.rows) // len(next(iter(sweep.grid.values())))
    heights = [3.4] * len(slices) + [1.8] * len(sweep.statistics)
    figure = Figure(figsize=(7.5, 0.6 + sum(heights)), layout="constrained")
    axes = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for ax, (place, label) in zip(axes, slices, strict=False):
        set_title(
            plot_sweep_densities(sweep, ax, place),
            label + (f" ({place + 1} of {others})" if others > len(slices) else ""),
        )
    for ax, statistic in zip(axes[len(slices) :], sweep.statistics, strict=True):
        plot_sweep_statistic(sweep, statistic, ax)
    for ax in axes[:-1]:
        ax.set_xlabel("")
    set_title(figure, sweep.name)
    figure.draw_without_rendering()  # The first layout is made before the ticks settle.
    return figure
