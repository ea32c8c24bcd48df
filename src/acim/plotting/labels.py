"""Titles, labels and legends that fit the room of their axes."""

import re
import textwrap
import warnings
from typing import Any
from weakref import WeakKeyDictionary

from matplotlib import rcParams
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import TightLayoutEngine
from matplotlib.legend import Legend
from matplotlib.text import Text
from matplotlib.transforms import ScaledTranslation

from acim.errors import plain

_POINTS_OF_LETTER = 0.55
"""The width of an average letter, for each point of the font's size."""
_BESIDE_AXES = 0.5
"""Inches that the ticks and the other label take."""
_SIDES = ("left", "right", "bottom", "top", "wspace", "hspace")
_TITLES: WeakKeyDictionary[Text, tuple[str, str]] = WeakKeyDictionary()
"""What each shared title says, and how that was wrapped."""


class _TightUnlessAdjusted(TightLayoutEngine):
    """Matplotlib's default margins have no room for titles between subplots. Margins that the user sets are kept."""

    def __init__(self) -> None:
        super().__init__()
        self._margins = [rcParams[f"figure.subplot.{side}"] for side in _SIDES]  # type: ignore[index]

    def applies_to(self, figure: Figure) -> bool:
        on_grid = all(ax.get_subplotspec() and ax.get_in_layout() for ax in figure.axes)
        return on_grid and self._margins == [getattr(figure.subplotpars, side) for side in _SIDES]

    def execute(self, fig: Figure) -> None:
        if self.applies_to(fig):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", UserWarning)  # Where nothing fits, it stays as it is.
                super().execute(fig)
            self._margins = [getattr(fig.subplotpars, side) for side in _SIDES]


def make_room(ax: Axes) -> None:
    figure, engine = ax.figure, _TightUnlessAdjusted()
    if isinstance(figure, Figure) and figure.get_layout_engine() is None and len(figure.axes) > 1:
        figure.set_layout_engine(engine if engine.applies_to(figure) else None)


def _letters(target: Axes | Figure, size: float, upright: bool = False) -> int:
    """How many fit along it. Its place is not final before the layout is made, so its cell of the grid is taken."""
    inches = float(target.figure.bbox.size[int(upright)] / target.figure.dpi)
    if isinstance(target, Axes) and (spec := target.get_subplotspec()) is not None:
        spec = spec.get_topmost_subplotspec()
        grid, span = spec.get_gridspec(), spec.rowspan if upright else spec.colspan
        ratios: Any = grid.get_height_ratios() if upright else grid.get_width_ratios()
        inches *= sum(ratios[span.start : span.stop]) / sum(ratios)
    elif isinstance(target, Axes):
        inches = float(target.bbox.size[int(upright)] / target.figure.dpi) + _BESIDE_AXES
    return max(int((inches - _BESIDE_AXES) * 72 / (_POINTS_OF_LETTER * size)), 12)


def _wrapped(text: str, width: int) -> str:
    """Two lines are of about equal length, and part after a comma if one serves. "r = 2" and "example 2" stay whole."""
    text = " ".join(text.split())
    if len(text) <= width:
        return text
    text = re.sub(r",(?=\S)", ", ", text)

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
        lines = textwrap.wrap(text.replace(" = ", "\0=\0"), width, max_lines=4, placeholder=" ...")
        return "\n".join(lines).replace("\0", " ")
    return f"{text[: (best := min(places, key=cost))]}\n{text[best + 1 :]}"


def set_title(target: Axes | Figure, text: str) -> None:
    """The text may come from a map file, so it is never read as mathematics."""
    size = 11 if _letters(target, 11) >= min(len(text), 36) else 9
    wrapped = _wrapped(plain(text), min(_letters(target, size), 52 if isinstance(target, Axes) else 90))
    (target.set_title if isinstance(target, Axes) else target.suptitle)(
        wrapped, fontsize=size, parse_math=False, usetex=False
    )


def share_title(ax: Axes, text: str, several: str) -> None:
    """For a picture that may be drawn over another, whose title then holds no longer. The user's own is kept."""
    said, shown = _TITLES.get(ax.title, (text, ""))
    if ax.get_title() == shown:
        set_title(ax, said := text if said == text else several)
        _TITLES[ax.title] = said, ax.get_title()


def set_ylabel(ax: Axes, text: str) -> None:
    width = _letters(ax, 10, upright=True)
    ax.set_ylabel("\n".join(_wrapped(line, width) for line in text.split("\n")), parse_math=False)


def add_legend(ax: Axes, *entries: Any, **options: Any) -> Legend:
    """Below the axes, where it covers no data. A figure that makes no room there gets it inside."""
    handles, labels = entries or ax.get_legend_handles_labels()
    width, figure = _letters(ax, 9), ax.figure.figure
    labels = [each if re.search(r"(?<!\\)\$", each) else _wrapped(each, max(width - 7, 12)) for each in labels]
    engine = figure.get_layout_engine()
    if engine is None or (isinstance(engine, _TightUnlessAdjusted) and not engine.applies_to(figure)):
        return ax.legend(handles, labels, fontsize=9, **options)
    has_labels = (
        not (spec := ax.get_subplotspec()) or spec.is_last_row() or len(ax.get_shared_x_axes().get_siblings(ax)) < 2
    )
    below = ax.transAxes + ScaledTranslation(0, -(0.45 if has_labels else 0.05), figure.dpi_scale_trans)
    longest = max((len(line) for each in labels for line in each.split("\n")), default=0)
    place: dict[str, Any] = {
        "loc": "upper center",
        "bbox_to_anchor": (0.5, 0),
        "bbox_transform": below,
        "borderaxespad": 0,
        "ncols": max(1, min(len(labels), width // (longest + 7))),
    }
    return ax.legend(handles, labels, fontsize=9, frameon=False, **place, **options)
