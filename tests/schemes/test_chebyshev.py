from fractions import Fraction

import numpy as np
import pytest
from known import CASES, QUARTERS, loaded, parry_steps, random_conjugate, shaped

import acim
from acim.numerics.piecewise import step_function


@pytest.mark.parametrize("name", CASES)
def test_known_densities(name):
    case, f = CASES[name], acim.invariant_density(loaded(name))
    assert f.method == "chebyshev"
    assert f.error_estimate < 1e-12
    if case.quarters:
        assert f(QUARTERS) == pytest.approx(case.quarters, abs=1e-13)
    else:
        assert f.l1_distance(case.density) <= f.error_estimate
    if case.density and not case.jumps:
        x = np.linspace(0, 1, 101)
        assert f(x) == pytest.approx(acim.transfer(acim.load_map("x"), case.density)(x), abs=1e-13)


@pytest.mark.parametrize("beta", ["1.1", "1.37", "2.5", "1.999999999999"])
def test_parrys_formula(beta):
    f = acim.invariant_density(acim.load_map("beta", parameters={"beta": beta}))
    edges, values = parry_steps(Fraction(beta), int(40 / np.log(float(beta))))
    assert f.l1_distance(step_function(edges, values)) <= f.error_estimate < (1e-9 if len(beta) > 9 else 1e-11)


@pytest.mark.parametrize("seed", range(12))
def test_random_conjugates(seed):
    tau, exact = random_conjugate(seed, convex=seed >= 9)
    f = acim.invariant_density(tau)
    assert f.l1_distance(exact) <= f.error_estimate < 1e-12
    loose = acim.invariant_density(tau, tol=1e-5)
    assert loose.l1_distance(exact) <= loose.error_estimate <= 1e-5
    coarse, fine = (acim.invariant_density(tau, bins=k).l1_distance(f) for k in (100, 10_000))
    assert fine < coarse / 50


def test_a_density_with_a_nearby_pole():
    a = 2000
    h, h_inverse = f"({1 + a}*x/(1 + {a}*x))", f"((Y)/({1 + a} - {a}*(Y)))"
    f = acim.invariant_density(acim.load_map(h_inverse.replace("Y", f"3*{h} mod 1")))
    assert f.method == "chebyshev"
    assert f.l1_distance(f"{1 + a}/(1 + {a}*x)^2") <= f.error_estimate < 1e-9


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize("text", ["2x + 1e-5*exp(-((x - 0.3)/1e-4)^2) mod 1", "1.5x + 0.2x^2 mod 1", "2.5/x mod 1"])
def test_the_answer_is_invariant_under_the_map_itself(text):
    """The measure of [0, y] and of its preimage, found from the formula alone."""
    tau = acim.load_map(text)
    f = acim.invariant_density(tau)
    x = np.concatenate([np.linspace(0.29, 0.31, 400), np.linspace(0.01, 0.99, 99)])
    y = tau(x)
    if text.startswith("2.5"):
        i = np.arange(2, 20_000)[:, None]
        below = (f.cdf(2.5 / i) - f.cdf(2.5 / (i + y))).sum(axis=0) + f(0) * 2.5 * y / (20_000 + y / 2 - 0.5)
    else:
        lift = acim.load_map(f"({text.removesuffix(' mod 1')})/2")
        low, high = np.zeros((3, len(y))), np.ones((3, len(y)))
        for _ in range(55):
            middle = (low + high) / 2
            under = 2 * lift(middle) < np.stack([y, 1 + 0 * y, 1 + y])
            low, high = np.where(under, middle, low), np.where(under, high, middle)
        below = f.cdf(low[0]) - f.cdf(low[1]) + f.cdf(low[2])
    assert f.method == "chebyshev"
    np.testing.assert_allclose(below, f.cdf(y), atol=1e-7 if text.startswith("2.5") else 1e-12)


def test_slow_and_alternating_tails_keep_lebesgue_measure():
    tau = acim.IntervalMap([shaped("1/2 + (-1)^i*(U - 1/2)", "1/sqrt(i+1)", "1/sqrt(i)")])
    assert acim.invariant_density(tau).l1_distance(1) < 1e-13


@pytest.mark.parametrize(("text", "tol"), [("1.3min(x, 1-x)", 1e-6), ("1.1x mod 1", 1e-5), ("1.2x + 0.41 mod 1", 1e-8)])
def test_a_loose_tol_is_met_where_mixing_is_slow(text, tol):
    tau = acim.load_map(text)
    f = acim.invariant_density(tau, tol=tol)
    assert f.method == "chebyshev"
    assert f.l1_distance(acim.invariant_density(tau)) <= f.error_estimate <= tol


def test_a_slightly_wrong_inverse_is_not_used():
    family = acim.BranchFamily("1/x - i", ("1/(i+1)", "1/i"), inverse="1/(y+i) + 1e-11*y(1-y)/i^2")
    assert acim.invariant_density(acim.IntervalMap([family])).l1_distance(CASES["gauss"].density) < 1e-14


def test_settings_that_cannot_be_met():
    with pytest.raises(acim.NoAnswerError, match="above tol"):
        acim.invariant_density(loaded("gauss"), tol=1e-20)
    with pytest.raises(acim.InputError, match="Did you mean 'chebyshev'"):
        acim.invariant_density(loaded("gauss"), "chebychev")
    with pytest.raises(acim.InputError, match="bins belongs to Ulam"):
        acim.invariant_density(loaded("gauss"), "chebyshev", bins=10)
