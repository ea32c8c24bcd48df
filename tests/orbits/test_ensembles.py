import math

import numpy as np
import pytest

import acim
from acim.formula.calculus import derivative
from acim.formula.evaluation import FLOATS
from acim.formula.expression import ZERO, X
from acim.formula.text.reading import read_formula
from acim.formula.vocabulary import FUNCTIONS
from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.lanes.recurrence import system_of_rule
from acim.maps.recurrences import system_of
from acim.numerics.compiled import thread_limit
from acim.orbits.attractors import groups_of
from acim.orbits.fates import fates_of

load = acim.load_map


def ensemble_of(tau, lanes=256, observables=(X,), seed=1, **options):
    return Ensemble(system_of(tau.core), seeded_keys(seed, lanes), observables, **options)


FORMULAS = [f"{name}(x)" if each.least == 1 else f"{name}(x, 0.1x + 0.7)" for name, each in FUNCTIONS.items()]
FORMULAS += ["x^2", "x^7", "x^-3", "x^2.5", "x^0.3", "x^-0.5", "x^100", "2^x", "x mod 1", "3x mod 0.7", "-x", "x"]
FORMULAS += ["exp(200x)", "sin(2pi x)", "cos(3x + 1)/7", "1 - 2x^2 + x/3 - (x - 1)*(2x)", "(1 - x)/(2 + x)"]
FORMULAS += [f"sqrt(x) if x {sign} 0.5 else 1 - 3x" for sign in ("<", "<=", ">", ">=", "==", "!=")]


@pytest.mark.parametrize("text", FORMULAS)
def test_lanes_agree_with_numpy_on_values_and_slopes(text):
    rule, x = read_formula(text, {"x": X}), np.append(np.random.default_rng(0).uniform(-4, 4, 300), 0.5)
    ensemble = Ensemble(system_of_rule(rule, -math.inf, math.inf, False), seeded_keys(0, len(x)), [rule], starts=x)
    tally, truth = ensemble.advance(1), FLOATS.evaluate(rule, x=x)
    stays = np.abs(truth) < 1e300
    assert np.isnan(ensemble.x).tolist() == (~stays).tolist()
    assert tally.sums[0, stays] == pytest.approx(truth[stays], rel=3e-13, abs=2e-15)
    slopes = np.abs(FLOATS.evaluate(derivative(rule), x=x))
    assert np.exp(tally.logs[stays]) == pytest.approx(slopes[stays], rel=1e-11, abs=1e-14)


THIRDS = [acim.Branch("3x", (0, "1/3")), acim.Branch("3(1 - x)/2", ("1/3", 1))]
ZIGZAG = np.linspace(0, 1, 41), np.arange(41) % 2
CAUCHY = [acim.Branch("(x - 1/x)/2", ends) for ends in (("-inf", 0), (0, "inf"))]


@pytest.mark.parametrize(
    ("make", "exponent"),
    [
        (lambda: load("doubling"), math.log(2)),
        (lambda: load("(x + 1000)*2 mod 1"), math.log(2)),
        (lambda: load("1 - abs(1 - 2x)"), math.log(2)),
        (lambda: load("logistic").iterate(3), 3 * math.log(2)),
        (lambda: load("gauss"), math.pi**2 / (6 * math.log(2))),
        (lambda: load("luroth"), sum(math.log(n * (n + 1)) / (n * (n + 1)) for n in range(1, 10**6))),
        (lambda: load("1 - 2sqrt(abs(x))", domain=(-1, 1)), 1 / 2),
        (lambda: load("(x - 1/x)/2", domain=("-inf", "inf")), math.log(2)),
        (lambda: acim.IntervalMap(CAUCHY, domain=("-inf", "inf")), math.log(2)),
        (lambda: acim.IntervalMap(THIRDS), math.log(3) / 3 + 2 * math.log(3 / 2) / 3),
        (lambda: acim.IntervalMap.from_points(*ZIGZAG), math.log(40)),
        (lambda: acim.RandomMap(["2x mod 1", "8x mod 1"], ["1/4", "3/4"]), 2.5 * math.log(2)),
        (lambda: load("1 - 2abs(x)^3.5", domain=(-1, 1)).with_noise(0.1, boundary="wrap"), 0.196215),
        (lambda: load(lambda x: 4 * np.asarray(x, dtype=float) * (1 - x)), math.log(2)),
    ],
)
def test_every_kind_of_map_has_its_known_exponent(make, exponent):
    """All but the noisy one have a density in closed form. Its value is that of PlateauExperiment.jl."""
    ensemble = ensemble_of(make())
    ensemble.advance(100)
    found = ensemble.advance(1000).logs / 1000
    assert abs(found.mean() - exponent) < 4 * found.std() / 16 + 1e-8
    assert found.std() < 0.15


