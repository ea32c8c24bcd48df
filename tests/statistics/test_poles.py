"""Observables with poles, and the innermost pieces at singular points."""

import math

import pytest
from known import assert_honest
from scipy.integrate import quad
from scipy.special import beta

import acim

LSV_VARIANCE = 6.50836180691502
"""Of x under lsv at 0.49, where the observable is regular and both sides of the sum are a plain power."""


def lsv(alpha):
    return acim.load_map("lsv", parameters={"alpha": alpha})


def halving_or_doubling(chance):
    return acim.RandomMap([acim.load_map("doubling"), acim.load_map("x/2", domain=(0, 1))], [chance, 1 - chance])


@pytest.mark.parametrize("power", [0.55, 0.9, 0.999, 1.3])
def test_the_doubling_map_conjugated_by_a_power(power):
    """Its density is p x^(p - 1), and its exponent that of the doubling map."""
    tau = acim.load_map(f"(2*x^{power} mod 1)^(1/{power})")
    assert_honest(acim.lyapunov_exponent(tau), math.log(2), 1e-13)
    assert_honest(acim.mean(tau, "x"), power / (power + 1), 1e-13)


@pytest.mark.parametrize(
    ("formula", "domain", "observable"),
    [
        ("where(abs(x)<1/2, -x*(1+(2abs(x))^0.49), 2x-sign(x))", (-1, 1), "abs(x)"),
        ("where(x<1/4, x*(1+(2sqrt(x))^0.49)^2, (2sqrt(x)-1)^2)", (0, 1), "sqrt(x)"),
    ],
)
def test_the_variance_of_a_factor_or_a_conjugate_of_a_neutral_map(formula, domain, observable):
    assert_honest(acim.birkhoff_variance(acim.load_map(formula, domain=domain), observable), LSV_VARIANCE, 1e-10)


def test_the_variance_of_an_iterate_at_a_neutral_cycle():
    """|x| carries the second iterate of the two-sided map to that of lsv, and 3 is prime to the cycle's period."""
    two_sided = acim.load_map("where(abs(x)<1/2, -x*(1+(2abs(x))^0.4), 2x-sign(x))", domain=(-1, 1))
    expected = acim.birkhoff_variance(lsv(0.4).iterate(3), "x^(-0.09)")
    found = acim.birkhoff_variance(two_sided.iterate(3), "abs(x)^(-0.09)")
    assert_honest(found, expected, 1e-8, expected.error_estimate)


@pytest.mark.parametrize(("order", "truth", "digits"), [(0.199, 598.627, 1e-3), (0.18, 21.759726, 1e-6)])
def test_a_pole_at_a_neutral_point(order, truth, digits):
    """The values are from a computation outside this project, to the digits shown."""
    assert_honest(acim.birkhoff_variance(lsv(0.3), f"x^(-{order})"), truth, 1e-8, digits / 2)


@pytest.mark.parametrize("order", [0.2, 0.22])
def test_a_pole_that_makes_the_variance_infinite(order):
    """The sum is the integral of x^(-2b - 2 alpha), so b must be below 1/2 - alpha."""
    with pytest.raises(acim.NoAnswerError, match=r"variance is infinite.*below 0\.2"):
        acim.birkhoff_variance(lsv(0.3), f"x^(-{order})")


def test_a_pole_on_a_spike_that_is_nearly_too_strong():
    """The values are from a computation outside this project, to the digits shown."""
    assert_honest(acim.birkhoff_variance("logistic", "x^(-0.24)"), 77.0571, 0.05, 5e-5)
    found = acim.correlations("logistic", "x^(-0.24)", 1)
    assert abs(found[1] - 9.5809) <= found.error_estimate[1] < 0.01


@pytest.mark.parametrize("observable", ["x^(-0.45)", "(1 - x)^(-0.45)"])
def test_correlations_at_a_pole_on_a_fixed_point(observable):
    """P x^-b is ((x/2)^-b + ((x + 1)/2)^-b)/2."""
    b, found = 0.45, acim.correlations("doubling", observable, 1)
    other_branch = quad(lambda x: ((x + 1) / 2) ** -b, 0, 1, weight="alg", wvar=(-b, 0), epsabs=1e-14)[0]
    truths = [1 / (1 - 2 * b), (2**b / (1 - 2 * b) + other_branch) / 2]
    for value, error, truth in zip(found, found.error_estimate, truths, strict=True):
        assert abs(value - (truth - (1 - b) ** -2)) <= error < 1e-10


@pytest.mark.parametrize(
    ("source", "options", "observable", "truth"),
    [
        ("doubling", {}, "x^(-0.99)", 100),
        ("doubling", {}, "abs(x - 0.3)^(-0.9)", 10 * (0.3**0.1 + 0.7**0.1)),
        ("logistic", {}, "(1 - x)^(-0.49)", beta(0.01, 0.5) / math.pi),
        ("1 - 2sqrt(abs(x))", {"domain": (-1, 1)}, "(1 - x)^(-1.5)", math.sqrt(2)),  # The density is (1 - x)/2.
        ("gauss", {}, "log(floor(1/x))", math.log(2.685452001065306445)),  # Khinchin's constant.
    ],
)
def test_means_in_closed_form(source, options, observable, truth):
    assert_honest(acim.mean(acim.load_map(source, **options), observable), truth, 1e-9)


def test_a_pole_outside_the_support_does_no_harm():
    tau = acim.load_map("logistic", parameters={"r": 3.9})
    after_a_step = acim.mean(tau, "1/(3.9x(1 - x))")
    assert_honest(acim.mean(tau, "1/x"), after_a_step, 1e-12, after_a_step.error_estimate)


def test_a_pole_that_is_no_pure_power():
    assert_honest(acim.mean("doubling", "1/(x log(x/2)^2)"), 1 / math.log(2), 0.01)
    with pytest.raises(acim.NoAnswerError, match="mean is infinite"):
        acim.mean("doubling", "1/(x log(x/2))")


@pytest.mark.long
def test_a_pole_whose_images_are_graded_below_the_rounding_of_their_neighbours():
    """log|T'| differs from itself a step later by a coboundary, so both have one variance."""
    tau = acim.load_map("logistic", parameters={"r": 3.9})
    later = acim.birkhoff_variance(tau, "log(abs(1 - 7.8x(1 - x)))")
    assert_honest(acim.birkhoff_variance(tau, "log(abs(3.9 - 7.8x))"), later, 1e-10, later.error_estimate)


@pytest.mark.filterwarnings("ignore:.*all its maps fix")
def test_poles_at_a_point_that_all_the_maps_of_a_random_one_fix():
    """The mass within d of 0 is about d^log2(p/(1 - p)). The mean at 0.65 was computed outside this project."""
    for options in ({}, {"bins": 1000}):
        with pytest.raises(acim.NoAnswerError, match="mean is infinite"):
            acim.mean(halving_or_doubling(0.6), "x^(-0.7)", **options)
    assert_honest(acim.mean(halving_or_doubling(0.65), "x^(-0.85)"), 104.577, 1, 5e-4)
    assert_honest(acim.mean(halving_or_doubling(0.6), "x"), 0.25, 1e-10)
    assert acim.birkhoff_variance(halving_or_doubling(0.6), "x").error_estimate < 1e-9
