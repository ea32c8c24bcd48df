"""The pressure, holes and the linear response."""

import json
import math

import numpy as np
import pytest
from known import STORED, assert_honest, loaded, logistic, random_conjugate, random_convex_map, sampled, table
from scipy.special import binom, zeta

import acim

GOLDEN = (1 + math.sqrt(5)) / 2


def digits(index):
    return acim.IntervalMap(acim.BranchFamily("1/x - i", ("1/(i+1)", "1/i"), index), leaky=True)


def gauss_pressure(t, terms=28):
    """By the operator's matrix on powers of x - 1/2, which Hurwitz's zeta function sums in closed form."""
    x = (1 + np.cos(np.pi * (np.arange(terms) + 0.5) / terms)) / 2
    k = np.arange(terms)
    near = sum((n + x[:, None]) ** (-2 * t) * (1 / (n + x[:, None]) - 0.5) ** k for n in range(1, 60))
    far = zeta(2 * t + k, x[:, None] + 60) @ (binom(k, k[:, None]) * (-0.5) ** np.maximum(k - k[:, None], 0))
    return math.log(np.linalg.eigvals(np.linalg.solve((x[:, None] - 0.5) ** k, near + far)).real.max())


@pytest.mark.parametrize(
    ("name", "t", "value"),
    [
        ("gauss", 0.75, 0.76207927133787),
        ("gauss", 2, -1.61214748830267),
        ("gauss", 0.55, gauss_pressure(0.55)),
        ("gauss", 0.52, gauss_pressure(0.52)),
        ("lanford", -1, 1.4427885635074),
        ("lanford", 2, -0.61411512832698),
        ("1.8x mod 1", 0.3, 0.7 * math.log(1.8)),
        ("-log2(x) mod 1", 0, math.inf),
        ("gauss", 0.5, math.inf),
        ("gauss", -1, math.inf),
        ("farey", 1.5, 0),
    ],
)
def test_known_pressures(name, t, value):
    found = acim.pressure(name, t)
    assert found == pytest.approx(value, abs=found.error_estimate + 1e-13)
    assert found.error_estimate < 1e-11


def test_a_geometric_tail_under_a_low_power():
    halves = acim.IntervalMap(acim.BranchFamily("2^i x - 1", ("2^-i", "2^(1-i)")))
    assert_honest(acim.pressure(halves, 0.01), -math.log(2**0.01 - 1), 1e-11)


@pytest.mark.parametrize(
    ("source", "pole"), [("doubling", 0), ("doubling", 1), ("doubling", "1/3"), ("logistic", 0.75)]
)
def test_a_pole_on_a_cycle_makes_the_pressure_infinite(source, pole):
    assert acim.pressure(source, 1, f"-log|x - {pole}|/100") == math.inf


@pytest.mark.long
def test_a_pole_at_a_limit_point_need_not():
    assert 0 < acim.pressure("gauss", 2, "-log(x)") + 1.612147488303 < 1


@pytest.mark.long
def test_a_potential_may_have_a_pole_or_a_jump():
    assert_honest(acim.pressure("gauss", 0, "2log(x)"), 0, 1e-10)
    assert acim.pressure("gauss", 1, "-log(x)") == math.inf
    assert_honest(
        acim.pressure("doubling", 0, "x < 1/4"), math.log(max(np.linalg.eigvals([[math.e, 1], [1, 1]]).real)), 1e-12
    )


@pytest.mark.parametrize("seed", range(4))
def test_the_pressures_derivatives_are_the_exponent_and_the_variance(seed):
    tau, step = random_conjugate(seed)[0] if seed % 2 else random_convex_map(seed), 1e-4
    assert_honest(acim.pressure(tau), 0, 1e-11)
    slope = (acim.pressure(tau, 1 + step) - acim.pressure(tau, 1 - step)) / (2 * step)
    assert slope == pytest.approx(-acim.lyapunov_exponent(tau), abs=1e-6)
    bend = sum(acim.pressure(tau, 1, f"{size}*x^2") for size in (1e-3, -1e-3)) / 1e-6
    assert bend == pytest.approx(acim.birkhoff_variance(tau, "x^2"), abs=1e-6)


