import json
import math
import subprocess
import sys
from dataclasses import replace
from fractions import Fraction
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from known import CASES, STORED, loaded, random_conjugate, sampled, shaped, table

import acim
from acim.branches.checks import tiling, validation
from acim.certificates.certificate import prove
from acim.certificates.search.advising import advice_for
from acim.checker.branches.translation import Frame
from acim.checker.definition.reading import read_definition
from acim.checker.operator.structure import proved_terms
from acim.checker.theorems.convexity import ConvexProver
from acim.checker.witness.effort import USUAL
from acim.checker.witness.piecewise import Witness
from acim.numerics.piecewise import Piecewise

FALSE = Path(__file__).with_name("false-certificates")
ONE = Piecewise(np.array([0.0, 1.0]), np.ones((1, 1)))


@cache
def certified(name):
    return acim.certify(acim.invariant_density(loaded(name)))


@pytest.mark.parametrize("name", ["igr-1", "igr-2", "limit-at-one", "lanford", "two-limits"])
def test_chebyshev_densities_are_proved_to_twelve_digits(name):
    assert 0 < certified(name).l1_bound < 1e-12


def test_the_constants_of_example_2():
    rest = math.pi**2 / 6 - 1
    assert certified("igr-2").constants == pytest.approx(
        {"c": 0.5, "D1": rest, "S": 1, "c1": 2, "c2": 0.5 / (1 - rest)}, abs=1e-14
    )


@pytest.mark.parametrize(
    "make",
    [
        lambda: loaded("igr-1").truncate(12),
        lambda: loaded("limit-at-one").truncate(10**5),
        lambda: acim.load_map("2x - sin(pi x)/5 mod 1"),
        lambda: acim.load_map("2x + x(pi - x)/7 mod pi", domain=(0, "pi")),
    ],
)
def test_truncations_and_another_domain(make):
    assert acim.certify(acim.invariant_density(make())).l1_bound < 1e-12


@pytest.mark.parametrize("name", ["igr-1", "limit-at-one", "lanford"])
def test_the_bound_for_an_ulam_density_is_nearly_sharp(name):
    f = acim.invariant_density(loaded(name), bins=4096)
    error = f.l1_distance(CASES[name].density or acim.invariant_density(loaded(name)))
    assert error <= acim.certify(f).l1_bound <= 1.001 * error


@pytest.mark.parametrize("name", ["golden-beta", "beta-1.8", "short-last-branch"])
def test_branches_that_are_not_onto(name):
    assert certified(name).l1_bound < 1e-13
    f = acim.invariant_density(loaded(name), bins=301)
    assert f.l1_distance(CASES[name].density) <= acim.certify(f).l1_bound <= 1.01 * f.l1_distance(CASES[name].density)


def test_a_convex_kink_is_proved_and_a_concave_one_refused():
    assert (
        acim.certify(acim.invariant_density(table(("max(1.5x, 3x - 1/2)", (0, 0.5)), ("2x - 1", (0.5, 1))))).l1_bound
        < 1e-6
    )
    with pytest.raises(acim.NoAnswerError, match="convex kink"):
        prove(table(("min(3x, 1.5x + 1/4)", (0, 0.5)), ("(2x - 1)x", (0.5, 1))), ONE, Witness.flat())


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", range(3))
def test_the_theorem_covers_a_wrong_witness_on_random_maps(seed):
    """The witness is the function itself, so the whole bound comes from the residual."""
    tau, exact = random_conjugate(seed, convex=True)
    f = acim.invariant_density(tau)
    assert f.l1_distance(exact) <= acim.certify(f).l1_bound + 5e-16  # The oracle's own rounding.
    damage = np.random.default_rng(seed).normal(size=(1, 6)) * 10.0 ** -(3 + 3 * seed)
    wrong = Piecewise(f._function.edges, f.coefficients[:, :6] + damage)
    error = replace(f, _function=wrong).l1_distance(exact)
    assert error <= prove(tau, wrong, Witness.of(wrong)).l1_bound <= 1000 * error


