"""Critical points, cusps and fractional powers."""

import math
import re

import numpy as np
import pytest
from known import MAPS, assert_honest, logistic, moebius_conjugate, orbit_mean, sampled, shaped, table

import acim

ARCSINE = "1/(pi sqrt(x(1-x)))"
BAND_MERGING = "(2 + cbrt(152 + 24sqrt(33)) + cbrt(152 - 24sqrt(33)))/3"


def test_all_that_a_density_does_with_two_spikes():
    f = acim.invariant_density("logistic")
    x, levels = np.array([1e-200, 1e-9, 0.3, 1 - 2**-40]), np.array([0, 1e-6, 0.25, 0.9, 1])
    assert f.method == "chebyshev"
    assert f.l1_distance(ARCSINE) <= f.error_estimate < 1e-13
    assert f(x) == pytest.approx(1 / (np.pi * np.sqrt(x * (1 - x))), rel=1e-13)
    assert f([-1, 0, 1, 2]).tolist() == [0, math.inf, math.inf, 0]
    assert f.cdf(x[:3]) == pytest.approx(2 / np.pi * np.arcsin(np.sqrt(x[:3])), abs=1e-15)
    assert f.quantile(levels) == pytest.approx(np.sin(np.pi * levels / 2) ** 2, rel=1e-9, abs=0)
    assert np.abs(np.sort(f.cdf(f.sample(20_000, seed=1))) - np.linspace(0, 1, 20_000)).max() < 0.015
    assert f.values == pytest.approx(np.diff(f.cdf(f.edges)) / np.diff(f.edges))
    assert np.polynomial.chebyshev.chebval(0, f.coefficients[1]) == pytest.approx(f(f.edges[1:3].mean()))
    assert f.l1_distance(1) == pytest.approx(f.l1_distance(acim.invariant_density("doubling")), abs=1e-12)
    assert acim.transfer(f.map, f)(0.3) == pytest.approx(f(0.3), rel=1e-13)


@pytest.mark.parametrize(
    ("r", "exponent", "mean", "digits"),
    [
        (4, math.log(2), 0.5, 16),
        (BAND_MERGING, 0.34217268866339, 0.67174045358984, 14),
        (3.9, 0.49603485411, 0.59250378122, 11),
        (3.8, 0.4321100307, 0.64204449036, 10),
        (3.6, 0.1834097844, 0.64644875143, 10),
        (3.572, 0.04996871173, None, 11),
    ],
)
def test_known_values_of_the_logistic_map(r, exponent, mean, digits):
    tau = logistic(r)
    assert_honest(acim.lyapunov_exponent(tau), exponent, 1e-12, 10.0**-digits)
    if mean is not None:
        assert_honest(acim.mean(tau, "x"), mean, 1e-12, 10.0**-digits)


def test_values_beside_spikes_and_outside_the_support():
    f = acim.invariant_density(logistic(3.9))
    assert f(0.5) == pytest.approx(0.7613900560, abs=1e-10)
    assert f([0.09, 0.0950625, 0.975, 0.98]).tolist() == [0, math.inf, math.inf, 0]
    assert f.quantile([0, 1]).tolist() == [0.0950625, 0.975]
    bands = acim.invariant_density(logistic(3.6), tol=1e-8)
    assert (bands(0.7), bands.cdf(0.7)) == (0, pytest.approx(0.5, abs=1e-8))


def test_where_the_work_runs_out_there_are_fewer_digits():
    tau = logistic(3.85)
    exponent = acim.lyapunov_exponent(tau)
    assert 1e-12 < exponent.error_estimate < 1e-5
    assert (exponent, acim.mean(tau, "x")) == pytest.approx((0.00623, 0.5311313), abs=2e-5)


def test_the_note_says_which_periods_are_excluded():
    (note,) = acim.invariant_density(logistic(3.9), tol=1e-3).notes
    assert int(re.search(r"period up to (\d+)", note)[1]) >= 100


def test_the_sine_map():
    tau = acim.load_map("sin(pi x)")
    assert_honest(acim.lyapunov_exponent(tau), 0.6890658652866, 1e-12, 1e-13)
    assert_honest(acim.mean(tau, "x"), 0.46796294994417, 1e-12, 1e-14)


@pytest.mark.parametrize("power", [5, 10])
def test_the_exponent_of_a_flat_conjugate(power):
    assert_honest(acim.lyapunov_exponent(f"(4x^(1/{power})(1 - x^(1/{power})))^{power}"), np.log(2), 1e-10)


@pytest.mark.parametrize(("order", "worst"), [(12, 1e-11), (30, 1e-10), (200, 1e-9)])
def test_the_exponent_at_a_flat_top_is_the_mean_log_slope(order, worst):
    f = acim.invariant_density(f"1 - |2x - 1|^{order}")
    other = acim.mean(f, f"log({2 * order}) + {order - 1} log(|2x - 1|)")
    assert_honest(acim.lyapunov_exponent(f), other, worst, other.error_estimate)


