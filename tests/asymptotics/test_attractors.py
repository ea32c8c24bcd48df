import math
import pickle

import numpy as np
import pytest
from known import MAPS, assert_honest, logistic, sampled, table

import acim
from acim.asymptotics import finding
from acim.dynamics import basin_grids, basins
from acim.dynamics.attracting import attracting_cycles


def test_a_cycle_and_its_statistics_are_right_to_rounding():
    (cycle,) = acim.attractors(logistic(3.5))
    assert (cycle.kind, cycle.period, cycle.basin, cycle.support, cycle.density) == ("cycle", 4, 1, None, None)
    x = cycle.points
    assert 3.5 * x * (1 - x) == pytest.approx(np.roll(x, -1), abs=1e-15)
    assert_honest(acim.lyapunov_exponent(cycle), -0.872507345779425, 1e-15, slack=5e-16)
    assert_honest(acim.mean(cycle, "x"), 0.6464104658796112, 1e-15, slack=1e-16)
    assert (acim.measure(cycle, 0, 0.6), acim.quantile(cycle, 1), acim.birkhoff_variance(cycle, "x")) == (0.5, x[3], 0)
    assert acim.correlations(cycle, "x", 4).values[[0, 4]] == pytest.approx(x.var())
    assert acim.spectrum(cycle).values == pytest.approx([1, 1j, -1j, -1])
    assert acim.branch_frequencies(cycle).values.tolist() == [0.25, 0.75]


@pytest.mark.parametrize(
    ("r", "period", "multiplier"),
    [(2, 1, 0), (2.9995, 1, -0.9995), (3, 1, -1), (3.2, 2, 0.16), ("1 + sqrt(5)", 2, 0), ("1 + sqrt(8)", 3, 1)],
)
def test_weak_neutral_and_superstable_cycles(r, period, multiplier):
    (cycle,) = acim.attractors(logistic(r))
    assert (cycle.period, cycle.multiplier) == (period, pytest.approx(multiplier, abs=1e-12))


def test_a_refusal_names_a_weak_attractor_and_points_here():
    with pytest.raises(acim.NoAnswerError, match=r"attracting fixed point x = 0.1 \(multiplier 0.9995\).*attractors"):
        acim.invariant_density(table(("0.1 + 0.9995(x - 0.1)", (0, 0.5)), ("2x - 1", (0.5, 1))))


def test_a_family_that_turns_has_its_fixed_point_found():
    (cycle,) = acim.attractors(MAPS / "turning-family.toml")
    assert cycle.points == pytest.approx(np.sin(0.7 / cycle.points), abs=1e-15)
    assert cycle.basin == pytest.approx(1, abs=1e-3)


def test_an_attractor_that_no_branchs_end_leads_to_is_found_before_the_sampling(monkeypatch):
    strays, sample = [], finding.basin_shares

    def watched(*args):
        strays.append((shares := sample(*args)).stray_share)
        return shares

    monkeypatch.setattr(finding, "basin_shares", watched)
    near, far = acim.attractors(acim.load_map("x - tanh(x)cosh(x)^2", domain=("-inf", "inf")))
    assert (near.points.tolist(), sorted(far.points), max(strays)) == ([0], [-math.inf, math.inf], 0)
    # The basin ends at the cycle of period 2, where sinh(2x) = 4x.
    assert near.basin == pytest.approx(2 * math.atan(1.0886594925) / math.pi, abs=1e-3)


@pytest.mark.parametrize("k", [0.5, 0.9, 1, 1.05, 1.3])
def test_a_cycle_through_the_seam_is_listed_once(k):
    """On the circle it is {0, 1/2}. Orbits keep to one side of 0 for k <= 1, and else change sides at each turn."""
    (found,) = acim.attractors(f"x + 1/2 - {k}*sin(2 pi x)/(2pi) mod 1")
    assert (found.points.tolist(), found.basin) == ([0, 0.5], 1)
    assert found.multiplier == pytest.approx(1 - k * k, abs=1e-14)


@pytest.mark.parametrize(("r", "bands", "exponent"), [(3.9, 1, 0.49603485411), (3.6, 2, 0.1834097844)])
def test_a_density_in_bands(r, bands, exponent):
    (found,) = acim.attractors(logistic(r))
    assert (found.kind, found.period, len(found.support), found.points) == ("density", bands, bands, None)
    assert (found.support[0][0], found.support[-1][1]) == pytest.approx((r * r / 4 * (1 - r / 4), r / 4), abs=1e-14)
    assert_honest(acim.lyapunov_exponent(found), exponent, 1e-11, slack=1e-10)


