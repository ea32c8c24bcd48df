import contextlib
import pickle
import random
from fractions import Fraction

import numpy as np
import pytest

import acim
from acim.formula.calculus import derivative
from acim.formula.evaluation import FLOATS, PRECISE, floats
from acim.formula.expression import INDEX, X, number
from acim.formula.printing import to_text
from acim.formula.text.parser import parse
from acim.formula.vocabulary import FUNCTIONS

NAMES = {
    "x": X,
    "i": INDEX,
    "beta": number(3),
    "lambda": number(5),
    "N": number(7),
    "S": number(11),
    "gamma": number(13),
}


def read(text):
    return parse(text, NAMES)


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("x**2", "x^2"), ("x²", "x^2"), ("x⁻¹", "x^(-1)"), ("x^{2}", "x^2"), ("2x", "2*x"), ("i(i+1)", "i*(i+1)"),
        ("(x+1)(x+2)", "(x+1)*(x+2)"), ("ln(x)", "log(x)"), ("Sqrt(X)", "sqrt(x)"), ("2x MOD 1", "mod(2*x, 1)"),
        ("1 − x", "1 - x"), ("2·x × i", "2*x*i"), ("πx", "pi*x"), ("√x", "sqrt(x)"), ("√(1−x)", "sqrt(1-x)"),
        ("“2\u00a0x”", "2*x"), ("βx", "3*x"), ("λ x", "5*x"), ("N*S*gamma", "1001"), ("½x", "0.5*x"),
        ("|2x - 1|", "abs(2*x-1)"), ("||x| - 1|", "abs(abs(x)-1)"), ("2|x|", "2*abs(x)"), ("⌊x⌋", "floor(x)"),
        ("frac(3x)", "3x mod 1"), ("2x + x/2 % 1", "(2x + x/2) mod 1"), ("2x (mod 1)", "2x mod 1"),
        ("-x^2", "-(x^2)"), ("2^-i", "2^(-i)"), ("2^3^2", "512"), ("sin^2(x)", "sin(x)^2"),
        ("x mod 2pi", "mod(x, 2*pi)"),
        ("0 < x ≤ 1", "(0 < x)*(x <= 1)"), ("x(1-x)/2", "(x*(1-x))/2"), ("max(0,1-x)", "max(0, 1 - x)"),
    ],
)  # fmt: skip
def test_spellings_of_one_formula(typed, plain):
    assert read(typed) is read(plain)


def test_decimals_are_exact():
    assert read("0.1 + 0.2").value == Fraction(3, 10)


@pytest.mark.parametrize(
    ("text", "readings"),
    [
        ("1/2x", ["(1/2)*x", "1/(2*x)"]),
        ("1/i(i+1)", ["(1/i)*(i+1)", "1/(i*(i+1))"]),
        ("0,5", ["0.5", "0, 5"]),
        ("sqrt(0,5)", ["0.5"]),
        ("e^2x", ["(e^2)*x", "e^(2*x)"]),
        ("sin 2x", ["sin(2)*", "sin(2*"]),
        ("{1/x}", ["frac"]),
        ("x*(1 + i % 2)", ["(1 + i) mod 2"]),
        ("2x mod 1 + 3", ["(2x mod 1) +", "2x mod (1 +"]),
    ],
)
def test_ambiguous_text_shows_its_readings(text, readings):
    with pytest.raises(acim.InputError, match="ambiguous") as caught:
        read(text)
    assert all(reading in str(caught.value) for reading in readings)


def test_an_error_points_at_the_place_and_suggests_a_name():
    with pytest.raises(acim.InputError) as caught:
        read("1 − sqr(x)")
    message, shown, mark = str(caught.value).split("\n")
    assert "Did you mean 'sqrt'?" in message
    assert shown[mark.index("^") :] == "sqr(x)"


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("9^9^9^9", "exponent"), ("10^400", "exponent"), ("1e999999999", "exponent"), ("x+" * 6000 + "x", "length"),
        ("(" * 200 + "x" + ")" * 200, "nesting"), ("sin " * 200 + "x", "nesting"), ("x^" * 200 + "x", "nesting"),
    ],
    ids=lambda value: value[:12],
)  # fmt: skip
def test_limits_are_named(text, cause):
    with pytest.raises(acim.InputError, match=f"(?s)(?=.*{cause}).*limit"):
        read(text)


def test_nesting_just_inside_the_limit_is_read():
    assert read("abs(" * 45 + "(" * 9 + "x" + ")" * 54).size == 46
    assert read("(" * 99 + "x" + ")" * 99) is X


def test_a_formula_cannot_run_code(tmp_path):
    with pytest.raises(acim.InputError):
        acim.IntervalMap(f"__import__('pathlib').Path('{tmp_path}/ran').touch()")
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize("name", sorted(FUNCTIONS))
def test_floats_raised_precision_and_derivatives_agree(name):
    inner = "1 + x/3" if name == "acosh" else "0.2 + x/3"
    expr = read(f"{name}({inner}{', 0.45' * (FUNCTIONS[name].least - 1)})")
    x = np.array([0.11, 0.52, 0.93])
    np.testing.assert_allclose(
        floats(PRECISE.evaluate(expr, x=PRECISE.array(x))), FLOATS.evaluate(expr, x=x), rtol=1e-13
    )
    difference = (FLOATS.evaluate(expr, x=x + 1e-6) - FLOATS.evaluate(expr, x=x - 1e-6)) / 2e-6
    np.testing.assert_allclose(FLOATS.evaluate(derivative(expr), x=x), difference, rtol=1e-7, atol=1e-9)


def random_formula(rng, depth):
    if depth == 0 or rng.random() < 0.15:
        return rng.choice(["x", "x", "i", "pi", "e", "2", "3", "0.1", "1", "0", "1e-7", "(1/3)", "(-2)", "1e40"])
    a, b = random_formula(rng, depth - 1), random_formula(rng, depth - 1)
    operator = rng.choice(["+", "-", "*", "/", "^", " mod ", "<", ">=", "+", "*"])
    function = rng.choice(sorted(FUNCTIONS))
    return rng.choice(
        [f"({a}){operator}({b})"] * 3 + [f"-({a})", f"{function}({a}{f', {b}' * (FUNCTIONS[function].least - 1)})"]
    )


@pytest.mark.long
def test_printing_then_parsing_gives_the_same_formula():
    rng, checked = random.Random(1), 0
    for _ in range(3000):
        try:
            expr = read(random_formula(rng, 4))
        except acim.InputError:
            continue
        assert read(to_text(expr)) is expr
        assert pickle.loads(pickle.dumps(expr)) is expr
        checked += 1
    assert checked > 2000


@pytest.mark.long
@pytest.mark.parametrize("seed", range(2))
def test_any_text_gives_a_map_or_an_acim_error(seed):
    rng, maps = random.Random(seed), 0
    scraps = [*"xx12/()()+-*^|,.% <=²√π[e\0\n", " mod 1", "sin", "min(", "1e9", "frac(", "inf", "½", "٣", "\ud800"]
    texts = ["".join(rng.choices(scraps, k=rng.randint(1, 9))) for _ in range(1500)]
    texts += [random_formula(rng, 2).replace("(i)", "(x)") + rng.choice(["", " mod 1"]) for _ in range(100)]
    for text in texts:
        with contextlib.suppress(acim.AcimError):
            maps += isinstance(acim.load_map(text), acim.IntervalMap)
    assert maps > 10