@pytest.mark.long
@pytest.mark.parametrize(
    ("source", "t", "potential", "cause"),
    [(sampled(lambda x: 3.9 * x * (1 - x)), 0.5, None, "not resolved"), ("lsv", 1, "-x", "neutral point")],
)
def test_a_pressure_out_of_reach_of_series_says_why(source, t, potential, cause):
    tau = acim.load_map(source)
    with pytest.raises(acim.NoAnswerError, match=f"out of reach.*{cause}"):
        acim.pressure(tau, t, potential, method="chebyshev")
    with pytest.warns(acim.AcimWarning, match=f"{cause}.*fewer digits"):
        acim.pressure(tau, t, potential)


def test_a_leaky_map(tmp_path):
    with pytest.raises(acim.InputError, match=r"leaves its domain.*leaky=True"):
        acim.load_map("6x(1-x)")
    tau = acim.load_map("6x(1-x)", leaky=True)
    assert_honest(acim.escape_rate(tau), 0.83149298748762, 1e-13, slack=1e-14)
    assert_honest(acim.escape_rate(tau, bins=1000), 0.83149298748762, 1e-6)
    assert_honest(acim.dimension(tau), 0.45183750018171, 1e-13, slack=1e-14)
    f = acim.conditional_density(tau)
    assert f([0, 1]) == pytest.approx([0.820923762157, 1.323651346386], abs=1e-12)
    assert acim.transfer(tau, f)(0.3) == pytest.approx(math.exp(-0.83149298748762) * f(0.3), abs=1e-13)
    assert tau([0.1, 0.5]) == pytest.approx([0.54, np.nan], nan_ok=True)
    f.save(tmp_path / "f.json")
    assert acim.mean(acim.load_density(tmp_path / "f.json"), "x") == acim.mean(f, "x")
    for verb in (acim.invariant_density, acim.lyapunov_exponent):
        with pytest.raises(acim.NoAnswerError, match=r"open.*conditional_density"):
            verb(tau)


def test_a_hole_in_the_doubling_map():
    tau = acim.load_map("doubling").with_hole(0, "1/4")
    assert_honest(acim.escape_rate(tau), math.log(2 / GOLDEN), 1e-13)
    assert_honest(acim.dimension(tau), math.log2(GOLDEN), 1e-13)
    assert acim.ulam_matrix(tau, 4).sum(axis=1).ravel().tolist() == [[0, 1, 1, 1]]
    assert acim.escape_rate(acim.load_density(STORED / "density-hole-v3.json")) == pytest.approx(math.log(2 / GOLDEN))


@pytest.mark.parametrize(
    ("source", "hole", "rate", "dimension"),
    [
        ("doubling", ("1/4", "1/2"), math.log(2), 0),
        ("doubling", ("1/4", "3/4"), math.log(2), 0),
        ("3x mod 1", ("1/3", "2/3"), math.log(3 / 2), math.log(2, 3)),
        ("x + 1/3 + sqrt(2)/100 mod 1", (0, 0.5), math.inf, 0),
        ("logistic", None, 0, 1),
    ],
)
def test_few_survivors_none_and_all(source, hole, rate, dimension):
    tau = acim.load_map(source) if hole is None else acim.load_map(source).with_hole(*hole)
    assert (acim.escape_rate(tau), acim.dimension(tau)) == pytest.approx((rate, dimension), abs=1e-13)


@pytest.mark.parametrize(
    ("index", "value"),
    [("i in {1, 2}", 0.531280506277205141624), ("i = 1..5", 0.83682944368121), ("i = 2..inf step 2", 0.71949802483664)],
)
def test_continued_fractions_with_chosen_digits(index, value):
    assert_honest(acim.dimension(digits(index)), value, 1e-12, slack=1e-14)


def test_holes_and_leaks_in_an_infinite_family():
    assert_honest(acim.dimension(loaded("gauss").with_hole(0, "1/3")), 0.531280506277205141624, 1e-12)
    stretched = acim.IntervalMap(acim.BranchFamily("1.5(i(i+1)x - i)", ("1/(i+1)", "1/i")), leaky=True)
    assert_honest(acim.escape_rate(stretched), math.log(1.5), 1e-12)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", range(4))
