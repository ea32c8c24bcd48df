"""Maps given as Python functions and SymPy expressions."""

import functools
import math
import pickle
from math import floor, pi, sin

import numba
import numpy as np
import pytest
import sympy
from known import assert_honest, sampled

import acim

TWO_PI = 2 * np.pi
X, R = sympy.symbols("theta r")


def logistic(x, r=3.9):
    return r * x * (1 - x)


def kinked(x):
    if x < 0 or x > 1:
        raise ValueError("outside")
    if x < 0.2:
        return 3 * x
    elif x < 0.7:  # noqa: RET505
        return 0.6 + 0.8 * (x - 0.2)
    return (1 - x) / (1 - 0.7)


def intermittent(x, alpha=0.5):
    return -4 * x - 3 if x < -0.5 else 3 - 4 * x if x > 0.5 else x * (1 + abs(2 * x) ** alpha)


def by_masks(x):
    x = np.asarray(x, dtype=float)
    y, low = np.zeros_like(x), x < 0.5
    y[low] = 2 * x[low]
    y[~low] = 2 - 2 * x[~low]
    return y


def by_loop(x):
    x *= 3
    while x >= 1:
        x -= 1
    return x


def by_table(x):
    ends = [k / 12 for k in range(13)]
    for left, right in zip(ends, ends[1:], strict=False):  # noqa: RUF007
        if left <= x < right:
            return (x - left) / (right - left)
    return None


def importing(x):
    import math as inner

    return inner.sin(inner.pi * float(x))


class Wave:
    def __call__(self, x):
        return importing(x)


KINKED = "3x if x < 0.2 else 0.6 + 0.8(x - 0.2) if x < 0.7 else (1 - x)/0.3"
TENT = "1 - |2x - 1|"
TRACED = [
    (lambda x: 1 / x - math.floor(1 / x), "gauss"),
    (lambda x: 0 if x == 0 else 1 / x - int(1 / x), "gauss"),
    (lambda x: math.modf(1 / x)[0], "gauss"),
    (lambda x: (lambda y: y - floor(y))(2 * x + sin(2 * pi * x) / 10), "2x + sin(2 pi x)/10 mod 1"),
    (lambda x: np.mod(2 * x + np.sin(TWO_PI * x) / 10, 1), "2x + sin(2 pi x)/10 mod 1"),
    (lambda x: x * (1 + 2**0.5 * x**0.5) if x < 0.5 else 2 * x - 1, "x(1 + sqrt(2x)) if x < 1/2 else 2x - 1"),
    (lambda x: np.where(x < 0.5, 2 * x, 2 - 2 * x), TENT),
    (lambda x: 2 * min(x, 1 - x), TENT),
    (lambda x: np.piecewise(x, [x < 0.5], [lambda t: 2 * t, lambda t: 2 - 2 * t]), TENT),
    (lambda x: np.select([(x >= 0) & (x < 0.5), x >= 0.5], [2 * x, 2 - 2 * x]), TENT),
    (lambda x: [2 * x, 2 - 2 * x, 0][int(2 * x)], TENT),
    (lambda x: np.interp(x, [0, 0.2, 0.7, 1], [0, 0.6, 1, 0]), KINKED),
    (lambda x: np.interp(x, [0, 0.5, 1], [0, 1.5, 3]) % 1, "3x mod 1"),
    (lambda x: np.polyval([-4, 4, 0], x), "4x(1-x)"),
    (functools.partial(logistic, r=4), "4x(1-x)"),
    (numba.njit(logistic), "3.9x(1-x)"),
    (np.vectorize(kinked), KINKED),
    (kinked, KINKED),
    (by_masks, TENT),
    (by_loop, "3x mod 1"),
    (by_table, "12x mod 1"),
    (Wave(), "sin(pi x)"),
    (sympy.Mod(1 / X, 1), "gauss"),
    (sympy.Lambda(X, sympy.sin(sympy.pi * X)), "sin(pi x)"),
    (sympy.Piecewise((3 * X, X < 0.2), (0.44 + 0.8 * X, (X > 0.1) & (X < 0.7)), (10 * (1 - X) / 3, True)), KINKED),
]


@pytest.mark.quick_cases(15)
@pytest.mark.parametrize(("function", "text"), TRACED, ids=range(len(TRACED)))
def test_a_traced_function_gets_all_that_text_gets(tmp_path, function, text):
    f = acim.invariant_density(function)
    assert not f.map.core.opaque
    assert_honest(acim.lyapunov_exponent(f), acim.lyapunov_exponent(text), 1e-11, slack=1e-13)
    f.save(tmp_path / "f.json")
    for back in (acim.load_density(tmp_path / "f.json").map, pickle.loads(pickle.dumps(f.map))):
        assert back([0.1, 0.6, 0.9]).tolist() == f.map([0.1, 0.6, 0.9]).tolist()


def test_the_summary_and_the_certificate_show_the_trace():
    tau = acim.load_map(lambda x, a=0.5: (2 * x - a * x * (1 - x)) % 1)
    assert "traced" in repr(tau)
    f = acim.invariant_density(tau)
    assert "traced to 2*x - a*x*(1 - x) mod 1" in f._repr_html_()
    certificate = acim.certify(f)
    assert (certificate.definition["map"], certificate.l1_bound < 1e-12) == ("2*x - a*x*(1 - x) mod 1", True)


