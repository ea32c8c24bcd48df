"""Families with two indices, and iterates of infinite maps."""

import math
from functools import cache

import numpy as np
import pytest
from known import MAPS, STORED, assert_honest, loaded, shaped, written_out
from scipy.special import digamma, polygamma

import acim

BOTH = "i = 1..inf, j = 1..inf"
GAUSS_TWICE = acim.BranchFamily("1/(1/x - i) - j", ("1/(i + 1/j)", "1/(i + 1/(j+1))"), BOTH)
IGR_2_TWICE = acim.BranchFamily(
    "1/((2m+1)/(m(m+1)) - 1/((2n+1)/(n(n+1)) - x) + n) - m",
    ("(2n+1)/(n(n+1)) - 1/(n + 1/(m+1))", "(2n+1)/(n(n+1)) - 1/(n + 1/m)"),
    "m = 1..inf, n = 1..inf",
)


@cache
def gauss_twice():
    return acim.IntervalMap(GAUSS_TWICE)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("parent", "make"),
    [
        ("gauss", gauss_twice),
        ("gauss", lambda: acim.load_map("1/(1/x mod 1) mod 1")),
        ("igr-2", lambda: acim.IntervalMap(IGR_2_TWICE)),
        ("igr-2", lambda: written_out(loaded("igr-2").iterate(2))),
        ("short-last-branch", lambda: written_out(loaded("short-last-branch").iterate(2))),
    ],
)
def test_a_second_iterate_has_its_parents_density_and_twice_its_exponent(parent, make):
    tau, once, x = make(), loaded(parent), np.geomspace(0.0123, 0.987, 40)
    f = acim.invariant_density(tau)
    assert f.l1_distance(acim.invariant_density(once)) <= f.error_estimate < 1e-12
    assert_honest(acim.lyapunov_exponent(f), 2 * acim.lyapunov_exponent(once), 1e-10, slack=1e-14)
    assert tau(x) == pytest.approx(once(once(x)), abs=1e-8)
    assert tau.derivative(x) == pytest.approx(once.derivative(x) * once.derivative(once(x)), rel=1e-8)


def test_ulams_method_and_the_statistics():
    tau, gauss = gauss_twice(), loaded("gauss")
    steps = acim.invariant_density(tau, bins=1000)
    assert steps.l1_distance("1/((1+x) log(2))") <= steps.error_estimate < 2e-4
    i = np.arange(50.0, 10**6)
    # From the first of 50 cells into the last: the blocks from 50 on, each summed over j by the digamma function.
    shares = (digamma(2 + 1 / i) - digamma(1.98 + 1 / i)) / i**2
    rest = (digamma(2) - digamma(1.98)) / 10**6
    assert acim.ulam_matrix(tau, 50)[0, 49] == pytest.approx(50 * (shares.sum() + rest), abs=1e-11)
    lags = acim.correlations(gauss, "x", 4).values[::2]
    assert acim.correlations(tau, "x", 2).values == pytest.approx(lags, abs=1e-13)
    visits = acim.branch_frequencies(tau, 1)
    assert (visits.labels[0], visits[0]) == ("branch 1 (i = 1) (j = 1)", pytest.approx(math.log2(10 / 9), abs=1e-13))


def test_the_papers_constants_sum_over_both_indices():
    """The slope at a left end is (ij + 1)^2, and the sum over j is a value of the trigamma function."""
    i = np.arange(1.0, 10**6)
    total = np.sum(polygamma(1, 1 + 1 / i) / i**2) + math.pi**2 / 6 / 10**6
    found = acim.check(gauss_twice())
    assert (found.map_class, found.C) == ("T_pc^inf,0", pytest.approx(total, abs=1e-10))
    assert 1 / math.log(2) < found.density_bound < 4
    assert len(found.branches) == 1


def test_truncation_keeps_n_blocks_of_n_branches():
    cuts = [gauss_twice().truncate(n) for n in (3, 20)]
    assert [cut.branch_count for cut in cuts] == [3 * 4 + 1, 20 * 21 + 1]
    assert cuts[0]([0.6, 0.1]) == pytest.approx([0.5, 0.4])
    errors = [acim.invariant_density(cut).l1_distance("1/((1+x) log(2))") for cut in cuts]
    assert errors[1] < errors[0] / 3


LUROTH, HALVES = 2.04627745285587859, math.log(4)


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    ("left", "right", "index", "exponent"),
    [
        ("2^-i (1 + 2^-j)", "2^-i (1 + 2^(1-j))", BOTH, 2 * HALVES),
        ("1/(j+1) + 2^-i/(j(j+1))", "1/(j+1) + 2^(1-i)/(j(j+1))", BOTH, LUROTH + HALVES),
        ("1 - 2^-i (1 + 1/j)", "1 - 2^-i (1 + 1/(j+1))", BOTH, LUROTH + HALVES),
        ("(i + j/3)/(i(i+1))", "(i + (j+1)/3)/(i(i+1))", "i = 1..inf; j = 0..2", LUROTH + math.log(3)),
    ],
)
def test_straight_branches_in_other_arrangements(left, right, index, exponent):
    tau = acim.IntervalMap(shaped("U", left, right, index))
    assert acim.invariant_density(tau).l1_distance(1) < 1e-13
    assert_honest(acim.lyapunov_exponent(tau), exponent, 1e-11)


def test_a_stored_density_with_two_indices_opens():
    f = acim.load_density(STORED / "density-two-indices-v3.json")
    assert (f(0), f.map(0.6)) == pytest.approx((1 / math.log(2), 0.5))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: loaded("gauss").iterate(3), "limit of 2"),
        (lambda: acim.load_map(MAPS / "many-heights.toml").iterate(2), "different images"),
        (lambda: acim.load_map("1/(1/x mod 1) + x mod 1"), "i = 1..inf, j = 1..inf"),
        (lambda: acim.IntervalMap(shaped("U", "1/(i+j+1)", "1/(i+j)", BOTH)), "not nested"),
        (lambda: acim.IntervalMap(shaped("U", *GAUSS_TWICE.interval, "i = 1..inf, j = 2..inf")), "gap"),
        (lambda: acim.IntervalMap(shaped("U", *GAUSS_TWICE.interval, "i = 1..inf, j = i..inf")), "depends on i"),
        (lambda: acim.IntervalMap(shaped("4*U*(1 - U)", *GAUSS_TWICE.interval, BOTH)), "turning points"),
        (lambda: acim.IntervalMap(shaped("U*(1 + (i > 999))", *GAUSS_TWICE.interval, BOTH)), "leaves its domain"),
    ],
)
def test_what_two_indices_cannot_hold_is_refused(make, message):
    with pytest.raises(acim.InputError, match=message):
        make()


def test_a_point_whose_reciprocal_overflows_is_the_limit_point_with_no_warning():
    tau = acim.load_map("1/abs(x) - floor(1/abs(x) + 0.3)", domain=(-0.3, 0.7))
    assert tau.iterate(2)([0, -1e-320, -0.22, 0.42]) == pytest.approx([-0.3, -0.3, -1 / 6, 5 / 8])
