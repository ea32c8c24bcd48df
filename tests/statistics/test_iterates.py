"""An iterate is solved through its map. Its own branches are the check."""

import math

import numpy as np
import pytest
from known import assert_honest, loaded, logistic, lsv, written_out

import acim

pytestmark = pytest.mark.filterwarnings("ignore:.*marked as unresolved")


@pytest.mark.parametrize(
    ("make", "m"),
    [
        (lambda: loaded("lanford"), 3),
        (lambda: acim.load_map("1.8x + 0.1 mod 1"), 2),
        (lambda: acim.load_map("1.3*min(x, 1 - x)"), 3),
        (lambda: logistic(3.9), 2),
        (lambda: lsv(0.25), 2),
    ],
)
def test_the_map_and_the_iterates_own_branches_agree(make, m):
    through, direct = (tau := make().iterate(m)), written_out(tau)
    f, g = acim.invariant_density(through), acim.invariant_density(direct)
    assert "iterate" in f.reason
    assert "iterate" not in g.reason
    assert f.map is through
    assert acim.measure(f, 0.3, 0.6) == pytest.approx(acim.measure(g, 0.3, 0.6), abs=1e-12)
    for statistic in (acim.lyapunov_exponent, lambda each: acim.birkhoff_variance(each, "x^2")):
        expected = statistic(direct)
        assert_honest(statistic(through), expected, 1e-10, slack=expected.error_estimate)
    assert acim.correlations(through, "x", 3).values == pytest.approx(acim.correlations(direct, "x", 3), abs=1e-12)


@pytest.mark.long
def test_a_thousand_critical_points_need_no_table():
    tau = logistic(4).iterate(10)
    assert acim.invariant_density(tau)(0.5) == pytest.approx(2 / math.pi, abs=1e-13)
    assert_honest(acim.lyapunov_exponent(tau), 10 * math.log(2), 1e-12)
    assert_honest(acim.birkhoff_variance(tau, "x"), 1 / 8, 1e-12)
    assert acim.spectrum(tau, 2).mixing_rate == pytest.approx(4.0**-10, rel=1e-9)
    assert [each.period for each in acim.attractors(tau)] == [1]
    assert "table" not in vars(tau.core)


def test_the_variance_the_spectrum_and_the_pressure_take_whole_strides():
    tau = acim.load_map("doubling").iterate(2).iterate(2)
    assert_honest(acim.birkhoff_variance(tau, "x"), (17 / 15) / 12, 1e-13)
    found = acim.spectrum(tau, 3)
    assert np.all(np.abs(found.values - 16.0 ** -np.arange(3)) <= found.error_estimate)
    assert_honest(acim.pressure(tau, 0.25), 3 * math.log(2), 1e-12)
    expected = acim.pressure(written_out(tau), 1, "x")
    assert acim.pressure(tau, 1, "x") == pytest.approx(expected, abs=1e-13)


@pytest.mark.parametrize(("slope", "bands"), [("sqrt(2)", 2), (1.3, 2), (1.15, 4)])
def test_bands_in_step_with_the_iterate_have_a_density_each(slope, bands):
    tent = acim.load_map(f"{slope}*min(x, 1 - x)")
    with pytest.raises(acim.NoAnswerError, match=rf"several \({bands}\)"):
        acim.invariant_density(tent.iterate(4))
    found, expected = acim.attractors(tent.iterate(2)), acim.attractors(written_out(tent.iterate(2)))
    assert [each.period for each in found] == [bands // 2] * 2
    assert np.sort([each.support for each in found], axis=None) == pytest.approx(
        np.sort([each.support for each in expected], axis=None), abs=1e-12
    )
    assert [each.period for each in acim.attractors(tent.iterate(3))] == [bands]


def test_an_attracting_cycle_is_named_as_the_iterate_has_it():
    with pytest.raises(acim.NoAnswerError, match=r"attracting fixed point .*multiplier 0\.16"):
        acim.invariant_density(logistic(3.2).iterate(2))


def test_ulams_method_keeps_to_the_iterates_own_matrix():
    tau = loaded("lanford").iterate(2)
    f = acim.invariant_density(tau, bins=50)
    assert f.values @ acim.ulam_matrix(tau, 50) == pytest.approx(f.values, abs=1e-13)
    assert_honest(acim.lyapunov_exponent(f), 2 * 0.6576617800065977, 1e-3)


def test_a_note_says_that_it_is_about_the_map():
    (note,) = acim.invariant_density(logistic(3.9).iterate(2)).notes
    assert note.startswith("Before iterating: The critical point x = 0.5")
