"""Certificates of random maps."""

import json
from dataclasses import replace
from decimal import Decimal
from fractions import Fraction
from inspect import isfunction

import numpy as np
import pytest
from flint import arb
from known import STORED

import acim
from acim.certificates.certificate import prove
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.formula.balls import exact_value, working_precision
from acim.numerics.piecewise import Piecewise

CONJUGATES = [f"mod({k}*2*x/(1 + x), 1)/(2 - mod({k}*2*x/(1 + x), 1))" for k in (2, 3)]
"""2y and 3y mod 1, with y = 2x/(1 + x). Both keep the density 2/(1 + x)^2."""


def test_the_exponent_and_a_mean_to_many_digits():
    """The exponent is the mean of log 2 and log 3, since a conjugacy keeps it. The mean of x is 2 log 2 - 1."""
    proof = acim.certify(acim.RandomMap(CONJUGATES, ["1/pi", "1 - 1/pi"]), digits=30)
    with working_precision(300):
        exponent = arb(2).log() / arb.pi() + arb(3).log() * (1 - 1 / arb.pi())
        truths = [exact_value(each) for each in (exponent, 2 * arb(2).log() - 1)]
    for (low, high), truth in zip((proof.lyapunov_exponent(), proof.mean("x")), truths, strict=True):
        assert low <= truth <= high <= Fraction(low) + Fraction(1, 10**30)


def test_the_bound_covers_a_wrong_witness():
    f = acim.invariant_density(tau := acim.RandomMap(CONJUGATES))
    wrong = Piecewise(f._function.edges, f.coefficients + 1e-11 * (np.arange(f.coefficients.shape[1]) == 1))
    error = replace(f, _function=wrong).l1_distance(lambda x: 2 / (1 + x) ** 2)
    assert error <= prove(tau, wrong, Witness.of(wrong), Effort(1e-17), "onto").l1_bound < 1e-4


@pytest.mark.parametrize(
    ("parts", "probabilities"),
    [
        (lambda: ["lanford", "gauss"], [0.7, 1 - 0.7]),
        (lambda: [acim.load_map("gauss").truncate(3), acim.IntervalMap.from_points([1, 0.3, 0], [0, 1, 0])], None),
        (lambda: [lambda x, a=3: a * x % 1, "lanford"], None),
        (lambda: ["4x(1 - x)", "lanford"], [0, 1]),
        pytest.param(
            lambda: ["2x + sin(2 pi x)/5 mod 1", "-3x + x(1-x) mod 1", "luroth"], None, marks=pytest.mark.long
        ),
    ],
)
def test_a_random_map_is_proved_saved_and_verified(parts, probabilities, tmp_path):
    """The exponent and the mean are computed apart from the proof, in floats."""
    tau = acim.RandomMap(parts(), probabilities)
    acim.certify(tau).with_means("x").save(path := tmp_path / "proof.json")
    proof, data = acim.verify_certificate(path), json.loads(path.read_text())
    assert (proof.l1_bound < 1e-14, data["version"], proof.traced) == (True, 3, isfunction(parts()[0]))
    for (low, high), found in (
        (proof.lyapunov_exponent(), acim.lyapunov_exponent(tau)),
        (proof.means["x"], acim.mean(tau, "x")),
    ):
        assert low - found.error_estimate <= found <= high + found.error_estimate < low + 1e-12


def test_a_truncated_part_shows_its_linear_branch():
    proof = acim.certify(acim.RandomMap(["doubling", acim.load_map("gauss").truncate(3)]))
    assert proof.definition["choice"][1]["linear_on"] == [["0", "1/4"]]
    assert "map 2, linear branch rising and onto, on [0, 1/4]" in repr(proof)
    assert proof.as_read[-1] == "map 2: truncated at 3, with a rising linear onto branch on [0, (1/4)]"


@pytest.mark.parametrize(
    ("parts", "probabilities", "cause"),
    [
        (["lanford", "1.8x mod 1"], None, "map 2 .* is onto"),
        (["lanford", "4x(1 - x)"], None, "step 'expansion'"),
        (["gauss", "renyi"], None, "neutral fixed point"),
        pytest.param(["gauss", "1 - (1/(1 - x) mod 1)"], None, "step 'expansion'", marks=pytest.mark.long),
        (["lanford", "doubling"], ["x", "1 - x"], "depend on x"),
        (["lanford", "doubling"], ["-1e-30", "1 + 1e-30"], "not exactly a distribution"),
        (["lanford", acim.load_map("lanford").iterate(2)], None, "map 2 .* iterated"),
        (["doubling", acim.load_map("2x mod (1 + 1e-30)", domain=(0, "1 + 1e-30"))], None, "step 'domain'"),
    ],
)
def test_what_is_out_of_scope_is_refused(parts, probabilities, cause):
    with pytest.raises(acim.NoAnswerError, match=cause):
        acim.certify(acim.RandomMap(parts, probabilities))


def test_the_command_line_and_the_stored_file(run, tmp_path):
    path = STORED / "certificate-random-v3.json"
    (source := tmp_path / "random.toml").write_text(
        '[[choice]]\nprobability = "1/3"\nmap = "lanford"\n[[choice]]\nprobability = "2/3"\nmap = "3x mod 1"\n'
    )
    found, kept = run("certify", source, "--digits", 20, "--json").json, run("certify", "--verify", path, "--json").json
    assert (
        Decimal(kept["lyapunov_exponent"][0])
        < Decimal(found["lyapunov_exponent"][1])
        < Decimal(kept["lyapunov_exponent"][1]) + Decimal("1e-20")
    )
    assert found["as_read"] == kept["as_read"] and "map 2: probability (2/3)" in kept["as_read"]
    for edit in (("1/3", "0.33"), ("2/3", "0.67")), [('"onto"', '"covering"')], [("3x mod 1", "2x mod 1")]:
        text = path.read_text()
        for old, new in edit:
            text = text.replace(old, new)
        (edited := tmp_path / "edited.json").write_text(text)
        assert run("certify", "--verify", edited).status == 3
