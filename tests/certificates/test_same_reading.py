"""A certificate is about the map and the observable that the rest of acim computes with."""

import json
import math

import pytest

import acim


@pytest.mark.parametrize("dip", ["0.3", "0.6 - 1e-14"])
def test_points_that_jump_and_jump_back_get_no_certificate(dip):
    """The loader takes the second value for the one on the right, and a reader from left to right takes the third."""
    tau = acim.IntervalMap.from_points([0, 0.2, 0.2, 0.2, 0.5, 1], [0, 0.6, dip, 0.6, 1, 0])
    with pytest.raises(acim.NoAnswerError, match=r"jump twice at x = 0\.2"):
        acim.certify(tau)


def test_a_point_may_be_listed_twice_at_a_jump():
    low, high = acim.certify(
        acim.IntervalMap.from_points([0, 0.5, 0.5, 0.5, 0.5, 1], [0, 1, 1, 0, 0, 1])
    ).lyapunov_exponent()
    assert low <= math.log(2) <= high