def test_the_second_theorem_covers_a_wrong_witness():
    f = acim.invariant_density(loaded("golden-beta"))
    wrong = Piecewise(np.array([0, 0.618, 1]), f.coefficients)
    assert replace(f, _function=wrong).l1_distance(f) <= prove(f.map, wrong, Witness.of(wrong)).l1_bound < 0.1


@pytest.mark.parametrize("bins", [None, 500])
def test_a_spoiled_density_gets_a_bound_that_covers_the_damage(bins):
    f = acim.invariant_density(loaded("lanford"), bins=bins)
    coefficients = f.coefficients.copy()
    coefficients[-1, -1] += 0.25
    spoiled = replace(f, _function=Piecewise(f._function.edges, coefficients))
    error = spoiled.l1_distance(acim.invariant_density(loaded("lanford")))
    assert error <= acim.certify(spoiled).l1_bound <= 1.2 * error


@pytest.mark.parametrize(
    ("name", "observable", "truth"),
    [
        ("igr-1", "x", Fraction(1, 3)),
        ("igr-1", "x > 1/3", Fraction(4, 9)),
        ("igr-1", "sqrt(x)", Fraction(8, 15)),
        ("igr-2", "x", Fraction("0.41959341814575898321")),
    ],
)
def test_means_are_enclosed(name, observable, truth):
    low, high = certified(name).mean(observable)
    assert low <= truth <= high < low + 1e-12


def test_an_unbounded_observable_is_refused():
    with pytest.raises(acim.NoAnswerError, match="step 'mean'"):
        certified("lanford").mean("log(x)")


def family_with(shape):
    return acim.IntervalMap([shaped(shape, "1/(i+1)", "1/i")])


@pytest.mark.parametrize(
    ("make", "step"),
    [
        (
            lambda: table(("2x - x(1/2 - x)(1 - 1e-12*exp(-((x - 0.3)/1e-8)^2))", (0, 0.5)), ("2x - 1", (0.5, 1))),
            "convexity",
        ),
        (lambda: acim.load_map("2x + x(x - 1)/4 + 1e-3*max(0, 1e-9 - |x - 0.3|) mod 1"), "end values"),
        (lambda: family_with("U + (U^2 - U)*(10^6 - i)/(4*(10^6 + i))"), "convexity"),
        (lambda: family_with("U + (U^2 - U)*(1/4 - (i >= 10^6)/2)"), "formula"),
        (lambda: family_with("U + (U^2 - U)*min(1/4, 10^6 - 1/2 - i)/(1 + i)"), "formula"),
        (lambda: table(("3x", (0, "0.333333333333333")), ("(3x - 1)/2", ("1/3", 1))), "tiling"),
        (lambda: loaded("gauss"), "convexity"),
        (lambda: acim.IntervalMap(sampled(lambda x: 2 * x % 1)), "formula"),
    ],
)
def test_what_is_not_convex_or_unprovable_is_refused_by_step(make, step):
    with pytest.raises(acim.NoAnswerError, match=f"step '{step}'"):
        prove(make(), ONE, Witness.flat(), theorem="convex")


@pytest.mark.parametrize(
    "weight",
    [
        "1 - ((acos(cos(x - 1/5)) + x - 1/5)^2 > 0)",
        "1 - (1e200*((x + 1/3)^2 - x^2 - 2x/3 - 1/9)^2 > 0)",
        "1e5*acos(1 - 1e-10) > 1",
        "1 - floor(tanh(200))",
        "sqrt((1e20*log(1 + 1e-20) - 1/2)^2) + 1e20*log(1 + 1e-20) - 1/2",
    ],
)
def test_a_weight_that_only_looks_like_zero(weight):
    """With weight 0 the density would be 1. Each of these is 1 on a good part of the branch."""
    tau = table((f"2x + ({weight})*x*(x - 1/2)*(x - 1/5)^2", (0, 0.5)), ("2x - 1", (0.5, 1)))
    try:
        bound = prove(tau, ONE, Witness.flat()).l1_bound
    except acim.NoAnswerError:
        bound = math.inf
    assert bound > 1e-4


