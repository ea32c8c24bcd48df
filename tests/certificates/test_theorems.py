"""The theorems for expanding maps, the rest of the paper's classes, exponents and digits."""

import json
import math
import pickle
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from flint import arb
from known import STORED, loaded, random_conjugate, shaped, table

import acim
from acim.certificates.certificate import prove
from acim.certificates.search.choosing import setting_of
from acim.checker.theorems.setting import THEOREMS
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import exact_value
from acim.formula.evaluation import working_precision
from acim.numerics.piecewise import Piecewise

LANFORD = Decimal(
    "0.6576617800065976775415824138238320657432410695800122019539528026916326661115540237595564597529151748296421"
)


@cache
def certified(source, digits=None):
    return acim.certify(source, digits=digits)


def family(*arguments):
    return acim.IntervalMap([shaped(*arguments)])


def assert_proved(tau, theorem, worst, width=1e-13):
    """The exponent is computed apart from the proof, in floats."""
    proof, exponent = acim.certify(tau), acim.lyapunov_exponent(tau)
    low, high = proof.lyapunov_exponent()
    assert (proof.theorem, proof.l1_bound < worst, high - low < width) == (theorem, True, True)
    assert low - exponent.error_estimate <= exponent <= high + exponent.error_estimate


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("source", "theorem"),
    [
        ("2/x mod 1", "onto"),
        ("4x + sin(8 pi x)/100 mod 1", "onto"),
        ("2x + sin(2 pi x)/(8 pi) mod 1", "onto"),
        ("2x + sin(2 pi x)/5 mod 1", "onto"),
        ("-log2(x) mod 1", "onto"),
        ("1/x + x(1-x)/3 mod 1", "onto"),
        ("-2/x + x(1-x)/4 mod 1", "onto"),
        ("1/|x - 1/2| + x(1-x)/3 mod 1", "onto"),
        pytest.param("1/x^2 + x(1-x)/3 mod 1", "onto", marks=pytest.mark.long),
        ("(x < 0.8)*(1.2x + 0.04) + (x >= 0.8)*0.9*(200x mod 1)", "covering"),
        ("1.7*min(x, 1 - x)", "covering"),
        ("1.3*min(x, 1 - x)", "covering"),
        ("(1 + sqrt(5))/2*min(x, 1 - x)", "covering"),
        ("1.8x + 0.1 mod 1", "covering"),
        ("0.1 - 2.5x - x(1-x)/3 mod 1", "covering"),
        ("15x + 3x^2 + 0.3 mod 1", "covering"),
        ("-300x mod 1", "onto"),
        ("3.4x mod 1", "convex"),
        ("2tan(pi x/2) mod 1", "convex"),
        ("-log2(1-x) mod 1", "convex"),
        ("3x + cbrt(x-2) + cbrt(2) mod 1", "convex"),
        ("2/(1-x) - floor(2/(1-x))", "convex"),
        ("3^x mod 1", "convex"),
    ],
)
def test_one_line_maps_are_proved_to_rounding(source, theorem):
    assert_proved(acim.load_map(source), theorem, 2e-13)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("make", "theorem", "worst"),
    [
        (lambda: acim.load_map("2x + x^(3/2) mod 1"), "convex", 1e-8),
        (lambda: acim.load_map("2/(1-x) + x^3 mod 1").truncate(10), "convex", 1e-14),
        (lambda: family("U(U + 3)/4", "0.99^(i+1)", "0.99^i", "i = 0..inf"), "convex", 1e-14),
        (lambda: family("U", "(2^(-i-1) + 3^(-i-1))/2", "(2^-i + 3^-i)/2", "i = 0..inf"), "convex", 1e-14),
        (lambda: family("(i mod 2) + (-1)^i*U", "1/(i+1)", "1/i"), "onto", 1e-14),
        (lambda: family("1 - |2U - 1|", "1/(i+1)", "1/i"), "onto", 1e-14),
        (
            lambda: acim.IntervalMap(
                [shaped("U(U + 2)/3", "1/(i+1)", "1/i", "i = 1..inf step 2"), shaped("U", "1/(2i+1)", "1/(2i)")]
            ),
            "convex",
            1e-14,
        ),
        (lambda: loaded("lanford").iterate(3), "convex", 1e-14),
        (lambda: acim.load_map("1.8x + 0.1 mod 1").iterate(2), "covering", 1e-13),
        (lambda: acim.load_map("3 - 1.9|x - 1|", domain=("-0.8", 3)), "covering", 1e-13),
    ],
)
def test_the_rest_of_the_papers_classes(make, theorem, worst):
    assert_proved(make(), theorem, worst)


