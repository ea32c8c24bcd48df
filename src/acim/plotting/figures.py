"""The look that all pictures share, and saving them."""

import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import ScaledTranslation

from acim.arrays import Array
from acim.errors import InputError, plain
from acim.maps.interval_map import IntervalMap
from acim.output import PathLike, check_writable, describe_values, whole_file

BLUE, RED, GREY = "#1f5fa8", "#c8372d", "#8a8a8a"
PALETTE = (BLUE, RED, "#2a8a57", "#d98a12", "#7b4fa6", "#1b9aaa", "#8c564b", "#c2579a")
VISIBLE_BAND = 0.003
"""Of the height of the axes. A thinner band of error gets no entry in the legend."""
_LETTERS_PER_INCH = 17
FORMATS = ("png", "svg", "pdf")


def axes_or_new(ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    if not isinstance(ax, Axes):
        raise InputError(f"Expected Matplotlib axes to draw on, not {type(ax).__name__}.")
    return ax


def side_by_side(count: int, width: float = 4.6, height: float = 4.3) -> tuple[Figure, list[Axes]]:
    """A figure that pyplot does not know, so that it needs no display."""
    figure = Figure(figsize=(width * count, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _in_two_lines(text: str, width: int) -> str:
    """Of about equal length, and after a comma if one serves. "r = 2" and "example 2" are not parted."""
    text = " ".join(text.split())
    if len(text) <= width:
        return text

    def cost(place: int) -> float:
        before, after = text[:place], text[place + 1 :]
        parts_a_phrase = before.endswith("=") or re.match(r"=|\d+(,|$)", after)
        return (
            max(len(before), len(after))
            + width * bool(parts_a_phrase)
            - width / 4 * before.endswith(",")
            - width / 2 * before.endswith("density of")
        )

    places = [each.start() for each in re.finditer(" ", text) if len(text) - width - 1 <= each.start() <= width]
    if not places:
        return "\n".join(textwrap.wrap(text, width, max_lines=2))
    return f"{text[: (best := min(places, key=cost))]}\n{text[best + 1 :]}"


def set_title(target: Axes | Figure, text: str) -> None:
    """The text may come from a map file, so it is never read as mathematics."""
    wrapped = _in_two_lines(plain(text), 52 if isinstance(target, Axes) else 90)
    (target.set_title if isinstance(target, Axes) else target.suptitle)(
        wrapped, fontsize=11, parse_math=False, usetex=False
    )


def coloured(style: dict[str, Any], turn: int = 0) -> dict[str, Any]:
    """The user's style, with the palette's colour unless it has its own."""
    return style if {"c", "color"} & style.keys() else {**style, "color": PALETTE[turn % len(PALETTE)]}


def add_legend(ax: Axes, *entries: Any, **options: Any) -> Legend:
    """Below the axes, where it covers no data. A figure that makes no room there gets it inside."""
    labels = entries[1] if entries else ax.get_legend_handles_labels()[1]
    if (figure := ax.figure.figure).get_layout_engine() is None:
        return ax.legend(*entries, fontsize=9, **options)
    has_labels = (
        not (spec := ax.get_subplotspec()) or spec.is_last_row() or len(ax.get_shared_x_axes().get_siblings(ax)) < 2
    )
    below = ax.transAxes + ScaledTranslation(0, -(0.45 if has_labels else 0.05), figure.dpi_scale_trans)
    room = ax.get_position().width * figure.get_figwidth() * _LETTERS_PER_INCH
    columns = max(1, min(len(labels), int(room // (max(map(len, labels), default=0) + 7))))
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
        "borderaxespad": 0,
    }
    return ax.legend(*entries, fontsize=9, frameon=False, ncols=columns, **place, **options)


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
