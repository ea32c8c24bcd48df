from itertools import combinations

import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from matplotlib.transforms import Bbox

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


def test_an_overlay_keeps_only_what_its_maps_share():
    first, second = (acim.invariant_density("beta", parameters={"beta": beta}) for beta in (2, 3))
    ax = pyplot.subplots(1, 3)[1][0]  # So narrow that the title is wrapped.
    first.map.plot(ax.figure.axes[1]), second.map.plot(ax.figure.axes[1])
    second.plot(first.plot(ax))
    assert ax.get_title().split() == ["Densities", "of", *first.map.name.split()]
    assert [line.get_label() for line in ax.lines] == ["beta = 2", "beta = 3"]
    assert ax.figure.axes[1].get_title() == "Maps"
    ax.set_title("mine")
    assert first.plot(ax).get_title() == "mine"


def test_subplots_do_not_overlap():
    tau = acim.IntervalMap("a*x + b mod 1", parameters={"a": 2, "b": 0}, name="A map with a long and tedious name")
    figure, axes = pyplot.subplots(2, 3, figsize=(8, 5))
    density = acim.invariant_density(tau)
    for ax in axes.flat:
        density.plot(ax)
    figure.draw_without_rendering()
    boxes = [Bbox.union([ax.get_tightbbox(), ax.title.get_window_extent()]) for ax in axes.flat]
    assert not any(first.overlaps(second) for first, second in combinations(boxes, 2))
    figure.subplots_adjust(hspace=0)
    figure.draw_without_rendering()
    assert figure.subplotpars.hspace == 0


def test_a_sweep_draws_every_curve():
    result = acim.sweep("a*x + b mod 1", {"a": [2], "b": np.arange(9) / 9}, ["mean:x"], bins=4, workers=1)
    ax = result.plot(statistic="mean:x")
    assert (len(ax.lines), ax.figure.axes[1].get_ylabel()) == (9, "b")
    assert result.plot().get_title().endswith("b = 0")


def test_no_conjugate_pair_is_cut_in_half():
    """For three bands in turn, the eigenvalues of modulus 1 are the cube roots of 1."""
    bands = acim.IntervalMap.from_points([0, 0.5, 1, 1, 1.5, 2, 2, 2.5, 3], [1, 2, 1, 2, 3, 2, 0, 1, 0])
    dots = acim.spectrum(bands, 2).plot().lines[-1]
    assert sorted(dots.get_ydata()) == pytest.approx([-(0.75**0.5), 0, 0.75**0.5], abs=1e-9)


def test_a_cobweb_takes_a_start():
    tau = acim.load_map("logistic")
    assert tau.plot(orbit=0.3).lines[-2].get_ydata()[:3] == pytest.approx([0.3, 0.84, 0.84])
    assert set(tau.plot(orbit="3/4").lines[-2].get_ydata()) == {0.75}
    assert tau.with_hole(0.8, 0.9).plot(orbit=0.3).lines[-2].get_ydata() == pytest.approx([0.3, 0.84, 0.84])


def test_phases_are_named_and_an_infinite_domain_shows_the_orbits():
    """Ricker's map has the maximum K exp(r - 1)/r, which is 1317 here."""
    ax = acim.load_map("x*exp(r*(1-x/500))", parameters={"r": "periodic(2.9, 3.1)"}, domain=(0, "inf")).plot()
    assert legend_of(ax) == ["r = 2.9", "r = 3.1"]
    assert ax.get_xlim()[0] == 0 and 1317 < ax.get_xlim()[1] < 2500
