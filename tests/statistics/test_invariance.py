"""Seeded identities: a statistic does not change under a conjugacy, and the mean of g(T(x)) is that of g."""

import numpy as np
import pytest

import acim

# The cases of each map in X, where they meet, and the order below which a pole at 0 has a finite variance.
MAPS = {
    "doubling": (["2X", "2X - 1"], "1/2", 0.5),
    "bent": (["X(3 + 2X)/2", "(2X - 1)(X + 1)/2"], "1/2", 0.5),
    "logistic": (["4X(1 - X)", "4X(1 - X)"], "1/2", 0.25),
    "neutral": (["X(1 + (2X)^0.3)", "2X - 1"], "1/2", 0.2),
    "short": (["1.8X", "1.8(1 - X)"], "1/2", 0.5),
}


def text_of(name, inner, outer):
    cases, middle, _ = MAPS[name]
    left, right = (outer.replace("X", f"({case.replace('X', f'({inner})')})") for case in cases)
    return f"where({inner} < {middle}, {left}, {right})"


def random_change(generator, kind):
    """A change of variable of [0, 1] and its inverse, both in X."""
    if kind == "power":
        power = round(generator.uniform(0.55, 1.6), 2)
        return f"X^{power}", f"X^(1/{power})"
    bend = round(generator.uniform(0.4, 2.5), 2)
    return f"{bend}X/(1 + ({bend} - 1)X)", f"X/({bend} - ({bend} - 1)X)"


def random_observables(generator, critical):
    order, place = round(generator.uniform(0.3, 0.8) * critical, 3), round(generator.uniform(0.2, 0.8), 2)
    return [f"cos({generator.integers(1, 6)}X)", f"X^(-{order})", f"log(abs(X - {place}))"]


def assert_same(first, second, worst):
    assert abs(first - second) <= first.error_estimate + second.error_estimate <= worst * max(abs(first), 1)


def seeds(quick):
    return [*range(quick), *(pytest.param(seed, marks=pytest.mark.long) for seed in range(quick, 6))]


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("kind", ["power", "smooth"])
@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("seed", seeds(1))
def test_a_conjugacy_keeps_every_statistic(seed, name, kind):
    generator = np.random.default_rng([seed, list(MAPS).index(name)])
    change, inverse = random_change(generator, kind)
    inner = change.replace("X", "x")
    tau, conjugate = acim.load_map(text_of(name, "x", "X")), acim.load_map(text_of(name, inner, inverse))
    assert_same(acim.lyapunov_exponent(tau), acim.lyapunov_exponent(conjugate), 1e-10)
    for observable in random_observables(generator, MAPS[name][2]):
        own, carried = observable.replace("X", "(x)"), observable.replace("X", f"({inner})")
        assert_same(acim.mean(tau, own), acim.mean(conjugate, carried), 1e-10)
        assert_same(acim.birkhoff_variance(tau, own), acim.birkhoff_variance(conjugate, carried), 1e-8)


@pytest.mark.parametrize("name", MAPS)
@pytest.mark.parametrize("seed", seeds(2))
def test_a_step_keeps_the_mean(seed, name):
    generator = np.random.default_rng([seed, list(MAPS).index(name)])
    tau = acim.load_map(text_of(name, "x", "X"))
    for observable in random_observables(generator, 2 * MAPS[name][2]):
        assert_same(
            acim.mean(tau, observable.replace("X", "(x)")), acim.mean(tau, text_of(name, "x", observable)), 1e-10
        )
