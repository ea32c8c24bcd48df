"""The error function in each form that a map can have, and odd roots of negative numbers."""

import math

import pytest
import scipy.special
import sympy

import acim
from acim.formula.expression import X, number
from acim.formula.text.grammar import parse_as
from acim.formula.text.languages import STORED

_T = sympy.Symbol("t")


@pytest.mark.parametrize(
    "source",
    [
        "2erf(x)/erf(1) mod 1",
        r"\frac{2 \operatorname{erf}(x)}{\mathrm{erf}(1)} \pmod 1",
        "Mod[2 (1 - Erfc[x])/Erf[1], 1]",
        "lambda x: (2*scipy.special.erf(x)/math.erf(1)) % 1",
        lambda x: 2 * math.erf(x) / math.erf(1) % 1,
        lambda x: 2 * (1 - scipy.special.erfc(x)) / scipy.special.erf(1) % 1,
        sympy.Mod(2 * sympy.erf(_T) / sympy.erf(1), 1),
    ],
)
def test_erf_is_a_formula_in_every_form(source):
    tau = acim.load_map(source)
    assert not tau.core.opaque
    assert tau(0.3) == pytest.approx(2 * math.erf(0.3) / math.erf(1), rel=1e-15)
    assert tau.derivative(0.3) == pytest.approx(4 * math.exp(-0.09) / math.sqrt(math.pi) / math.erf(1), rel=1e-14)


def test_the_mean_of_erf():
    exact = math.erf(1) + (1 / math.e - 1) / math.sqrt(math.pi)  # By parts, against the density 1.
    assert acim.mean("tent", "erf(x)") == pytest.approx(exact, abs=1e-14)


@pytest.mark.long
def test_a_proof_and_orbits_agree_on_a_map_with_erf():
    tau = acim.load_map("2x + erf(x) - x erf(1) mod 1")
    low, high = acim.certify(tau).lyapunov_exponent()
    by_orbits = acim.lyapunov_exponent(tau, steps=2**22, seed=1)
    assert high - low < 1e-9
    assert abs(by_orbits - float(low)) < by_orbits.error_estimate


def test_a_stored_product_of_three_parameters_keeps_its_meaning():
    names = {"x": X, "e": number(2), "r": number(3), "f": number(5)}
    assert parse_as(STORED, "erf(x)", names) is 30 * X


@pytest.mark.parametrize(
    ("ask", "advice"),
    [
        (lambda: acim.load_map("(x - 1/8)^(1/3)/2 + 1/4"), "cbrt(x - 0.125)"),
        (lambda: acim.load_map("(x - 1/8)^(2/3) mod 1"), "cbrt(x - 0.125)^2"),
        (lambda: acim.load_map(lambda x: (x - 1 / 8) ** (1 / 3) / 2 + 1 / 4), "cbrt(x - 0.125)"),
        (lambda: acim.load_map("(x - 1/2)^(1/5)", start=0.2), "nthroot(x - 1/2, 5)"),
        (lambda: acim.load_map("a*x mod 1", parameters={"a": "-(-8)^(1/3)"}), "cbrt(-8)"),
        (lambda: acim.mean("doubling", "(x - 1/8)^(1/3)"), "cbrt(x - 0.125)"),
    ],
)
def test_an_odd_root_of_a_negative_number_points_to_the_real_root(ask, advice):
    with pytest.raises(acim.InputError) as caught:
        ask()
    assert f"write {advice}." in str(caught.value)


def test_another_cause_gets_no_such_advice():
    with pytest.raises(acim.InputError, match=r"cannot be inverted\.$"):
        acim.load_map("x^(1/3)*sqrt(x - 1/8)")