def test_random_holes_against_simulation_and_ulam(seed):
    rng = np.random.default_rng(seed)
    left, (source, step) = (
        round(rng.uniform(0.05, 0.8), 3),
        [("gauss", lambda x: 1 / x % 1), ("2.7x mod 1", lambda x: 2.7 * x % 1)][seed % 2],
    )
    tau = acim.load_map(source).with_hole(left, left + 0.0625)
    x, rate = acim.conditional_density(tau).sample(400_000, seed), acim.escape_rate(tau)
    for _ in range(8):
        x = step(x[(x < left) | (x > left + 0.0625)])
    assert rate == pytest.approx(-math.log(len(x) / 400_000) / 8, abs=1e-3)
    assert rate.error_estimate < 1e-11
    assert acim.escape_rate(tau, method="ulam") == pytest.approx(rate, abs=1e-4)
    assert_honest(acim.pressure(tau, (found := acim.dimension(tau))), 0, 1e-11, slack=3 * found.error_estimate)


@pytest.mark.parametrize("hole", [(0.1, 0.2), (0.55, 0.6), (0.8, 0.97)])
def test_a_hole_beside_a_critical_point_gets_ulams_method(hole):
    conjugate = acim.load_map("1 - |2x - 1|").with_hole(*(2 / np.pi * np.arcsin(np.sqrt(hole))))
    assert_honest(acim.escape_rate(logistic(4).with_hole(*hole)), acim.escape_rate(conjugate), 2e-2)


@pytest.mark.parametrize(("hole", "message"), [((0.5, 0.2), "empty"), ((2, 3), "outside"), ((0, 1), "leaves nothing")])
def test_bad_holes_are_refused(hole, message):
    with pytest.raises(acim.InputError, match=message):
        acim.load_map("doubling").with_hole(*hole)


def test_a_known_response():
    found = acim.response(acim.load_map("2x + a x(1-x) mod 1", parameters={"a": 0.5}), "a")
    assert_honest(found.mean("x^2"), 0.14082024965148, 1e-13, slack=1e-14)
    assert (found(0), found.error_estimate < 1e-12) == (pytest.approx(-0.52639989418395, abs=1e-12), True)


FAMILY = acim.BranchFamily("(1 + a)(i(i+1)x - i)/(1 + a(i(i+1)x - i))", ("1/(i+1)", "1/i"))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    "make",
    [
        lambda a: acim.load_map("1/x + a*x*(1-x) mod 1", parameters={"a": a}),
        lambda a: acim.IntervalMap(FAMILY, parameters={"a": a}),
        lambda a: acim.load_map("2x + a + sin(2 pi x)/10 mod 1", parameters={"a": a}),
        lambda a: acim.load_map(lambda x, a: (3 * x + math.sin(2 * math.pi * x) * a**2) % 1, parameters={"a": a}),
        lambda a: table(("x/a", (0, "a")), ("(1 - x)(1 + x - a)/(1 - a)", ("a", 1)), parameters={"a": a}),
        lambda a: table(("2x + b*x(1 - 2x)", (0, 0.5)), ("x - 1/2", (0.5, 1)), parameters={"a": a, "b": "a/2"}),
    ],
)
@pytest.mark.parametrize("a", np.random.default_rng(0).uniform(0.1, 0.35, 2).round(3))
def test_the_response_agrees_with_differences(make, a):
    found, step, x = acim.response(make(a), "a"), 1e-5, np.array([0.05, 0.45, 0.93])
    above, below = (acim.invariant_density(make(round(a + way * step, 9))) for way in (1, -1))
    assert found(x) == pytest.approx((above(x) - below(x)) / (2 * step), abs=1e-7)
    assert found.mean("cos(x)") == pytest.approx(
        (acim.mean(above, "cos(x)") - acim.mean(below, "cos(x)")) / (2 * step), abs=1e-8
    )
    assert found.error_estimate < 1e-10


