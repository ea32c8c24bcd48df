"""Traps, windows and turning points that are narrower than a cell, or than a float can show."""

import pytest
from flint import arb
from known import assert_honest, logistic

import acim
from acim.branches.ends import DEEP
from acim.dynamics.components import invariant_sets
from acim.inverses.tails.stretches import Stretch


def trapping(a):
    return acim.IntervalMap.from_points([0, 1 / 6, 1 / 2, 3 / 4, 1], [1, 0, 1 / 2 + a, 0, 1])


@pytest.mark.parametrize("a", [1e-5, 3e-7, 1e-8, 1e-10])
def test_a_narrow_trap_that_fills_slowly_takes_all_the_mass(a):
    """In the trap the map is a skew tent, so its exponent is that of the tent drawn large."""
    tau = trapping(a)
    f = acim.invariant_density(tau)
    assert f.cdf(0.501) - f.cdf(0.499) == pytest.approx(1, abs=1e-13)
    large = acim.load_map("1 + (3/2 + 3a)x if x < 0 else 1 - (2 + 4a)x", domain=(-1.1, 1), parameters={"a": a})
    (attractor,) = acim.attractors(tau)
    assert_honest(acim.lyapunov_exponent(attractor), acim.lyapunov_exponent(large), 1e-6, slack=1e-12)
    assert "[0.5, 0.5]" not in repr(attractor)


def test_a_trap_that_no_cell_shows_is_not_missed():
    f = acim.invariant_density(trapping(1e-12))
    assert f.cdf(0.501) - f.cdf(0.499) == pytest.approx(1, abs=1e-13)


def test_the_variance_in_a_trap_does_not_feel_the_slow_way_in():
    large = acim.load_map("1 + (3/2 + 3a)x if x < 0 else 1 - (2 + 4a)x", domain=(-1.1, 1), parameters={"a": 1e-5})
    truth = acim.birkhoff_variance(large, "x")
    assert acim.birkhoff_variance(trapping(1e-5), "x") == pytest.approx(1e-10 * truth, rel=1e-6, abs=0)


def in_last_window(period, c):
    """The logistic map whose return map of this period is z^2 + c, by Newton's method."""
    with DEEP.active():
        r = 4 - arb(14.8) / 4**period
        for _ in range(40):
            x, change, factor = arb(0.5), arb(0), -r
            for step in range(period):
                factor *= r * (1 - 2 * x) if step else 1
                x, change = r * x * (1 - x), x * (1 - x) + r * (1 - 2 * x) * change
            r = (r - (x - 0.5 - c / factor) / change).mid()
        return logistic(r.str(60, radius=False))


@pytest.mark.parametrize("period", [6, 8, 10, 16])
@pytest.mark.parametrize(("c", "bands"), [(-1.9, 1), (-1.5, 2), (-1.42, 4), (-1.79, 3)])
def test_a_narrow_window_has_the_bands_of_its_return_map(period, c, bands):
    (found,) = invariant_sets(in_last_window(period, c).core)
    assert found.period == period * bands


@pytest.mark.parametrize(
    "tau", [(trapping, 1e-14), (trapping, 2e-16), (in_last_window, 22, -1.9), (in_last_window, 30, -0.5)]
)
def test_a_trap_below_rounding_is_refused(tau):
    with pytest.raises(acim.NoAnswerError, match=r"trap around the turning point x = 0\.5"):
        acim.invariant_density(tau[0](*tau[1:]))


@pytest.mark.long
def test_the_attractor_in_a_window_narrower_than_floats():
    (found,) = acim.attractors(in_last_window(16, -1.9))
    assert found.period == len(found.support) == 16
    whole = acim.lyapunov_exponent(acim.load_map("x^2 - 1.9", domain=(-1.9, 1.9)))
    assert 16 * acim.lyapunov_exponent(found) == pytest.approx(whole, abs=1e-3)  # The return map is a little bent.


def test_an_orbit_that_just_escapes_a_narrow_window_has_one_band():
    assert [each.period for each in invariant_sets(in_last_window(14, -2.001).core)] == [1]


@pytest.mark.parametrize(("r", "bands"), [("3.62000068550070934", 60), ("3.970000002915952683298", 30)])
def test_windows_that_only_long_decimals_reach(r, bands):
    """The counts are those of the critical orbit in raised precision."""
    assert [each.period for each in invariant_sets(logistic(r).core)] == [bands]


@pytest.mark.long
def test_no_mass_leaks_from_a_band_that_is_narrower_than_a_float():
    """The return map is z^2 - 1.9."""
    (found,) = acim.attractors(logistic("3.970000002915952683298270559587723567074"), tol=1e-6)
    whole = acim.lyapunov_exponent(acim.load_map("x^2 - 1.9", domain=(-1.9, 1.9)), tol=1e-6)
    assert found.period == 30
    assert 30 * acim.lyapunov_exponent(found, tol=1e-6) == pytest.approx(whole, abs=1e-3)


def test_a_cycle_too_narrow_for_floats_is_refused():
    with pytest.raises(acim.NoAnswerError, match="caught in bands"):
        acim.attractors(in_last_window(20, -0.3))


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("cut", ["0.3333333333333333333334", "0.3333333333333333333332", "0.333333333333333"])
@pytest.mark.parametrize(
    "text",
    [
        "3x*exp(1-3x) if x < {} else exp(-20(x-1/3))",
        "1 - (1-3x)^4 if x < {} else 1.5(1-x)",
        "2.7x if x < {} else 0.9 - 2(x-1/3)^2",
    ],
)
def test_a_critical_point_within_rounding_of_an_end_is_that_end(text, cut):
    exact = acim.lyapunov_exponent(text.format("1/3"))
    assert_honest(acim.lyapunov_exponent(text.format(cut)), exact, 1e-10, slack=exact.error_estimate + 1e-14)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("shift", [-5e-17, 5e-17])
def test_a_fitted_member_may_overlap_the_anchor_at_its_neighbour(monkeypatch, shift):
    """The places of far members are off by a few floats, which way depending on the BLAS."""
    places, straddling = Stretch.places, Stretch._straddling

    def shifted(self, ordinals):
        left, width = places(self, ordinals)
        return left + shift, width

    monkeypatch.setattr(Stretch, "places", shifted)
    monkeypatch.setattr(Stretch, "_straddling", lambda self, cuts: straddling(self, cuts - shift))
    tau = acim.IntervalMap(acim.BranchFamily("(i*(i + 1)*x - i)*(1 - 1/(4i))", ("1/(i+1)", "1/i")))
    assert acim.invariant_density(tau, "chebyshev").error_estimate < 1e-6