@pytest.mark.parametrize("text", ["doubling", "(x + 1000)*2 mod 1", "tent"])
def test_rounding_does_not_trap_an_orbit(text):
    ensemble = ensemble_of(load(text))
    ensemble.advance(200)
    counts = ensemble.histogram(400, np.linspace(0, 1, 9))
    assert counts[0] / counts.sum() == pytest.approx(np.full(8, 1 / 8), abs=0.01)


@pytest.mark.parametrize(("kind", "variance"), [("gaussian", 1), ("uniform", 1 / 3)])
@pytest.mark.parametrize("boundary", ["wrap", "reflect"])
def test_noise_has_its_variance(kind, variance, boundary):
    """The variance of x -> x/2 + noise is that of the noise over 1 - 1/4."""
    ensemble = ensemble_of(load("x/2 + 1/4").with_noise(0.01, kind, boundary), observables=[(2 * X - 1) ** 2 / 4])
    ensemble.advance(100)
    assert ensemble.advance(1000).sums.mean() / 1000 == pytest.approx(variance * 1e-4 / 0.75, rel=0.02)


@pytest.mark.parametrize(
    ("make", "rate"),
    [
        (lambda: load("doubling").with_hole(0, "1/4"), math.log(4 / (1 + math.sqrt(5)))),
        (lambda: load("3min(x, 1 - x)", leaky=True), math.log(3 / 2)),
    ],
)
def test_an_open_map_loses_orbits_at_its_escape_rate(make, rate):
    ensemble = ensemble_of(make(), 100_000)
    tally = ensemble.advance(10)
    alive = [((ensemble.escapes == 0) | (ensemble.escapes > step)).sum() for step in (4, 8)]
    assert math.log(alive[0] / alive[1]) / 4 == pytest.approx(rate, abs=0.015)
    assert np.isnan(tally.logs).tolist() == (ensemble.escapes > 0).tolist()


@pytest.mark.parametrize(("scale", "steps"), [(1e-9, 20), (1e9, 20), (0, 5)])
def test_the_product_of_slopes_neither_overflows_nor_underflows(scale, steps):
    rule = read_formula(f"{scale} * x mod 1", {"x": X}) if scale else ZERO
    system = system_of_rule(rule, ZERO, ZERO + 1, True).iterated(10)
    logs = Ensemble(system, seeded_keys(0, 40)).advance(steps).logs
    assert logs == pytest.approx(10 * steps * math.log(scale) if scale else -math.inf, rel=1e-12)


def test_a_lane_depends_on_its_key_alone():
    def ends(threads, lanes, stretches):
        token = thread_limit.set(threads)
        ensemble = ensemble_of(load("3.9x(1-x)").with_noise(0.01), 1000).only(lanes)
        for steps in stretches:
            ensemble.advance(steps)
        thread_limit.reset(token)
        return ensemble.x.tolist()

    whole = ends(1, np.arange(1000), [3000])
    assert ends(3, np.arange(1000), [1000, 2000]) == whole
    assert ends(1, np.array([999, 5, 17]), [3000]) == [whole[999], whole[5], whole[17]]
    assert seeded_keys(None, 3).tolist() == seeded_keys(None, 3).tolist() != seeded_keys(1, 3).tolist()


def test_the_displacement_of_a_rotation():
    tally = ensemble_of(load("x + 1.3 mod 1").iterate(2), displacement=True).advance(100)
    assert tally.displacement == pytest.approx(260)


def test_a_cycle_gives_its_period_and_means():
    fates = fates_of(ensemble_of(load("3.2x(1-x)"), 64), 1000)
    assert set(fates.periods) == {2}
    # The two points sum to (r + 1)/r, and the multiplier is 4 + 2r - r^2.
    assert pytest.approx(np.tile([math.log(0.4), 4.2 / 6.4], (64, 1)), abs=1e-11) == fates.means[[0, 2]].T


def test_lanes_are_grouped_by_their_attractors():
    for text, period in (("1.5sin(x)", 1), ("3sin(x)", 0)):
        ensemble = ensemble_of(load(text, domain=(-4, 4)), 32)
        ((first, second),) = groups_of(ensemble, fates_of(ensemble, 4000, ranges=True), 32, 100)
        assert (first.period, second.period, len(first.lanes) + len(second.lanes)) == (period, period, 32)
        assert abs(first.means[2] + second.means[2]) <= first.errors[2] + second.errors[2] < 0.1 < abs(first.means[2])
