"""The explorer, driven by the events that a window would send."""

import math
from inspect import signature

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.backend_bases import MouseEvent, NavigationToolbar2

import acim

ARNOLD = "x + w - K/(2pi) * sin(2pi x) mod 1"
HELD = {"buttons": [1]} if "buttons" in signature(MouseEvent).parameters else {}


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def opened(*arguments, **options):
    """As in a window, a request to draw waits for the next drawing."""
    with pyplot.rc_context({"figure.dpi": 50}):
        explorer = acim.explore(*arguments, show=False, **options)
    explorer.figure.canvas.draw_idle = lambda: None
    return explorer


@pytest.fixture
def logistic():
    return opened("logistic", {"r": (2.8, 4)})


def send(name, ax, x, y, **more):
    canvas = ax.figure.canvas
    canvas.callbacks.process(name, MouseEvent(name, canvas, *ax.transData.transform((x, y)), **more))


def drag(ax, start, stop):
    send("button_press_event", ax, *start, button=1)
    if start != stop:
        send("motion_notify_event", ax, *stop, button=1, **HELD)
    send("button_release_event", ax, *stop, button=1)


def said(explorer):
    return " ".join(text.get_text() for ax in explorer.figure.axes for text in ax.texts)


def pixels(ax):
    """The centres of the picture's columns and rows, and its values."""
    values, (left, right, low, high) = ax.images[0].get_array(), ax.images[0].get_extent()
    rows, columns = ((np.arange(count) + 0.5) / count for count in values.shape)
    return left + (right - left) * columns, low + (high - low) * rows, values


def test_the_wheel_computes_the_view_again(logistic):
    """The cycle of period 2 is (r + 1 +- sqrt((r + 1)(r - 3)))/2r, and its multiplier is 4 + 2r - r^2."""
    ax, below = logistic.figure.axes[:2]
    send("scroll_event", ax, 3.1, 0.7646, step=8)
    logistic.figure.canvas.draw()
    r, x, shade = pixels(ax)
    assert np.ptp(ax.get_xlim()) == pytest.approx(1.2 / 1.5**8)
    assert ax.images[0].get_extent() == pytest.approx([*ax.get_xlim(), *ax.get_ylim()])
    upper = (r + 1 + np.sqrt((r + 1) * (r - 3))) / (2 * r)
    assert (shown := upper < x[-1]).mean() > 0.5
    assert x[shade.argmax(axis=0)][shown] == pytest.approx(upper[shown], abs=x[1] - x[0])
    assert below.lines[1].get_ydata() == pytest.approx(np.log(4 + 2 * r - r**2) / 2, abs=1e-9)


def test_the_shade_is_the_density(logistic):
    """At r = 4 the measure of [0, x] is 2 arcsin(sqrt(x))/pi."""
    logistic.zoom({"r": (4 - 1e-12, 4), "x": (0.1, 0.9)})
    _, x, shade = pixels(logistic.figure.axes[0])
    below = np.arcsin(np.sqrt(x + (x[1] - x[0]) / 2)) - math.asin(0.1**0.5)
    assert np.cumsum(shade.sum(axis=1)).data / shade.sum() == pytest.approx(below / below[-1], abs=0.005)


def test_the_toolbar_zooms_without_picking_and_leads_home(logistic):
    toolbar, ax = NavigationToolbar2(logistic.figure.canvas), logistic.figure.axes[0]
    toolbar.zoom()
    drag(ax, (3.5, 0.2), (3.9, 0.8))
    logistic.figure.canvas.draw()
    assert ax.images[0].get_extent() == pytest.approx([3.5, 3.9, 0.2, 0.8], abs=0.01)
    assert logistic.picked == {"r": 3.4}
    drag(ax, (3.8, 0.5), (3.8, 0.5))
    density_axes = next(each for each in logistic.figure.axes if each.get_ylabel() == "density")
    heights = density_axes.get_ylim()
    toolbar.home()
    logistic.figure.canvas.draw()
    assert ax.images[0].get_extent()[:2] == pytest.approx([2.8, 4])
    assert density_axes.get_ylim() == heights


def test_a_click_and_the_slider_pick(logistic):
    ax, _, slider = logistic.figure.axes[:3]
    drag(ax, (3.2, 0.5), (3.2, 0.5))
    r = logistic.picked["r"]
    assert (r, logistic.exponent) == (pytest.approx(3.2, abs=0.005), pytest.approx(math.log(4 + 2 * r - r**2) / 2))
    assert "cycle of period 2" in said(logistic)
    send("button_press_event", slider, 3.9, 0.5, button=1)
    assert (logistic.picked["r"], logistic.exponent.method) == (pytest.approx(3.9, abs=0.005), "orbit")
    send("motion_notify_event", slider, 4.2, 0.5, button=1)
    send("button_release_event", slider, 4.2, 0.5, button=1)
    assert logistic.picked == {"r": 4}
    assert logistic.attractors[0].density(0.5) == pytest.approx(2 / math.pi, abs=1e-3)
    assert "exponent 0.69314" in said(logistic)


