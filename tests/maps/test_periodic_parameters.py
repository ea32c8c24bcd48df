"""Maps with a periodic parameter. The composed map, typed as text, is the independent reference."""

import math
from fractions import Fraction
from functools import reduce

import numpy as np
import pytest

import acim

LOGISTIC, LANFORD, RICKER = "r*y*(1-y)", "(2y + r*y*(1-y) mod 1)", "y*exp(r*(1-y))"
ARNOLD = "(y + r - sin(2pi y)/10 mod 1)"


def periodic(formula, word, **options):
    return acim.load_map(
        formula.replace("y", "x"), parameters={"r": f"periodic({', '.join(map(str, word))})"}, **options
    )


def composed(formula, word, **options):
    text = reduce(lambda inner, r: formula.replace("r", f"({r})").replace("y", f"({inner})"), word, "x")
    # A circle map is recognised by one remainder, outside its lift.
    return acim.load_map(text.replace(" mod 1", "") + " mod 1" if formula == ARNOLD else text, **options)


def rotations(word):
    return [word[phase:] + word[:phase] for phase in range(len(word))]


@pytest.mark.parametrize(
    ("formula", "word", "domain"),
    [
        (LOGISTIC, [3.9, 4], (0, 1)),
        (LANFORD, [0.5, 0.1, -0.3], (0, 1)),
        pytest.param(LOGISTIC, [3.9, 3.8, 4, 3.95], (0, 1), marks=pytest.mark.long),
        pytest.param(ARNOLD, [0.3, 0.4], (0, 1), marks=pytest.mark.long),
    ],
)
def test_statistics_are_per_step_and_the_density_is_the_mean_over_the_phases(formula, word, domain):
    tau, wholes = periodic(formula, word, domain=domain), [composed(formula, each) for each in rotations(word)]
    f, parts, x = acim.invariant_density(tau), [*map(acim.invariant_density, wholes)], np.array([0.123, 0.456, 0.789])
    assert f.error_estimate < 1e-11
    assert f(x) == pytest.approx(np.mean([each(x) for each in parts], axis=0), abs=1e-9)
    assert f.cdf(x) == pytest.approx(np.mean([each.cdf(x) for each in parts], axis=0), abs=1e-12)
    assert f.cdf(f.quantile(x)) == pytest.approx(x, abs=1e-12)
    assert acim.measure(tau, 0.123, 0.789) == pytest.approx(f.cdf(0.789) - f.cdf(0.123), abs=1e-12)
    assert acim.quantile(tau, 0.456) == pytest.approx(f.quantile(0.456), abs=1e-12)
    assert acim.mean(tau, "log(x)") == pytest.approx(np.mean([acim.mean(each, "log(x)") for each in parts]), abs=1e-11)
    assert acim.lyapunov_exponent(tau) == pytest.approx(acim.lyapunov_exponent(wholes[0]) / len(word), abs=1e-12)


@pytest.mark.parametrize("word", [[3, 3.5], pytest.param([3.3, 3.9], marks=pytest.mark.long)])
def test_a_word_on_a_half_line(word):
    tau = periodic(RICKER, word, domain=(0, "inf"))
    for verb, arguments in ((acim.mean, ["x"]), (acim.lyapunov_exponent, [])):
        exact, sampled = verb(tau, *arguments), verb(tau, *arguments, steps=2**22)
        assert abs(exact - sampled) < sampled.error_estimate
        assert exact.error_estimate < 1e-10


def test_a_word_of_twelve_steps():
    """From orbits with dither, without acim."""
    tau = periodic(LOGISTIC, [3.2] * 6 + [3.9] * 6)
    assert acim.lyapunov_exponent(tau, method="orbit") == pytest.approx(0.16353, abs=5e-4)
    assert acim.mean(tau, "x", method="orbit") == pytest.approx(0.604006, abs=1e-4)


@pytest.mark.parametrize("method", ["orbit", "auto"])
def test_a_word_of_a_hundred_steps(method):
    word = np.random.default_rng(0).integers(2, 5, 100)
    found = acim.lyapunov_exponent(periodic("r*y mod 1", word), method=method)
    assert abs(found - np.log(word).mean()) <= found.error_estimate < 1e-6


@pytest.mark.long
def test_attractors_and_basins_are_those_of_the_composed_map():
    found, expected = (acim.attractors(each(LOGISTIC, [3.5, 3.6])) for each in (periodic, composed))
    assert [(each.kind, each.period) for each in found] == [("cycle", 4), ("density", 2)]
    assert found[0].points[::2] == pytest.approx(expected[0].points, abs=1e-14)
    for own, other in zip(found, expected, strict=True):
        assert own.basin == pytest.approx(other.basin, abs=2e-3)
        assert acim.lyapunov_exponent(own) == pytest.approx(acim.lyapunov_exponent(other) / 2, abs=1e-13)
    sampled = acim.mean(found[1], "x", steps=2**20)
    assert abs(sampled - acim.mean(found[1], "x")) < sampled.error_estimate < 1e-3
    for start, each in zip((found[0].points[0], 0.85), found, strict=True):
        started = periodic(LOGISTIC, [3.5, 3.6], start=start)
        assert acim.lyapunov_exponent(started) == pytest.approx(acim.lyapunov_exponent(each), abs=1e-12)


