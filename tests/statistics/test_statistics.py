import math
import pickle
from fractions import Fraction

import numpy as np
import pytest
from known import CASES, assert_honest, loaded, sampled, shaped

import acim

LOG2 = math.log(2)
BOTH = pytest.mark.parametrize(("method", "worst"), [("chebyshev", 1e-11), ("ulam", 5e-3)])


@BOTH
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.lyapunov])
def test_lyapunov_exponents(name, method, worst):
    assert_honest(acim.lyapunov_exponent(loaded(name), method=method), CASES[name].lyapunov, worst)


def test_lyapunov_exponents_with_a_slow_tail_or_a_critical_point():
    from scipy.integrate import quad

    def term(i):
        width = 1 / (np.sqrt(i * (i + 1)) * (np.sqrt(i) + np.sqrt(i + 1)))
        return -width * np.log(width)

    entropy = (
        term(np.arange(1.0, 100_000)).sum()
        + quad(lambda u: term(np.exp(u)) * np.exp(u), np.log(99_999.5), 150, epsabs=1e-14)[0]
    )
    slow = acim.IntervalMap([shaped("U", "1/sqrt(i+1)", "1/sqrt(i)")])
    assert acim.lyapunov_exponent(slow) == pytest.approx(entropy, abs=1e-11)
    assert_honest(acim.lyapunov_exponent(acim.load_map("logistic")), LOG2, 1e-13)


@BOTH
@pytest.mark.parametrize(
    ("name", "observable", "truth"),
    [
        ("igr-2", "x", 0.41959341814575898321),
        ("gauss", "log(x)", -(math.pi**2) / (12 * LOG2)),
        ("gauss", "x > 1/3", math.log2(1.5)),
        ("gauss", lambda x: x > 1 / 3, math.log2(1.5)),
        ("igr-1", "(x > 0.3)*(x < 0.300001)", 1.399999e-6),
        ("two-limits", "log(abs(x - 1/3))", math.log(1 / 3) / 3 + 2 * math.log(2 / 3) / 3 - 1),
        ("two-limits", "1/sqrt(x)", 2),
    ],
)
def test_means(name, observable, truth, method, worst):
    assert_honest(acim.mean(loaded(name), observable, method=method), truth, worst)


@BOTH
def test_birkhoff_variances(method, worst):
    assert_honest(acim.birkhoff_variance(loaded("lanford"), "x^2", method=method), 0.360109486199160672898824, worst)
    doubling = acim.load_map("doubling")
    assert_honest(acim.birkhoff_variance(doubling, "x", method=method), 1 / 4, worst)
    assert_honest(
        acim.birkhoff_variance(doubling, "x < 1/3", method=method), 2 / 9 + 2 * (1 / 18 * 4 / 3 + 1 / 18 * 4 / 3), worst
    )
    assert_honest(acim.birkhoff_variance(doubling, "cos(4 pi x) - cos(2 pi x)", method=method), 0, worst)


def test_the_variance_of_a_singular_observable():
    """A quarter of the variance of log|tau'| for the Gauss map: Hensley's constant in Euclid's algorithm."""
    hensley = 0.51606240889999180681 * (math.pi**2 / (6 * LOG2)) ** 3 / 8
    assert_honest(acim.birkhoff_variance(loaded("gauss"), "log(x)"), hensley, 1e-6)


@BOTH
def test_correlations(method, worst):
    found = acim.correlations(acim.load_map("3x mod 1"), "x", lags=6, method=method)
    assert np.all(np.abs(found - 3.0 ** -np.arange(7) / 12) <= found.error_estimate)
    assert found.error_estimate.max() <= worst


@pytest.mark.parametrize(("method", "worst"), [("chebyshev", 1e-11), ("ulam", 5e-3)])
def test_the_gauss_kuzmin_wirsing_eigenvalues(method, worst):
    known = [1, -0.30366300289873266, 0.100884509293104, -0.0354961590216598][: 4 if method == "chebyshev" else 2]
    found = acim.spectrum(loaded("gauss"), len(known), method=method)
    assert np.all(np.abs(np.asarray(found) - known) <= found.error_estimate + 1e-15)
    assert found.error_estimate.max() <= worst
    assert found.mixing_rate == pytest.approx(0.30366300289873266, abs=worst)


@pytest.mark.parametrize("count", [5, 6, 8])
def test_no_spurious_value_renumbers_the_eigenvalues(count):
    found = acim.spectrum(loaded("gauss"), count)
    assert found.resolved.all()
    assert abs(found[4] - 0.0128437903624403) <= found.error_estimate[4] < 1e-8  # The published fifth.
    assert np.all(found.values[1:] * found.values[:-1] < 0)  # Their signs alternate.


@pytest.mark.filterwarnings("ignore:Eigenvalue")
def test_an_eigenvalue_within_a_billionth_of_one_is_the_second():
    """Two wells: the gap is the sum of the rates of hopping. The check is Nystrom's method on a Gauss rule."""
    x, weights = (2 * each for each in np.polynomial.legendre.leggauss(300))
    kernel = sum(np.exp(-((y[:, None] - np.tanh(2 * x) - 0.01) ** 2) / (2 * 0.12**2)) for y in (x, 4 - x, -4 - x))
    kernel *= weights[:, None] / (weights @ kernel)
    second = np.sort(np.abs(np.linalg.eigvals(kernel)))[-2]
    tau = acim.load_map("tanh(2x) + 0.01", domain=(-2, 2)).with_noise(0.12, boundary="reflect")
    assert 1e-10 < 1 - second < 1e-9
    assert_honest(acim.spectrum(tau, 2).mixing_rate, second, 1e-12, slack=1e-14)


