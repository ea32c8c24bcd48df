import numpy as np
import pytest
from known import CASES, brute_force_ulam, loaded, sampled, shaped, table

import acim
from acim.ulam import panels
from acim.ulam.operator import UlamOperator


@pytest.mark.parametrize("name", ["igr-1", "igr-2"])
def test_known_values_with_every_branch(name):
    known = CASES[name].ulam_1000
    f = acim.invariant_density(loaded(name), method="ulam", bins=1000)
    assert f.values[list(known)] == pytest.approx(list(known.values()), abs=1e-10)
    np.testing.assert_allclose(f.values @ acim.ulam_matrix(loaded(name), 1000), f.values, atol=1e-11)


@pytest.mark.parametrize("name", ["igr-1", "igr-2"])
def test_the_error_falls_as_one_over_k(name):
    truth = acim.invariant_density(loaded(name))
    scaled = [k * acim.invariant_density(loaded(name), bins=k).l1_distance(truth) for k in (2**8, 2**14, 2**20)]
    assert scaled == pytest.approx([scaled[1]] * 3, rel=0.01)


@pytest.mark.parametrize("name", CASES)
def test_the_estimate_is_near_the_true_error(name):
    truth = CASES[name].density or acim.invariant_density(loaded(name))
    for cells in (1, 10, 987, 1000, 4000):
        f = acim.invariant_density(loaded(name), "ulam", cells)
        error = f.l1_distance(truth)
        assert error / 2 <= f.error_estimate <= 10 * error + 1e-6


def test_tol_chooses_the_cells():
    f = acim.invariant_density(loaded("igr-1"), "ulam", tol=1e-5)
    assert 3e-6 < f.l1_distance("2(1-x)") <= 1e-5
    with pytest.raises(acim.NoAnswerError, match="cannot reach tol"):
        acim.invariant_density(loaded("igr-1"), "ulam", tol=1e-12)
    with pytest.raises(acim.NoAnswerError, match="above tol"):
        acim.invariant_density(loaded("igr-1"), bins=10, tol=1e-5)


