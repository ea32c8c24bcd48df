"""The look that all pictures share, and saving them."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from acim.arrays import Array
from acim.errors import InputError, plain
from acim.maps.interval_map import IntervalMap
from acim.output import PathLike, check_writable, describe_values, whole_file
from acim.plotting.labels import make_room

BLUE, RED, GREY = "#1f5fa8", "#c8372d", "#8a8a8a"
PALETTE = (BLUE, RED, "#2a8a57", "#d98a12", "#7b4fa6", "#1b9aaa", "#8c564b", "#c2579a")
BESIDE_ORBITS = tuple(colour for colour in PALETTE if colour != RED)
"""Red is for orbits."""
VISIBLE_BAND = 0.003
"""Of the height of the axes. A thinner band of error gets no entry in the legend."""
FORMATS = ("png", "svg", "pdf")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"Expected Matplotlib axes to draw on, not {type(ax).__name__}.")
    make_room(ax)
    return ax


def side_by_side(count: int, width: float = 4.6, height: float = 4.3) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know, so that it needs no display."""
    figure = Figure(figsize=(width * count, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def coloured(style: dict[str, Any], turn: int = 0) -> dict[str, Any]:
    """The user's style, with the palette's colour unless it has its own."""
    return style if {"c", "color"} & style.keys() else {**style, "color": PALETTE[turn % len(PALETTE)]}


def map_title(tau: IntervalMap) -> str:
    return ", ".join(filter(None, [tau.name, describe_values(tau.parameters, tau.parameters.values())]))


def space_ticks(ax: Axes) -> None:
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))


def check_picture_path(path: PathLike) -> str:
    """The format that the file's ending names."""
    kind = Path(path).suffix.lower().lstrip(".")
    if kind not in FORMATS:
        raise InputError(f"Cannot write the picture {plain(str(path))}: its name must end in .png, .svg or .pdf.")
    check_writable(path)
    return kind


def save(figure: Figure, path: PathLike) -> None:
    """A PDF gets TrueType fonts, since journals refuse Type 3."""
    kind = check_picture_path(path)
    with whole_file(path) as stream, warnings.catch_warnings(), rc_context({"pdf.fonttype": 42}):
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format=kind, dpi=200)


def mark_infinite(ax: Axes, places: Array, heights: Array) -> None:
    """At the top of the axes, or at the bottom."""
    for sign, marker, level, label in ((1, "^", 0.95, "infinite"), (-1, "v", 0.05, "minus infinity")):
        if len(own := places[np.any(heights == sign * np.inf, axis=1)]):
            ax.plot(own, np.full(len(own), level), marker, color=RED, transform=ax.get_xaxis_transform(), label=label)
