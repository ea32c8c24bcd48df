"""Statistics by orbits, and how `auto` turns to cycles and orbits."""

import inspect
import json
import math
import pickle
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import BarycentricInterpolator

import acim
from acim.numerics.compiled import thread_limit

LN2 = math.log(2)
FEW = {"steps": 2**18}


def logistic(r):
    return acim.load_map("logistic", parameters={"r": r})


def mirrored(**where):
    """Two densities, each the other's mirror image."""
    return acim.load_map("3sin(x)", **where or {"domain": (-4, 4)})


def covers(found, truth, at_most):
    return abs(found - truth) <= found.error_estimate <= at_most


def plain_loop(step, slope, count=4096, length=2000):
    """The exponent by NumPy alone, with four standard errors."""
    generator = np.random.default_rng(0)
    x, total = generator.uniform(0.1, 0.9, count), np.zeros(count)
    for time in range(-length // 4, length):
        draws = generator.random(count)
        total += np.log(np.abs(slope(x, draws))) * (time >= 0) / length
        x = step(x, draws)
    return total.mean(), 4 * total.std() / math.sqrt(count)


@pytest.mark.parametrize("method", ["auto", "orbit"])
@pytest.mark.parametrize(
    ("source", "how", "exponent"),
    [
        ("logistic", {"parameters": {"r": 3.2}}, math.log(0.4)),  # The multiplier is 4 + 2r - r^2.
        ("0.5x - (x>=0) + 0.025", {"start": 0.1}, -LN2),
        ("min(4x(1-x), 0.9)", {}, -math.inf),
        ("logistic", {"parameters": {"r": 0}}, -math.inf),
        ("a*x", {"parameters": {"a": 1}}, 0),
    ],
)
def test_the_exponent_of_a_cycle_to_rounding(source, how, exponent, method):
    found = acim.lyapunov_exponent(acim.load_map(source, **how), method=method)
    assert (found, found.method) == (pytest.approx(exponent, abs=1e-15), "cycle")
    assert found.error_estimate < 1e-11
    assert "on a cycle" in repr(found)


def test_every_statistic_of_a_map_with_one_cycle():
    tau, (low, high) = logistic(3.2), (4.2 + np.array([-1, 1]) * math.sqrt(0.2 * 4.2)) / 6.4
    assert covers(acim.mean(tau, "x"), 4.2 / 6.4, 1e-14)
    assert (acim.measure(tau, 0, 0.6), acim.birkhoff_variance(tau, "x")) == (0.5, 0)
    assert acim.quantile(tau, 0.9) == pytest.approx(high, abs=1e-15)
    assert acim.correlations(tau, "x", 1).values == pytest.approx(np.array([1, -1]) * (high - low) ** 2 / 4, abs=1e-15)
    assert acim.branch_frequencies("min(4x(1-x), 0.9)").values.tolist() == [0, 0.5, 0.5]  # The cycle 0.36, 0.9.


def test_a_start_whose_interval_has_no_room_to_spare():
    assert covers(acim.lyapunov_exponent(acim.load_map("3x - 2x^3", start=0.5)), math.log(3), 1e-12)


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:The orbits mix slowly")
@pytest.mark.parametrize(("r", "at_most"), [(3.828427, 1e-3), (3.82842712, 5e-3)])
def test_the_exponent_just_before_a_window(r, at_most):
    """Intermittency of type I: it is like the root of the distance from 1 + sqrt(8), here from a plain loop."""
    near = 3.828426
    reference, _ = plain_loop(lambda x, _: near * x * (1 - x), lambda x, _: near * (1 - 2 * x), 512, 100_000)
    scaled = reference * math.sqrt((1 + math.sqrt(8) - r) / (1 + math.sqrt(8) - near))
    found = acim.lyapunov_exponent(logistic(r))
    assert found.method == "orbit"
    assert abs(found - scaled) <= found.error_estimate + 0.05 * scaled
    assert found.error_estimate < at_most


@pytest.mark.long
def test_random_maps_that_contract():
    def rate(draws):
        return np.where(draws < 0.5, 2.5, 3.3)

    truth, error = plain_loop(lambda x, u: rate(u) * x * (1 - x), lambda x, u: rate(u) * (1 - 2 * x), 1024, 1000)
    found = acim.lyapunov_exponent(acim.RandomMap([logistic(2.5), logistic(3.3)], [0.5, 0.5]))
    assert abs(found - truth) <= error + found.error_estimate < 5e-3
    cantor = acim.measure(acim.RandomMap(["x/3", "x/3 + 2/3"], [0.5, 0.5]), 0, 0.15)
    assert covers(cantor, 1 / 4, 1e-3)
    assert (found.method, cantor.method, pickle.loads(pickle.dumps(cantor)).method) == ("chebyshev", "orbit", "orbit")
    assert "by orbits" in repr(cantor)


def test_a_random_map_that_collapses_onto_a_point():
    """The mean log slope is -0.4 ln 2 everywhere."""
    assert covers(acim.mean(acim.RandomMap(["x/2", "2x mod 1"], [0.7, 0.3]), "x", **FEW), 0, 1e-4)


def test_endless_turns():
    truth, error = plain_loop(lambda x, _: np.sin(2 / x), lambda x, _: 2 * np.cos(2 / x) / x**2, 1024, 1000)
    tau = acim.load_map("sin(2/x)", domain=(-1, 1))
    found = acim.lyapunov_exponent(tau)
    assert abs(found - truth) <= error + found.error_estimate < 2e-2
    with pytest.warns(acim.AcimWarning, match="no list of branches"):
        (attractor,) = acim.attractors(tau)
    assert abs(acim.lyapunov_exponent(attractor, **FEW) - truth) < 3e-2


def test_auto_keeps_the_better_estimate():
    twice = acim.RandomMap([logistic(4), logistic(4)], [0.5, 0.5])
    assert covers(acim.lyapunov_exponent(twice), LN2, 1e-4)
    assert acim.lyapunov_exponent(twice, bins=1000).method == "ulam"
    assert acim.lyapunov_exponent("lanford").method == "chebyshev"


@pytest.mark.parametrize("how", [{}, FEW])
def test_attractors_are_never_averaged(how):
    assert abs(acim.lyapunov_exponent(mirrored(), **how) - 0.4562) < 1e-2  # From a plain loop.
    with pytest.raises(acim.NoAnswerError, match=r"do not agree: .*gives -?1\.8"):
        acim.mean(mirrored(), "x", **how)
    with pytest.raises(acim.NoAnswerError, match="do not agree"):
        acim.mean("x", "x", **how)
    with pytest.raises(acim.NoAnswerError, match=r"several|no one invariant density"):
        acim.invariant_density(mirrored(), **how)


@pytest.mark.parametrize("how", [{}, FEW])
def test_a_start_picks_the_attractor(how):
    """Each half is kept, and they touch at 0. The fixed points 0 and 1 share the other map's domain."""
    halves = "where(x < 0, -(-3x mod 1), 3x mod 1)"
    assert covers(acim.mean(acim.load_map(halves, start=-0.3), "x", **how), -0.5, 1e-2)
    with pytest.raises(acim.NoAnswerError, match="do not agree"):
        acim.mean(acim.load_map(halves, domain=(-1, 1)), "x", **how)
    assert acim.mean(acim.load_map("3x^2 - 2x^3", start=0.6), "x", **how) == pytest.approx(1, abs=1e-15)
    assert acim.mean(acim.load_map("x", start=0.3), "x", **how) == pytest.approx(0.3, abs=1e-12)


def test_orbits_that_escape_are_reported():
    with pytest.raises(acim.NoAnswerError, match="of 256 orbits escape"):
        acim.mean(acim.load_map("x^3", domain=("-inf", "inf")), "x", **FEW)
    with pytest.raises(acim.NoAnswerError, match="The map is open"):
        acim.mean(acim.load_map("6x(1-x)", leaky=True), "x", **FEW)


@pytest.mark.parametrize("how", [{}, FEW])
@pytest.mark.parametrize(
    ("verb", "source", "place", "observable"),
    [
        (acim.mean, "farey", {}, "x"),
        (acim.mean, "doubling", {}, "x + 1e-9/x"),
        (acim.mean, "logistic", {}, "x^(-0.6)"),
        (acim.mean, "(x - 1/x)/2", {"domain": ("-inf", "inf")}, "x"),
        (acim.birkhoff_variance, "doubling", {}, "x^(-0.6)"),
        (acim.birkhoff_variance, "lsv", {"parameters": {"alpha": 0.55}}, "x"),
    ],
)
def test_what_is_infinite_is_never_hidden(verb, source, place, observable, how):
    with pytest.raises(acim.NoAnswerError, match=r"infinite|not exist|not integrable"):
        verb(acim.load_map(source, **place), observable, **how)


def test_a_trap_that_orbits_miss_is_refused():
    tau = acim.IntervalMap.from_points([0, "1/6", "1/2", "3/4", 1], [1, 0, "1/2 + 1e-8", 0, 1])
    with pytest.raises(acim.NoAnswerError, match="trap that is too narrow"):
        acim.mean(tau, "x", **FEW)


@pytest.mark.long
def test_slow_mixing_widens_and_warns():
    """Orbits stay in their well for about 4e9 steps, and the higher one has nearly all the mass."""
    wells = acim.load_map("tanh(2x) + 0.01", domain=(-2, 2)).with_noise(0.12, boundary="reflect")
    with pytest.warns(acim.AcimWarning, match="mix slowly"):
        found = acim.mean(wells, "x", **FEW)
    assert covers(found, acim.mean(wells, "x", method="chebyshev"), 2)
    with pytest.warns(acim.AcimWarning, match="mix slowly"):  # The mean is 0 by symmetry, whatever the start.
        assert covers(acim.mean(acim.load_map("tanh(2x)", start=1).with_noise(0.12), "x", **FEW), 0, 2)
    with pytest.warns(acim.AcimWarning, match="neutral fixed point"):
        assert covers(acim.lyapunov_exponent("lsv", parameters={"alpha": 0.95}, **FEW), 0.14206363537041, 1)


def test_a_set_that_no_orbit_enters_has_an_estimate():
    assert covers(acim.measure("doubling", 0, 1e-9, **FEW), 1e-9, 1e-4)
    assert covers(acim.mean("doubling", "x < 1e-7", **FEW), 1e-7, 1e-4)


def test_arrays_by_orbits():
    visits, digits = acim.branch_frequencies("gauss", 6, **FEW), np.arange(1, 7)
    assert np.all(np.abs(visits - np.log2(1 + 1 / (digits * (digits + 2)))) <= visits.error_estimate)
    found = acim.correlations("doubling", "x", 60, **FEW)
    assert np.all(np.abs(found - 0.5 ** np.arange(61) / 12) <= found.error_estimate)
    assert max(visits.error_estimate.max(), found.error_estimate.max()) < 5e-3
    assert ("by orbits" in repr(visits), "by orbits" in repr(found)) == (True, True)


@pytest.mark.long
def test_a_sampled_function_and_a_sampled_observable():
    lift, twice = BarycentricInterpolator([0, 0.5, 1], [0, 1.125, 2]), BarycentricInterpolator([0, 1], [0, 2])
    tau = acim.load_map(lambda x: lift(x) % 1)  # Lanford's map.
    assert tau.core.opaque
    assert covers(acim.lyapunov_exponent(tau, **FEW), 0.6576617800065977, 3e-3)
    assert covers(acim.mean("doubling", lambda x: twice(x), **FEW), 1, 1e-2)


def test_the_seed_alone_decides():
    def compute(threads, **how):
        token = thread_limit.set(threads)
        try:
            return acim.mean("logistic", "x", steps=2**27, **how)
        finally:
            thread_limit.reset(token)

    assert compute(1, seed=5) == compute(2, seed=5)
    assert acim.mean("logistic", "x", **FEW) == acim.mean("logistic", "x", seed=0, **FEW)
    assert acim.mean("logistic", "x", **FEW) != acim.mean("logistic", "x", seed=1, **FEW)


def test_tol_chooses_the_steps():
    assert covers(acim.mean("logistic", "x", method="orbit", tol=2e-4), 0.5, 2e-4)
    with pytest.raises(acim.NoAnswerError, match="more than the limit"):
        acim.mean("logistic", "x", method="orbit", tol=1e-9)
    with pytest.raises(acim.NoAnswerError, match="Give more steps"):
        acim.mean("logistic", "x", tol=1e-5, **FEW)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: acim.mean("gauss", "x", method="ulam", steps=1000), "steps belongs to"),
        (lambda: acim.mean("gauss", "x", steps=3), "at least 256"),
        (lambda: acim.mean("gauss", "x", method="orbit", seed=-1), "seed"),
        (lambda: acim.invariant_density("farey", "orbit", normalize_on=(0.5, 1)), "normalize_on needs"),
        (lambda: acim.pressure("gauss", 2, method="orbit"), "needs the transfer operator"),
        (lambda: acim.spectrum("lanford", method="orbit"), "no eigenvalues"),
        (lambda: acim.invariant_density(logistic(3.2), "orbit"), "cycle of period 2"),
        (lambda: acim.invariant_density(logistic(3.2)), "attracting cycle"),
        (lambda: acim.mean(acim.invariant_density("beta"), "x", parameters={"beta": 3}), "its own parameters"),
    ],
)
def test_refusals(call, words):
    with pytest.raises(acim.AcimError, match=words):
        call()