def test_a_value_without_a_map_says_why(logistic):
    logistic.pick({"r": 4.5})
    assert (logistic.exponent, "leaves its domain" in said(logistic)) == (None, True)
    logistic.zoom({"r": (3.9, 4.5)})
    assert [text.get_text() for text in logistic.figure.axes[0].get_legend().get_texts()] == ["orbit escapes"]


def test_two_parameters_give_the_plane():
    """The fixed point of a - b x^2 has the slope 1 - sqrt(1 + 4ab)."""
    explorer = opened("a - b*x^2", {"a": (0, 2), "b": (0, 1)}, start=0, steps=256)
    explorer.zoom({"a": (0.3, 0.6), "b": (0.5, 0.7)})
    a, b, exponents = pixels(ax := explorer.figure.axes[0])
    exact = np.log(np.sqrt(1 + 4 * np.outer(b, a)) - 1)
    assert exponents.data == pytest.approx(np.maximum(exact, ax.images[0].norm.vmin), abs=1e-9)
    drag(ax, (0.4, 0.55), (0.5, 0.6))
    assert explorer.picked == pytest.approx({"a": 0.5, "b": 0.6}, abs=0.005)
    assert explorer.exponent == pytest.approx(math.log(math.sqrt(1 + 4 * math.prod(explorer.picked.values())) - 1))


def test_with_no_display_it_says_what_to_do(run):
    with pytest.warns(acim.AcimWarning, match="no display.*%matplotlib widget"):
        acim.explore("logistic", {"r": (2.8, 3)})
    refused = run("explore", "logistic", "--vary", "r=2.8:4")
    assert (refused.status, "no display" in refused.err, "--plot" in refused.err) == (2, True, True)


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({"r": 3}, "two different ends"),
        ({"r": (3, math.inf)}, "finite"),
        ({"s": (3, 4)}, "'s'"),
        (dict.fromkeys("abr", (3, 4)), "one parameter or two"),
    ],
)
def test_bad_ranges_are_refused(vary, cause):
    with pytest.raises(acim.InputError, match=cause):
        acim.explore("logistic", vary)
    assert not pyplot.get_fignums()


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "vary", "options", "point", "exponent"),
    [
        ("a*sin(x)", {"a": (1, 3.5)}, {"domain": (-4, 4)}, {"a": 3}, 0.4562),  # By a long orbit.
        (ARNOLD, {"w": (0, 1), "K": (0, 2)}, {}, {"w": 0.382, "K": 0.6}, 0),  # A circle diffeomorphism.
        (lambda x, r: r * x * (1 - x), {"r": (3, 4)}, {}, {"r": 3.2}, math.log(0.4)),
        (
            "a*x + u",
            {"a": (0.1, 0.9)},
            {"parameters": {"u": "normal(0, 1)"}, "domain": ("-inf", "inf")},
            {"a": 0.5},
            -math.log(2),
        ),
        ("logistic", {"a": (2.5, 4)}, {"parameters": {"r": "periodic(a, a)"}}, {"a": 3.2}, math.log(0.4)),
    ],
)
def test_other_kinds_of_map(source, vary, options, point, exponent):
    explorer = opened(source, vary, **options)
    explorer.pick(point)
    explorer.figure.canvas.draw()
    assert explorer.attractors and explorer.exponent == pytest.approx(exponent, abs=2e-4)


@pytest.mark.long
def test_a_family_of_branches_is_loaded_for_each_value():
    """Each branch is linear and onto, with the length (1 - p) p^(i - 1), so the exponent is their entropy."""
    family = acim.BranchFamily("(x - p^i)/(p^(i-1) - p^i)", ("p^i", "p^(i-1)"))
    with pytest.warns(acim.AcimWarning, match="coarse and slow"):
        explorer = opened(acim.IntervalMap([family], parameters={"p": 0.5}), {"p": (0.3, 0.7)})
    p, found = explorer.figure.axes[1].lines[1].get_data()
    assert found == pytest.approx(-np.log(1 - p) - p * np.log(p) / (1 - p), abs=0.1)


@pytest.mark.long
def test_orbits_give_the_exponent_where_the_density_has_none():
    """The hole misses the attractor, so the exponent is that of the closed map, 0.18341."""
    explorer = opened(acim.load_map("logistic").with_hole(0.1, 0.15), {"r": (3, 4)})
    explorer.pick({"r": 3.6})
    assert abs(explorer.exponent - 0.18341) < explorer.exponent.error_estimate < 0.01