def test_parameters_come_from_defaults_or_from_the_caller():
    assert acim.load_map(logistic).parameters == {"r": 3.9}
    for source in (logistic, lambda r, x: r * x * (1 - x), lambda x, *, r: r * x * (1 - x), R * X * (1 - X)):
        assert acim.load_map(source, parameters={"r": 3.7})(0.5) == 0.925
    assert acim.load_map(lambda x, r: sampled(logistic)(x, r), parameters={"r": "7/2"})(0.5) == 0.875
    with pytest.raises(acim.InputError, match="no parameter 's'"):
        acim.load_map(logistic, parameters={"s": 3})
    with pytest.raises(acim.InputError, match="'r' has no value"):
        acim.load_map(lambda x, r: r * x)
    with pytest.raises(acim.InputError, match="symbols 'r, theta'"):
        acim.load_map(R * X * (1 - X))


@pytest.mark.long
def test_a_function_is_swept_and_resumed(tmp_path):
    def folded(x, n=1):
        for _ in range(n):
            x = 2 * x % 1
        return x

    for source in (acim.load_map(folded), acim.IntervalMap(folded, parameters={"n": 5})):
        result = acim.sweep(source, {"n": [1, 2, 3]}, ["lyapunov"], workers=1, out=tmp_path / "rows.jsonl")
        assert result.statistic("lyapunov") == pytest.approx(np.log([2, 4, 8]), abs=1e-14)
    assert result.resumed == 3
    diagram = acim.bifurcation(lambda x, r: r * x * (1 - x), {"r": [3.2, 4]}, workers=2)
    assert diagram.statistic("lyapunov") == pytest.approx(np.log([0.4, 2]), abs=1e-4)


def test_a_table_of_functions_is_traced_too():
    family = acim.BranchFamily(lambda x, i, c: c / x - i, (lambda i, c: c / (i + 1), lambda i, c: c / i), "i = 2..inf")
    f = acim.invariant_density(acim.IntervalMap(family, parameters={"c": 2}))
    assert f.l1_distance("1/((2 + x) log(3/2))") <= f.error_estimate < 1e-13


def test_a_trace_finds_a_hole_that_samples_miss():
    def joined(x):
        return 1.5 + (x - 0.3) * 2 if 0.3 < x < 0.3 + 1e-7 else math.floor(x) + 2 * x % 1

    assert acim.mean(acim.load_map(joined, domain=(0, 2)), "x") == pytest.approx(1.5, abs=1e-6)


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda x: (2 if type(x).__name__ == "Tracer" else 3) * x % 1, "differs from it"),
        (lambda x: (3 * x + 0 * math.gamma(x + 1)) % 1, "takes only numbers"),
        (lambda x: (3 * x + 0 * np.sinc(x)) % 1, "no function sinc"),
    ],
)
def test_a_function_that_no_trace_matches_is_sampled(function, cause):
    tau = acim.load_map(function)
    assert "sampled" in repr(acim.invariant_density(tau))
    assert cause in repr(tau)
    assert acim.lyapunov_exponent(tau) == pytest.approx(math.log(3), abs=1e-10)


def test_a_sampled_function_may_write_to_its_argument():
    assert acim.load_map(sampled(by_loop)).branch_count == 3


def aliasing(x):
    y = x
    y *= 3.9
    y *= 1 - x
    return y


@pytest.mark.parametrize("wrap", [sampled, lambda function: function], ids=["sampled", "traced"])
@pytest.mark.parametrize(
    "function",
    [aliasing, lambda x: 3 * x - ((x > 1 / 3) + (x > 2 / 3)), lambda x: (3 * x + np.min([x, 1 - x])) % 1],
)
def test_what_a_function_does_to_numbers_counts_and_not_what_it_does_to_arrays(wrap, function):
    tau, x = acim.load_map(wrap(function)), np.linspace(0.01, 0.98, 30)
    assert (tau.core.opaque, tau(x)) == (wrap is sampled, pytest.approx([*map(function, x.tolist())], abs=1e-14))


def test_a_familys_arguments_go_by_their_names():
    assert acim.IntervalMap(acim.BranchFamily(lambda i, x: 1 / x - i, ("1/(i+1)", "1/i")))(0.4) == 0.5


def test_a_loop_that_hardly_ends_is_refused():
    with pytest.raises(acim.InputError, match=r"loops for more than.*floor"):
        acim.load_map(lambda x: by_loop(1 / x))


def test_tracing_changes_nothing_of_the_users():
    acim.load_map(Wave())
    acim.load_map(lambda x: sin(pi * x))
    assert (sin, importing.__globals__["math"]) == (math.sin, math)


@pytest.mark.parametrize("seed", range(4))
def test_the_kinks_of_a_sampled_function_are_cut(seed):
    rng = np.random.default_rng(seed)
    xs, ys = (np.sort(np.append([0, 1], np.arange(1, 6) / 6 + rng.uniform(-0.04, 0.04, 5))) for _ in "xy")
    bend = seed % 2 / 20

    def function(x):
        return (3 * np.interp(x, xs, ys) + bend * np.sin(2 * np.pi * x)) % 1

    f = acim.invariant_density(acim.load_map(sampled(function)))
    assert f.l1_distance(acim.invariant_density(function)) <= f.error_estimate < 1e-9


@pytest.mark.quick_cases(1)
@pytest.mark.filterwarnings("ignore:The map has a neutral")
@pytest.mark.parametrize("wrap", [sampled, lambda function: function], ids=["sampled", "traced"])
@pytest.mark.parametrize("shift", [0, 0.123456])
def test_a_neutral_point_inside_a_branch_is_found(wrap, shift):
    tau = acim.load_map(wrap(lambda x: intermittent(x - shift) + shift), domain=(shift - 1, shift + 1))
    with pytest.raises(acim.NoAnswerError, match="variance"):
        acim.birkhoff_variance(tau, "x^2")
