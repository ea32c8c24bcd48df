"""Power spectra, rate functions, repeated steps of the operator, and the identities that tie them to the rest."""

import math
import pickle

import numpy as np
import pytest
from matplotlib import pyplot
from scipy.special import erfc, xlogy

import acim

OMEGA = np.array([0, 1e-3, 1, math.pi, -2, 7, 2 * math.pi])
WIRSING = 0.3036630028987327


def within(found, exact, most):
    assert np.all(np.abs(np.asarray(found) - exact) <= found.error_estimate)
    assert np.max(found.error_estimate) < most


def geometric(variance, ratio, omega):
    """The spectrum of the correlations variance * ratio^n."""
    return variance * (1 - ratio**2) / (1 - 2 * ratio * np.cos(omega) + ratio**2)


@pytest.mark.parametrize(
    ("tau", "variance", "ratio"),
    [
        ("doubling", 1 / 12, 1 / 2),  # x - 1/2 is an eigenfunction.
        ("1 - (3x mod 1)", 1 / 12, -1 / 3),
        ("logistic", 1 / 8, 0),  # x - 1/2 is a Chebyshev polynomial, and its images are orthogonal to it.
        (acim.load_map("doubling").iterate(2), 1 / 12, 1 / 4),
    ],
)
def test_spectra_that_theory_gives(tau, variance, ratio):
    within(acim.power_spectrum(tau, "x")(OMEGA), geometric(variance, ratio, OMEGA), 1e-11)


@pytest.mark.parametrize("method", ["ulam", "markov"])
def test_a_spectrum_on_a_grid(method):
    found = acim.power_spectrum("doubling", "x", method=method, bins=999)(OMEGA)
    within(found, geometric(1 / 12, 1 / 2, OMEGA), 1e-2)


def test_a_spectrum_beside_a_neutral_point():
    """The correlations fall like 1/n. Their sum under a smooth taper converges fast at any frequency but 0."""
    spectrum, omega, lags = acim.power_spectrum("lsv", "x"), np.array([0.1, 1, math.pi]), np.arange(3001)
    terms = acim.correlations("lsv", "x", 3000).values * erfc((lags - 1500) / 250) / 2
    within(spectrum(omega), 2 * np.cos(np.outer(omega, lags)) @ terms - terms[0], 1e-11)
    with pytest.raises(acim.NoAnswerError, match="infinite"):
        spectrum(0)


def test_the_spectrum_diverges_like_a_power_where_the_variance_is_infinite():
    """Correlations like n^(1 - 1/alpha) give omega^(1/alpha - 2). At 1e-10 the next terms are below 1e-4 of that."""
    omega = np.array([1e-10, 1e-11, 1e-12, 1e-13])
    found = acim.power_spectrum(acim.load_map("lsv", parameters={"alpha": 0.7}), "x")(omega)
    law = found[0] * (omega / omega[0]) ** (1 / 0.7 - 2)
    assert np.all(np.abs(found.values - law) <= found.error_estimate + 2e-4 * law)
    assert found.error_estimate[0] < 1e-3 * found[0]
    assert acim.power_spectrum(acim.load_map("lsv", parameters={"alpha": 0.9}), "x")(1e-12) < math.inf


def test_a_cycle_has_only_lines():
    (cycle,) = acim.attractors("3.5x(1-x)")
    found = acim.power_spectrum(cycle, "x")([0, 1, math.pi / 2, math.pi])
    assert found.values == pytest.approx([0, 0, math.inf, math.inf], abs=1e-14)


def test_two_bands_have_a_line_over_a_continuous_part():
    """The correlations end in a (-1)^n, and what is left of them fades."""
    tau, lags = acim.load_map("1.3min(x, 1-x)"), np.arange(601)
    terms = acim.correlations(tau, "x", 600).values
    terms = terms - terms[-1] * (-1) ** lags
    spectrum = acim.power_spectrum(tau, "x")
    assert spectrum(math.pi) == math.inf
    assert spectrum(2.0) == pytest.approx(2 * np.cos(2 * lags) @ terms - terms[0], abs=1e-12)


@pytest.mark.parametrize("verb", [acim.power_spectrum, acim.rate_function])
def test_a_curve_takes_numbers_and_arrays_and_pickles(verb):
    curve = verb("doubling", "x")
    assert curve([[0.4, 0.5]]).values.shape == (1, 2)
    assert pickle.loads(pickle.dumps(curve))(0.4) == pytest.approx(curve(0.4), abs=1e-12)
    for bad in ("a", math.nan, 1j, None):
        with pytest.raises(acim.InputError, match="finite number"):
            curve(bad)


def test_the_rate_function_of_a_biased_coin():
    """Cramer's theorem: the branches of this map are visited independently, with the probabilities 1/3 and 2/3."""
    rate, a = acim.rate_function("3x if x < 1/3 else (3x - 1)/2", "x < 1/3"), np.array([0, 0.01, 1 / 3, 0.6, 0.99, 1])
    within(rate(a), xlogy(a, 3 * a) + xlogy(1 - a, 1.5 * (1 - a)), 1e-10)
    assert rate([-1e-9, 1.001]).values.tolist() == [math.inf, math.inf]


