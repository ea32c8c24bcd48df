"""A certificate is about the map that it shows, and its file holds nothing else."""

import json
import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from known import STORED, table

import acim
from acim.certificates.certificate import prove
from acim.certificates.search.choosing import setting_of
from acim.checker.witness.piecewise import Witness
from acim.maps.files import from_definition
from acim.numerics.piecewise import Piecewise

ONE = Piecewise(np.array([0.0, 1.0]), np.ones((1, 1)))
WINDOW = "where(exp(-1e11*(Y - 0.41)^2) > 1/2, 0.3 + Y/100, mod(1/Y, 1))"
"""The Gauss map of Y, but nearly flat where Y is within 3e-6 of 0.41. No sample falls there."""


def proved(tau):
    return prove(tau, ONE, Witness.flat(), theorem="covering")


def edited(tmp_path, name, edit):
    data = json.loads((STORED / f"certificate-{name}.json").read_text())
    edit(data)
    (path := tmp_path / "proof.json").write_text(json.dumps(data))
    return path


@pytest.mark.parametrize(("inner", "n"), [pytest.param("mod(17x, 1)", 3, marks=pytest.mark.long), ("mod(1/x, 1)", 2)])
def test_a_window_that_the_branch_finder_misses_in_a_nested_mod(inner, n):
    tau = acim.load_map(WINDOW.replace("Y", inner))
    with pytest.raises(acim.NoAnswerError, match=r"step 'formula'.*no kink or jump"):
        setting_of((tau.truncate(n) if n else tau).core, "onto", None)


@pytest.mark.long
def test_a_nested_mod_is_certified():
    """The same map, written as a family for each half, has the same mean."""
    halves = [acim.BranchFamily(f"1/(2x - {k}) - i", (f"({k} + 1/(i+1))/2", f"({k} + 1/i)/2")) for k in (0, 1)]
    low, high = acim.certify("mod(1/mod(2x, 1), 1)").mean("x")
    assert low - 1e-13 < acim.mean(acim.IntervalMap(halves), "x") < high + 1e-13 < low + 2e-13


def test_a_truncation_shows_its_linear_branches():
    """The second digit of a continued fraction is above 2 on [3/7, 1/2] and [3/4, 1], and the first on [0, 1/3]."""
    proof = proved(acim.load_map("mod(1/mod(1/x, 1), 1)").truncate(2))
    assert proof.definition["linear_on"] == [["0", "1/3"], ["3/7", "1/2"], ["3/4", "1"]]
    assert "on [3/7, 1/2]" in repr(proof)


@pytest.mark.parametrize(
    ("xs", "ys", "which"),
    [
        ([0, 0.3, 0.1 + 0.2, 1], [0, 1, 0, 1], "x of points 2 and 3"),
        (["1/2", 0, 1, "1/2 + 1e-30"], [1, 0, 0, 1], "x of points 1 and 4"),
        ([0, 0.5, 0.5, 1], [0, "1 - 1e-30", 1, 0], "y of points 2 and 3"),
        ([0, 0.3, 1, 0.1 + 0.2], [0, 1, 1, 0], "x of points 2 and 3"),
    ],
)
def test_points_that_differ_by_rounding_are_not_proved_as_one(xs, ys, which):
    with pytest.raises(acim.NoAnswerError, match=which):
        proved(acim.IntervalMap.from_points(xs, ys))


def test_one_x_may_have_two_spellings():
    """Linear onto branches keep the density 1."""
    assert acim.certify(acim.IntervalMap.from_points([0, "1/sqrt(2)", "sqrt(2)/2", 1], [0, 1, 0, 1])).l1_bound < 1e-15


def test_points_are_shown_in_the_order_that_was_proved():
    proof = proved(acim.IntervalMap.from_points([0.5, 0, 0.25, 1, 0.5, 0.75], [0, 0, 0.5, 1, 1, 0.5]))
    assert proof.definition["points"][1:5] == [["1/4", "1/2"], ["1/2", "1"], ["1/2", "0"], ["3/4", "1/2"]]


def test_written_branches_that_overlap_by_a_sliver():
    assert acim.certify(table(("40x mod 1", (0, "1/2")), ("2x - 1", ("1/2", 1)))).l1_bound < 1e-15
    with pytest.raises(acim.NoAnswerError, match="not exactly equal"):
        proved(table(("40x mod 1", (0, "1/2 + 1e-15")), ("2x - 1", ("1/2", 1))))


