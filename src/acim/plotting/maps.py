"""The graph of a map."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from acim.branches.family import Family
from acim.formula.evaluation import floats
from acim.maps.interval_map import IntervalMap
from acim.numerics.series import end_to_end_nodes
from acim.plotting.figures import BLUE, GREY, axes_or_new, map_title, set_title, space_ticks

_MOST_MEMBERS = 400
_NARROWEST = 3e-4


def _draw_family(ax: Axes, family: Family) -> None:
    length = family.domain.length
    widths = family.members(range(1, int(min(family.reach, _MOST_MEMBERS)) + 1)).width / length
    visible = np.flatnonzero(widths > _NARROWEST)
    count = max(int(visible[-1]) + 1 if len(visible) else 1, len(widths) * (family.count == len(widths)))
    members = family.members(range(1, count + 1))
    places = (end_to_end_nodes(129 if widths.max() > 0.02 else 9) + 1) / 2
    y = np.hstack(
        [members.end_values[:, :1], floats(members.at(family.formula, places[1:-1])), members.end_values[:, 1:]]
    )
    x = members.left[:, None] + members.width[:, None] * places
    lines = np.clip(1.5 * (widths[:count] / 0.02) ** 0.4, 0.3, 1.5)
    ax.add_collection(LineCollection(list(np.stack([x, y], axis=2)), colors=BLUE, linewidths=lines))
    if count != family.count:
        # The rest are finer than a line, so they show as a band.
        further = family.members(np.unique(np.round(np.geomspace(count, min(family.reach, 1e6 * count), 60))))
        ax.fill_between(further.left + further.width / 2, further.low, further.high, color=BLUE, linewidth=0)


def plot_map(tau: IntervalMap, ax: Axes | None = None) -> Axes:
    ax = axes_or_new(ax)
    ax.plot(tau.domain, tau.domain, color=GREY, linewidth=0.7, linestyle=(0, (4, 3)), zorder=0)
    for family in tau.core.families:
        _draw_family(ax, family)
    ax.set(xlim=tau.domain, ylim=tau.domain, xlabel="$x$", ylabel=r"$\tau(x)$", aspect="equal")
    space_ticks(ax)
    set_title(ax, map_title(tau))
    return ax
