"""Proofs of the pressure, the dimension, the variance and the Gauss map's second eigenvalue."""

import json
import pickle
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path

import mpmath
import pytest

import acim
from acim.certificates.claims import searched, system_of
from acim.checker.claims.deciding import Quantity, proved_claim
from acim.checker.witness.piecewise import Witness

STORED = Path(__file__).parents[1] / "stored"
DIGITS_1_2 = "0.531280506277205141624468647368471785493059109018398779"  # Jenkinson and Pollicott
WIRSING = "-0.30366300289873265859744812190155623311087735225365"  # Briggs
LANFORD_VARIANCE = "0.360109486199160672898824"  # of x^2, from the tests of Poltergeist.jl


def fractions_with(digits, formula="i"):
    ends = f"1/({formula} + 1)", f"1/({formula})"
    return acim.IntervalMap(acim.BranchFamily(f"1/x - ({formula})", ends, digits), leaky=True)


def leaky(formula, **options):
    return acim.load_map(formula, leaky=True, **options)


def exactly(formula):
    with mpmath.workdps(80):
        return Decimal(mpmath.nstr(formula(mpmath), 75))


def assert_holds(pair, value, digits):
    assert pair[0] <= value <= pair[1]
    assert Fraction(pair[1]) - Fraction(pair[0]) <= Fraction(1, 10**digits)


def assert_agrees(pair, text, digits):
    """With a value whose last place may be off by one."""
    low, high, unit = *map(Fraction, pair), Fraction(10) ** Decimal(text).as_tuple().exponent
    assert low - unit <= Fraction(text) <= high + unit
    assert 0 <= high - low <= Fraction(1, 10**digits)


def test_the_digits_1_and_2_have_the_published_dimension():
    assert_agrees(acim.certify(fractions_with("i in {1, 2}"), digits=50).dimension(), DIGITS_1_2, 50)


def test_a_leaky_logistic_map_has_the_values_that_were_computed_apart():
    proof = acim.certify(leaky("6x(1-x)"), digits=50)
    assert_agrees(proof.dimension(), "0.45183750018171", 50)
    assert_agrees(proof.escape_rate(), "0.83149298748762", 50)
    assert_holds(proof.pressure(0), exactly(lambda m: m.log(2)), 50)


def test_linear_branches_give_the_sums_of_their_widths():
    tau = acim.IntervalMap([acim.Branch("2x", (0, "1/2")), acim.Branch("4 - 4x", ("3/4", 1))], leaky=True)
    proof = acim.certify(tau, digits=40)
    assert_holds(proof.dimension(), exactly(lambda m: m.log(m.phi, 2)), 40)
    assert_holds(proof.escape_rate(), exactly(lambda m: m.log(4) - m.log(3)), 40)
    assert_holds(proof.pressure(-3), exactly(lambda m: m.log(72)), 40)
    assert_holds(proof.pressure("pi"), exactly(lambda m: m.log(2**-m.pi + 4**-m.pi)), 40)
    assert_holds(proof.pressure(0.1), exactly(lambda m: m.log(1 / m.root(2, 10) + 1 / m.root(4, 10))), 40)


@pytest.mark.parametrize(
    ("tau", "dimension", "rate"),
    [
        (lambda: acim.load_map("3x mod 1").with_hole("1/3", "2/3"), lambda m: m.log(2, 3), lambda m: m.log(1.5)),
        (lambda: leaky("2 - 3abs(x)", domain=(-1, 1)), lambda m: m.log(2, 3), lambda m: m.log(1.5)),
        (lambda: leaky("3x"), lambda m: m.mpf(0), lambda m: m.log(3)),
        (lambda: leaky("2x mod 1"), lambda m: m.mpf(1), lambda m: m.mpf(0)),
        (  # The widths 4^-i have square roots that add up to 1.
            lambda: acim.IntervalMap(acim.BranchFamily("4^i x - 1", ("4^-i", "2*4^-i"), "i = 1..inf"), leaky=True),
            lambda m: m.mpf(0.5),
            lambda m: m.log(3),
        ),
    ],
)
def test_self_similar_sets_have_their_dimensions_in_floats(tau, dimension, rate):
    proof = acim.certify(tau())
    assert_holds(proof.dimension(), exactly(dimension), 15)
    assert_holds(proof.escape_rate(), exactly(rate), 15)
    assert 0 <= proof.dimension()[0] <= proof.dimension()[1] <= 1
    assert proof.escape_rate()[0] >= 0


