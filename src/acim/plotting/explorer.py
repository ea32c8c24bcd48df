"""A bifurcation diagram or a plane in a window, in which to zoom and to pick."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import matplotlib
import numpy as np
from matplotlib import pyplot
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import MouseButton, TimerBase
from matplotlib.figure import Figure
from matplotlib.transforms import ScaledTranslation
from matplotlib.widgets import Slider
from numpy.typing import ArrayLike

from acim.arrays import Seed
from acim.asymptotics.result import Attractor
from acim.branches.domain import Interval
from acim.docstrings import verb
from acim.errors import AcimError, InputError, collecting_warnings, plain, quoted, warn
from acim.estimate import Estimate
from acim.formula.text.reading import Constant
from acim.formula.text.tokens import canonical_name
from acim.maps.files import MapSource
from acim.output import describe_values
from acim.plotting.figures import RED
from acim.plotting.portraits import draw_portrait
from acim.plotting.views import DiagramPanel, Panel, PlanePanel
from acim.schemes.settings import Settings
from acim.studies.orbit_tasks import orbit_settings
from acim.studies.planes import FAILED
from acim.studies.plans import planned, read_grid
from acim.studies.views import STEPS, ViewTask, exponent_of

NO_DISPLAY = (
    "There is no display, or Matplotlib has no toolkit to open a window with. Run this on a desktop or over ssh -X, "
    "with Tk or Qt installed (pip install PySide6), and with MPLBACKEND not set to a file format."
)
_STILL = "This notebook shows still pictures. To zoom and click, pip install ipympl, and run %matplotlib widget first."
_HINT = "Scroll to zoom. Click or drag to pick."
_SIZE = (11.5, 7.2)
_NOTCH = 1.5
"""The zoom for one step of the wheel."""
_CLICK_PIXELS, _PAUSE_MILLISECONDS = 4, 60
_NARROWEST = 1e-13
"""A view's least width, as a part of its distance from 0."""


class _BeforeDrawing(Artist):
    """It is drawn first, so a view is computed once however its limits came to change. It keeps the explorer alive."""

    def __init__(self, work: Callable[[], None]) -> None:
        super().__init__()
        self._work = work
        self.set(zorder=-math.inf, in_layout=False)

    def draw(self, renderer: Any) -> None:
        self._work()


def _pin_labels(ax: Axes, left: float) -> None:
    """Finding their places anew would take a quarter of each drawing. `left` is in inches."""
    inches = ax.figure.figure.dpi_scale_trans
    ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + ScaledTranslation(0, -0.27, inches))
    ax.yaxis.set_label_coords(0, 0.5, ax.transAxes + ScaledTranslation(-left, 0, inches))


def _read_spans(vary: Mapping[str, ArrayLike]) -> dict[str, list[float]]:
    spans = {name: [min(values), max(values)] for name, values in read_grid(vary).items()}
    for name, (low, high) in spans.items():
        if not _NARROWEST * max(abs(low), abs(high)) < high - low < math.inf:
            raise InputError(f"The range of {quoted(name)} needs two different ends, such as (2.8, 4).")
    return spans


