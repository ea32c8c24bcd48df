"""Whatever the proofs' algebra accepts agrees with ball evaluation of the text as written."""

import random
from fractions import Fraction

import numpy as np
import pytest
from known import table

import acim
from acim.certificates.search.advising import advice_for
from acim.checker.algebra.boxes import U, ball_function
from acim.checker.algebra.products import SideConditionError
from acim.checker.algebra.regions import Region
from acim.checker.branches.cases import with_cases
from acim.checker.branches.translation import Frame
from acim.checker.definition.reading import read_definition
from acim.checker.theorems.convexity import ConvexProver
from acim.formula.balls import UnboundedError, ball
from acim.formula.evaluation import FLOATS, working_precision
from acim.formula.expression import X
from acim.formula.text.parser import parse
from acim.formula.vocabulary import FUNCTIONS


@pytest.fixture(autouse=True)
def _precision():
    with working_precision(1500):
        yield


def region(low=0, high=1):
    return Region({U: (Fraction(low), Fraction(high))})


def value(expr, point, variable=U):
    """None where the text is undefined."""
    try:
        return ball_function(expr, (variable,), analytic=False)(ball(point))
    except UnboundedError:
        return None


POWERS = [
    "x^3",
    "x^(-2)",
    "x^(1/3)",
    "x^1.5",
    "x^(-1/2)",
    "x^pi",
    "2^x",
    "x^x",
    "(x^2)^(1/2)",
    "(x^2)^(3/2)",
    "(x^3)^(1/3)",
]


@pytest.mark.parametrize(
    "text", [*POWERS, *(f"{name}(x{', 1/7' * (FUNCTIONS[name].least - 1)})" for name in FUNCTIONS)]
)
def test_every_function_and_power_keeps_its_real_meaning(text):
    expr = parse(text, {"x": U})
    for point in map(Fraction, ("-2.3", "-0.4", "0.4", "2.3")):
        expected = FLOATS.evaluate(expr, u=np.array(float(point)))
        near = region(point - Fraction(1, 1000), point + Fraction(1, 1000))
        if np.isnan(expected):
            with pytest.raises(SideConditionError):
                near.normal(expr)
        else:
            assert float(value(near.normal(expr), point)) == pytest.approx(expected, rel=1e-13)
            assert float(value(expr, point)) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("sqrt(8)", "2sqrt(2)"),
        ("sqrt(3 - 2sqrt(2))", "sqrt(2) - 1"),
        ("cbrt(-27x^3)", "-3x"),
        ("cbrt(x - 1/2)^3", "x - 1/2"),
        ("(cbrt(x - 1/2)^2)^(3/2)", "|cbrt(x - 1/2)|^3"),
        ("sqrt(x)*cbrt(x)", "x^(5/6)"),
        ("3^(log(2)/log(3))", "2"),
        ("log(4x) - log(x)", "2log(2)"),
        ("cosh(x)^2 - sinh(x)^2", "1"),
        ("cos(2pi/5)", "(sqrt(5) - 1)/4"),
        ("sin(x + pi/2)^2 + sin(x)^2", "1"),
        ("asin(sin(x))", "x"),
        ("asin(sin(x + 2))", "pi - x - 2"),
        ("cos(2atan(x))", "(1 - x^2)/(1 + x^2)"),
        ("1 - cos(1)", "2sin(1/2)^2"),
        ("(2^(1/2.371))^2.371", "2"),
        ("exp(0.777)^2", "exp(1.554)"),
        ("(1 + x)^(1 + 2^-1500)", "(1 + x)(1 + x)^(2^-1500)"),
        ("acos(-1/2)", "2pi/3"),
        ("(x^2 - 1/9)/(x - 1/3)", "x + 1/3"),
    ],
)
def test_identities_are_proved_and_their_near_misses_are_not(first, second):
    difference = parse(f"{first} - ({second})", {"x": U})
    assert region().is_zero(difference)
    assert not region().is_zero(difference + Fraction(1, 10**250))