def test_the_even_digits_have_the_dimension_that_was_computed_apart():
    assert_agrees(acim.certify(fractions_with("i = 2..inf step 2")).dimension(), "0.71949802483664", 15)


@pytest.mark.long
@pytest.mark.parametrize(
    ("tau", "known", "digits"),
    [
        (lambda: fractions_with("i in {1, 2}"), DIGITS_1_2, 200),
        (lambda: acim.load_map("gauss").with_hole(0, "1/3"), DIGITS_1_2, 50),
        (lambda: fractions_with("i = 1..5"), "0.83682944368121", 50),
        (lambda: fractions_with("i = 2..inf step 2"), "0.71949802483664", 50),
        (lambda: fractions_with("i = 1..inf", "2i"), "0.71949802483664", 30),
    ],
)
def test_many_digits_of_a_dimension(tau, known, digits):
    assert_agrees(acim.certify(tau(), digits=digits).dimension(), known, digits)


@pytest.mark.long
@pytest.mark.parametrize(
    "tau",
    [
        lambda: leaky("4.05x(1-x)"),
        lambda: leaky("1.5sin(pi x)"),
        lambda: leaky("5x^3 - 4x", domain=(-1, 1)),
        lambda: fractions_with("i in {3, 70, 1000}"),
        lambda: fractions_with("i = 1..5000"),
        lambda: fractions_with("i = 1..inf step 2"),
        lambda: fractions_with("i = 1..inf", "i^2"),
        lambda: fractions_with("i = 1..inf", "2^i"),
        lambda: acim.load_map("gauss").with_hole("1/4", 1),
    ],
)
def test_the_solvers_agree_with_the_proofs(tau):
    proof = acim.certify(tau := tau(), digits=20)
    for (low, high), found in ((proof.dimension(), acim.dimension(tau)), (proof.escape_rate(), acim.escape_rate(tau))):
        assert abs(float(low) - found) < 1e-10
        assert high - low <= Decimal("1e-20")


@pytest.mark.long
def test_a_long_family_is_summed_at_the_pole_of_the_zeta_function():
    """The widths are 1/(i (i + 1)), and for t = 1/2 the sum of their leading powers is the harmonic one."""
    family = acim.BranchFamily("i(i+1)x - i", ("1/(i+1)", "1/i"), "i = 1..3000")
    proof = acim.certify(acim.IntervalMap(family, leaky=True), digits=20)
    assert_holds(
        proof.pressure("1/2"), exactly(lambda m: m.log(m.fsum(1 / m.sqrt(i * (i + 1)) for i in range(1, 3001)))), 20
    )
    assert_holds(proof.pressure(0), exactly(lambda m: m.log(3000)), 20)


@cache
def closed(name, digits=None):
    return acim.certify(name, digits=digits)


def test_a_closed_map_has_a_pressure_too():
    assert_agrees(closed("lanford").pressure(-1), "1.4427885635074", 15)  # computed apart
    assert_agrees(closed("gauss").pressure(0.75), "0.76207927133787", 15)
    assert_holds(closed("lanford").pressure(1), 0, 15)
    assert_agrees(acim.certify(acim.load_map("lanford").iterate(2)).pressure(-1), "2.8855771270148", 14)


def test_the_variance_has_its_known_values():
    assert_agrees(closed("lanford", 50).birkhoff_variance("x^2"), LANFORD_VARIANCE, 50)
    # Under doubling x has the correlations 2^-n / 12, and a cosine has none.
    assert_holds(closed("doubling", 30).birkhoff_variance("x"), Fraction(1, 4), 30)
    assert_holds(closed("doubling", 30).birkhoff_variance("1000cos(2 pi x)"), 500_000, 30)
    assert_holds(closed("doubling", 30).birkhoff_variance("sin(4 pi x) - sin(2 pi x)"), 0, 30)
    assert_holds(closed("doubling", 30).birkhoff_variance("7"), 0, 30)
    assert_holds(acim.certify(acim.load_map("2x mod 3", domain=(0, 3))).birkhoff_variance("x"), Fraction(9, 4), 14)


@pytest.mark.long
@pytest.mark.parametrize(
    ("tau", "observable"), [("gauss", "x^2"), ("2x + sin(2 pi x)/10 mod 1", "exp(x)"), ("lanford", "1/(x + 0.01)")]
)
def test_the_solvers_agree_with_a_proved_variance(tau, observable):
    low, high = closed(tau, 50).birkhoff_variance(observable)
    assert float(low) == pytest.approx(acim.birkhoff_variance(tau, observable), rel=1e-10)
    assert high - low <= Decimal("1e-50")


