import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb

import acim


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def legend_of(ax):
    """Its labels, if it lies below the axes and inside the figure."""
    ax.figure.draw_without_rendering()
    box = ax.get_legend().get_window_extent()
    assert 0 <= box.y0 < box.y1 <= ax.bbox.y0
    return [text.get_text() for text in ax.get_legend().get_texts()]


def test_several_densities_are_told_apart():
    ax = acim.invariant_density("gauss").plot(acim.invariant_density("lanford").plot())
    first, second = (np.array(to_rgb(line.get_color())) for line in ax.lines)
    assert np.abs(first - second).sum() > 1
    assert (ax.get_title(), legend_of(ax)) == ("Densities", ["Lanford map", "Gauss map"])


def test_a_long_title_is_cut_between_its_phrases():
    assert (
        acim.invariant_density("igr-2").plot().get_title() == "Invariant density of\nIslam, Gora and Rahman, example 2"
    )


def test_a_map_takes_the_style_of_a_line():
    (lines,) = acim.load_map("lanford").plot(color="k", lw=3).collections
    assert (lines.get_colors().tolist(), max(lines.get_linewidths())) == ([[0, 0, 0, 1]], 3)


def test_every_lag_is_drawn_and_noise_is_not():
    ax = acim.correlations("logistic", "x", lags=9).plot()
    assert [list(line.get_xdata()) for line in ax.lines] == [[0], list(range(1, 10))]
    assert legend_of(ax) == ["positive", "below this error estimate"]


def test_an_error_that_is_only_rounding_is_marked():
    assert "limited by rounding" in legend_of(acim.converge("doubling", bins=[10, 100]).plot())


def test_an_error_band_is_named():
    result = acim.sweep("tent", {"s": [1.8, 1.9]}, ["mean:x"], bins=10, workers=1)
    assert legend_of(result.plot(statistic="mean:x")) == ["error estimate"]


def test_a_pdf_has_no_type_3_font(run, tmp_path):
    run("density", "gauss", "--plot", "f.pdf")
    content = (tmp_path / "f.pdf").read_bytes()
    assert (b"/Type3" in content, b"/FontFile2" in content) == (False, True)


def test_frequencies_show_their_branches():
    found = acim.branch_frequencies("gauss", 2)
    assert all("i = 2" in text and "0.169925001442" in text for text in (repr(found), found._repr_html_()))