def test_a_negative_base_with_a_whole_exponent():
    low, high = certified("lanford").mean("(-(x <= x))^(2 + (x < 2))")
    assert low <= -1 <= high


@pytest.mark.quick_cases(2)
@pytest.mark.parametrize(
    "make",
    [
        lambda: acim.load_map("2x/(1-x) mod 1"),
        lambda: acim.load_map("17x + x^3 mod 1"),
        lambda: acim.load_map("2x + tan(0.37pi x)/tan(0.37pi) mod 1"),
        lambda: acim.load_map("2((2 + x)^1.2345 - 2^1.2345)/(3^1.2345 - 2^1.2345) mod 1"),
        lambda: acim.load_map("2x + (cosh(0.37x) - 1)/(2sinh(0.185)^2) mod 1"),
        lambda: acim.IntervalMap([shaped("U", "1/(i+1)^1.25", "1/i^1.25")]),
        lambda: table(("3x/2 + 4*max(0, x - 1/4)^2", (0, 0.5)), ("2x - 1", (0.5, 1))),
        lambda: table(("2(1 - cbrt(1 - 7x/4))", (0, 0.5)), ("2x - 1", (0.5, 1))),
        lambda: acim.IntervalMap([shaped("max(U/2, 3*U/2 - 1/2)", "i/3", "(i+1)/3", "i = 0..2")]),
        lambda: acim.IntervalMap(
            [
                shaped("U", "(1 - 1/i)/sqrt(2)", "(1 - 1/(i+1))/sqrt(2)"),
                acim.Branch("(x - 1/sqrt(2))/(1 - 1/sqrt(2))", ("1/sqrt(2)", 1)),
            ]
        ).truncate(5),
    ],
)
def test_other_forms_in_scope(make):
    assert acim.certify(acim.invariant_density(make())).l1_bound < 1e-12


@pytest.mark.parametrize(
    "edit",
    [
        lambda data: data.update(l1_bound=data["l1_bound"] / 2),
        lambda data: data.update(l1_bound=math.nan),
        lambda data: data["function"]["coefficients"][0].__setitem__(3, 0.01),
        lambda data: data["witness"]["coefficients"][0].__setitem__(3, "0.01"),
        lambda data: data.update(function={"values": [1.0]}, witness={"edges": ["0", "1"], "coefficients": [["1"]]}),
        lambda data: data["map"]["source"].update(map="2*x + x*(1-x)/3 mod 1"),
        lambda data: data["constants"].update(D1=0.1),
        lambda data: data["constants"].update(D1=math.nextafter(2 / 3, 0)),
        lambda data: data["constants"].update(c2=data["constants"]["c2"] * (1 - 1e-13)),
        lambda data: data["constants"].update(S=math.nan),
        lambda data: data["means"].update(x=[0.5, 0.54]),
    ],
)
def test_an_edited_certificate_fails_to_verify(tmp_path, edit):
    path = tmp_path / "proof.json"
    certified("lanford").with_means(["x"]).save(path)
    assert acim.verify_certificate(path).l1_bound == certified("lanford").l1_bound
    data = json.loads(path.read_text())
    edit(data)
    path.write_text(json.dumps(data))
    with pytest.raises(acim.NoAnswerError, match="fails to verify"):
        acim.verify_certificate(path)


@pytest.mark.parametrize(
    "name", ["cube-root", "constant-sign", "sixth-root", "concave-kink", "nested-mod", "merged-points"]
)
def test_a_false_certificate_is_refused(name):
    with pytest.raises(acim.NoAnswerError, match="No certificate"):
        acim.verify_certificate(FALSE / f"{name}.json")


def test_a_cube_root_that_hides_a_kink(run):
    outcome = run("certify", "(cbrt(x-1e-30)^2)^(3/2) + x + 1e-30 mod 1")
    assert (outcome.status, "is analytic up to its ends" in outcome.err) == (3, True)


