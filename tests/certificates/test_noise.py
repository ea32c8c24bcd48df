"""Proofs for maps with wrapped Gaussian noise."""

import json
import pickle
from decimal import Decimal
from fractions import Fraction
from functools import cache
from pathlib import Path

import mpmath
import numpy as np
import pytest
from flint import acb, arb

import acim
from acim.certificates.noisy import noisy_map_of, prove_with_noise
from acim.checker.algebra.boxes import U
from acim.checker.noise.doeblin import doeblin
from acim.checker.noise.fourier import FourierSeries, exponential_sums
from acim.checker.noise.quadrature import Arc, gauss_rule
from acim.formula.balls import working_precision

STORED = Path(__file__).parents[1] / "stored" / "certificate-noise-v3.json"


def noisy(formula, size, domain=(0, 1), **options):
    return acim.load_map(formula, domain=domain).with_noise(size, **{"boundary": "wrap", **options})


@cache
def quartic(size):
    return acim.certify(noisy("1 - 2x^4", size, (-1, 1)))


def assert_near(pair, value, within):
    assert pair[0] - within <= value <= pair[1] + within
    assert pair[1] - pair[0] < 1e-14


def test_noise_induces_order():
    assert quartic(0.1).lyapunov_exponent()[0] > 0 > quartic(0.2).lyapunov_exponent()[1]
    assert quartic(0.1).l1_bound < 1e-12


@pytest.mark.parametrize(
    ("formula", "domain", "size", "known", "within"),
    [  # Each was computed apart from acim.
        ("1 - 2abs(x)^3.5", (-1, 1), 0.4, -0.09557372724, 1e-11),
        pytest.param("1 - 2abs(x)^3.5", (-1, 1), 0.1, 0.19621516076, 1e-11, marks=pytest.mark.long),
        pytest.param("3.83x(1-x)", (0, 1), 0.01, 0.4144847836486, 1e-13, marks=pytest.mark.long),
    ],
)
def test_the_exponent_has_its_known_values(formula, domain, size, known, within):
    assert_near(acim.certify(noisy(formula, size, domain)).lyapunov_exponent(), known, within)


@pytest.mark.parametrize(
    ("formula", "domain", "exponent"),
    [
        ("4x(1-x)", (0, 1), lambda m: m.log(4) - 1),
        pytest.param("1 - 2sqrt(abs(x))", (-1, 1), lambda m: m.mpf(0.5), marks=pytest.mark.long),
        pytest.param("1 - 2x^4", (-1, 1), lambda m: m.log(8) - 3, marks=pytest.mark.long),
        pytest.param("sin(pi x)", (0, 1), lambda m: m.log(m.pi / 2), marks=pytest.mark.long),
        pytest.param("x + sin(2 pi x)/(2 pi) mod 1", (0, 1), lambda m: -m.log(2), marks=pytest.mark.long),
        pytest.param("x^3.5 (1 - x)", (0, 1), lambda m: 7 * m.log(3.5) / 9 - m.mpf(3.5), marks=pytest.mark.long),
    ],
)
def test_vast_noise_leaves_the_plain_integral_of_the_log_slope(formula, domain, exponent):
    """The density is then level to 80 digits."""
    low, high = acim.certify(noisy(formula, 7, domain), digits=20).lyapunov_exponent()
    with mpmath.workdps(40):
        assert low <= Decimal(str(exponent(mpmath))) <= high <= low + Decimal("1e-20")


def test_noise_keeps_a_level_density_level():
    proof = acim.certify(noisy("3x mod 1", 0.1), digits=20)
    low, high = proof.mean("x^2")
    assert low <= Fraction(1, 3) <= high <= low + Decimal("1e-20")
    assert_near(list(map(float, proof.lyapunov_exponent())), np.log(3), 1e-15)


