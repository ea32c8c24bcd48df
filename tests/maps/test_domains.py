"""Domains that are found from a start, and infinite ones."""

import math
import re

import numpy as np
import pytest
from known import assert_honest, table

import acim

LINE = ("-inf", "inf")


@pytest.mark.parametrize(
    ("source", "start", "attractor", "exponent"),
    [
        ("3sin(x)", 1, (3 * math.sin(3), 3), 0.4562),
        ("3sin(x)", -20, (-3, -3 * math.sin(3)), 0.4562),
        ("x*exp(3.9*(1-x))", 0.5, (3e-6, 4.66), 0.5526),
        ("3.9x(1-x) + 5(x > 0.99)", 0.3, (0.0951, 0.975), 0.49603),
        ("3.9x(1-x) - 5(0.02 < x < 0.03)", 0.3, (0.0951, 0.975), 0.49603),
        ("x^2 - 2", 0.3, (-2, 2), math.log(2)),
    ],
)
def test_a_start_gives_an_invariant_interval(source, start, attractor, exponent):
    tau = acim.load_map(source, start=start)
    low, high = tau.domain
    assert low <= attractor[0] and attractor[1] <= high
    assert acim.load_map(source, domain=tau.domain).branch_count == tau.branch_count
    assert acim.lyapunov_exponent(tau) == pytest.approx(exponent, abs=2e-4)


def test_a_start_cuts_a_table_of_branches_down(tmp_path):
    tau = table(("1.8x", (0, 0.5)), ("1.8(1 - x)", (0.5, 0.95)), ("x + 3", (0.95, 1)), start=0.3)
    f = acim.invariant_density(tau)
    assert f.l1_distance(acim.invariant_density(acim.load_map("1.8min(x, 1-x)", domain=tau.domain))) < 1e-12
    f.save(tmp_path / "f.json")
    assert acim.load_density(tmp_path / "f.json").map.domain == tau.domain


def test_an_orbit_that_escapes_is_an_error():
    with pytest.raises(acim.InputError, match=r"orbit of start = 0.3"):
        acim.load_map("4.5x(1-x)", start=0.3)


@pytest.mark.parametrize("source", ["3sin(x)", "x*exp(3*(1-x))", "1 - 1.8x^2"])
def test_a_map_that_leaves_its_domain_is_offered_one_that_it_keeps(source):
    with pytest.raises(acim.InputError, match="It keeps") as caught:
        acim.load_map(source)
    ends = re.search(r"It keeps \[(.*?), (.*?)\]", str(caught.value)).groups()
    assert acim.load_map(source, domain=ends).domain == tuple(map(float, ends))


def test_no_interval_is_offered_where_there_is_none():
    with pytest.raises(acim.InputError, match="Correct the formula or the domain"):
        acim.load_map("x + 2")


def test_a_sweep_finds_a_domain_for_each_value():
    result = acim.sweep("x*exp(r*(1-x))", {"r": [3, 3.9]}, ["mean:x"], start=0.5, workers=1)
    assert result.statistic("mean:x") == pytest.approx([1, 1], abs=1e-11)
    assert [row.domain[1] for row in result.rows] == pytest.approx([math.exp(2) / 3, math.exp(2.9) / 3.9], rel=0.1)


@pytest.mark.parametrize(("centre", "width"), [(0, 1), (3, 0.5), (-2, 7)])
def test_the_cauchy_density_on_the_real_line(tmp_path, centre, width):
    tau = acim.load_map("c + (x - c - w^2/(x - c))/2", parameters={"c": centre, "w": width}, domain=LINE)
    f, x = acim.invariant_density(tau), np.array([-1e6, -1, 0.5, 40])
    assert tau.domain == (-math.inf, math.inf)
    assert tau.derivative(x) == pytest.approx((1 + width**2 / (x - centre) ** 2) / 2)
    assert f(x) == pytest.approx(width / np.pi / (width**2 + (x - centre) ** 2), rel=1e-10)
    assert (f.cdf(centre), f.quantile(0.75)) == pytest.approx((0.5, centre + width), abs=1e-11)
    assert f.l1_distance("w/pi/(w^2 + (x - c)^2)") < 1e-11
    assert_honest(acim.lyapunov_exponent(tau), math.log(2), 1e-10)
    assert_honest(acim.measure(tau, centre + width, "inf"), 0.25, 1e-11)
    f.save(tmp_path / "f.json")
    assert acim.load_density(tmp_path / "f.json")(x).tolist() == f(x).tolist()


def test_a_mean_that_does_not_exist_says_so():
    tau = acim.load_map("(x - 1/x)/2", domain=LINE)
    for observable in ("x", "x^2", "abs(x)"):
        with pytest.raises(acim.NoAnswerError, match="mean does not exist"):
            acim.mean(tau, observable)
    with pytest.raises(acim.NoAnswerError, match="do not exist"):
        acim.birkhoff_variance(tau, "abs(x)^0.7")
    assert_honest(acim.mean(tau, "sqrt(abs(x))"), math.sqrt(2), 1e-6)
    assert_honest(acim.mean(tau, "cos(x)"), 1 / math.e, 1e-2)


def test_a_half_line():
    assert_honest(acim.mean(acim.load_map("x*exp(3*(1-x))", domain=(0, math.inf)), "x"), 1, 1e-10)
    f = acim.invariant_density(acim.load_map("abs(x - 1/x)/2", domain=(0, "inf")))
    assert f([-1, 0.5, 100]) == pytest.approx([0, 2 / np.pi / 1.25, 2 / np.pi / 10001], rel=1e-11)


def test_booles_map_keeps_length():
    f = acim.invariant_density(acim.load_map("x - 1/x", domain=LINE), normalize_on=(0, 1))
    assert f([-50, 0.3, 1e4]) == pytest.approx(1, rel=1e-8)


def test_what_needs_a_finite_domain_says_so():
    with pytest.raises(acim.InputError, match="needs a finite domain"):
        acim.ulam_matrix(acim.load_map("(x - 1/x)/2", domain=LINE), 10)


def test_the_commands_take_a_start_and_infinite_ends(run, tmp_path):
    assert "found from start = 1" in run("density", "3sin(x)", "--start", 1).out
    (tmp_path / "line.toml").write_text('map = "(x - 1/x)/2"\ndomain = [-inf, inf]')
    assert run("density", "line.toml", "--at", 1, "--json", "--plot", "f.png").json["values"] == pytest.approx(
        [0.5 / np.pi]
    )


@pytest.mark.parametrize(
    ("text", "start", "exponent"),
    [
        ("3x - 2x^3", 0.5, np.log(3)),  # Conjugate to a Chebyshev polynomial, as is the next.
        ("x^3/7 - 3x", 0.3, np.log(3)),
        ("e - 2abs(x)", 0.3, np.log(2)),
        ("0.5x - (x>=0) + 0.025", 0.1, -np.log(2)),
        ("0.8x - sqrt(2)*(x > 0.1) + 0.05", 0.3, np.log(0.8)),
    ],
)
def test_a_start_finds_ends_that_are_images_of_a_turn_or_a_jump(text, start, exponent):
    (attractor,) = acim.attractors(acim.load_map(text, start=start))
    found = acim.lyapunov_exponent(attractor)
    assert abs(found - exponent) <= found.error_estimate + 1e-15 < 1e-13