def test_the_rate_function_of_a_smooth_observable():
    """Under doubling, a sum of x is the sum of the binary digits but for a bounded term."""
    a = np.array([0.05, 0.3, 0.5])
    within(acim.rate_function("doubling", "x")(a), math.log(2) + xlogy(a, a) + xlogy(1 - a, 1 - a), 1e-11)


def test_the_rate_function_of_survivors():
    """With the middle third gone, the two outer branches are a fair coin."""
    rate = acim.rate_function(acim.load_map("3x mod 1").with_hole("1/3", "2/3"), "x < 1/2")
    within(rate(0.25), math.log(2) + xlogy(0.25, 0.25) + xlogy(0.75, 0.75), 1e-11)


@pytest.mark.parametrize(("tau", "top"), [("tent", 2 / 3), ("gauss", (math.sqrt(5) - 1) / 2)])
def test_the_rate_is_infinite_beyond_the_greatest_average(tau, top):
    """That is the fixed point's, since a higher point is followed by a much lower one."""
    rate = acim.rate_function(tau, "x")
    assert top <= rate.range[1] < top + 1e-3
    assert rate(top + 1e-3) == math.inf
    assert 0 < rate(top - 0.01) < math.inf


def test_the_rate_function_at_a_critical_point():
    """Computed without acim, at two resolutions that agree to these digits."""
    within(acim.rate_function("logistic", "x")(0.4), 0.03386679461459, 1e-10)


def test_the_rate_function_of_a_random_map():
    """Both maps keep length and are onto, so the halves are visited as by a fair coin."""
    rate = acim.rate_function(acim.RandomMap(["2x mod 1", "4x mod 1"]), "x < 1/2")
    within(rate(0.25), math.log(2) + xlogy(0.25, 0.25) + xlogy(0.75, 0.75), 1e-11)


def test_a_constant_has_no_deviations():
    assert acim.rate_function("lanford", 2)([2, 2.1]).values.tolist() == [0, math.inf]


def test_many_steps_of_the_operator():
    """Under doubling, x - 1/2 is halved in each step."""
    pushed, y = acim.transfer("doubling", "2x", steps=30), np.linspace(0, 1, 7)
    assert np.abs(pushed(y) - 1 - (2 * y - 1) / 2**30).max() <= pushed.error_estimate < 1e-12
    for step, change in enumerate(pushed.changes, 1):
        within(change, 2.0 ** -(step + 1), 1e-13)


@pytest.mark.parametrize("start", [1, "2x"])
def test_the_gauss_kuzmin_rate(start):
    pushed = acim.transfer("gauss", start, steps=40)
    within(pushed.rate, WIRSING, 5e-5)
    assert pushed(0.3) == pytest.approx(1 / (1.3 * math.log(2)), abs=1e-12)


@pytest.mark.parametrize(("tau", "most"), [("1.8x mod 1", 1e-12), ("3.9x(1-x)", 1e-4), ("lsv", 1e-12)])
def test_steps_agree_with_the_sum_over_all_preimages(tau, most):
    y = np.linspace(0.013, 0.987, 41)
    pushed, summed = acim.transfer(tau, "exp(x)", 5), acim.transfer(acim.load_map(tau).iterate(5), "exp(x)")
    assert np.abs(pushed(y) - summed(y)).mean() <= pushed.error_estimate < most


def test_mass_that_gathers_on_a_cycle_is_refused():
    with pytest.raises(acim.NoAnswerError, match="too narrow for floats"):
        acim.transfer("3.2x(1-x)", 1, steps=60)(0.5)


def test_pictures_show_the_values():
    (line,) = acim.power_spectrum("doubling", "x").plot().lines
    assert line.get_ydata() == pytest.approx(geometric(1 / 12, 1 / 2, line.get_xdata()), abs=1e-12)
    a, values = acim.rate_function("doubling", "x").plot().lines[0].get_data()
    assert values == pytest.approx(math.log(2) + xlogy(a, a) + xlogy(1 - a, 1 - a), abs=1e-4)
    x, values = acim.transfer("doubling", "2x", 4).plot().lines[-1].get_data()
    assert values == pytest.approx(1 + (2 * x - 1) / 16, abs=1e-12)
    pyplot.close("all")


