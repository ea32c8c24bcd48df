"""The look that all pictures share, and saving them."""

import textwrap
import warnings
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from acim.errors import InputError, plain
from acim.maps.interval_map import IntervalMap
from acim.output import PathLike, check_writable, describe_values, whole_file

BLUE, RED, GREY = "#1f5fa8", "#c8372d", "#8a8a8a"
PALETTE = (BLUE, RED, "#2a8a57", "#d98a12", "#7b4fa6", "#1b9aaa", "#8c564b", "#c2579a")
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


def set_title(target: Axes | Figure, text: str) -> None:
    """The text may come from a map file, so it is never read as mathematics."""
    wrapped = "\n".join(textwrap.wrap(plain(text), 52 if isinstance(target, Axes) else 90, max_lines=2))
    (target.set_title if isinstance(target, Axes) else target.suptitle)(
        wrapped, fontsize=11, parse_math=False, usetex=False
    )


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
    kind = check_picture_path(path)
    with whole_file(path) as stream, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(stream, format=kind, dpi=200)