@pytest.mark.parametrize(("order", "worst"), [(40, 1e-10), (100, 1e-2)])
def test_a_flat_top_that_is_no_pure_power(order, worst):
    top = f"(1 - 2((x - 1/5)/(1 - x/5))^{order})"
    known = acim.lyapunov_exponent(acim.load_map(f"1 - 2x^{order}", domain=(-1, 1)))
    conjugate = acim.load_map(f"({top} + 1/5)/(1 + {top}/5)", domain=(-1, 1))
    assert_honest(acim.lyapunov_exponent(conjugate), known, worst, known.error_estimate)


def test_a_tail_that_nearly_reaches_0_is_not_moved_there():
    near, tight = (acim.load_map("x*exp(4.2(1-x))", domain=(0, top)) for top in (8, 6))
    known = acim.lyapunov_exponent(tight, tol=1e-8)
    assert_honest(acim.lyapunov_exponent(near, tol=1e-8), known, 1e-8, known.error_estimate)


@pytest.mark.parametrize("distance", [1e-3, 1e-8, 1e-14, 1e-20])
def test_an_indicator_beside_a_spike(distance):
    tau, mass = acim.load_map("logistic"), 2 / np.pi * np.arcsin(np.sqrt(distance))
    assert_honest(acim.mean(tau, f"x < {distance}"), mass, 1e-12 * mass)
    assert_honest(acim.mean(tau, f"x > 1 - {distance}"), mass, 1e-12 * mass)
    assert_honest(acim.measure(tau, f"1 - {distance}", 1), mass, 1e-8)


@pytest.mark.parametrize(("r", "top", "tol"), [(5, 11, None), (6, 25, None), (5.5, 30, 1e-3)])
def test_a_support_may_reach_far_into_a_flat_tail(r, top, tol):
    """The largest value goes to 3e-21 for r = 5, and to 4e-61 for r = 6."""
    tau = acim.load_map(f"x*exp({r}(1-x))", domain=(0, top))
    assert_honest(acim.mean(tau, "x", tol=tol), 1, tol or 1e-8)


def test_a_tail_too_flat_to_invert_shows_no_false_cycle():
    with pytest.raises(acim.NoAnswerError, match="do not trust"):
        acim.invariant_density(acim.load_map("x*exp(7(1-x))", domain=(0, 58)))


@pytest.mark.parametrize(("r", "exponent", "top"), [(3, 0.3858, 5), (3.9, 0.5526, 5), (3, 0.3858, 20)])
def test_the_ricker_map_has_mean_one(r, exponent, top):
    tau = acim.load_map(f"x*exp({r}*(1-x))", domain=(0, top))
    assert_honest(acim.mean(tau, "x"), 1, 1e-11)
    assert acim.lyapunov_exponent(tau) == pytest.approx(exponent, abs=3e-4)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("text", "domain"),
    [
        ("1 - 2x^6", (-1, 1)),
        ("1 - 1.95x^4", (-1, 1)),
        ("1 - 1.9|x|^2.5", (-1, 1)),
        ("2.8x(1 - x^2)", (-1.1, 1.1)),
        ("x + 1/2 - sin(2 pi x)/pi mod 1", (0, 1)),
        ("8(x - 1/2)^3 + 0.3 mod 1", (0, 1)),
        ("2x + cbrt(x - 0.3)/2 mod 1", (0, 1)),
        ("2x + x^(3/2) mod 1", (0, 1)),
        ("3.9(x - 100)(101 - x) + 100", (100, 101)),
    ],
)
def test_invariance_under_the_formula_itself(text, domain):
    tau = acim.load_map(text, domain=domain)
    f = acim.invariant_density(tau, tol=1e-9)
    before, after = (acim.mean(f, f"cos(2 pi ({each}))") for each in ("x", text.removesuffix(" mod 1")))
    assert f.method == "chebyshev"
    assert abs(before - after) <= before.error_estimate + after.error_estimate < 2e-9
    if "^6" not in text:  # In floats, its orbits soon land on the fixed point -1.
        along_orbits, noise = orbit_mean(tau, lambda x: np.cos(2 * np.pi * x), domain, steps=400)
        assert abs(before - along_orbits) < noise


def test_the_lorenz_map():
    exponent = acim.lyapunov_exponent(MAPS / "lorenz.toml")
    assert exponent == pytest.approx(0.68357, abs=1e-4)
    assert_honest(acim.lyapunov_exponent(MAPS / "lorenz.toml", tol=1e-5), exponent, 1e-5)
    assert exponent.error_estimate < 1e-12