def test_the_command_line(run):
    found = run("stats", "3.83x(1-x)", "--topological-entropy", "--json").json["topological_entropy"]
    assert found["value"] == pytest.approx(math.log((1 + math.sqrt(5)) / 2), abs=1e-12)
    (found,) = run("stats", "doubling", "--frequencies", "pi", "--json").json["power_spectrum"]
    assert found["value"] == pytest.approx(1 / 36, abs=1e-13)
    (found,) = run("orbit", "doubling", "--period", 2, "--json", "--plot", "orbits.png").json["orbits"]
    assert found["points"] == [1 / 3, 2 / 3]
    found = run("orbit", "gauss", "--density", 1, "--json", "--plot", "steps.png", "--csv", "steps.csv").json
    assert found["rate"]["value"] == pytest.approx(WIRSING, abs=1e-5)
    inside, outside = run("pressure", "doubling", "--averages", "0.5,2", "--json").json["rate_function"]
    assert (inside["value"], outside["infinite"]) == (pytest.approx(0, abs=1e-12), True)
    assert run("orbit", "doubling", "--period", 2, "--from", 0.1).status == 2


def test_sweeps_and_diagrams():
    names = ["topological-entropy", "periodic-orbits:2", "power-spectrum:pi:x", "rate-function:1/2:x"]
    result = acim.sweep("b x mod 1", {"b": [2, 3]}, names, workers=1)
    exact = [np.log([2, 3]), [1, 3], geometric(1 / 12, 1 / np.array([2, 3]), math.pi), [0, 0]]
    assert [result.statistic(name) for name in names] == pytest.approx(np.array(exact), abs=1e-11)
    for study in (acim.sweep, acim.bifurcation):
        result = study("logistic", {"r": [3.2, 3.83]}, names[:2], workers=1)
        assert result.statistic(names[0]) == pytest.approx([0, math.log((1 + math.sqrt(5)) / 2)], abs=1e-12)
        assert result.statistic(names[1]).tolist() == [1, 1]
    with pytest.raises(acim.InputError, match="needs a number"):
        acim.sweep("beta", {"beta": [2]}, ["power-spectrum"], workers=1)


def random_map(seed):
    """Smooth and expanding. From the seed 3 on, its last branch is not onto."""
    slope, bend, wave = np.random.default_rng(seed).uniform([2.1, -0.3, -0.04], [2.9, 0.3, 0.04]).round(4)
    return acim.load_map(f"{slope if seed > 2 else round(slope)}x + ({bend})x(1-x) + ({wave})sin(2pi x) mod 1")


def derivative(function, step):
    return (8 * (function(step) - function(-step)) - function(2 * step) + function(-2 * step)) / (12 * step)


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=pytest.mark.long) for seed in (0, 1, 3, 4, 5))])
def test_identities_on_random_maps(seed):
    tau, g = random_map(seed), "x^2"
    slope = derivative(lambda h: acim.pressure(tau, 1 + h), 1 / 256)
    assert slope == pytest.approx(-acim.lyapunov_exponent(tau), abs=1e-9)

    entropy, at_zero = acim.topological_entropy(tau), acim.pressure(tau, 0)
    assert abs(entropy - at_zero) <= entropy.error_estimate + at_zero.error_estimate < 1e-6
    # The fixed points of an iterate are exp(n entropy) in number, up to the lesser eigenvalues, which are near 1.
    fixed = sum(period * len(acim.periodic_orbits(tau, period)) for period in (1, 2, 4, 8))
    assert math.log(fixed) / 8 == pytest.approx(entropy, abs=2e-3)

    mean, variance, rate = acim.mean(tau, g), acim.birkhoff_variance(tau, g), acim.rate_function(tau, g)
    wide, narrow = ((rate(mean + h) + rate(mean - h)) / h**2 for h in (0.01, 0.005))
    assert (4 * narrow - wide) / 3 == pytest.approx(1 / variance, rel=1e-5)
    # At 0 itself it is the variance by construction, so the resolvent is asked just beside it.
    assert acim.power_spectrum(tau, g)(1e-7) == pytest.approx(variance, abs=1e-11)


@pytest.mark.parametrize(("formula", "largest"), [("2x^2 - 1", 1e-4), ("1 - 2x^4", 2e-2)])
def test_a_push_forward_keeps_its_mass_at_a_spike_at_either_end(formula, largest):
    pushed = acim.transfer(acim.load_map(formula, domain=(-1, 1)), "1/2", steps=3)
    assert abs(pushed.stages[3].piecewise.integral() - 1) <= pushed.error_estimate < largest


def test_a_push_forward_that_is_narrower_than_rounding_is_refused():
    with pytest.raises(acim.NoAnswerError, match="too narrow for floats"):
        _ = acim.transfer(acim.load_map("0.3x", domain=(-1, 1)), "1/2", steps=40).error_estimate


def test_a_sweep_has_the_last_change_of_a_push_forward():
    """The map k x mod 1 takes 2x - 1 to a k-th of itself, whose L1 norm is 1/2."""
    found = acim.sweep("k x mod 1", {"k": [2, 3]}, ["transfer:3:2x"], workers=1)
    assert found.statistic("transfer:3:2x") == pytest.approx([(1 - 1 / k) / k**2 / 2 for k in (2, 3)], abs=1e-12)
