"""A certificate is about the map and the observable that the rest of acim computes with."""

import json
import math

import pytest

import acim
from acim.certificates.search.advising import advice_for
from acim.checker.definition.reading import read_definition
from acim.maps.files import from_definition


@pytest.mark.parametrize("dip", ["0.3", "0.6 - 1e-14"])
def test_points_that_jump_and_jump_back_get_no_certificate(dip):
    """The loader takes the second value for the one on the right, and a reader from left to right takes the third."""
    tau = acim.IntervalMap.from_points([0, 0.2, 0.2, 0.2, 0.5, 1], [0, 0.6, dip, 0.6, 1, 0])
    with pytest.raises(acim.NoAnswerError, match=r"jump twice at x = 0\.2"):
        acim.certify(tau)


def test_a_point_may_be_listed_twice_at_a_jump():
    low, high = acim.certify(
        acim.IntervalMap.from_points([0, 0.5, 0.5, 0.5, 0.5, 1], [0, 1, 1, 0, 0, 1])
    ).lyapunov_exponent()
    assert low <= math.log(2) <= high


NARROW = "x -> (abs(x - 0.3) - 0.00001) % 1"
"""Julia's remainder changes nothing here, so the mean under dx is 0.29 - 1e-5. A mod adds 1 on a width of 2e-5."""


def test_an_observable_has_its_typed_reading_in_a_narrow_window_too(tmp_path):
    proof = acim.certify("doubling").with_means(NARROW)
    proof.save(path := tmp_path / "proof.json")
    for low, high in proof.means[NARROW], *acim.verify_certificate(path).means.values():
        assert low <= 0.28999 <= high < low + 1e-12


def test_a_stored_observable_is_named_by_text_that_means_it(tmp_path):
    """As stored text, % is a mod."""
    acim.certify("doubling").save(path := tmp_path / "proof.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"means": {NARROW: [0.290009, 0.290011]}}))
    [(text, (low, high))] = acim.verify_certificate(path).means.items()
    assert low - 1e-12 <= acim.mean("doubling", text) <= high + 1e-12


@pytest.mark.parametrize(
    ("name", "text", "truth"),
    [("exp", "x -> e*x + 3 % 2", math.e / 2 + 1), ("floor", "x -> ceil(2x) + 3 % 2", 2.5)],
)
def test_a_parameter_does_not_hide_a_function_that_stored_text_needs(name, text, truth):
    """The means are under dx."""
    proof = acim.certify(f"{name}*x mod 1", parameters={name: 2})
    low, high = proof.mean(text)
    assert low - 1e-15 <= truth <= high + 1e-15 < low + 1e-12


def test_a_saved_map_keeps_a_function_that_a_parameter_is_named_after(tmp_path):
    tau = acim.load_map("x -> (2x + exp*x*(1 - x)*e/9) % 1", parameters={"exp": 0.9})
    acim.certify(tau).save(path := tmp_path / "proof.json")
    assert acim.verify_certificate(path).map(0.25) == pytest.approx(0.5 + 0.1 * math.e * 3 / 16, abs=1e-15)


@pytest.mark.parametrize(("name", "text"), [("e", "2x + x(1 - x)/e mod 1"), ("sqrt", "2x + sqrt(2)*x*(1 - x)/9 mod 1")])
def test_a_parameter_of_a_random_map_does_not_change_a_part_that_was_loaded(name, text):
    with pytest.raises(acim.InputError, match=f"Map 1: The parameter '{name}' would change the meaning"):
        acim.RandomMap([acim.load_map(text), "doubling"], [name, f"1 - {name}"], parameters={name: 0.9})


def test_a_part_keeps_its_own_parameter_of_the_same_name():
    """The exponent is the mean of log 3 and log 2."""
    part = acim.load_map("e*x mod 1", parameters={"e": 3})
    proof = acim.certify(acim.RandomMap([part, "doubling"], ["e", "1 - e"], parameters={"e": 0.5}))
    low, high = proof.lyapunov_exponent()
    assert low <= math.log(6) / 2 <= high


TWO_WAYS = "log(3, 2)/8 + 0 % m"
"""Stored text has the base last, and Julia has it first. Until m is known to be 1, stored text cannot read the %."""


@pytest.mark.parametrize(
    "source",
    [
        {"map": "x -> mod(2x + x*(1 - x)*log(3, 2)/8, 1) + 0 % m"},
        {"map": "2x mod 1", "parameters": {"m": "1", "a": f"t -> {TWO_WAYS}"}},
        {"map": "2x mod 1", "noise": {"size": f"t -> {TWO_WAYS}"}},
        {
            "choice": [
                {"map": "2x mod 1", "probability": f"x -> {TWO_WAYS}"},
                {"map": "3x mod 1", "probability": f"x -> 1 - {TWO_WAYS}"},
            ]
        },
    ],
)
def test_a_file_whose_text_the_loader_reads_otherwise_is_refused(source):
    data = {"source": {"parameters": {"m": "1"}} | source, "steps": []}
    with pytest.raises(acim.NoAnswerError, match="two readings"):
        advice_for(from_definition(data).core, read_definition(data))


@pytest.mark.parametrize(("slope", "text"), [(3, "D1 = 0.666667, S = 0.333334"), (2, "D1 = 0.5, S = 0.5")])
def test_the_constants_that_are_shown_are_rounded_up(slope, text):
    """They are the sums of 1/slope on each side of the last break."""
    assert text in acim.certify(f"{slope}x mod 1")._repr_html_()


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("where((x < 0.5) + ((x > 0.25) & (x < 0.75)), 1, 0)", 0.75),
        ("where(1 - ((x < 0.5) + ((x > 0.25) & (x < 0.75))), 1, 0)", 0.25),
        ("where((x < 0.5) + ((x > 0.25) & (x < 0.75)) > 1, 1, 0)", 0.25),
        ("where((x < 0.25) + ((x > 0.5) & (x < 0.75)), 1, 0)", 0.5),
    ],
)
def test_a_sum_of_conditions_picks_one_case(text, truth):
    """The truth is the length of the set. A condition of 2 would give twice one case, less the other."""
    low, high = acim.certify("doubling").mean(text)
    assert low <= truth <= high < low + 1e-12
    assert acim.mean("doubling", text) == pytest.approx(truth, abs=1e-12)