def test_a_histogram_is_a_density(tmp_path):
    f = acim.invariant_density("gauss", "orbit", bins=50, seed=3, **FEW)
    assert f.l1_distance("1/(log(2)(1 + x))") <= f.error_estimate < 0.1
    f.save(tmp_path / "f.json")
    again = acim.load_density(tmp_path / "f.json")
    assert json.loads((tmp_path / "f.json").read_text())["version"] == 5
    assert (again.method, again.bins, again.settings) == ("orbit", 50, f.settings)
    assert np.array_equal(again.values, f.values)
    assert acim.mean(again, "x") == acim.mean("gauss", "x", seed=3, **FEW)
    assert f.plot().has_data()


def test_a_stored_histogram_opens():
    f = acim.load_density(Path(__file__).parents[1] / "stored" / "density-orbit-v5.json")
    assert (f.method, f.bins, f.settings.steps, f.settings.seed) == ("orbit", 8, 2**18, 3)
    assert f.l1_distance("1/(log(2)(1 + x))") <= f.error_estimate


def test_the_histogram_of_a_singular_measure_warns():
    with pytest.warns(acim.AcimWarning, match="may be singular"):
        acim.invariant_density(acim.RandomMap(["x/3", "x/3 + 2/3"], [0.5, 0.5]), **FEW)