class Explorer:
    """The window of `explore`. What the mouse does can be done by `zoom` and `pick` too."""

    def __init__(self, task: ViewTask, title: str, figure: Figure) -> None:
        self.figure = figure
        """The Matplotlib figure."""
        self.picked = {name: (low + high) / 2 for name, (low, high) in task.grid.items()}
        """The value of each varied parameter."""
        self._task, self._title, self._names = task, title, list(task.grid)
        self._pressed: tuple[float, float] | None = None
        self._picking, self._is_first_move = False, True
        self._pending, self._shown, self._fixed = False, object(), dict[Axes, tuple[Interval, Interval]]()
        self._lay_out()
        self._panel.compute(first=True)
        if (self._panel.view.states == FAILED).all():
            raise InputError(f"No value in the range gives a map. {self._panel.view.failure}")
        self._shown = self._wanted()
        self._timer = figure.canvas.new_timer(interval=_PAUSE_MILLISECONDS)
        self._timer.single_shot = True
        self._timer.add_callback(self._complete)
        figure.add_artist(_BeforeDrawing(self._refresh))
        figure.canvas.mpl_connect("scroll_event", self._on_scroll)
        figure.canvas.mpl_connect("button_press_event", self._on_press)
        figure.canvas.mpl_connect("motion_notify_event", self._on_motion)
        figure.canvas.mpl_connect("button_release_event", self._on_release)
        self.pick({})

    def _lay_out(self) -> None:
        """By hand, since a layout engine would take longer than the orbits."""
        add, spans = self.figure.add_axes, list(self._task.grid.values())
        if len(spans) == 1:
            ax = add((0.075, 0.33, 0.555, 0.6), xlim=spans[0], ylabel="$x$")
            self._views = [ax, add((0.075, 0.125, 0.555, 0.185), sharex=ax)]
            ax.tick_params(labelbottom=False)
            self._panel: Panel = DiagramPanel(self._task, *self._views)
        else:
            self._views = [ax := add((0.075, 0.16, 0.49, 0.77), xlim=spans[0], ylim=spans[1])]
            ax.set_ylabel(plain(self._names[1]), parse_math=False)
            self._panel = PlanePanel(self._task, ax, add((0.575, 0.16, 0.013, 0.77)))
        self._views[-1].set_xlabel(plain(self._names[0]), parse_math=False)
        self.figure.text(0.35, 0.942, plain(self._title)[:70], fontsize=11, ha="center", parse_math=False)
        for each in self._views:
            _pin_labels(each, 0.68)
            each.locator_params(nbins=6)
        colour = RED if len(spans) == 1 else "black"
        self._marks = [each.axvline(spans[0][0], color=colour, linewidth=0.7) for each in self._views]
        self._marks += [ax.axhline(span[0], color=colour, linewidth=0.7) for span in spans[1:]]
        self._sliders = [self._slider(name, 0.015 + 0.035 * k) for k, name in enumerate(reversed(self._names))][::-1]
        places = (0.7, 0.56, 0.28, 0.37), (0.7, 0.255, 0.28, 0.225), (0.66, 0.01, 0.33, 0.17)
        self._cobweb, self._measure, self._caption = (add(place, navigate=False) for place in places)
        self._caption.set_axis_off()
        self._heading = self.figure.text(0.84, 0.942, "", fontsize=11, ha="center", parse_math=False)
        self._hint = self.figure.text(0.005, 0.99, _HINT, fontsize=8, color="#555555", va="top", parse_math=False)

    def _slider(self, name: str, bottom: float) -> Slider:
        ax = self.figure.add_axes((0.075, bottom, self._panel.ax.get_position().width, 0.03))
        slider = Slider(ax, plain(name)[:10], *self._task.grid[name], initcolor="none", color="none")
        slider.label.set_parse_math(False)
        slider.valtext.set_visible(False)
        slider.on_changed(lambda value: self._glance({name: float(value)}))
        return slider

    @property
    def attractors(self) -> list[Attractor]:
        """Those at the picked point, the largest basin first. It is empty where only orbits answer."""
        return [each for each, _ in self._portrait.attractors]

    @property
    def exponent(self) -> Estimate | None:
        """The Lyapunov exponent at the picked point, on the largest basin. None if no orbit stays."""
        if self._portrait.attractors:
            return self._portrait.attractors[0][1]
        groups = self._portrait.groups
        return exponent_of(groups[0]) if groups else None

    def _known(self, given: Mapping[str, Any], names: Sequence[str]) -> dict[str, Any]:
        if not isinstance(given, Mapping) or not {canonical_name(str(name)) for name in given} <= set(names):
            raise InputError(f"Expected a dict with the keys {' or '.join(map(quoted, names))}, not {quoted(given)}.")
        return {canonical_name(str(name)): value for name, value in given.items()}

    def pick(self, values: Mapping[str, float]) -> None:
        """Show the cobweb, the attractors and the exponent at these values, as in `pick({"r": 3.9})`."""
        values = self._known(values, self._names)
        if not all(isinstance(each, numbers.Real) and math.isfinite(each) for each in values.values()):
            raise InputError(f"Pick one finite number for each parameter, not {quoted(values)}.")
        self._choose(values)
        self._complete()

    def zoom(self, ranges: Mapping[str, ArrayLike]) -> None:
        """Show these ranges, as in `zoom({"r": (3.82, 3.86), "x": (0.4, 0.6)})`."""
        names = [*self._names, "x"][:2]
        spans = _read_spans(self._known(ranges, names))
        self._move_to(*(spans.get(name, now) for name, now in zip(names, self._panel.limits(), strict=True)))
        self._refresh()

    def _move_to(self, across: Sequence[float], up: Sequence[float]) -> None:
        """The toolbar is told, so that its Home and Back lead to the earlier views."""
        toolbar = self.figure.canvas.toolbar
        if toolbar is not None and self._is_first_move:
            toolbar.push_current()
        self._is_first_move = False
        self._panel.ax.set(xlim=across, ylim=up)
        if toolbar is not None:
            toolbar.push_current()
        self.figure.canvas.draw_idle()

    def _wanted(self) -> object:
        return self._panel.limits(), self._panel.shape()

    def _refresh(self) -> None:
        """While the mouse pans, the old picture moves with it."""
        if self._pressed is None and self._wanted() != self._shown:
            self._shown = self._wanted()
            try:
                with collecting_warnings():
                    self._panel.compute()
                self._hint.set(text=_HINT, color="#555555")
            except AcimError as error:
                self._hint.set(text=plain(str(error)), color=RED)
        # The toolbar's Home and Back would restore the limits of these too.
        for ax, (across, up) in self._fixed.items():
            ax.set(xlim=across, ylim=up)
        for slider, span, value in zip(self._sliders, self._panel.limits(), self.picked.values(), strict=False):
            slider.valmin, slider.valmax = slider.ax.set_xlim(span)
            slider.eventson = slider.drawon = False
            slider.set_val(min(max(value, span[0]), span[1]))
            slider.eventson = slider.drawon = True

    def _choose(self, values: Mapping[str, float]) -> None:
        self.picked |= {name: float(value) for name, value in values.items()}
        point = list(self.picked.values())
        for mark in self._marks[: len(self._views)]:
            mark.set_xdata(point[:1] * 2)
        for mark in self._marks[len(self._views) :]:
            mark.set_ydata(point[1:] * 2)
        self._portrait, self._pending = self._task.portrait(point), True

    def _draw_portrait(self) -> None:
        draw_portrait(self._portrait, self._cobweb, self._measure, self._caption, self._pending)
        self._heading.set_text(plain(", ".join(f"{name} = {value:.15g}" for name, value in self.picked.items())))
        for ax in (self._cobweb, self._measure):
            _pin_labels(ax, 0.5)
        self._fixed = {ax: (ax.get_xlim(), ax.get_ylim()) for ax in (self._cobweb, self._measure)}
        self.figure.canvas.draw_idle()

    def _glance(self, values: Mapping[str, float]) -> None:
        """What orbits say at once. Values are rounded to a part of a pixel, so that those shown are the true ones."""
        spans = dict(zip(self._names, self._panel.limits(), strict=False))
        places = {name: 4 - math.ceil(math.log10(np.ptp(spans[name]))) for name in values}
        self._choose({name: round(value, places[name]) for name, value in values.items()})
        self._draw_portrait()

    def _complete(self) -> None:
        if self._pending and self._pressed is None:
            self._pending = False
            self._portrait.complete()
            self._draw_portrait()

    def _glance_at(self, event: Any) -> None:
        self._glance(dict(zip(self._names, (float(event.xdata), float(event.ydata)), strict=False)))

    def _tool_is_active(self) -> bool:
        return self.figure.canvas.widgetlock.locked()

    def _on_scroll(self, event: Any) -> None:
        if event.inaxes not in self._views:
            return
        factor, spans = _NOTCH ** -float(np.clip(event.step, -10, 10)), list(self._panel.limits())
        for k, centre in enumerate((event.xdata, event.ydata)[: 2 if event.inaxes is self._panel.ax else 1]):
            low, high = spans[k]
            if _NARROWEST * max(abs(centre), 1e-200) < (high - low) * factor < 1e200:
                spans[k] = centre + (low - centre) * factor, centre + (high - centre) * factor
        self._move_to(*spans)

    def _on_press(self, event: Any) -> None:
        self._pressed, self._picking = (
            (event.x, event.y),
            event.inaxes in self._views and event.button == MouseButton.LEFT,
        )

    def _has_moved(self, event: Any) -> bool:
        return self._pressed is not None and math.dist(self._pressed, (event.x, event.y)) > _CLICK_PIXELS

    def _on_motion(self, event: Any) -> None:
        if self._has_moved(event) and self._picking and event.inaxes in self._views and not self._tool_is_active():
            self._glance_at(event)

    def _on_release(self, event: Any) -> None:
        """A click picks even while the toolbar zooms or pans."""
        clicked = self._pressed is not None and self._picking and not self._has_moved(event)
        self._pressed = None
        if clicked and event.inaxes in self._views:
            self._glance_at(event)
        self.figure.canvas.draw_idle()
        if not _has_events(self.figure):
            self._complete()
        elif self._pending:
            self._timer.start()

    def __repr__(self) -> str:
        return f"<Explorer of {self._title!r}, at {describe_values(self.picked, self.picked.values())}>"