@pytest.mark.long
@pytest.mark.parametrize(
    "tau",
    [
        lambda: noisy("1 - 2x^4", 0.02, (-1, 1)),
        lambda: noisy("1 - 2abs(x)^3.5", 0.005, (-1, 1)),
        lambda: noisy("3.2x(1-x)", 0.02),
        lambda: noisy("2.5x(1-x)", 0.02),
        lambda: noisy("lanford", 0.02),
        lambda: noisy("1.7min(x, 1 - x)", 0.02),
        lambda: noisy("x + 0.3 - 0.2sin(2pi x) mod 1", 0.02),
        lambda: noisy("x*exp(3*(1-x))", 0.05, (0, 3)),
        lambda: noisy("3sin(x)", 0.2, ("-pi", "pi")),
    ],
)
def test_the_solvers_agree_with_the_proofs(tau):
    proof = acim.certify(tau := tau())
    assert proof.l1_bound < 1e-10
    assert_near(proof.lyapunov_exponent(), acim.lyapunov_exponent(tau), 1e-10)
    assert_near(proof.mean("x"), acim.mean(tau, "x"), 1e-10)


def test_the_bound_on_a_rough_density_is_its_distance():
    tau = quartic(0.2).map
    rough, x = acim.invariant_density(tau, "ulam", 16), (np.arange(64_000) + 0.5) / 32_000 - 1
    distance = 2 * np.abs(rough(x) - acim.invariant_density(tau)(x)).mean()
    assert distance <= acim.certify(rough).l1_bound < 1.2 * distance


@pytest.mark.long
def test_a_wrong_witness_gives_a_wider_enclosure_that_still_holds_the_truth():
    good = quartic(0.2)
    modes = good._evidence.modes
    for wrong in ([(modes[0][0] + Fraction(1, 10**6), modes[0][1]), *modes[1:]], modes[:6]):
        proof = prove_with_noise(good.map, good._function, good._evidence._replace(modes=wrong), good._effort, None)
        for ask in (lambda each: each.lyapunov_exponent(), lambda each: each.mean("x")):
            assert ask(proof)[0] < ask(good)[0] - 1e-8 < ask(good)[1] + 1e-8 < ask(proof)[1]


@pytest.mark.parametrize("centre", [Fraction(1, 10), Fraction(3, 5)])
def test_the_common_share_is_below_that_of_the_kernel_in_floats(centre):
    tau, x = noisy("3.2x(1-x)", 0.05), (np.arange(1024) + 0.5) / 1024
    with working_precision(256):
        found = noisy_map_of(tau.core, None)
        steps, share = doeblin(found.pieces, found.size, centre)
    shifts = x[:, None, None] - (3.2 * x * (1 - x))[:, None] + np.arange(-1, 2)
    step = np.exp(-(shifts**2) / (2 * 0.05**2)).sum(axis=2) / (0.05 * np.sqrt(2 * np.pi) * 1024)
    mean = sum(np.linalg.matrix_power(step, n) for n in range(1, steps + 1)) / steps
    cell = slice(first := 4 * int(centre * 256), first + 4)
    assert steps > 1
    assert 1e-4 < float(share) / (4 * mean[cell].min()) <= 1


def test_a_coarse_rule_owns_up_to_its_error():
    """The integral of exp(4 u) has a closed form. At this accuracy the rule is visibly off."""
    with working_precision(256):
        arc = Arc(arb(0), arb(1), U, {})
        rule = gauss_rule(arc, lambda u: (4 * u).exp().abs_upper(), 1e-3)
        found = sum(weight * (4 * u).exp() for u, weight in zip(rule.places, rule.weights, strict=True))
        assert 1e-12 < abs(found - (arb(4).exp() - 1) / 4) < rule.error < 1e-3


def test_long_fourier_series_are_summed_in_blocks():
    generator = np.random.default_rng(1)
    x, weights, waves = generator.random(600), generator.random(600), np.arange(130)
    with working_precision(200):
        sums = exponential_sums(list(map(arb, x)), list(map(arb, weights)), 130)
        value = FourierSeries([acb(1, m) for m in range(130)])(arb(x[0]))
    assert list(map(complex, sums)) == pytest.approx(np.exp(-2j * np.pi * np.outer(waves, x)) @ weights, abs=1e-10)
    assert float(value) == pytest.approx(((1 + 1j * waves) @ np.exp(2j * np.pi * waves * x[0])).real, abs=1e-9)