def test_noise_below_the_least_float_is_still_noise():
    assert acim.certify(acim.load_map("doubling").with_noise(0)).l1_bound < 1e-15
    source = {"map": "2x mod 1", "noise": "1e-200^2"}
    for tau in (acim.load_map("doubling").with_noise("1e-200^2"), from_definition({"source": source, "steps": []})):
        with pytest.raises(acim.NoAnswerError, match="noisy"):
            proved(tau)


def test_a_domain_that_its_text_does_not_name():
    """With a parameter called e, the constant E is printed as that parameter."""
    points = [["0", "0"], ["1", "E"], ["E", "0"]]
    tau = from_definition({"source": {"points": points, "domain": ["0", "E"], "parameters": {"e": "2"}}, "steps": []})
    with pytest.raises(acim.NoAnswerError, match="step 'formula'"):
        acim.certify(tau)


def test_a_certificate_keeps_the_domain_that_was_loaded():
    tau = acim.load_map("2x mod 1", domain=(domain := [0, 1]))
    domain[1] = 2
    assert proved(tau).definition["domain"] == ["0", "1"]


def test_restricted_to_means_what_it_shows():
    source = {"map": "2x mod e", "parameters": {"e": "1"}, "restricted_to": ["0", "e"]}
    proof = acim.certify(from_definition({"source": source, "steps": []}))
    low, high = proof.mean("x")
    assert (proof.definition["domain"], proof.map.domain) == (["0", "e"], (0, 1))
    assert low <= 0.5 <= high


def test_a_line_break_is_shown():
    """Without it, a comment would seem to run on over what follows."""
    proof = proved(acim.load_map("2x\n+ x mod 1")).with_means(["x\n+ 1"])
    assert all(text in proof._repr_html_() for text in ("2x ⏎ + x mod 1", "mean of x ⏎ + 1"))


def test_a_traced_function_is_certified_as_its_text(tmp_path, run):
    def doubling(x):
        return 0.5 if math.isnan(x) else 2 * x % 1

    acim.certify(acim.load_map(doubling).iterate(2)).save(path := tmp_path / "proof.json")
    proof = acim.verify_certificate(path)
    assert proof.traced and proof.definition["traced"] and "traced text 'formula 2*x mod 1" in repr(proof)
    assert "traced text, not of the Python code" in run("certify", "--verify", path).out
    assert "traced" not in repr(replace(proof, traced=False)) + proved(acim.load_map("doubling"))._repr_html_()


@pytest.mark.parametrize(
    ("name", "where", "key"),
    [
        ("convex-v2", (), "lyapunov_exponent"),
        ("convex-v2", ("map",), "domain"),
        ("convex-v2", ("map", "source"), "note"),
        ("convex-v2", ("function",), "series"),
        ("convex-v2", ("witness",), "values"),
        ("v1", (), "digits"),
        ("v1", ("witness",), "error"),
    ],
)
def test_an_invented_key_is_an_error(tmp_path, name, where, key):
    def edit(data):
        for each in where:
            data = data[each]
        data[key] = [0, 1]

    with pytest.raises(acim.InputError, match=f"Unknown key '{key}'"):
        acim.verify_certificate(edited(tmp_path, name, edit))


@pytest.mark.parametrize(
    ("name", "edit"),
    [
        ("convex-v2", lambda data: data["witness"]["coefficients"][0].append("1e9999")),
        ("convex-v2", lambda data: data["witness"]["coefficients"][0].append("-1e90")),
        ("convex-v2", lambda data: data["witness"]["edges"].insert(1, "1e-9999")),
        ("convex-v2", lambda data: data["witness"].update(coefficients=[["1"]] * 50_001)),
        ("convex-v2", lambda data: data["witness"]["coefficients"][0].extend(["0"] * 400)),
        ("convex-v2", lambda data: data.update(accuracy=1e-290)),
        ("v1", lambda data: data["witness"]["coefficients"][0].append(1e300)),
        ("v1", lambda data: data.update(means={f"x + {k}": [0, 1e9] for k in range(10_001)})),
    ],
)
def test_a_vast_number_is_refused_before_the_proof(tmp_path, name, edit):
    with pytest.raises(acim.InputError, match=r"past the limit|degree below|accuracy must be"):
        acim.verify_certificate(edited(tmp_path, name, edit))


@pytest.mark.parametrize("sign", [1, -1])
def test_a_mean_that_is_too_small_to_write_out(sign):
    low, high = proved(acim.load_map("doubling")).mean(f"{sign}*exp(-exp(100))")
    assert -1e-300 < low < Fraction(sign, 10**400) < high < 1e-300