def test_a_mirror_pair(tmp_path):
    pair = acim.attractors(acim.load_map("3sin(x)", domain=(-4, 4)))
    assert [each.basin for each in pair] == pytest.approx([0.5, 0.5], abs=1e-3)
    first, second = (acim.lyapunov_exponent(each) for each in pair)
    assert (first, first) == (pytest.approx(0.4562, abs=2e-4), pytest.approx(second, abs=1e-12))
    assert acim.mean(pair[0], "x") == pytest.approx(-acim.mean(pair[1], "3sin(x)"), abs=1e-12)
    pair[0].density.save(tmp_path / "f.json")
    assert acim.mean(acim.load_density(tmp_path / "f.json"), "x") == acim.mean(pair[0], "x")
    assert pickle.loads(pickle.dumps(pair))[1].support == pair[1].support


@pytest.mark.parametrize("seed", range(4))
def test_a_cycle_beside_a_density_with_entangled_basins(seed):
    """The middle third goes left, stays or goes right with the odds p : q : r, so the left gets p/(p + r) of it."""
    p, q, r = np.random.default_rng(seed).integers(1, 20, 3).tolist()
    first, second = f"1 + {p}/{p + q + r}", f"1 + {p + q}/{p + q + r}"
    middle = [(1, first), (first, second), (second, 2)]
    onto_thirds = [(f"{k} + (x - ({a}))/({b} - ({a}))", (a, b)) for k, (a, b) in enumerate(middle)]
    tau = table(("1/4 + x/2", (0, 1)), *onto_thirds, ("2 + (3x mod 1)", (2, 3)), domain=(0, 3))
    found = acim.attractors(tau)
    cycle, density = sorted(found, key=lambda each: each.kind)
    assert found[0].basin >= found[1].basin
    assert_honest(cycle.basin, (1 + p / (p + r)) / 3, 1e-3)
    assert_honest(density.basin, (1 + r / (p + r)) / 3, 1e-3)
    assert (cycle.points.tolist(), density.support) == ([0.5], [(2, 3)])
    assert_honest(acim.mean(density, "x^2"), 19 / 3, 1e-11)


@pytest.mark.parametrize("seed", range(6))
def test_random_bimodal_maps_against_many_orbits(seed):
    a, b = np.random.default_rng(seed).uniform((2.2, -0.15), (2.9, 0.15)).round(3)
    found = acim.attractors(acim.load_map(f"{a}*sin(x) + {b}", domain=(-4, 4)), tol=1e-7)
    x, total = np.linspace(-4, 4, 4001)[1:] - 1e-3, 0
    for step in range(-1000, 2000):
        x = a * np.sin(x) + b
        total += x * (step >= 0) / 2000
    means = np.array([acim.mean(each, "x") for each in found])
    nearest = np.abs(total[:, None] - means).argmin(axis=1)
    assert [each.basin for each in found] == pytest.approx(np.bincount(nearest) / len(x), abs=5e-3)
    assert means == pytest.approx(np.bincount(nearest, total) / np.bincount(nearest), abs=5e-3)


@pytest.mark.parametrize(
    ("source", "known"),
    [
        ("x + sqrt(2) mod 1", "as under a rotation.*rotation number of about 1.4142"),
        ("3.5699456718709449 x(1-x)", "Feigenbaum point.*Sampling cannot tell"),
        ("farey", "measure is infinite.*normalize_on"),
        ("1 - x", "whole interval is periodic"),
    ],
)
def test_what_is_known_where_the_end_is_neither(source, known):
    with pytest.raises(acim.NoAnswerError, match=known):
        acim.attractors(source)


def test_a_rotation_beside_a_cycle_is_a_warning():
    with pytest.warns(acim.AcimWarning, match="For 0.5 of the domain.*rotation"):
        (cycle,) = acim.attractors(table(("x + sqrt(2) mod 1", (0, 1)), ("x/2 + 3/4", (1, 2)), domain=(0, 2)))
    assert (cycle.points.tolist(), cycle.basin) == ([1.5], pytest.approx(0.5, abs=1e-3))


