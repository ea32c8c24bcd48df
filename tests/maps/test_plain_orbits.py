import numpy as np
import pytest

import acim


@pytest.mark.parametrize(
    ("source", "start", "cycle"),
    [
        ("4x(1-x)", 0.75, [0.75]),
        ("4x(1-x)", 0, [0]),
        ("3.9x(1-x)", "1 - 1/3.9", [1 - 1 / 3.9]),
        ("tent", "2/3", [2 / 3]),
        ("doubling", "1/7", [1 / 7, 2 / 7, 4 / 7]),
        ("gauss", "(sqrt(5) - 1)/2", [(5**0.5 - 1) / 2]),
    ],
)
def test_a_periodic_point_keeps_to_its_cycle(source, start, cycle):
    """All of these repel, and most are no floats."""
    assert acim.load_map(source).orbit(start, 299, plain=True) == pytest.approx(np.resize(cycle, 300), abs=1e-15)


@pytest.mark.parametrize("start", [0.3, 0.75 + 1e-13, 1e-30])
def test_any_other_point_goes_as_in_a_loop(start):
    tau, points = acim.load_map("4x(1-x)"), [start]
    for _ in range(200):
        points.append(4 * points[-1] * (1 - points[-1]))
    assert tau.orbit(start, 200, plain=True).tolist() == points


def test_a_word_is_taken_in_turn():
    tau = acim.load_map("x*exp(r*(1-x))", parameters={"r": "periodic(3, 3, 3.5)"}, domain=(0, "inf"))
    assert set(tau.orbit(1, 200, plain=True)) == {1}
    points = [0.3]
    for r in (3, 3, 3.5, 3):
        points.append(points[-1] * np.exp(r * (1 - points[-1])))
    assert tau.orbit(0.3, 4, plain=True) == pytest.approx(points, rel=1e-13)


def test_a_plain_orbit_escapes_and_draws_nothing(run):
    doubling = acim.load_map("doubling")
    assert doubling.with_hole(0.35, 0.45).orbit(0.1, 4, plain=True) == pytest.approx(
        [0.1, 0.2, 0.4, np.nan, np.nan], nan_ok=True
    )
    with pytest.raises(acim.InputError, match="no plain orbit"):
        doubling.with_noise(0.1).orbit(0.1, 4, plain=True)
    assert set(run("orbit", "logistic", "--from", "3/4", "--plain").out.split()) == {"0.75"}


@pytest.mark.long
@pytest.mark.parametrize("source", ["3.9x(1-x)", "lanford", "lsv"])
def test_a_long_plain_orbit_follows_the_map(source):
    tau = acim.load_map(source)
    points = tau.orbit(0.3, 100_000, plain=True)
    assert np.abs(tau(points[:-1]) - points[1:]).max() < 1e-15