@pytest.mark.parametrize(
    ("tau", "step"),
    [
        (lambda: noisy("4x(1-x)", 0.1, kind="uniform"), "noise"),
        (lambda: noisy("4x(1-x)", 0.1, boundary="reflect"), "noise"),
        (lambda: noisy("4x(1-x)", 0.1, boundary="absorb"), "noise"),
        (lambda: noisy("4x(1-x)", 1e-5), "noise"),
        (lambda: noisy("gauss", 0.1), "tails"),
        (lambda: acim.load_map("logistic", parameters={"r": "periodic(3.2, 3.9)"}).with_noise(0.1), "formula"),
        (lambda: acim.load_map("4x(1-x)").iterate(2).with_noise(0.1, boundary="wrap"), "formula"),
        (lambda: acim.RandomMap(["doubling", "lanford"]).with_noise(0.1), "formula"),
        pytest.param(lambda: noisy("x + sin(4 pi x)/20", 0.003), "mixing", marks=pytest.mark.long),
    ],
)
def test_what_is_out_of_scope_is_refused_with_its_step(tau, step):
    with pytest.raises(acim.NoAnswerError, match=f"step '{step}'"):
        acim.certify(tau())


@pytest.mark.long
def test_attractors_that_noise_joins_too_rarely_for_floats_share_the_mass():
    """The map commutes with x -> 1 - x, which exchanges its two attracting points."""
    proof = acim.certify(noisy("x + sin(4 pi x)/20", 0.02))
    assert proof.l1_bound < 1e-14
    assert_near(proof.mean("x"), 0.5, 0)


def test_a_flat_piece_has_no_finite_exponent():
    with pytest.raises(acim.NoAnswerError, match="minus infinity"):
        acim.certify(noisy("min(2x, 0.8)", 0.3)).lyapunov_exponent()


def test_it_is_saved_and_proved_again(tmp_path):
    (proof := quartic(0.2).with_means("x")).save(tmp_path / "proof.json")
    for again in (acim.verify_certificate(tmp_path / "proof.json"), pickle.loads(pickle.dumps(proof))):
        assert (again.l1_bound, again.means, again.theorem) == (proof.l1_bound, proof.means, "noise")


def test_the_stored_certificate_verifies():
    proof = acim.verify_certificate(STORED)
    assert proof.l1_bound < 1e-12
    assert proof.lyapunov_exponent()[1] < 0


@pytest.mark.parametrize(
    ("tamper", "error"),
    [
        (lambda d: d.update(l1_bound=d["l1_bound"] / 10), acim.NoAnswerError),
        (lambda d: d["means"].update(x=[0.0, 1e-3]), acim.NoAnswerError),
        (lambda d: d["witness"]["modes"][3].reverse(), acim.NoAnswerError),
        (lambda d: d["witness"]["modes"].append(["1e9", "0"]), acim.NoAnswerError),
        (lambda d: d["map"]["source"]["noise"].update(size="0.4001"), acim.NoAnswerError),
        (lambda d: d["map"]["source"]["noise"].update(boundary="reflect"), acim.NoAnswerError),
        (lambda d: d["map"]["source"].pop("noise"), acim.NoAnswerError),
        (lambda d: d["constants"].update(N=0.5), acim.NoAnswerError),
        (lambda d: d.update(theorem="onto"), acim.AcimError),
        (lambda d: d.update(version=2), acim.InputError),
        (lambda d: d["witness"].update(remark=1), acim.InputError),
        (lambda d: d["witness"]["modes"].append(["1"]), acim.InputError),
    ],
)
def test_a_tampered_certificate_is_refused(tamper, error, tmp_path):
    tamper(document := json.loads(STORED.read_text()))
    (tmp_path / "proof.json").write_text(json.dumps(document))
    with pytest.raises(error):
        acim.verify_certificate(tmp_path / "proof.json")