@pytest.mark.parametrize("how", [FEW, {"method": "markov"}])
def test_a_sweep_with_new_settings_has_the_newest_version(how, tmp_path):
    out = tmp_path / "rows.jsonl"
    result = acim.sweep("logistic", {"r": [3.2, 4]}, ["mean:x"], out=out, workers=1, **how)
    assert json.loads(out.read_text().splitlines()[0])["version"] == 4
    assert np.isnan(result.statistic("mean:x")[0])
    assert covers(result.rows[1].statistics["mean:x"], 0.5, 5e-2)
    assert "acim.bifurcation" in result._repr_html_()
    assert acim.sweep("logistic", {"r": [3.2, 4]}, ["mean:x"], out=out, workers=1, **how).resumed == 2


def test_the_command_says_what_came_from_orbits(run):
    printed = run("stats", "gauss", "--steps", "2^18", "--seed", "2", "--json").json
    assert printed["mean"]["value"] == acim.mean("gauss", "x", seed=2, **FEW)
    assert (printed["method"], printed["mean"]["method"], printed["correlations"]["method"]) == ("orbit",) * 3
    assert "by orbits" in run("stats", "gauss", "--steps", "2^18").out
    on_cycle = run("stats", "logistic", "--set", "r=3.2").out
    assert "-0.916290731874155" in on_cycle
    assert "on a cycle" in on_cycle
    assert run("stats", "farey").status == run("stats", "farey", "--method", "orbit").status == 3
    assert run("density", "gauss", "--steps", "2^18", "--json").json["method"] == "orbit"


def test_every_verb_that_takes_a_map_takes_parameters():
    verbs = [getattr(acim, name) for name in acim.__all__ if name.islower()]
    for arguments in (inspect.signature(verb).parameters for verb in verbs):
        if {"MapSource", "Subject"} & set(next(iter(arguments.values())).annotation.split()):
            assert "parameters" in arguments
    three = {"parameters": {"beta": 3}}
    for source in ("beta", acim.load_map("beta"), "beta*x mod 1", lambda x, beta: beta * x % 1):
        assert acim.lyapunov_exponent(source, **three) == pytest.approx(math.log(3))
    assert acim.pressure(acim.load_map("beta").iterate(2), 0, **three) == pytest.approx(math.log(9))
    assert acim.invariant_density("beta", **three).map.parameters == {"beta": 3}
    assert acim.ulam_matrix("beta", 3, **three).toarray() == pytest.approx(np.full((3, 3), 1 / 3))
