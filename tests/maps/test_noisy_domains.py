"""A domain that is found holds the noisy orbits, and what the noise pushes out of any domain is told."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy.stats import norm

import acim

STEEP = "x + 1 - exp(x)/10"


def summary(f):
    return dict(f._summary())


@pytest.fixture(scope="module")
def steep_exponent():
    """On a domain that is given, and far wider than the orbits."""
    exponent = acim.lyapunov_exponent(acim.load_map(STEEP, domain=(-110, 7)).with_noise(0.5))
    assert exponent == pytest.approx(-1.2966, abs=1e-4)  # From simulation.
    return pytest.approx(exponent, abs=1e-9)


@pytest.mark.long
def test_every_way_in_finds_the_same_noisy_domain(steep_exponent, run, tmp_path):
    tau = acim.load_map(STEEP, start=2).with_noise(0.5)
    (tmp_path / "m.toml").write_text(f'map = "{STEEP}"\nstart = 2\nnoise = 0.5')
    assert acim.lyapunov_exponent(tau) == steep_exponent
    (f := acim.invariant_density(tau)).save(tmp_path / "f.json")
    assert "wrapped" not in summary(f)
    others = acim.load_map(tmp_path / "m.toml"), pickle.loads(pickle.dumps(tau)), acim.load_density("f.json").map
    assert {each.domain for each in others} == {tau.domain}
    printed = run("stats", STEEP, "--start", 2, "--noise", 0.5, "--json").json
    assert printed["lyapunov_exponent"]["value"] == steep_exponent
    for source in (STEEP, acim.load_map(STEEP, start=2).with_noise(0.01)):
        swept = acim.sweep(source, {"noise": [0.5]}, ["lyapunov"], start=2, workers=1)
        assert swept.statistic("lyapunov")[0] == steep_exponent


@pytest.mark.parametrize(
    ("slope", "size", "kind", "steps"),
    [(0.99, 0.1, "gaussian", 1), (-0.5, 10, "gaussian", 1), (0.9, 0.1, "uniform", 1), (0.9, 0.3, "gaussian", 2)],
)
def test_a_linear_contraction_has_the_variance_of_the_whole_line(slope, size, kind, steps):
    tau = acim.load_map(f"{slope}x", start=1).iterate(steps).with_noise(size, kind)
    variance = size**2 / (3 if kind == "uniform" else 1) / (1 - slope ** (2 * steps))
    assert acim.mean(tau, "x^2") == pytest.approx(variance, rel=1e-8)


def test_the_domain_holds_a_peak_that_only_noisy_orbits_pass():
    assert acim.load_map("3cos(x)", start=0.3).with_noise(0.1).domain[1] > 3 + 8 * 0.1


@pytest.mark.long
def test_a_second_well_gets_as_much_room_as_the_first():
    """The map is odd. The least wrapping from one well alone would tilt the balance, as orbits seldom cross."""
    assert acim.mean(acim.load_map("tanh(2x)", start=1).with_noise(0.12), "x") == pytest.approx(0, abs=1e-4)


def test_branches_grow_no_further_than_their_own_domain():
    branches = [acim.Branch("x/2", ("-pi", 0)), acim.Branch("x/3 + 1", (0, "pi"))]
    tau = acim.IntervalMap(branches, domain=("-pi", "pi"), start=1)
    assert acim.mean(tau.with_noise(0.1), "(x - 3/2)^2") == pytest.approx(0.1**2 * 9 / 8, rel=1e-10)
    assert tau.with_noise(0.5).domain == (-math.pi, math.pi)
    assert acim.load_map("3.7x(1-x)", domain=(0, 1), start=0.3).with_noise(0.05).domain == (0, 1)


def test_noise_that_no_interval_holds_gives_a_warning():
    with pytest.warns(acim.AcimWarning, match="No interval was found that holds the noisy orbits"):
        f = acim.invariant_density(acim.load_map("3.9x(1-x)", start=0.3).with_noise(0.01))
    assert f.map.domain[1] > 0.99


# The tent keeps Lebesgue measure, and so does either boundary. So the mass is the mean of |noise|.
@pytest.mark.parametrize("bins", [None, 3000])
@pytest.mark.parametrize(("kind", "mass"), [("gaussian", 0.01 * 2 * norm.pdf(0)), ("uniform", 0.01 / 2)])
def test_the_summary_says_how_much_is_folded(kind, mass, bins):
    tent = acim.load_map("1 - abs(2x - 1)")
    with pytest.warns(acim.AcimWarning, match=f"pushes {mass:.2g} of the mass out of \\[0, 1\\]"):
        unasked = acim.invariant_density(tent.with_noise(0.01, kind), bins=bins)
    wrapped, reflected = (
        acim.invariant_density(tent.with_noise(0.01, kind, way), bins=bins) for way in ("wrap", "reflect")
    )
    for row in (summary(unasked)["wrapped"], summary(wrapped)["wrapped"], summary(reflected)["reflected"]):
        assert row.startswith(f"{mass:.2g} of the mass")


@pytest.mark.parametrize("text", ["2x mod 1", "-3x mod 1", "1.8x mod 1", "x + sin(2pi x)/9"])
def test_a_circle_map_wraps_in_silence(text):
    assert "wrapped" not in summary(acim.invariant_density(acim.load_map(text).with_noise(0.1)))


def test_a_circle_that_was_found_is_kept():
    assert acim.load_map("2x mod 1", start=0.3).with_noise(0.1).domain == (0, 1)


@pytest.mark.parametrize("text", ["x^2", "4x(1-x)"])
def test_ends_that_meet_make_no_circle_map(text, run):
    assert "no circle map" in run("density", text, "--noise", 0.1, "--json").json["warnings"][0]
    assert run("density", text, "--noise", 0.1, "--boundary", "wrap", "--json").json["warnings"] == []


def test_a_sweep_resumes_only_rows_whose_domain_held_the_noise(tmp_path):
    tau, out = acim.load_map("x/2", start=1).with_noise(0.1), tmp_path / "sweep.jsonl"
    acim.sweep(tau, {"noise": [0.1]}, out=out)
    assert acim.sweep(tau, {"noise": [0.1]}, out=out).resumed == 1
    header, *rows = map(json.loads, out.read_text().splitlines())
    assert header["task"]["map"]["steps"][0][1]["boundary"] == "wrap"
    del header["task"]["domain"]
    out.write_text("".join(json.dumps(line) + "\n" for line in (header, *rows)))
    assert np.isfinite(acim.load_sweep(out).statistic("lyapunov")).all()
    with pytest.raises(acim.InputError, match="differs in its domain"):
        acim.sweep(tau, {"noise": [0.1]}, out=out)
