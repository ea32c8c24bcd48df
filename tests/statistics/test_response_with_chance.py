"""The linear response of noisy and random maps."""

import numpy as np
import pytest
from known import assert_honest

import acim


def noisy(formula, size=0.05, boundary="reflect"):
    return lambda a: acim.load_map(formula, parameters={"a": a}).with_noise(size, boundary=boundary)


def chosen(maps, probabilities):
    return lambda a: acim.RandomMap(maps, probabilities, parameters={"a": a})


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize(
    ("make", "a"),
    [
        (noisy("a x(1-x)", 0.02), 3.9),
        (noisy("a x(1-x)"), 3.2),
        (noisy("2x + a mod 1", boundary="wrap"), 0.3),
        (noisy("x + a - 0.12sin(2 pi x) mod 1", boundary="wrap"), 0.1),
        (noisy("(3.66 + a)x(1-x)", "a"), 0.04),
        (chosen(["2x + a x(1-x) mod 1", "3x mod 1"], ["1/4 + x/2", "3/4 - x/2"]), 0.5),
        (chosen(["gauss", "lanford"], ["a x", "1 - a x"]), 0.6),
        (lambda a: chosen(["a x(1-x)", "lanford"], ["a/5", "1 - a/5"])(a).with_noise(0.1, boundary="reflect"), 3.5),
    ],
)
def test_it_agrees_with_differences_of_densities(make, a):
    found, x, step = acim.response(make(a), "a"), np.array([0.05, 0.45, 0.93]), 2e-5
    near, far = (
        acim.invariant_density(make(a + k * step))(x) - acim.invariant_density(make(a - k * step))(x) for k in (1, 2)
    )
    assert found(x) == pytest.approx((8 * near - far) / 12 / step, abs=1e-7)
    assert found.error_estimate < 1e-9


@pytest.mark.long
def test_a_linear_map_with_uniform_noise():
    """Its variance is size^2 / (3 (1 - a^2)), and the noise never reaches the ends."""
    tau = acim.load_map("a(x - 1/2) + 1/2", parameters={"a": 0.5}).with_noise("a/5", "uniform", "wrap")
    by_slope, by_size = 0.1**2 / 3 * 2 * 0.5 / 0.75**2, 2 * 0.1 / 3 / 0.75 / 5
    assert_honest(acim.response(tau, "a").mean("(x - 1/2)^2"), by_slope + by_size, 1e-6)


@pytest.mark.long
@pytest.mark.parametrize(("size", "boundary"), [(0.3, "wrap"), ("a - 3.8", "reflect")])
def test_uniform_noise_at_a_critical_point_agrees_with_differences(size, boundary):
    def make(a):
        return acim.load_map("a x(1-x)", parameters={"a": a}).with_noise(size, "uniform", boundary)

    found, x, step = acim.response(make(3.9), "a"), (np.arange(200_000) + 0.5) / 200_000, 1e-4
    above, below = (acim.invariant_density(make(3.9 + way * step)) for way in (1, -1))
    assert (
        np.abs(found(x) - (above(x) - below(x)) / 2 / step).mean() < found.error_estimate < np.abs(found(x)).mean() / 10
    )
    # The difference quotient has an error of its own, of about this size.
    assert_honest(found.mean("x^2"), (acim.mean(above, "x^2") - acim.mean(below, "x^2")) / 2 / step, 1e-4, 5e-7)


def test_a_linear_map_with_noise():
    """Its variance is size^2 / (1 - a^2), and the ends are too far away to matter."""
    found = acim.response(noisy("a(x - 1/2) + 1/2", 0.02)(0.5), "a")
    assert_honest(found.mean("(x - 1/2)^2"), 0.02**2 * 2 * 0.5 / 0.75**2, 1e-10)


@pytest.mark.parametrize(
    ("tau", "cause"),
    [
        (lambda: noisy("2x + a mod 1")(0.3), "a jump of the map moves"),
        (lambda: chosen(["a x(1-x)", "doubling"], [0.5, 0.5])(3.9), "critical point"),
        (lambda: chosen(["doubling", "x/2"], ["a", "1 - a"])(0.6), "unbounded"),
    ],
)
def test_what_has_none_is_refused(tau, cause):
    with pytest.raises(acim.NoAnswerError, match=cause):
        acim.response(tau(), "a")