@pytest.mark.parametrize(
    ("source", "multipliers"),
    [
        ("x - (x^3 - 3x + 2)/(3x^2 - 3)", [0.5, 0]),
        ("x - (x^4 - 4x^2 + 4)/(4x^3 - 8x)", [0.5, 0.5]),
        ("x - (x^3 - 3x^2 + 3x - 1)/(3x^2 - 6x + 3)", [2 / 3]),
        ("x - (exp(x) - 2)/exp(x)", [0]),
        ("exp(-x)", [-0.5671432904097838]),
        ("x - (x^3 - x)/2", [0, 0, 0]),
    ],
)
def test_newtons_method_and_exponentials_on_the_real_line(source, multipliers):
    found = acim.attractors(acim.load_map(source, domain=("-inf", "inf")))
    assert [each.multiplier for each in found] == pytest.approx(multipliers, abs=1e-15)
    assert sum(each.basin for each in found) == pytest.approx(1)


def test_a_root_that_no_algebra_cancels_keeps_its_multiplier():
    (root,) = acim.attractors(acim.load_map("x - (1 - cos(x))/sin(x)", domain=(-1, 1)))
    assert root.multiplier == pytest.approx(0.5, abs=1e-15)


@pytest.mark.parametrize(
    ("source", "place"),
    [
        ("x*exp(7.25(1-x))", {"start": 0.5}),
        ("x*exp(7.75(1-x))", {"start": 0.5}),
        ("x*exp(4(1-x^2))", {"domain": (-12, 12)}),
    ],
)
def test_a_tail_too_flat_for_floats_gives_no_false_cycle(source, place):
    with pytest.raises(acim.NoAnswerError, match="floating point"):
        acim.attractors(acim.load_map(source, **place))


def test_a_start_keeps_out_another_attractor_where_it_can():
    (found,) = acim.attractors(acim.load_map("4.1/(1 + x^2) - 2.76", start=-3))
    assert found.points == pytest.approx([-1.75577], abs=1e-5)
    assert acim.load_map("x*exp(4(1-x^2))", start=0.5).domain[0] == 0


def test_a_flat_tail_holds_no_second_density():
    assert_honest(acim.mean(acim.load_map("x*exp(3*(1-x))", domain=(0, 20)), "x"), 1, 1e-11)


def test_a_cusp_that_feeds_a_neutral_point_leaves_a_bounded_density():
    f = acim.invariant_density(MAPS / "cusp-and-doubling.toml")
    assert f([-0.9, 0.3, 1.5]) == pytest.approx([3 / 7, 3 / 7, 1 / 7], abs=1e-8)


def test_a_verdict_from_samples_says_so():
    halves = acim.IntervalMap(sampled(lambda x: [0, 1][int(min(x, 1))] + math.modf(2 * x)[0]), domain=(0, 2))
    with pytest.raises(acim.NoAnswerError, match=r"several \(2\).*rests on samples"):
        acim.invariant_density(halves)
    with pytest.warns(acim.AcimWarning, match="rests on samples"):
        assert len(acim.attractors(halves)) == 2


def test_the_command(run):
    found = run("attractors", "3sin(x)", "--domain", "-4,4", "--json", "--plot", "a.png").json["attractors"]
    assert sorted(each["support"][0][1] for each in found) == pytest.approx([-3 * math.sin(3), 3])
    assert "cycle of period 2" in run("attractors", "logistic", "--set", "r=3.2").out
    assert run("attractors", "x + sqrt(2) mod 1").status == 3


def test_finely_mixed_basins_are_shared_out_on_grids(monkeypatch):
    samples, sampled_shares = [], basins._sampled
    monkeypatch.setattr(basins, "_sampled", lambda *given: samples.append(given) or sampled_shares(*given))
    found = sorted(acim.attractors(logistic(3.83).iterate(3)), key=lambda each: each.points[0])
    assert len(samples) == 1
    x = (np.arange(500_000) + 0.5) / 500_000
    for _ in range(600):
        x *= 3.83 * (1 - x)
    counted = np.histogram(x, [0, 0.3, 0.7, 1])[0] / len(x)
    assert [each.basin for each in found] == pytest.approx(counted, abs=2e-3)
    assert all(each.basin.error_estimate < 1e-3 for each in found)


def test_grids_that_shake_orbits_off_a_cycle_give_no_share():
    core = logistic(3.99026).core
    (trap,) = attracting_cycles(core, patient=True)
    assert len(trap.cycle.points) == 5
    sinks = [basin_grids.Sink([trap.interval], 5)]
    coarse, fine = (basin_grids.UlamOperator(core.transfer, cells) for cells in (5_003, 593_507))
    assert not basin_grids._resolves(coarse, basin_grids._drains(coarse.edges, sinks), sinks)
    assert basin_grids._resolves(fine, basin_grids._drains(fine.edges, sinks), sinks)
