"""What a notebook shows must be the map, so the LaTeX is read back and compared with it."""

import numpy as np
import pytest

import acim
from acim.formula.evaluation import FLOATS
from acim.formula.expression import X
from acim.formula.text.parser import parse
from acim.formula.to_latex import to_latex
from acim.formula.vocabulary import ALIASES, BY_CASES, FUNCTIONS

POINTS = np.linspace(-0.987, 1.991, 83)
OF_CONDITIONS = ("where", "ifelse", "if", "ite", "piecewise", "which", "boole")


def call_of(name, function):
    arguments = ["x - 1/4", "2 + x/3", "3"]
    if name in OF_CONDITIONS or name.startswith("logical"):
        arguments[:2] = "x < 1/2", "x > 0"
    return f"{name}({', '.join(arguments[: function.least])})"


CALLS = [call_of(name, function) for name, function in (FUNCTIONS | ALIASES).items() if name != BY_CASES]
BRACKETS = [
    *("-(3x mod 1)", "(x mod 1) mod 0.3", "2 + (-x mod 1)", "1 - (x - 2)*3", "x/(2/x)", "(-x)^2", "(x^2)^3", "2*3^x"),
    *("(1/2)^x", "exp(x)^2", "x*(-2)", "2*(1/3)*x", "2*(x/3)", "(x < 1/2)*x", "log(x, 3)", "sin(x)^2", "-(-x*2)"),
]


@pytest.mark.parametrize("text", [*(f"1 - 2*{call}" for call in CALLS), *BRACKETS])
def test_a_formula_is_typeset_as_what_it_is(text):
    expr = parse(text, {"x": X})
    shown = parse(to_latex(expr, {X: "x"}).replace(" = ", " == "), {"x": X})
    assert FLOATS.evaluate(shown, x=POINTS) == pytest.approx(FLOATS.evaluate(expr, x=POINTS), nan_ok=True)


def test_a_notebook_shows_the_base_of_a_logarithm():
    assert r"\tau(x) = \log_{2}\left(1 + x\right)," in acim.load_map("log2(1+x)")._repr_latex_()


CASES = {
    "where(x<1/3, 3x, where(x<2/3, 2-3x, 3x-2))": r"2 - 3 x & \text{if } \frac{1}{3} \le x < \frac{2}{3} \\ 3 x - 2",
    "Piecewise((2*x, x<1/2), (2-2*x, x<=1))": r"2 - 2 x & \text{if } \frac{1}{2} \le x \le 1 \end",
    "where(x>1/4 and x<1/2, 4x-1, x/2)": r"\frac{1}{4} < x < \frac{1}{2}",
    "where(1/4 <= x < 1/2, 4x-1, x/2)": r"\frac{1}{4} \le x < \frac{1}{2}",
    "where(x<1/4 or x>1/2, x, 1-x)": r"\text{ or }",
    "where(not (x<1/4 or x>1/2) and x^2<0.2, x, 1-x)": r"\text{not }",
    "where(x<1/2, where(x<1/4, 4x, 2-4x), 2x-1)": r"x < \frac{1}{2} \text{ and } x < \frac{1}{4}",
}


@pytest.mark.parametrize("text", CASES)
def test_cases_are_one_list(text):
    expr = parse(text, {"x": X})
    latex = to_latex(expr, {X: "x"})
    assert (latex.count(r"\begin{cases}"), CASES[text] in latex) == (1, True)
    shown = FLOATS.evaluate(parse(latex, {"x": X}), x=POINTS)
    assert shown == pytest.approx(FLOATS.evaluate(expr, x=POINTS), nan_ok=True)


def test_a_sum_of_indicators_is_typeset_by_its_branches():
    latex = acim.load_map("(x<1/2)*2x + (x>=1/2)*(2-2x)")._repr_latex_()
    assert r"\begin{cases}" in latex and "<" not in latex