def test_verifying_shows_what_was_proved_and_not_only_its_name(run):
    assert "2*x mod 1" in run("certify", "--verify", FALSE / "renamed.json").out
    assert run("certify", "--verify", FALSE / "renamed.json", "--json").json["definition"] == {
        "domain": ["0", "1"],
        "parameters": {},
        "map": "2*x mod 1",
        "steps": [],
    }
    assert "Gauss" not in repr(acim.verify_certificate(FALSE / "renamed.json"))
    tau = acim.IntervalMap(
        [acim.BranchFamily("2^k*x - w", ("w/2^k", "2w/2^k"), "k = 1..inf")], domain=(0, "w"), parameters={"w": 3}
    )
    shown = acim.certify(acim.invariant_density(tau.truncate(3)))._repr_html_()
    assert all(
        text in shown for text in ("2^k*x - w on [w/2^k, 2w/2^k], for k = 1..inf", "w = 3", "[0, w]", "truncate 3")
    )


@pytest.mark.parametrize(
    "zero",
    [
        "sqrt(x - 1e-60)^2 - x + 1e-60",
        "exp(log(x - 1e-60)) - x + 1e-60",
        "sin(asin(x*(2 + 1e-60))) - x*(2 + 1e-60)",
        "((x - 0.3)^2 - 1e-60)^1.5/((x - 0.3)^2 - 1e-60)^0.5 - (x - 0.3)^2 + 1e-60",
    ],
)
def test_a_formula_that_is_undefined_on_a_sliver(zero):
    tau = table((f"2x + ({zero})", (0, 0.5)), ("2x - 1", (0.5, 1)))
    with pytest.raises(acim.NoAnswerError, match=r"step 'formula'.*real and defined"):
        prove(tau, ONE, Witness.flat())


@pytest.mark.long
@pytest.mark.parametrize("observable", ["sqrt(x - 1e-60)", "asin(x + 1e-60)", "(|x - 1/pi| - 1e-60)^1.5"])
def test_an_observable_that_is_undefined_on_a_sliver(observable):
    with pytest.raises(acim.NoAnswerError, match="real and defined"):
        certified("lanford").mean(observable)


@pytest.mark.parametrize("observable", ["sqrt(sin(pi x))", "acos(2x - 1)", "sqrt(1 - |2x - 1|)", "sqrt(pi x mod 1)"])
def test_an_observable_that_touches_the_edge_of_its_domain(observable):
    low, high = certified("lanford").mean(observable)
    found = acim.mean(loaded("lanford"), observable)
    assert low - found.error_estimate <= found <= high + found.error_estimate < low + 1e-9


def test_a_last_member_of_negative_width(monkeypatch):
    """The ends rise up to i = 20 and then fall. The loader would refuse that, but no proof may rest on it."""
    for check in ("check_intervals", "check_values", "check_images"):
        monkeypatch.setattr(validation, check, lambda members: None)
    monkeypatch.setattr(tiling, "check_tiling", lambda *_: None)
    end = "(J)*(40.5 - (J))/800"
    left, right, turn = (end.replace("J", index) for index in ("i", "i+1", "21"))
    tau = acim.IntervalMap(
        [shaped("U", left, right, "i = 0..20"), acim.Branch(f"(x - {turn})/(1 - {turn})", (turn, 1))]
    )
    definition = read_definition(tau.core.definition())
    with pytest.raises(acim.NoAnswerError, match="step 'tiling'"):
        proved_terms(definition, advice_for(tau.core), Frame(definition.domain, False), ConvexProver)


def test_a_stored_bound_that_needs_a_greater_effort(tmp_path):
    f = acim.invariant_density("lanford")
    proof, sharper = (prove(f.map, f._function, Witness.of(f._function), each) for each in (USUAL, USUAL.greater()[-1]))
    replace(sharper, _effort=USUAL).save(tmp_path / "proof.json")
    assert acim.verify_certificate(tmp_path / "proof.json").l1_bound <= sharper.l1_bound < proof.l1_bound


def test_no_computer_algebra_system_takes_part():
    stored = STORED / "certificate-mirrored-v1.json"
    script = f"import sys, acim; acim.verify_certificate({str(stored)!r}); print('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "False\n"