@pytest.mark.parametrize("method", ["auto", "orbit"])
@pytest.mark.parametrize(("formula", "end"), [(LOGISTIC, 0), ("1 - r*y*(1-y)", 1)])
def test_a_cycle_at_an_end_stays_at_that_end(formula, end, method):
    tau = periodic(formula, [0.5, 1.5])
    assert acim.attractors(tau)[0].points.tolist() == [end, end]
    assert acim.mean(tau, "x", method=method) == pytest.approx(end, abs=1e-11)
    assert acim.lyapunov_exponent(tau, method=method) == pytest.approx(math.log(0.75) / 2, abs=1e-11)


def test_weights_holes_and_cycles_are_per_step():
    """The composed maps are linear, with 6 and with 4 branches."""
    tau = periodic("r*y mod 1", [2, 3])
    assert [acim.topological_entropy(tau), acim.pressure(tau, 0.5)] == pytest.approx(math.log(6) / np.array([2, 4]))
    assert sorted(each.points[0] for each in acim.periodic_orbits(tau, 2)) == pytest.approx(np.arange(5) / 5)
    leaky = periodic("r*min(y, 1-y)", [3, 9], leaky=True)
    assert acim.dimension(leaky) == pytest.approx(math.log(4) / math.log(27), abs=1e-13)
    assert acim.escape_rate(leaky) == pytest.approx(math.log(27 / 4) / 2, abs=1e-13)
    assert acim.escape_rate(tau.with_hole("1/2", 1)) == pytest.approx(math.log(3) / 2, abs=1e-13)


def test_the_response_to_an_entry_is_the_slope_of_the_mean():
    def tau(a):
        return acim.load_map("2x + r*x*(1-x) mod 1", parameters={"r": "periodic(a, 0.1)", "a": a})

    slope = (acim.mean(tau(0.50001), "x^2") - acim.mean(tau(0.49999), "x^2")) / 2e-5
    assert acim.response(tau(0.5), "a").mean("x^2") == pytest.approx(slope, abs=1e-9)


def test_the_rotation_number_is_per_step():
    whole = acim.rotation_number("y + 0.4 - sin(2pi y)/10 mod 1".replace("y", "(x + 0.3 - sin(2pi x)/10)"))
    assert acim.rotation_number(periodic(ARNOLD, [0.3, 0.4])) == pytest.approx(whole / 2, abs=1e-13)
    assert acim.rotation_number(periodic(ARNOLD, [1.05, -0.02])).fraction == Fraction(1, 2)
    assert acim.rotation_number(periodic("y + r - sin(2pi y)/4 mod 1", [1.05, -0.02])).fraction == Fraction(1, 2)


@pytest.mark.long
def test_a_word_beside_a_random_parameter():
    """The variances v and w at the two phases have w = v/4 + 1 and v = w/9 + 1."""
    tau = acim.load_map("a*x + u", parameters={"a": "periodic(1/2, 1/3)", "u": "normal(0, 1)"}, domain=("-inf", "inf"))
    for method, most in (("auto", 1e-9), ("orbit", 1e-2)):
        found = acim.mean(tau, "x^2", method=method)
        assert abs(found - (8 / 7 + 9 / 7) / 2) <= found.error_estimate < most


def test_grids_and_histograms_have_their_cells_on_the_interval():
    tau = periodic(LANFORD, [0.5, 0.1, -0.3])
    for method in ("ulam", "markov", "orbit"):
        f = acim.invariant_density(tau, method, bins=20, steps=2**20 if method == "orbit" else None)
        assert f.edges == pytest.approx(np.linspace(0, 1, 21))
        assert f.l1_distance(acim.invariant_density(tau)) <= f.error_estimate < 0.03


def test_the_lyapunov_fractal_is_one_command(run):
    words = "logistic", "--set", "r=periodic(a, a, b)", "--vary", "a=2.5,3.2", "--vary", "b=2.6,3.9", "--steps", "1e5"
    assert run("bifurcation", *words, "--csv", "plane.csv").status == 0
    rows = np.genfromtxt("plane.csv", delimiter=",", names=True)
    for a, b, value in zip(rows["a"], rows["b"], rows["lyapunov"], strict=True):
        assert value == pytest.approx(acim.lyapunov_exponent(composed(LOGISTIC, [a, a, b])) / 3, abs=5e-3)


@pytest.mark.parametrize("options", [{}, {"method": "orbit"}])
def test_a_diagram_counts_periods_in_steps(options):
    word = {"r": "periodic(a, 2.6)"}
    found = acim.bifurcation("logistic", {"a": [2.5]}, ["period", "mean:x"], parameters=word, workers=1, **options)
    points = [acim.attractors(composed(LOGISTIC, each))[0].points[0] for each in rotations([2.5, 2.6])]
    assert found.rows[0].attractors[0]["points"] == pytest.approx(points, abs=1e-10)
    assert [*found.statistic("period"), *found.statistic("mean:x")] == pytest.approx([2, np.mean(points)], abs=1e-10)


@pytest.mark.parametrize("word", [[5.1], [5.1, 5.1]])
def test_deep_crashes_are_no_cycle(word):
    """Ricker's x falls to 1e-24 again and again. Its logarithm has no drift, so the mean of 1 - x is 0."""
    found = acim.mean(periodic(RICKER, word, domain=(0, "inf")), "x", method="orbit", steps=2**22)
    assert abs(found - 1) <= found.error_estimate < 1e-2