def test_the_gauss_map_has_wirsings_eigenvalue():
    assert_agrees(closed("gauss").second_eigenvalue(), WIRSING, 15)


@pytest.mark.long
def test_many_digits_of_wirsings_eigenvalue():
    assert_agrees(closed("gauss", 50).second_eigenvalue(), WIRSING, 50)


def spoiled(witness, size, place):
    """One coefficient of one piece is moved, so that a witness with several pieces jumps."""
    rows = [list(piece.coefficients) for piece in witness.pieces]
    rows[-1][place] += Fraction(size)
    return Witness.between(witness.edges, rows)


@pytest.mark.parametrize(
    ("tau", "quantity", "truth"),
    [
        (lambda: fractions_with("i in {1, 2}"), Quantity("dimension"), DIGITS_1_2),
        (lambda: leaky("6x(1-x)"), Quantity("escape rate"), "0.83149298748762"),
        (lambda: closed("lanford").map, Quantity("variance", "x^2"), LANFORD_VARIANCE),
        pytest.param(
            lambda: closed("gauss").map, Quantity("pressure", "2"), "-1.61214748830267", marks=pytest.mark.long
        ),
        pytest.param(lambda: closed("gauss").map, Quantity("second eigenvalue"), WIRSING, marks=pytest.mark.long),
    ],
)
def test_wrong_evidence_gives_a_wider_enclosure_that_still_holds_the_truth(tau, quantity, truth):
    system = system_of(tau().core, None)
    good = searched(system, quantity, None)
    wrong = [replace(good, number=good.number + Fraction(1, 10**6))] * (quantity.name != "variance")
    for position in range(len(good.witnesses)):
        for place in (1, 3):
            witnesses = [spoiled(h, 1e-6, place) if k == position else h for k, h in enumerate(good.witnesses)]
            wrong.append(replace(good, witnesses=tuple(witnesses)))
    for evidence in wrong:
        low, high = proved_claim(system, quantity, evidence, None)
        assert low < float(truth) - 1e-9 < float(truth) + 1e-9 < high


def test_a_narrow_piece_of_a_witness_is_not_overlooked():
    """It lies between the intervals on which the residual is enclosed, so only its jumps show it."""
    system = system_of(leaky("3x").core, None)
    good = searched(system, Quantity("escape rate"), None)
    narrow = Witness.between([Fraction(0), Fraction(1, 10**60), Fraction(1)], [[2], [1]])
    low, high = proved_claim(system, Quantity("escape rate"), replace(good, witnesses=(narrow,)), None)
    assert high - low > 1
    with pytest.raises(acim.NoAnswerError, match="positive"):
        proved_claim(
            system, Quantity("escape rate"), replace(good, witnesses=(Witness.between([0, 1], [[1, 2]]),)), None
        )


@pytest.mark.parametrize(
    ("ask", "step"),
    [
        (lambda: acim.certify(acim.load_map("doubling").with_hole(0, "1/4")), "end values"),
        pytest.param(lambda: acim.certify(leaky("x + 8x^2")), "expansion", marks=pytest.mark.long),
        (lambda: acim.certify(leaky("4x(1-x)")), "expansion"),
        (lambda: acim.certify(leaky("6x(1-x)").with_noise(0.1)), "formula"),
        (lambda: closed("gauss").pressure("1/2"), "tails"),
        (lambda: closed("lanford").birkhoff_variance("abs(x - 1/3)"), "variance"),
        (lambda: closed("lanford").birkhoff_variance("sqrt(x)"), "variance"),
        (lambda: closed("lanford").second_eigenvalue(), "second eigenvalue"),
        (lambda: closed("2.5x mod 1").birkhoff_variance("x"), "end values"),
        (lambda: acim.certify(acim.load_map("doubling").iterate(2)).birkhoff_variance("x"), "formula"),
        (lambda: acim.certify(acim.load_map("doubling").with_noise(0.3)).birkhoff_variance("x"), "formula"),
    ],
)
def test_what_is_out_of_scope_is_refused_with_its_step(ask, step):
    with pytest.raises(acim.NoAnswerError, match=f"step '{step}'"):
        ask()


@pytest.mark.parametrize("t", ["x", "1/0", 1e6, float("nan"), None, [1]])
def test_a_bad_t_is_an_error(t):
    with pytest.raises(acim.InputError):
        closed("lanford").pressure(t)