def test_a_response_whose_exact_density_is_known():
    h, back = "((1 + a)x/(1 + a x))", "(Y/(1 + a - a Y))"
    tau = acim.load_map(back.replace("Y", f"(3*{h} mod 1)"), parameters={"a": 0.4})
    found, x = acim.response(tau, "a"), np.linspace(0.0005, 0.9995, 1000)
    assert np.abs(found(x) - (1 - 2.4 * x) / (1 + 0.4 * x) ** 3).mean() <= found.error_estimate < 1e-11


def test_a_response_is_stored_with_its_density(tmp_path):
    tau = acim.load_map("3x + a x(1-x) + β sin(2 pi x) mod 1", parameters={"a": 0.5, "β": 0.1})
    found, path, x = acim.response(tau, "a"), tmp_path / "r.json", np.linspace(0, 1, 7)
    found.save(path)
    acim.response(acim.load_density(path), "β").save(path)
    acim.load_density(path).save(path)
    data = json.loads(path.read_text())
    assert (data["version"], list(data["responses"])) == (4, ["a", "beta"])
    back = acim.response(acim.load_density(path), "a")
    assert (back(x).tolist(), back.mean("a x")) == (found(x).tolist(), found.mean("a x"))
    data["responses"]["a"]["error_estimate"] = 0.25
    path.write_text(json.dumps(data))
    assert acim.response(acim.load_density(path), "a").error_estimate == 0.25
    for stored, message in [({"c": {}}, "no parameter"), ({"a": {}}, "'function' is missing"), ([1], "damaged")]:
        path.write_text(json.dumps(data | {"responses": stored}))
        with pytest.raises(acim.InputError, match=message):
            acim.load_density(path)


def test_a_version_4_file_opens():
    found = acim.response(acim.load_density(STORED / "density-response-v4.json"), "a")
    assert_honest(found.mean("x^2"), 0.14082024965148, 1e-13, slack=1e-14)


def test_an_iterate_responds_as_its_map_does():
    tau = acim.load_map("2x + a x(1-x) mod 1", parameters={"a": 0.5}).iterate(3)
    assert acim.response(tau, "a")(0) == pytest.approx(-0.52639989418395, abs=1e-12)


@pytest.mark.parametrize(
    ("source", "value", "message"),
    [
        ("a*x mod 1", 1.8, "jump at x = 0.8 moves"),
        ("a*x mod 1", 2, "a jump of the density opens"),
        ("a*min(x, 1 - x)", 2, "a jump of the density opens"),
        ("a*x(1-x)", 4, "spike"),
        ("x + x^(1 + a) mod 1", 0.5, "neutral"),
    ],
)
def test_no_response_where_a_jump_or_a_spike_moves(source, value, message):
    with pytest.raises(acim.NoAnswerError, match=message):
        acim.response(acim.load_map(source, parameters={"a": value}), "a")


def test_the_commands_and_sweeps(run, tmp_path):
    found = run("escape", "6x(1-x)", "--leaky", "--at", 0, "--json", "--plot", "e.png", "--save", "f.json").json
    assert (found["dimension"]["value"], found["values"][0]) == pytest.approx((0.45183750018171, 0.820923762157))
    (tmp_path / "m.toml").write_text('map = "3x mod 1"\nholes = [["1/3", "h"]]\n[parameters]\nh = "2/3"')
    assert "0.40546510810816" in run("escape", "m.toml").out
    rows = run("sweep", "doubling", "--hole", "0,h", "--vary", "h=1/4,1/2", "--workers", 1, "--json").json["rows"]
    assert [row["statistics"]["escape-rate"]["value"] for row in rows] == pytest.approx(np.log([2 / GOLDEN, 2]))
    curve = run("pressure", "gauss", "--t", "0.5:1:3", "--json", "--plot", "p.png", "--csv", "p.csv").json["pressure"]
    assert [each["infinite"] for each in curve] == [True, False, False]
    words = ["2x + a x(1-x) mod 1", "--set", "a=1/2", "--parameter", "a", "--observable", "x^2", "--plot", "r.png"]
    assert "0.140820249651" in run("response", *words, "--save", "r.json").out
    assert "stored responses" in acim.load_density(tmp_path / "r.json")._repr_html_()
    swept = acim.sweep(words[0], {"a": [0.5]}, ["response:a:x^2", "pressure:2", "pressure:2:a"])
    assert [swept.statistic(name)[0] for name in swept.statistics] == pytest.approx(
        [0.14082024965148, -0.61411512832698, -0.11411512832698]
    )