@pytest.mark.long
@pytest.mark.parametrize(
    ("power", "worst"),
    [("pi", 1e-14), *(pytest.param(*each, marks=pytest.mark.long) for each in [("1.01", 1e-9), ("(1/2)", 1e-14)])],
)
def test_any_power_at_an_end(power, worst):
    assert_proved(acim.load_map(f"2x + x^{power} mod 1"), "convex", worst, width=1e-12)


@pytest.mark.parametrize("root", ["sqrt((x-1/4)^2 + pi - pi)", "sqrt(log(exp((x-1/4)^2)))"])
def test_a_slope_written_as_zero_over_zero_hides_no_concave_kink(root):
    middle = f"3x - 5/2*{root} + ((2 - 4x)^pi - 1 + pi*(4x - 1))/100"
    with pytest.raises(acim.NoAnswerError, match="convex kink"):
        setting_of(table(("3x", (0, 0.25)), (middle, (0.25, 0.5)), ("2x - 1", (0.5, 1))).core, "convex", None)


@pytest.mark.parametrize("power", ["(3/2)", "pi"])
def test_equal_slopes_join_at_a_fractional_power(power):
    tau = table(("1.5x", (0, 0.25)), (f"1.5x + (x - 1/4)^{power}", (0.25, 0.5)), ("2x - 1", (0.5, 1)))
    assert setting_of(tau.core, "convex", None).theorem.name == "convex"


@pytest.mark.long
def test_another_height_on_each_branch():
    tau = family("U(i^2 + 2)/(i^2 + 3)", "2^-i", "2^(1-i)")
    steps = acim.invariant_density(tau, bins=200)
    error = steps.l1_distance(acim.invariant_density(tau))
    assert error <= acim.certify(steps).l1_bound <= error + 1e-4


def to_decimal(compute):
    with working_precision(400):
        return Fraction(exact_value(compute()))


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("source", "digits", "truth"),
    [
        ("lanford", 100, Fraction(LANFORD)),
        ("gauss", 30, to_decimal(lambda: arb.pi() ** 2 / 6 / arb(2).log())),
        ("1.7*min(x, 1 - x)", 25, to_decimal(lambda: (arb(17) / 10).log())),
    ],
)
def test_exponents_to_many_digits(source, digits, truth):
    low, high = certified(source, digits).lyapunov_exponent()
    assert isinstance(low, Decimal)
    assert low <= truth <= high
    assert Fraction(high) - Fraction(low) <= Fraction(1, 10**digits)


def test_means_to_many_digits():
    proof = certified("gauss", 30)
    low, high = proof.mean("x")
    assert low <= to_decimal(lambda: 1 / arb(2).log() - 1) <= high <= Fraction(low) + Fraction(1, 10**30)
    with pytest.raises(acim.NoAnswerError, match="step 'digits'"):
        proof.mean("1e20 x")


@pytest.mark.long
def test_the_exponent_where_a_slope_is_infinite():
    """Example 1 is conjugate to the map with linear branches on the intervals [1/(i+1), 1/i]."""
    with working_precision(100):
        terms = sum(arb(i * (i + 1)).log() / (i * (i + 1)) for i in range(1, 20_000))
    low, high = certified("igr-1").lyapunov_exponent()
    assert low - 1e-8 <= float(terms) + 2 * (1 + math.log(20_000)) / 20_000 <= high + 1e-8 < low + 2e-8


@pytest.mark.parametrize(("source", "digits"), [("lanford", 201), ("gauss", 61), ("lanford", 0), ("lanford", 2.5)])
def test_digits_past_the_limit(source, digits):
    with pytest.raises(acim.InputError, match="digits"):
        acim.certify(source, digits=digits)