# Each looks like A, and is A only under a condition.
DISGUISES = [
    "sqrt((A)^2)",
    "sqrt(A)^2",
    "(cbrt(A)^2)^(3/2)",
    "cbrt((A)^3)",
    "cbrt(A)^3",
    "((A)^3)^(1/3)",
    "((A)^4)^(1/4)",
    "exp(log(A))",
    "log(exp(A))",
    "exp(log((A)^2)/2)",
    "2^log2(A)",
    "asin(sin(A))",
    "acos(cos(A))",
    "atan(tan(A))",
    "sin(asin(A))",
    "sqrt(A)*sqrt(A)",
    "(A)^2/(A)",
    "(A)^2/sqrt((A)^2)",
    "sqrt((A)^3)/sqrt(A)",
    "(A)*(sin(A)^2 + cos(A)^2)",
    "max(A, 0)",
    "(A)*sign(A)",
    "(A) - floor(A)",
]
# Constants of either sign, some too near 0 for floats.
CONSTANTS = [
    "1e20*log(1 + 1e-20) - 1",
    "1 - 1e20*log(1 + 1e-20)",
    "sin(1e-15) - 1e-15",
    "1e-30",
    "-1e-30",
    "1/20",
    "-1/20",
]
CONSTANTS += ["pi/2 - 1/2 + 1e-40", "1 - tanh(30)", "1e5*acos(1 - 1e-10) - 1", "1/3", "sqrt(2) - 1", "-1"]
POINTS = [Fraction(1, 10**60), Fraction(1, 2) - Fraction(1, 10**60), *(Fraction(2 * k + 1, 58) for k in range(14))]


def disguised(rng):
    plain = rng.choice(["x + (C)", "(C) + 1/2 - x", "C", "(x - 1/58)^2 + (C)", "x*(C)"]).replace(
        "C", rng.choice(CONSTANTS)
    )
    text = plain
    for _ in range(rng.choice([1, 1, 2])):
        text = rng.choice(DISGUISES).replace("A", text)
    return text, plain


def test_a_rewrite_is_accepted_only_where_it_holds():
    rng, outcomes = random.Random(0), []
    for _ in range(400):
        text, plain = disguised(rng)
        expr, half = parse(text, {"x": U}), region(0, Fraction(1, 2))
        try:
            normal = half.normal(expr)
        except SideConditionError:
            outcomes.append("refused")
            continue
        outcomes.append("undone" if half.is_zero(expr - parse(plain, {"x": U})) else "kept")
        for point in POINTS:
            written = value(expr, point)
            assert written is not None and written.overlaps(value(normal, point)), (text, point)
    assert min(map(outcomes.count, ("refused", "undone", "kept"))) > 30


@pytest.mark.parametrize("power", ["1/6", "0.1", "5/12", "0.123"])
def test_a_root_of_what_is_zero_on_an_interval_divides_nothing(power):
    root = f"|max(x - 1/2, 0)|^({power})"
    normal = region().normal(parse(f"{root} + max(1/2 - x, 0) - {root}", {"x": U}))
    assert value(normal, Fraction(1, 4)).contains(0.25)


@pytest.mark.long
def test_a_proved_branch_is_the_one_that_was_written():
    rng, proved, refused = random.Random(1), 0, 0
    for _ in range(120):
        text, plain = disguised(rng)
        formula = f"2x + x(x - 1/2)({rng.choice([0, 1])} + ({text} - ({plain}))/100)"
        try:
            tau = table((formula, (0, 0.5)), ("2x - 1", (0.5, 1)))
            definition, advice = read_definition(tau.core.definition()), advice_for(tau.core)
            frame = Frame(definition.domain, False)
            frame.near_root = advice.near_root
            branches = [ConvexProver(with_cases(definition, piece), frame).prove() for piece in advice.pieces[:-1]]
        except acim.AcimError:
            refused += 1
            continue
        proved += 1
        for branch in (branch for branch in branches if not (branch.is_inverse or branch.variables)):
            left, right, *_ = branch.ends({})
            for point in (point for point in POINTS if left < ball(point) < right):
                written = value(parse(formula, {"x": X}), point, X)
                curve = ball_function(branch.curve, (U,))((ball(point) - left) / (right - left))
                assert written is not None and written.overlaps(curve), (formula, point)
    assert min(proved, refused) > 20
