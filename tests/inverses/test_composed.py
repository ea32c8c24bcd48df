"""An iterate's rows come from those of its map. Its own formulas, in raised precision, are the check."""

import numpy as np
import pytest
from known import loaded, logistic, lsv, sampled, written_out

import acim
from acim.formula.calculus import derivative
from acim.formula.evaluation import PRECISE, floats
from acim.inverses import table
from acim.inverses.iterates import composed
from acim.inverses.rows.packed import from_end
from acim.inverses.tails.families import tabulate

ITERATES = {
    "smooth": lambda: loaded("lanford").iterate(5),
    "critical": lambda: logistic(4).iterate(5),
    "many heights": lambda: logistic(3.9).iterate(5),
    "nearly critical twice": lambda: logistic(3.9999999).iterate(4),
    "an iterate's iterate": lambda: acim.load_map("4x^3 - 3x", domain=(-1, 1)).iterate(2).iterate(2),
    "cusp": lambda: acim.load_map("1 - 1.8abs(x)^0.75", domain=(-1, 1)).iterate(4),
    "neutral": lambda: lsv(0.5).iterate(4),
    "flat inside": lambda: acim.load_map("2x - sin(2pi(x - 0.3))/pi mod 1").iterate(3),
    "logarithm after a top": lambda: acim.load_map("-e*x*log(x)").iterate(5),
    "root after a top": lambda: acim.load_map("sin(pi*x^0.3)").iterate(3),
    "hole": lambda: logistic(4).iterate(4).with_hole(0.2, 0.3),
}


@pytest.fixture
def no_formulas(monkeypatch):
    def straight_only(family, hurry):
        assert family.straight, f"{family.name} was not composed"
        return tabulate(family, hurry)

    monkeypatch.setattr(table, "tabulate", straight_only)


@pytest.mark.parametrize("name", ITERATES)
def test_preimages_and_slopes_agree_with_the_formulas(name, no_formulas):
    found = ITERATES[name]().core.table
    rows, places = found.listed, np.array([1e-5, 0.01, 0.1, 0.3, 0.5, 0.77, 0.9, 0.99, 1 - 1e-5])
    assert found.error < 2e-13
    for row, branch in found.heads.items():
        head, rising = branch.head, rows.rising[row]
        with PRECISE.active():
            y, (bottom, top) = head.at(branch.formula, places)[0], head.exact_end_values[0, :: 1 if rising else -1]
            distances = floats([(y - bottom) / (top - bottom), (top - y) / (top - bottom)])
            slopes = np.abs(floats((top - bottom) / head.exact_width / head.at(derivative(branch.formula), places)[0]))
        for place, slope, (below, above) in zip(places, slopes, distances.T, strict=True):
            end = int(above < below)
            value, found_slope, _ = from_end(rows.shapes, row, end, min(below, above))
            assert value == pytest.approx(place if rising != end else 1 - place, abs=2e-14)
            assert found_slope == pytest.approx(slope, rel=1e-11)


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("name", ["critical", "many heights", "cusp", "neutral"])
def test_power_ends_are_those_that_the_formulas_give(name):
    tau = ITERATES[name]()
    found, expected = tau.core.table.listed.power_ends, written_out(tau).core.table.listed.power_ends
    assert found.keys() == expected.keys() != set()
    for key, end in expected.items():
        assert found[key].analytic == end.analytic
        assert (found[key].order, found[key].log_factor) == pytest.approx((end.order, end.log_factor), abs=1e-13)


@pytest.mark.parametrize(("formula", "smooth"), [("1 - 2sqrt(abs(x))", True), ("1 - 2x^2", False)])
def test_an_analytic_inverse_stays_smooth(formula, smooth):
    assert acim.load_map(formula, domain=(-1, 1)).iterate(3).core.table.smooth is smooth


def test_a_branch_whose_slopes_miss_its_width_is_left_to_its_formula(monkeypatch):
    sample = composed.Chains.sample

    def spoilt(*arguments):
        return (found := sample(*arguments))._replace(slopes=found.slopes * (1 + 1e-9))

    monkeypatch.setattr(composed.Chains, "sample", spoilt)
    tau = loaded("lanford").iterate(2)
    assert tau.core.table.error == written_out(tau).core.table.error


@pytest.mark.parametrize("name", ITERATES)
def test_values_through_the_factors_are_those_of_the_formulas(name):
    tau = ITERATES[name]()
    x = np.linspace(*tau.domain, 200)[1:-1]
    assert tau(x) == pytest.approx(written_out(tau)(x), abs=1e-12, nan_ok=True)
    assert tau.derivative(x) == pytest.approx(written_out(tau).derivative(x), rel=1e-10, nan_ok=True)


@pytest.mark.parametrize(
    ("function", "formula", "most"),
    [(lambda x: (2 * x + x * (1 - x) / 2) % 1, "lanford", 1e-13), (lambda x: 3.9 * x * (1 - x), "3.9x(1-x)", 3e-6)],
)
def test_a_sampled_function_is_composed_too(function, formula, most, no_formulas):
    tau = acim.load_map(sampled(function)).iterate(5)
    difference = acim.ulam_matrix(tau, 20) - acim.ulam_matrix(acim.load_map(formula).iterate(5), 20)
    assert abs(difference).sum() / 20 <= tau.core.table.error < most


@pytest.mark.parametrize(
    "formula", ["2x + 1e-6*exp(-((x - 0.3123)/1e-5)^2) mod 1", "4x(1-x) - 1e-5*exp(-((x - 0.41)/1e-3)^2)"]
)
def test_a_narrow_bump_is_not_lost_between_the_nodes(formula, no_formulas):
    tau = acim.load_map(formula).iterate(3)
    rows, x = tau.core.table.listed, np.linspace(0.001, 0.999, 200_000)
    row = np.searchsorted(rows.left, x) - 1
    v = (tau(x) - rows.low[row]) / rows.span[row]
    assert np.abs(rows.preimages(row, v)[0] - x)[np.abs(v - 0.5) < 0.499].max() < 1e-13


def test_a_flat_point_is_found_wherever_an_orbit_meets_it():
    tau = ITERATES["flat inside"]()
    found, expected = tau.core.table.listed, written_out(tau).core.table.listed
    assert len(found) > tau.branch_count
    assert found.left == pytest.approx(expected.left, abs=1e-15)


def test_a_distance_that_rounds_onto_a_power_end_has_its_slope():
    shapes = logistic(4).core.table.listed.shapes
    assert from_end(shapes, 0, 1, np.nextafter(0.25, 1))[1] == pytest.approx(1, rel=1e-14)


@pytest.mark.parametrize(("formula", "m"), [("-e*x*log(x)", 5), ("2sqrt(x) mod 1", 6), ("sin(pi*x^0.3)", 4)])
def test_roots_and_logarithms_in_a_row_leave_the_branches_onto(formula, m):
    tau = acim.load_map(formula)
    assert tau.iterate(m).core.table.onto
    y = x = (np.arange(200_000) + 0.5) / 200_000
    for _ in range(m):
        y = tau(y)
    counted = np.histogram2d(x, y, 4, [(0, 1)] * 2)[0] * 4 / len(x)
    assert acim.ulam_matrix(tau.iterate(m), 4).toarray() == pytest.approx(counted, abs=2e-4)