@pytest.mark.long
@pytest.mark.parametrize("seed", range(6))
def test_bounds_cover_the_error_on_random_maps(seed):
    """With a damaged witness, the whole bound comes from the theorem."""
    tau, exact = random_conjugate(seed)
    f = acim.invariant_density(tau)
    proof = acim.certify(f)
    assert f.l1_distance(exact) - 1e-15 <= proof.l1_bound < 1e-13  # The oracle's own rounding.
    damage = np.zeros_like(f.coefficients)
    damage[0, 1:3] = np.random.default_rng(seed).normal(size=2) * 1e-12
    wrong = Piecewise(f._function.edges, f.coefficients + damage)
    for theorem in ["onto", "covering"][: 1 + (seed % 3 == 2)]:
        found = prove(tau, wrong, Witness.of(wrong), Effort(1e-17), theorem)
        assert replace(f, _function=wrong).l1_distance(exact) <= found.l1_bound < 0.1
    low, high = prove(tau, wrong, Witness.of(wrong), Effort(1e-17), "onto").lyapunov_exponent()
    assert low < proof.lyapunov_exponent()[0] < high


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", range(3))
def test_bounds_cover_the_error_where_branches_are_not_onto(seed):
    """Parry's density of beta x + alpha mod 1."""
    rng = np.random.default_rng(seed)
    beta, alpha = Fraction(int(rng.integers(150, 400)), 100), Fraction(int(rng.integers(1, 99)), 100)
    jumps, x = {Fraction(0): Fraction(0)}, {1: Fraction(1), -1: Fraction(0)}
    for n in range(120):
        for sign, point in x.items():
            jumps[point] = jumps.get(point, 0) + sign * beta**-n
        x = {sign: (beta * point + alpha) % 1 for sign, point in x.items()}
    f = acim.invariant_density(f"{beta}*x + {alpha} mod 1", bins=301)
    cuts = sorted({*jumps, *map(Fraction, f.edges)})
    heights = [sum(size for point, size in jumps.items() if point >= stop) for stop in cuts[1:]]
    widths, mass = np.diff(cuts), sum(point * size for point, size in jumps.items())
    steps = f(np.array([float(start + width / 2) for start, width in zip(cuts, widths, strict=False)]))
    error = float(sum(abs(h / mass - Fraction(s)) * w for h, s, w in zip(heights, steps, widths, strict=True)))
    assert error - 1e-15 <= acim.certify(f).l1_bound <= 1.001 * error


@pytest.mark.parametrize("theorem", THEOREMS)
@pytest.mark.parametrize(
    "make",
    [
        lambda: acim.load_map("(floor(2x) + (4x mod 1))/2"),
        lambda: acim.load_map("1.3*min(x, 1 - x)").iterate(2),
        lambda: table(("x/(1-x)", (0, 0.5)), ("2x - 1", (0.5, 1))),
        lambda: acim.load_map("2x + sin(2 pi x)/(2 pi) + 1/2 mod 1"),
        lambda: table(("2x - 3x*(1 - 2x)*exp(-x/1e-9)/2", (0, 0.5)), ("2x - 1", (0.5, 1))),
    ],
    ids=["two densities", "two bands", "neutral", "neutral inside", "a tiny trap"],
)
def test_no_theorem_takes_a_map_that_breaks_it(make, theorem):
    """This goes past the diagnosis, which is in floats."""
    with pytest.raises(acim.NoAnswerError, match="No certificate"):
        setting_of(make().core, theorem, None)


@pytest.mark.parametrize(("source", "digits"), [("gauss", 30), ("1.8x + 0.1 mod 1", None)])
def test_a_certificate_is_stored_with_its_theorem(tmp_path, source, digits):
    path, proof = tmp_path / "proof.json", pickle.loads(pickle.dumps(certified(source, digits).with_means(["x"])))
    proof.save(path)
    again = acim.verify_certificate(path)
    assert (again.theorem, again.digits, again.l1_bound, again.means) == (
        proof.theorem,
        digits,
        proof.l1_bound,
        proof.means,
    )
    data = json.loads(path.read_text())
    for edit in (
        {"theorem": "convex"},
        {"constants": {**data["constants"], "N": 1}},
        {"means": {"x": [data["means"]["x"][1]] * 2}},
    ):
        path.write_text(json.dumps(data | edit))
        with pytest.raises(acim.NoAnswerError):
            acim.verify_certificate(path)
    for edit in ({"theorem": "mine"}, {"accuracy": 0}, {"digits": 10**9}, {"witness": {"edges": ["0", "1e999999999"]}}):
        path.write_text(json.dumps(data | edit))
        with pytest.raises(acim.InputError):
            acim.verify_certificate(path)


@pytest.mark.parametrize("theorem", THEOREMS)
def test_stored_certificates_of_version_2_verify(theorem):
    assert acim.verify_certificate(STORED / f"certificate-{theorem}-v2.json").theorem == theorem


def test_the_command_shows_the_exponent(run):
    found = run("certify", "lanford", "--digits", 20, "--observable", "1", "--json").json
    assert Decimal(found["lyapunov_exponent"][0]) <= LANFORD <= Decimal(found["lyapunov_exponent"][1])
    assert Decimal(found["means"]["1"][0]) <= 1 <= Decimal(found["means"]["1"][1])
    assert "proved in [0.65766178000659" in run("certify", "lanford").out