def test_eigenvalues_of_a_conjugate_of_the_tent_map():
    assert list(acim.spectrum(loaded("up-and-down"), 3)) == pytest.approx([1, 1 / 4, 1 / 16], abs=1e-8)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("beta", ["1.8", "2.65", "2.89", "2.9"])
def test_the_second_eigenvalue_of_a_map_that_is_not_markov(beta):
    """It is a zero of the sum of T^n(1) (beta lambda)^-n, with the orbit of 1 in exact arithmetic."""
    orbit = [Fraction(1)]
    while len(orbit) < 1500:
        orbit.append(orbit[-1] * Fraction(beta) % 1)
    series = np.polynomial.Polynomial(np.array(orbit, dtype=float))
    found = acim.spectrum(acim.load_map(f"{beta}x mod 1"), 2)
    z = 1 / (float(beta) * found[1])
    for _ in range(20):
        z -= series(z) / series.deriv()(z)
    assert abs(found[1] - 1 / (float(beta) * z)) <= found.error_estimate[1] < 1e-4


def test_eigenvalues_that_move_are_marked():
    with pytest.warns(acim.AcimWarning, match="unresolved"):
        found = acim.spectrum(loaded("beta-1.8"), 12)
    assert found.resolved[:2].all()
    assert not found.resolved[-1]
    assert np.isinf(found.error_estimate[-1])


@BOTH
def test_measures_frequencies_and_quantiles(method, worst):
    gauss = loaded("gauss")
    assert_honest(acim.measure(gauss, "1/4", 0.5, method=method), math.log2(1.2), worst)
    assert_honest(acim.quantile(gauss, 0.5, method=method), 2**0.5 - 1, worst)
    digits, visits = np.arange(1, 6), acim.branch_frequencies(gauss, 5, method=method)
    assert np.all(np.abs(visits - np.log2(1 + 1 / (digits * (digits + 2)))) <= visits.error_estimate)
    assert visits.remainder == pytest.approx(math.log2(7 / 6), abs=worst)


def test_samples_are_seeded_and_follow_the_density():
    f = acim.invariant_density(loaded("gauss"))
    draws = f.sample(20_000, seed=3)
    assert np.array_equal(draws, f.sample(20_000, seed=3))
    assert np.abs(np.sort(np.log2(1 + draws)) - np.linspace(0, 1, 20_000)).max() < 0.015


def test_observables_with_no_mean_or_no_variance():
    with pytest.raises(acim.NoAnswerError, match=r"mean is infinite.*at x = 0"):
        acim.mean(loaded("gauss"), "1/x")
    with pytest.raises(acim.NoAnswerError, match="square is not integrable"):
        acim.birkhoff_variance(loaded("gauss"), "1/sqrt(x)")
    with pytest.raises(acim.InputError, match=r"observable.*undefined"):
        acim.mean(loaded("gauss"), "log(x - 1/2)")


@pytest.mark.long
def test_what_a_grid_cannot_resolve_is_owned_up_to():
    assert_honest(acim.birkhoff_variance(acim.load_map("doubling"), "cos(2pi x) + cos(128pi x)", bins=16), 2, 20)
    tau = acim.IntervalMap(sampled(lambda x: 4 * x * (1 - x)))
    with pytest.warns(acim.AcimWarning, match="may be infinite"):
        acim.mean(tau, "1/sqrt(x)")
    with pytest.warns(acim.AcimWarning, match="may be infinite"):
        acim.birkhoff_variance(tau, "x^(-0.3)")


def test_results_pickle():
    tau = loaded("lanford")
    results = (acim.mean(tau, "x"), acim.spectrum(tau), acim.correlations(tau, "x"), acim.invariant_density(tau))
    for result in results:
        copy = pickle.loads(pickle.dumps(result))
        assert repr(copy) == repr(result)
        assert np.array_equal(copy.error_estimate, result.error_estimate)


@pytest.mark.parametrize(
    ("verb", "arguments"),
    [
        (acim.mean, ["x"]),
        (acim.lyapunov_exponent, []),
        (acim.birkhoff_variance, ["x"]),
        (acim.measure, [0, 0.5]),
        (acim.quantile, [0.5]),
        (acim.correlations, ["x"]),
        (acim.spectrum, []),
        (acim.branch_frequencies, []),
    ],
)
def test_every_statistic_takes_a_name_a_function_and_a_loaded_density(tmp_path, verb, arguments):
    acim.invariant_density("gauss").save(tmp_path / "f.json")
    expected = np.asarray(verb(loaded("gauss"), *arguments))
    for subject in ("gauss", lambda x: 1 / x % 1, acim.load_density(tmp_path / "f.json")):
        assert np.asarray(verb(subject, *arguments)) == pytest.approx(expected, abs=1e-13)


def test_every_other_verb_takes_a_name():
    assert acim.check("igr-1").in_class
    assert acim.ulam_matrix("doubling", 2).toarray().tolist() == [[0.5, 0.5]] * 2
    assert acim.transfer("doubling", "x")(0.5) == 0.5
    assert acim.converge("doubling", bins=[4]).rows[0].error < 1e-14
    assert acim.certify("doubling").l1_bound < 1e-13