def test_an_observable_moves_with_the_parameter_that_it_names():
    make, slope = lambda a: acim.load_map("2x + a sin(2 pi x) mod 1", parameters={"a": a}), "log(2 + 2pi a cos(2 pi x))"
    above, below = (acim.lyapunov_exponent(make(a)) for a in (0.10001, 0.09999))
    found = acim.response(make(0.1), "a")
    assert found.mean(slope) == pytest.approx((above - below) / 2e-5, abs=1e-8)
    assert_honest(acim.response(make(0), "a").mean("x^2"), 0, 1e-13)
    with pytest.raises(acim.NoAnswerError, match="jumps at a place"):
        found.mean("x > a")
    with pytest.raises(acim.NoAnswerError, match="no finite derivative"):
        acim.response(acim.load_map("3x + sqrt(a) sin(2 pi x) mod 1", parameters={"a": 0}), "a")


def test_a_response_whose_far_members_all_move():
    """The density is 1/((x + a) log(1 + 1/a))."""
    found = acim.response(acim.load_map("a(1-x)/x mod 1", parameters={"a": 2}), "a")
    assert_honest(found.mean("x"), 1 / (6 * math.log(1.5) ** 2) - 1, 1e-12, slack=1e-15)


@pytest.mark.parametrize(
    ("source", "t", "potential", "value"),
    [
        ("doubling", 1, "-740", -740),
        ("doubling", 0, "800x", 800),
        ("3x mod 1", 700, None, -699 * math.log(3)),
        ("3x mod 1", -700, None, 701 * math.log(3)),
        ("doubling", 1, "exp(-((x - 0.3)/0.001)^2) - exp(-(((2x mod 1) - 0.3)/0.001)^2)", 0),
    ],
)
def test_weights_that_are_vast_or_narrow(source, t, potential, value):
    assert_honest(acim.pressure(source, t, potential), value, 1e-11)


def test_a_narrow_bump_of_a_potential_counts():
    bump = "1e-5*exp(-((x - 0.3137)/0.0002)^2)"
    assert acim.pressure("doubling", 1, bump) == pytest.approx(acim.mean("doubling", bump), rel=1e-4)


@pytest.mark.long
def test_a_critical_point_that_escapes():
    wide, narrow = (acim.load_map("x^2 - 2.1", domain=(-end, end), leaky=True) for end in (2.2, 2.04))
    assert_honest(acim.dimension(wide), acim.dimension(narrow), 1e-12, slack=1e-13)
    assert acim.escape_rate(acim.load_map("x^2 + 0.26", leaky=True)) == math.inf
    assert 0.98 < acim.dimension(acim.load_map("4.001x(1-x)", leaky=True)) < 1


@pytest.mark.parametrize(
    ("text", "kept"),
    [
        # Each map keeps Lebesgue measure on what survives: 2/3 of it, and 1/2.
        (
            'leaky = true\n[[choice]]\nprobability = 0.5\nmap = "1.5x"\n[[choice]]\nprobability = 0.5\nmap = "2x"',
            (2 / 3 + 1 / 2) / 2,
        ),
        # Every point goes to 1/2, from where half of the noise's range lies in the domain.
        ('map = "1/2 + x/10^9"\nnoise = {size = 1, kind = "uniform", boundary = "absorb"}', 1 / 2),
    ],
)
def test_the_command_gives_an_escape_rate_where_no_dimension_is_defined(run, tmp_path, text, kept):
    (tmp_path / "m.toml").write_text(text)
    found = run("escape", "m.toml", "--json").json
    assert found["escape_rate"]["value"] == pytest.approx(-math.log(kept))
    assert found["dimension"] is None
