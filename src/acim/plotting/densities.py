"""The graph of a density, alone or beside its map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from acim.arrays import Array
from acim.density.result import Density
from acim.numerics.charted import Charted
from acim.plotting.figures import BLUE, axes_or_new, map_title, set_title, side_by_side, space_ticks
from acim.plotting.maps import plot_map

_MOST_STEPS = 4096
_SLIVERS = 50_000


def _outline_with_spikes(density: Charted) -> tuple[Array, Array]:
    """Every spike is infinite, so each is drawn as high as its mean over a sliver, which shows its weight."""
    mesh = density.mesh
    low, high = mesh.edges()[[0, -1]]
    carrying = np.flatnonzero(density.coefficients.any(axis=1))
    support = mesh.edges()[[carrying[0], carrying[-1] + 1]]
    sliver = (support[1] - support[0]) / _SLIVERS
    centres = np.linspace(support[0], support[1], _MOST_STEPS + 1)[1:-1]
    spikes = np.flatnonzero(density.spikes)
    beside = (mesh.anchor[spikes, None] + mesh.side[spikes, None] * sliver * np.array([-0.5, 0.5, 2, 8])).ravel()
    x = np.union1d(
        np.concatenate([centres, beside, (support[:, None] + sliver * np.array([-0.5, 0.5])).ravel()]), [low, high]
    )
    x = x[(x >= low) & (x <= high)]
    left, right = np.maximum(x - sliver / 2 * 0.999, low), np.minimum(x + sliver / 2 * 0.999, high)
    heights = density.mass_between(left, right) / (right - left)
    return x, np.clip(heights, 0, heights[np.isfinite(heights)].max())


def _outline(density: Density) -> tuple[Array, Array]:
    if isinstance(density._function, Charted):
        return _outline_with_spikes(density._function)
    edges = density.edges
    if len(edges) > _MOST_STEPS + 1 and density.method == "ulam":
        edges = density.map.core.domain.grid(_MOST_STEPS)
        return np.repeat(edges, 2)[1:-1], np.repeat(density._function.cell_means(edges), 2)
    x = np.concatenate([edges, np.nextafter(edges[1:], -np.inf)])
    x = np.union1d(x, [] if density.method == "ulam" else density.map.core.domain.grid(800))
    return x, density(x)


def plot_density(density: Density, ax: Axes | None = None, **style: Any) -> Axes:
    ax = axes_or_new(ax)
    first = not ax.lines
    x, y = _outline(density)
    if first and not {"c", "color"} & style.keys():
        style["color"] = BLUE
    ax.plot(x, y, **style)
    # A spike of little mass, as at a singular point, may run off the top.
    order = np.argsort(-y)
    mass_above = np.cumsum((np.gradient(x) * y)[order])
    top = min(y.max(), 2.5 * y[order[np.searchsorted(mass_above, 0.1 * mass_above[-1])]]) * 1.08
    # And so may one that holds most of the mass on little of the length, as at a neutral point.
    length_above = np.cumsum((np.gradient(x) * (y > 0))[order])
    top = min(top, 6 * y[order[np.searchsorted(length_above, 0.2 * length_above[-1])]])
    ax.set(
        xlim=density.map.domain, ylim=(0, top if first else max(top, ax.get_ylim()[1])), xlabel="$x$", ylabel="density"
    )
    if first:
        space_ticks(ax)
        set_title(ax, f"Invariant density of {map_title(density.map)}")
    return ax


def map_beside_density(density: Density) -> Figure:
    figure, (left, right) = side_by_side(2, height=4.6)
    set_title(plot_map(density.map, left), "The map" if density.map.truncated_at is None else "The truncated map")
    whose = "Invariant density" if density.map.truncated_at is None else "Truncated map's density"
    plot_density(density, right).set_box_aspect(1)
    how = f"{density.method.capitalize()}, {density._resolution()}"
    right.set_title(f"{whose}, error estimate {density.error_estimate:.0e}\n{how}", fontsize=10)
    left.title.set_fontsize(10)
    set_title(figure, map_title(density.map))
    return figure
