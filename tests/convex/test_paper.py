import math

import numpy as np
import pytest
from known import loaded, random_convex_map, shaped, table

import acim
from acim.studies.paper import reproduce

GRID = np.linspace(0, 1, 201)


def test_the_table_and_the_distances():
    results = reproduce()
    computed = [
        0.219576836361,
        0.219524815697,
        0.194389951694,
        0.194282600585,
        0.174340277171,
        0.133496865353,
        0.115519265084,
    ]
    assert list(results.errors.values()) == pytest.approx(computed, abs=1e-11)
    assert list(results.distances.values()) == pytest.approx([5.540473e-4, 3.565135e-4, 2.907785e-4], abs=1e-10)
    assert results.uncut_errors[1000] == pytest.approx(0.000522, abs=1e-7)


def test_the_constants_of_example_2():
    report = acim.check(loaded("igr-2"))
    assert (report.in_class, report.map_class, report.N) == (True, "T_pc^inf,0", 3)
    expected = [math.pi**2 / 6, 0.283822955737, 115 / 36, 4.46041166781]
    assert [report.C, report.D1, report.D, report.density_bound] == pytest.approx(expected, abs=1e-11)
    assert all(words in str(report) for words in ("numerical", "exact", "non-increasing", "Lasota-Yorke"))


def test_the_bound_for_a_truncation_needs_n_large_enough():
    bounds = acim.check(loaded("igr-2").truncate(10)).truncation
    assert bounds.density_bound == pytest.approx(115 / 36 / (1 - 1 / 11 - 0.283822955737))
    assert acim.check(loaded("igr-2").truncate(2)).truncation.density_bound is None


def test_the_first_class_counts_the_branch_at_zero():
    report = acim.check(loaded("limit-at-one"))
    assert (report.map_class, report.C, report.D1) == ("T_pc^inf", pytest.approx(4 / 3), pytest.approx(2 / 3))
    assert acim.check(acim.load_map("max(1.5x, 3x - 1/2) mod 1")).in_class


@pytest.mark.parametrize(
    ("make", "hypothesis", "branch", "x"),
    [
        (lambda: loaded("gauss"), "rises", "branch 1 (i = 1)", 0.5),
        (lambda: loaded("lanford"), "convex", "branch 1", 0),
        (lambda: table(("2x", (0, 0.5)), ("x", (0.5, 1))), "starts at 0", "branch 2", 0.5),
        (lambda: table(("2x", (0, 0.5)), ("(2x-1)^1.1", (0.5, 1))), "positive slope", "branch 2", 0.5),
        (lambda: acim.load_map("lsv"), "exceeds 1", "branch 1", 0),
        (lambda: acim.IntervalMap([shaped("U/i + (1 - 1/i)*U^2", "1/(i+1)", "1/i")]), "finite", "branch 1", 0),
        (
            lambda: acim.IntervalMap([shaped("U + (U^2 - U)*(1/4 - (i > 999)/2)", "1/(i+1)", "1/i")]),
            "convex",
            "branch 1 (i = 1000)",
            1 / 1001,
        ),
    ],
)
def test_a_failed_hypothesis_is_named_and_placed(make, hypothesis, branch, x):
    report = acim.check(make())
    assert not report.in_class
    assert hypothesis in report.failures[0].hypothesis
    assert (report.failures[0].branch, report.failures[0].x) == (branch, pytest.approx(x))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("n", [None, 12])
@pytest.mark.parametrize("seed", range(6))
def test_the_lemmas_on_random_convex_maps(seed, n):
    rng = np.random.default_rng(seed)
    tau = random_convex_map(seed) if n is None else random_convex_map(seed).truncate(n)
    report = acim.check(tau)
    assert report.in_class

    matrix = acim.ulam_matrix(tau, 97)
    steps = np.sort(rng.random(97))[::-1]
    assert matrix.min() >= 0
    np.testing.assert_allclose(matrix.sum(axis=1), 1, atol=1e-14)
    assert np.all(np.diff(steps @ matrix) <= 1e-12)

    rate, cut = rng.uniform(1, 30), rng.uniform(0.01, 0.9)
    f = f"exp(-{rate}*x) + (x < {cut})"
    largest, mass = 2, (1 - math.exp(-rate)) / rate + cut
    image = acim.transfer(tau, f)
    assert acim.project(image, 1)[0] == pytest.approx(mass, abs=1e-11)
    assert np.all(np.diff(image(GRID)) <= 1e-11)
    assert image(0) <= min(report.C * largest, report.D1 * largest + report.D * mass) + 1e-12

    density = acim.invariant_density(tau, bins=97)
    assert np.all(np.diff(density.values) <= 1e-12)
    assert max(density(0), acim.invariant_density(tau)(0)) <= report.density_bound
    if report.truncation is not None:
        assert density(0) <= report.truncation.density_bound


@pytest.mark.parametrize("seed", range(6))
def test_convergence_as_n_and_k_grow_together(seed):
    tau = random_convex_map(seed)
    limit = acim.invariant_density(tau)
    points = np.random.default_rng(seed).random(20)
    coarse, fine = (acim.invariant_density(tau.truncate(n), bins=k) for n, k in ((2, 20), (2000, 20_000)))
    assert fine.l1_distance(limit) < min(1e-3, coarse.l1_distance(limit) / 20)
    assert np.abs(fine(points) - limit(points)).max() < 5e-3


def test_the_transfer_operator_on_a_users_function():
    np.testing.assert_allclose(acim.transfer(loaded("gauss"), lambda x: 1 / (1 + x))(GRID), 1 / (1 + GRID), atol=1e-14)
    assert acim.transfer(loaded("gauss"), 1)(0) == pytest.approx(math.pi**2 / 6, abs=1e-14)
    assert acim.transfer(loaded("beta-1.8"), "x")(np.array([0.5, 0.9])) == pytest.approx([2 / 1.8**2, 0.9 / 1.8**2])


def test_projection_onto_cells():
    assert acim.project("x^2", 2) == pytest.approx([1 / 12, 7 / 12], abs=1e-15)
    assert acim.project(lambda x: x > 0.3, 4) == pytest.approx([0, 0.8, 1, 1], abs=1e-13)
    assert acim.project("log(x)", 1)[0] == pytest.approx(-1, abs=1e-14)


def test_l1_distances_are_exact():
    first, second = (acim.invariant_density(loaded("igr-2"), bins=k) for k in (7, 11))
    assert first.l1_distance(second) == pytest.approx(
        np.abs(np.repeat(first.values, 11) - np.repeat(second.values, 7)).mean(), abs=1e-15
    )
    flat = acim.invariant_density(acim.load_map("doubling"), bins=3)
    assert flat.l1_distance("1 + sin(10 pi x)") == pytest.approx(2 / math.pi, abs=1e-14)
    assert flat.l1_distance(lambda x: 3 * x**2) == pytest.approx(4 / 27**0.5, abs=1e-14)