LENGTHS = {
    "1/J": lambda i: 1 / i,
    "1/sqrt(J)": lambda i: i**-0.5,
    "2^(1-J)": lambda i: 2 ** (1 - i),
    "0.99^(J-1)": lambda i: 0.99 ** (i - 1),
}
HEIGHTS = {
    "1": lambda i: 1 + 0 * i,
    "(1 - 1/(2*i))": lambda i: 1 - 1 / (2 * i),
    "(1/2 + 1/(1+i))": lambda i: 0.5 + 1 / (1 + i),
    "(1/i)": lambda i: 1 / i,
}
BENDS = {
    "(1/(1+i))": lambda i: 1 / (1 + i),
    "((-1)^i/2)": lambda i: (-1) ** i / 2,
    "(cos(pi*i)/3)": lambda i: (-1) ** i / 3,
    "(1/(1 + floor(i/3)) + (i mod 3)/4)": lambda i: 1 / (1 + i // 3) + i % 3 / 4,
    "(1/2 - (i > 20000))": lambda i: 0.5 - (i > 20000),
    "(tanh((i - 20000)/50)/2)": lambda i: np.tanh((i - 20000) / 50) / 2,
    "exp(-((i - 9000)/20)^2)": lambda i: np.exp(-(((i - 9000) / 20) ** 2)),
    "(i == 777)": lambda i: 1.0 * (i == 777),
}


def random_family(rng, bend, limit, side):
    """Moebius branches that fill the interval between `limit` and limit + side, and their preimages."""
    length, height, falling = rng.choice(list(LENGTHS)), rng.choice(list(HEIGHTS)), rng.random() < 0.5
    length = length if bend == "(1/(1+i))" else rng.choice(list(LENGTHS)[:2])
    ends = [f"{limit} + ({side})*{length.replace('J', j)}" for j in ("(i+1)", "i")][:: 1 if side > 0 else -1]
    place = "(1 - U)" if falling else "U"
    family = shaped(f"{height}*(1 + {bend})*{place}/(1 + {bend}*{place})", *ends)

    def preimages(y, listed=60_000):
        # Past the listed members, runs of 6 keep their pattern while they stand for ever longer stretches.
        far = np.unique(np.round(listed * 1.002 ** np.arange(13_000) / 6)) * 6
        i = np.concatenate(
            [np.arange(1.0, listed), (np.sqrt(far[:-1] * far[1:]) // 6 * 6 + np.arange(6)[:, None]).T.ravel()]
        )
        exact, runs = (limit + side * LENGTHS[length](marks) for marks in (np.arange(1.0, listed), far))
        x = np.concatenate([exact, (runs[:-1] + np.diff(runs) * np.arange(6)[:, None] / 6).T.ravel(), runs[-1:]])
        left, width = np.minimum(x[:-1], x[1:])[:, None], np.abs(np.diff(x))[:, None]
        v, a = np.minimum(y / HEIGHTS[height](i)[:, None], 1), BENDS[bend](i)[:, None]
        u = v / (1 + a - a * v)
        return left + width * (1 - u if falling else u)

    return family, preimages


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("seed", range(16))
def test_the_fast_operator_and_the_matrix_agree_with_brute_force(seed):
    rng = np.random.default_rng(seed)
    cut, cells = rng.integers(30, 70) / 100, 50  # The oracle needs its far runs well inside a cell.
    first, first_preimages = random_family(rng, list(BENDS)[seed % 8], *[(0, cut), (cut, -cut)][rng.integers(2)])
    second, second_preimages = random_family(
        rng, "(1/(1+i))", *[(1, round(cut - 1, 2)), (cut, round(1 - cut, 2))][rng.integers(2)]
    )
    tau = acim.IntervalMap([first, second])
    expected = brute_force_ulam(first_preimages, cells) + brute_force_ulam(second_preimages, cells)
    # The oracle leaves out members past 1e16, a length of 1e-8 at the slowest rate.
    missing = np.abs(1 - expected.sum(axis=1))[:, None]
    assert missing.max() < 1e-6
    assert np.all(np.abs(acim.ulam_matrix(tau, cells).toarray() - expected) <= 1e-9 + missing)
    vector = rng.random(1500)
    np.testing.assert_allclose(
        UlamOperator(tau.core.transfer, 1500).apply(vector), vector @ acim.ulam_matrix(tau, 1500), atol=1e-10
    )


def test_interleaved_families_equal_the_alternating_family():
    odd, even = shaped("U", "1/(2i)", "1/(2i-1)"), shaped("1 - U^2/3 - 2*U/3", "1/(2i+1)", "1/(2i)")
    one = shaped("(i mod 2)*U + (1 - (i mod 2))*(1 - U^2/3 - 2*U/3)", "1/(i+1)", "1/i")
    pair, single = acim.IntervalMap([odd, even]), acim.IntervalMap([one])
    assert abs(acim.ulam_matrix(pair, 200) - acim.ulam_matrix(single, 200)).max() < 1e-12
    assert abs(acim.ulam_matrix(pair.truncate(5), 200) - acim.ulam_matrix(single.truncate(10), 200)).max() < 1e-12


@pytest.mark.parametrize("end", ["J^(-0.1)", "log(2)/log(J + 1)"])
def test_very_slow_tails(end):
    tau = acim.IntervalMap([shaped("U", end.replace("J", "(i+1)"), end.replace("J", "i"))])
    assert acim.invariant_density(tau, bins=500).l1_distance(1) < 1e-11


@pytest.mark.parametrize("bend", ["sin(i)/2", "(floor(sqrt(i)) mod 2)/2"])
def test_a_tail_that_cannot_be_summed_is_refused(bend):
    tau = acim.IntervalMap([shaped(f"(1 + {bend})*U/(1 + {bend}*U)", "1/(i+1)", "1/i")])
    with pytest.raises(acim.NoAnswerError, match="tail of branch 1 cannot be summed"):
        acim.invariant_density(tau, bins=100)
    assert acim.invariant_density(tau.truncate(20), bins=100).cdf(0.5) > 0.3


def test_an_eigenvalue_at_minus_one_does_not_stall():
    swap = table(("1/3 + 4x", (0, "1/6")), ("4x - 1/3", ("1/6", "1/3")), ("(x - 1/3)/2", ("1/3", 1)))
    assert acim.invariant_density(swap, bins=3000).l1_distance("3/2 - 3/4*(x > 1/3)") < 1e-11
    assert acim.spectrum(swap, 2).values == pytest.approx([1, -1], abs=1e-12)


def test_slow_mixing_does_not_stall():
    tau = acim.load_map("1.02x + 0.3 mod 1")
    f = acim.invariant_density(tau, bins=5000)
    np.testing.assert_allclose(f.values @ acim.ulam_matrix(tau, 5000), f.values, atol=1e-8)


def test_the_fast_operator_sees_a_narrow_feature():
    tau = acim.load_map("2x + 1e-4*exp(-1e7*(x - 0.3)^2) mod 1")
    np.testing.assert_allclose(
        UlamOperator(tau.core.transfer, 4096).apply(np.ones(4096)),
        np.ones(4096) @ acim.ulam_matrix(tau, 4096),
        atol=1e-10,
    )
    assert acim.invariant_density(tau, "ulam").l1_distance(1) == pytest.approx(7.8e-4, rel=0.02)


@pytest.mark.parametrize(
    ("height", "function"),
    [
        ("1 - (i == 777)/2", lambda i: 1 - (i == 777) / 2),
        ("1 - exp(-i^2 + 10000i - 25000000)/2", lambda i: 1 - np.exp(-((i - 5000.0) ** 2)) / 2),
        ("1 - (i mod 3)/4", lambda i: 1 - i % 3 / 4),
    ],
)
def test_a_few_odd_members_are_found_in_text_and_in_python_functions(height, function):
    i = np.arange(1.0, 3e6)
    lost = np.sum(np.clip(1 - 0.9 / function(i), 0, 1) / (i * (i + 1))) + (
        1 / 3e6 / 30 if "mod" in height else 0.1 / 3e6
    )
    for formula in (f"({height})*(i*(i+1)*x - i)", sampled(lambda x, i: function(i) * (i * (i + 1) * x - i))):
        matrix = acim.ulam_matrix(acim.IntervalMap([acim.BranchFamily(formula, ("1/(i+1)", "1/i"))]), 10)
        assert matrix[:, 9].sum() / 10 == pytest.approx(lost, abs=1e-10)


def test_a_huge_matrix_is_refused():
    with pytest.raises(acim.InputError, match="entries, past the limit"):
        acim.ulam_matrix(loaded("igr-2"), 2**20)


@pytest.mark.parametrize("formula", ["4x(1-x)", "1 - sqrt(abs(2x-1))", "-2.3x mod 1", "1/x^2 mod 1"])
def test_the_fast_operator_is_the_matrix_however_its_panels_are_batched(formula, monkeypatch):
    monkeypatch.setattr(panels, "_PANELS_AT_ONCE", 7)
    tau, vector = acim.load_map(formula), np.random.default_rng(0).random(3001)
    found = UlamOperator(tau.core.transfer, 3001).apply(vector)
    np.testing.assert_allclose(found, vector @ acim.ulam_matrix(tau, 3001), rtol=0, atol=1e-10)


def test_an_operator_past_the_memory_limit_is_refused(monkeypatch):
    monkeypatch.setattr(panels, "_MOST_ITEMS", 1000)
    with pytest.raises(acim.InputError, match=r"past the limit of 1\.5 GB"):
        UlamOperator(loaded("igr-2").core.transfer, 2**14)
