"""The explorer's large picture, which is drawn again for each view: a diagram, or a plane."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, PowerNorm
from matplotlib.image import AxesImage
from matplotlib.patches import Patch

from acim.arrays import Array, Integers
from acim.branches.domain import Interval
from acim.plotting.bifurcations import DARKEST, SHADE
from acim.plotting.figures import BLUE, GREY
from acim.plotting.planes import GAPS, scale_of
from acim.plotting.studies import statistic_label
from acim.studies.planes import ESCAPES, FAILED
from acim.studies.views import View, ViewTask

_GAP_LABELS = {ESCAPES: "orbit escapes", FAILED: "no map"}
_DIAGRAM_GAPS = ("#d9d9d9", "#f3e6b3")


def _image(ax: Axes) -> AxesImage:
    """It leaves the limits of the axes alone."""
    image = AxesImage(ax, origin="lower", interpolation="nearest", interpolation_stage="data")
    image.set_data(np.full((1, 1), np.nan))
    image.set_clip_path(ax.patch)
    return ax.add_image(image)


class Panel:
    def __init__(self, task: ViewTask, ax: Axes, gap_colours: tuple[str, ...]) -> None:
        self.task, self.ax, self.most = task, ax, task.pixels()
        self.image, self._gaps, self._gap_colours = _image(ax), _image(ax), gap_colours
        self._gaps.set(cmap=ListedColormap(gap_colours), clim=(ESCAPES, FAILED))
        self.view: View

    def limits(self) -> tuple[Interval, Interval]:
        (left, right), (low, high) = sorted(self.ax.get_xlim()), sorted(self.ax.get_ylim())
        return (left, right), (low, high)

    def shape(self) -> tuple[int, int]:
        across, up = np.clip(np.array(self.ax.bbox.size, dtype=int), 8, self.most).tolist()
        return across, up

    def _show(self, values: Array, states: Integers) -> None:
        across, up = self.limits()
        self.image.set(data=values.T, extent=(*across, *up))
        seen = [state for state in _GAP_LABELS if (states == state).any()]
        self._gaps.set(data=np.ma.masked_less(states.T, ESCAPES), extent=(*across, *up), visible=bool(seen))
        if (legend := self.ax.get_legend()) is not None:
            legend.remove()
        if seen:
            patches = [Patch(facecolor=self._gap_colours[each - ESCAPES], label=_GAP_LABELS[each]) for each in seen]
            self.ax.legend(handles=patches, loc="upper left", fontsize=9)

    def compute(self, first: bool = False) -> None:
        raise NotImplementedError


class DiagramPanel(Panel):
    """With the statistic below it: a line for the middle one of each value's orbits, and dots for any that differ."""

    def __init__(self, task: ViewTask, ax: Axes, below: Axes) -> None:
        super().__init__(task, ax, _DIAGRAM_GAPS)
        self._below = below
        self.image.set_cmap(SHADE)
        below.axhline(0, color=GREY, linewidth=0.6)
        (self.curve,) = below.plot([], [], color=BLUE, linewidth=0.8)
        (self._others,) = below.plot([], [], ".", color=GREY, markersize=1.5, zorder=1)
        below.set_ylabel(statistic_label(task.statistics[0]), parse_math=False)

    def _draw_statistic(self, view: View, span: Interval) -> None:
        places, counts = np.arange(len(view.values)), np.count_nonzero(~np.isnan(view.values), axis=1)
        middle = np.argsort(view.values, axis=1)[places, counts // 2 % view.values.shape[1]]
        curve, errors = view.values[places, middle], view.errors[places, middle]
        x = span[0] + (span[1] - span[0]) * (places + 0.5) / len(places)
        finite = curve[np.isfinite(curve)]
        low, high = (finite.min(), finite.max()) if len(finite) else (0.0, 1.0)
        if self.task.statistics[0] == "lyapunov" and len(finite):
            low = max(low, np.quantile(finite, 0.03) - 0.15 * (high - np.quantile(finite, 0.03)))
        margin = 0.06 * max(high - low, 1e-9 * abs(high)) or 0.5
        with np.errstate(invalid="ignore"):
            apart = np.abs(view.values - curve[:, None]) > view.errors + errors[:, None] + margin / 4
        self.curve.set_data(x, np.maximum(curve, low - 10 * margin))
        self._others.set_data(x[np.nonzero(apart)[0]], view.values[apart])
        self._below.set_ylim(low - margin, high + margin)

    def compute(self, first: bool = False) -> None:
        span, heights = self.limits()
        self.view = view = self.task.diagram(span, None if first else heights, self.shape())
        assert view.shade is not None
        if first:
            self.ax.set_ylim(view.heights)
        spread = view.shade[(view.shade > 0) & np.isfinite(view.shade)]
        darkest = float(np.quantile(spread, DARKEST)) if len(spread) else 1.0
        self.image.set_norm(PowerNorm(0.7, 0, darkest))
        self._show(np.minimum(view.shade, darkest), view.states.min(axis=1, keepdims=True))
        self._draw_statistic(view, span)


class PlanePanel(Panel):
    def __init__(self, task: ViewTask, ax: Axes, beside: Axes) -> None:
        super().__init__(task, ax, tuple(GAPS[label] for label in _GAP_LABELS.values()))
        self._bar = ax.figure.colorbar(self.image, cax=beside)
        beside.set_navigate(False)

    def compute(self, first: bool = False) -> None:
        self.view = view = self.task.plane(self.limits(), self.shape())
        scale = scale_of(self.task.statistics[0], view.values)
        self._show(np.clip(view.values, scale.norm.vmin, scale.norm.vmax), view.states)
        self.image.set(cmap=scale.colours, norm=scale.norm)
        self._bar.set_label(statistic_label(self.task.statistics[0]), parse_math=False)
        if scale.ticks is not None:
            self._bar.set_ticks(scale.ticks, labels=scale.labels)