@pytest.mark.long
def test_another_height_on_each_branch():
    """The measure of [0, y] and of its preimage, found from the formula alone."""
    f = acim.invariant_density(MAPS / "many-heights.toml")
    i = np.arange(1.0, 20_000)
    y = np.linspace(0.001, 0.999, 40)[:, None]
    below = (f.cdf((i + np.minimum(y * (i + 3) / (i + 2), 1)) / (i * (i + 1))) - f.cdf(1 / (i + 1))).sum(axis=1)
    assert f.method == "chebyshev"
    assert np.abs(below + f.cdf(1 / 20_000) * y[:, 0] - f.cdf(y[:, 0])).max() <= f.error_estimate < 1e-6
    rough = acim.invariant_density(f.map, tol=1e-4)
    assert rough.l1_distance(f) <= rough.error_estimate


@pytest.mark.parametrize("seed", range(6))
def test_random_conjugates_of_chebyshev_polynomials(seed):
    formula, laps = [("4X(1 - X)", 2), ("X(3 - 4X)^2", 3)][seed % 2]
    tau, h, slope = moebius_conjugate(seed, [(formula, 0, 1)])
    exact = f"{slope}/(pi sqrt({h}(1 - {h})))"
    for tol in (None, 1e-6):
        f = acim.invariant_density(tau, tol=tol)
        assert f.l1_distance(exact) <= f.error_estimate < (tol or 1e-12)
        assert_honest(acim.lyapunov_exponent(f), math.log(laps), tol or 1e-12)


@pytest.mark.parametrize("power", [3, 4, 10])
def test_spikes_of_higher_order(power):
    """The tent map, conjugated by a root."""
    f = acim.invariant_density(f"(1 - |2x^(1/{power}) - 1|)^{power}")
    assert f.l1_distance(f"x^(1/{power} - 1)/{power}") <= f.error_estimate < 1e-9
    assert_honest(acim.lyapunov_exponent(f), math.log(2), 1e-9)


def test_a_critical_orbit_that_passes_through_a_tail():
    tau = acim.IntervalMap(
        [shaped("U", "1/(i+1)", "1/i", "i = 2..inf"), acim.Branch("15.52(x - 1/2)(1 - x)", (0.5, 1))]
    )
    f, y = acim.invariant_density(tau), np.array([0.137, 0.577, 0.99])
    assert f.error_estimate < 1e-11
    assert acim.transfer(tau, f)(y) == pytest.approx(f(y), rel=1e-11)


@pytest.mark.long
def test_estimates_over_random_parameters_are_true_and_of_use():
    ratios = {"tol": [], "bins": []}
    for r in np.round(np.random.default_rng(0).uniform(3.6, 4, 16), 3):
        tau = logistic(r)
        if (exponent := acim.lyapunov_exponent(tau, tol=1e-9)).method == "cycle":
            assert exponent < 0
            continue
        along_orbits, noise = orbit_mean(tau, lambda x, r=r: np.log(np.abs(r - 2 * r * x)), steps=800, orbits=300)
        assert abs(exponent - along_orbits) < noise
        for settings in ({"tol": 1e-3}, {"tol": 1e-4}, {"tol": 1e-5}, {"bins": 500}):
            rough = acim.lyapunov_exponent(tau, **settings)
            ratios[next(iter(settings))].append(rough.error_estimate / abs(rough - exponent))
    assert all(min(each) >= 1 and np.median(each) <= 30 for each in ratios.values()), ratios


@pytest.mark.long
def test_the_estimate_with_no_tol_is_near_the_rounding_that_is_left():
    """A conjugate map shares no rounding with the logistic map."""
    shares = []
    for r in (3.62, 3.71, 3.77, 3.81, 3.88, 3.93, 3.97, 3.99):
        found = acim.lyapunov_exponent(logistic(r))
        truth = acim.lyapunov_exponent(acim.load_map(f"1 - {r}({r} - 2)/4 * x^2", domain=(-1, 1)))
        shares.append(abs(found - truth) / found.error_estimate)
    assert 1 / 30 < np.mean(shares) < max(shares) < 1


def test_a_looser_tol_needs_fewer_unknowns():
    sizes = [acim.invariant_density(logistic(3.9), tol=tol).coefficients.size for tol in (1e-3, 1e-7, 1e-11)]
    assert 1.5 * sizes[0] < sizes[1] < sizes[2] / 1.5


def test_a_python_function_with_a_critical_point_gets_ulams_method():
    tau = table((sampled(lambda x: 4 * x * (1 - x)), (0, 1)))
    with pytest.raises(acim.NoAnswerError, match=r"cannot resolve.*formula text"):
        acim.invariant_density(tau, "chebyshev")
    f = acim.invariant_density(tau)
    assert "Chebyshev does not apply" in f.reason
    assert f.l1_distance(ARCSINE) <= f.error_estimate <= 6 * f.l1_distance(ARCSINE)
