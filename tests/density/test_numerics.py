"""The sums and integrals under every density."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from acim.numerics.discrete_gauss import sum_rule
from acim.numerics.piecewise import absolute_integral


@pytest.mark.parametrize("pieces", [1, 2])
@pytest.mark.parametrize("last", [0, 1e-300, 1e-17, 3e-14])
def test_the_integral_of_an_absolute_value_is_that_between_known_zeros(pieces, last):
    random = np.random.default_rng(0)
    for count in range(1, 30):
        zeros = random.uniform(-1.3, 1.3, count)
        series = chebyshev.chebfromroots(zeros)
        series = np.append(series / np.abs(series).max(), last)
        cuts = np.sort([-1, 1, *zeros[np.abs(zeros) < 1]])
        expected = np.abs(np.diff(chebyshev.chebval(cuts, chebyshev.chebint(series)))).sum()
        found = absolute_integral(np.tile(series, (pieces, 1)), np.full(pieces, 2 / pieces))
        assert found == pytest.approx(expected, rel=0, abs=2e-14)


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_a_sum_rule_is_exact_below_twice_its_order(order):
    counts = np.array([1, 2 * order, 2 * order + 1, 100, 5000])
    runs, nodes, weights = sum_rule(np.full(5, 3.0), counts.astype(float), np.full(5, order))
    for run, count in enumerate(counts):
        for power in (0, order, 2 * order - 1):
            expected = sum(k**power for k in range(3, 3 + count))
            assert weights[runs == run] @ nodes[runs == run] ** power == pytest.approx(expected, rel=1e-13)