def _has_events(figure: Figure) -> bool:
    """The backends for files have no timer of their own."""
    return type(figure.canvas.new_timer()) is not TimerBase


def can_open_window() -> bool:
    try:
        figure = pyplot.figure()
    except (ImportError, RuntimeError):  # The backend that was asked for cannot start.
        return False
    found = _has_events(figure)  # Closing takes its canvas away.
    pyplot.close(figure)
    return found


@verb
def explore(
    source: MapSource,
    vary: Mapping[str, ArrayLike],
    statistic: str = "lyapunov",
    *,
    parameters: Mapping[str, Constant] | None = None,
    domain: Sequence[Constant] | None = None,
    start: Constant | None = None,
    steps: int | None = None,
    seed: Seed = None,
    show: bool = True,
) -> Explorer:
    """Open the bifurcation diagram, or the plane of two parameters, in a Matplotlib window or a notebook.

    Zooming computes the view again by orbits. A click or a slider picks a parameter, and shows its cobweb, its density
    or cycle, and its exponent. With no display, a warning says what to do.

    Args:
        vary: One or two parameters' names, each with the two ends of its range.
        statistic: The curve below the diagram, or the colour of the plane: "lyapunov", "period", "rotation" or
            "mean:FORMULA".
        start: A point where orbits begin. It serves in place of a domain.
        steps: The steps of each orbit in a view: 2048 in a diagram, and more as it is zoomed; 1024 in a plane.
        seed: A whole number or a NumPy generator, for orbits. With none, the result is still the same each time.
        show: Whether to call `pyplot.show()`, which in a script waits until the window is closed.

    Returns:
        An explorer, with `figure`, `zoom(ranges)`, `pick(values)`, and the `picked` values with their `attractors`
        and `exponent`.

    Example:
        >>> explorer = acim.explore("logistic", {"r": (2.8, 4)}, show=False)
        >>> explorer.pick({"r": 3.5})
        >>> explorer.attractors[0].period, round(explorer.exponent, 6)
        (4, -0.872507)
    """
    if len(spans := _read_spans(vary)) > 2:
        raise InputError("The explorer varies one parameter or two. Set the others.")
    orbits = orbit_settings(len(spans), STEPS[len(spans)] if steps is None else steps, seed)
    kind, places = partial(ViewTask, orbits=orbits, grid=spans), (parameters, domain, start, None, 1, None, None)
    plan = planned(kind, source, spans, [statistic], Settings(), *places)
    assert isinstance(plan.task, ViewTask)
    if plan.task.opened() is None:
        warn("This map is loaded anew for each value of a parameter, so each view is coarse and slow.")
    figure = pyplot.figure(figsize=_SIZE, layout="none")
    if figure.canvas.manager is not None:
        figure.canvas.manager.set_window_title(f"acim: {plan.title}")
    if hasattr(figure.canvas, "capture_scroll"):  # In a notebook, the wheel would scroll the page too.
        figure.canvas.capture_scroll = True
    try:
        explorer = Explorer(plan.task, plan.title, figure)
    except BaseException:
        pyplot.close(figure)
        raise
    if show and _has_events(figure):
        pyplot.show()
    elif show and "inline" in matplotlib.get_backend():
        warn(_STILL)
    elif show:
        warn(
            f"{NO_DISPLAY} In a notebook, run %matplotlib widget. Or call zoom, pick and figure.savefig on the result."
        )
    return explorer