def test_a_map_may_have_a_sum_of_conditions():
    """Both cases have the slope 4, and the wrong reading would leave the domain."""
    proof = acim.certify("where((x < 0.5) + ((x > 0.25) & (x < 0.75)), mod(4x, 1), 4 - 4x)")
    low, high = proof.lyapunov_exponent()
    assert low <= math.log(4) <= high and proof.map(0.3) == pytest.approx(0.2)


OVERLAP = "where((x < 1/2) + (x > 1/4 and x < 3/4), 2x, 3x) mod 1"


def test_a_stored_sum_of_conditions_keeps_the_reading_that_it_was_stored_with():
    """Release 0.2 took twice the first case less the second where both held, and that is x."""
    tau = from_definition({"source": {"map": OVERLAP}, "steps": []})
    assert tau([0.1, 0.3, 0.6, 0.9]) == pytest.approx([0.2, 0.3, 0.2, 0.7])
    assert from_definition(tau.core.definition())(0.3) == pytest.approx(0.3)


def test_a_typed_sum_of_conditions_keeps_its_reading_in_a_file():
    assert from_definition(acim.IntervalMap(OVERLAP).core.definition())(0.3) == pytest.approx(0.6)


def test_a_stored_mean_of_a_sum_of_conditions_verifies_under_a_true_name(tmp_path):
    """As stored text it is the sum of two indicators, each of a set of length 1/2."""
    acim.certify("doubling").save(path := tmp_path / "proof.json")
    means = {"where((x < 1/2) + (x > 1/4 and x < 3/4), 1, 0)": [0.999, 1.001]}
    path.write_text(json.dumps(json.loads(path.read_text()) | {"means": means}))
    ((name, (low, high)),) = acim.verify_certificate(path).means.items()
    assert low <= 1 <= high and acim.mean("doubling", name) == pytest.approx(1)


def test_a_stored_claim_is_named_by_text_that_means_it(tmp_path):
    """The stored remainder is 1, and Julia's is -2. The doubling map has the pressure (1 - t) log 2."""
    proof = acim.certify("doubling")
    proof.with_claims(pressures=[1], variances=["x"]).save(path := tmp_path / "proof.json")
    document = json.loads(path.read_text())
    document["claims"][0]["argument"], document["claims"][1]["argument"] = "x -> -2 % 3", "x -> ((-2) % 3) * x"
    path.write_text(json.dumps(document))
    pressure, variance = acim.verify_certificate(path).claims
    assert proof.pressure(pressure.removeprefix("pressure at t = ")) == pytest.approx((0, 0))
    assert proof.birkhoff_variance(variance.removeprefix("variance of ")) == pytest.approx((1 / 4, 1 / 4))


@pytest.mark.parametrize("value", ["4e", "e+8", "30/e"])
def test_a_parameter_e_may_not_change_a_short_constant_of_a_loaded_part(value):
    part = acim.IntervalMap("2x + sin(2pi x)/a mod 1", parameters={"a": value})
    with pytest.raises(acim.InputError, match="would change the meaning"):
        acim.RandomMap([part, "3x mod 1"], [0.5, 0.5], parameters={"e": 3})