def test_claims_are_saved_and_proved_again(tmp_path):
    opened = acim.certify(leaky("r x(1-x)", parameters={"r": 6}), digits=20).with_claims(pressures=[0.25, "r/3"])
    plain = closed("lanford").with_claims(pressures=2, variances="x^2")
    assert list(opened.claims) == ["dimension", "escape rate", "pressure at t = 1/4", "pressure at t = r/3"]
    assert not closed("lanford").claims
    for proof in (opened, plain):
        proof.save(tmp_path / "proof.json")
        assert acim.verify_certificate(tmp_path / "proof.json").claims == proof.claims
        assert pickle.loads(pickle.dumps(proof)).claims == proof.claims


@pytest.mark.parametrize(
    ("name", "label", "known"),
    [
        ("dimension", "dimension", DIGITS_1_2),
        ("variance", "variance of x^2", LANFORD_VARIANCE),
        pytest.param("even-digits", "dimension", "0.71949802483664", marks=pytest.mark.long),
        pytest.param("eigenvalue", "second eigenvalue", WIRSING, marks=pytest.mark.long),
    ],
)
def test_stored_claims_verify(name, label, known):
    assert_agrees(acim.verify_certificate(STORED / f"certificate-{name}-v3.json").claims[label], known, 15)


def first(document):
    return document["claims"][0]


def moved(document):
    first(document)["enclosure"] = [str(Decimal(end) + Decimal("1e-15")) for end in first(document)["enclosure"]]


@pytest.mark.parametrize(
    ("name", "tamper", "error"),
    [
        ("dimension", moved, acim.NoAnswerError),
        ("variance", moved, acim.NoAnswerError),
        ("dimension", lambda d: first(d)["enclosure"].reverse(), acim.NoAnswerError),
        ("dimension", lambda d: first(d).update(number="0.5312805"), acim.NoAnswerError),
        ("dimension", lambda d: first(d).update(quantity="escape rate"), acim.AcimError),
        ("dimension", lambda d: first(d)["witnesses"][0]["coefficients"][0].__setitem__(5, "0"), acim.NoAnswerError),
        ("dimension", lambda d: d["map"]["source"]["branch"][0].update(index="i in {1, 3}"), acim.NoAnswerError),
        ("variance", lambda d: first(d).update(argument="x^3"), acim.NoAnswerError),
        ("variance", lambda d: first(d)["witnesses"].reverse(), acim.NoAnswerError),
        ("variance", lambda d: first(d)["witnesses"].pop(), acim.InputError),
        ("variance", lambda d: d.update(version=2), acim.InputError),
        ("dimension", lambda d: d.update(version=2), acim.InputError),
        ("dimension", lambda d: d["map"].update(source={"map": "2x mod 1"}), acim.InputError),
        ("dimension", lambda d: d.update(claims=[]), acim.InputError),
        ("dimension", lambda d: d.update(l1_bound=0), acim.InputError),
        ("dimension", lambda d: d["claims"].append(first(d)), acim.InputError),
        ("dimension", lambda d: first(d).update(argument="of another map"), acim.InputError),
        ("dimension", lambda d: first(d).update(remark="sharp"), acim.InputError),
        ("dimension", lambda d: first(d).update(quantity="entropy"), acim.InputError),
        ("dimension", lambda d: first(d).update(accuracy=0), acim.InputError),
        ("dimension", lambda d: first(d)["witnesses"][0].update(remark=1), acim.InputError),
    ],
)
def test_a_tampered_claim_is_refused(name, tamper, error, tmp_path):
    tamper(document := json.loads((STORED / f"certificate-{name}-v3.json").read_text()))
    (tmp_path / "proof.json").write_text(json.dumps(document))
    with pytest.raises(error):
        acim.verify_certificate(tmp_path / "proof.json")


def test_the_command_line_proves_saves_and_verifies(run):
    found = run(
        "certify", "3x mod 1", "--hole", "1/3,2/3", "--pressure", -1, "--digits", 9, "--save", "p.json", "--json"
    ).json
    assert (found["l1_bound"], found["lyapunov_exponent"], found["warnings"]) == (None, None, [])
    assert_holds(list(map(Decimal, found["claims"]["pressure at t = -1"])), exactly(lambda m: m.log(6)), 9)
    assert "proved in [0.63092975357, 0.63092975358]" in run("certify", "--verify", "p.json").out
    assert_holds(run("certify", "doubling", "--variance", "x", "--json").json["claims"]["variance of x"], 0.25, 15)
    assert "no invariant density" in run("certify", "--verify", "p.json", "--observable", "x").err
    assert "do not apply" in run("certify", "--verify", "p.json", "--leaky").err
    assert "do not apply" in run("certify", "6x(1-x)", "--leaky", "--bins", 8).err
