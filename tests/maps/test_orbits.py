import numpy as np
import pytest
from matplotlib import pyplot

import acim


@pytest.mark.parametrize(
    "make",
    [
        lambda: acim.load_map("doubling"),
        lambda: acim.load_map("tent", parameters={"s": 2}),
        lambda: acim.load_map("4x(1-x)"),
        lambda: acim.load_map("gauss"),
        lambda: acim.load_map("(x - 1/x)/2", domain=("-inf", "inf")),
    ],
)
def test_an_orbit_follows_the_map_and_fills_its_density(make):
    tau = make()
    x = tau.orbit(0.5, 200_000, seed=1)
    assert (len(x), x[0]) == (200_001, 0.5)
    assert np.median(np.abs(tau(x[100:1100]) - x[101:1101])) < 1e-14
    levels = acim.invariant_density(tau).cdf(np.sort(x))
    assert np.abs(levels - np.linspace(0, 1, len(x))).max() < 0.01


def test_an_orbit_on_the_real_line_keeps_its_digits_far_out():
    x = acim.load_map("x/2", domain=("-inf", "inf")).orbit(1e20, 3, seed=1)
    assert x == pytest.approx([1e20, 5e19, 2.5e19, 1.25e19], rel=1e-14)


def test_a_seed_fixes_the_orbit():
    tau = acim.load_map("doubling")
    assert tau.orbit("1/3", 99, seed=1).tolist() == tau.orbit(1 / 3, 99, seed=1).tolist()
    assert tau.orbit(0.3, 99, seed=1)[-1] != tau.orbit(0.3, 99, seed=2)[-1]


@pytest.mark.parametrize(("start", "steps", "cause"), [(2, 5, "outside"), (0.3, -1, "steps"), (0.3, 10**9, "limit")])
def test_bad_orbits_are_refused(start, steps, cause):
    with pytest.raises(acim.InputError, match=cause):
        acim.load_map("doubling").orbit(start, steps)


def test_the_cobweb_and_the_histogram():
    tau = acim.load_map("lanford")
    x = tau.orbit(0.3, 50_000, seed=0)
    drawn = [line.get_xydata().tolist() for line in tau.plot(orbit=x[:3]).lines]
    assert any([x[0], x[1]] in line and [x[1], x[1]] in line and [x[1], x[2]] in line for line in drawn)
    f = acim.invariant_density(tau)
    heights, edges, _ = f.plot(orbit=x).patches[0].get_data()
    assert heights == pytest.approx(np.diff(f.cdf(edges)) / np.diff(edges), abs=0.25)
    pyplot.close("all")


def test_the_command(run, tmp_path):
    points = run("orbit", "tent", "--from", 0.3, "--steps", 200, "--seed", 1, "--json", "--plot", "o.png").json[
        "points"
    ]
    assert points == acim.load_map("tent").orbit(0.3, 200, seed=1).tolist()
    assert (tmp_path / "o.png").stat().st_size > 10_000
    assert "--from" in run("orbit", "tent").err
