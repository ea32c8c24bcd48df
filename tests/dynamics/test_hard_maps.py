import warnings

import numpy as np
import pytest
from known import sampled, table

import acim


def density(text, **settings):
    return acim.invariant_density(acim.load_map(text), **settings)


@pytest.mark.parametrize("bins", [None, 100, 1000, 100_000])
def test_an_unbounded_density_has_an_honest_estimate(bins):
    f = density("4x(1-x)", method="ulam", bins=bins)
    error = f.l1_distance("1/(pi sqrt(x(1-x)))")
    assert f.method == "ulam"
    assert error <= f.error_estimate + 1e-7 <= 1.01 * error  # Series in x leave 1e-8 of the spike at 1.
    assert f(0.3) == pytest.approx(1 / (np.pi * 0.21**0.5), rel=0.15 if bins == 100 else 0.05)


@pytest.mark.parametrize("method", ["ulam", "chebyshev"])
@pytest.mark.parametrize("text", ["2x mod 1", "1 - |2x - 1|"])
def test_orbits_that_collapse_in_floats(text, method):
    assert density(text, method=method).l1_distance(1) < 1e-12


@pytest.mark.parametrize("slope", ["sqrt(2)", "1.3"])
def test_tent_maps_that_do_not_mix(slope):
    tau = acim.load_map("tent", parameters={"s": slope})
    f, s = acim.invariant_density(tau), tau.parameters["s"]
    assert f.cdf(s / (1 + s)) == pytest.approx(0.5, abs=1e-11)  # The fixed point parts the two bands.
    assert acim.lyapunov_exponent(tau) == pytest.approx(np.log(s), abs=1e-12)
    assert f.l1_distance(acim.transfer(tau, f)) < 1e-11
    assert acim.invariant_density(tau, bins=20_000).l1_distance(f) < 0.02


@pytest.mark.parametrize("method", ["auto", "ulam"])
@pytest.mark.parametrize(("cut", "shown"), [("1/2", "0.5"), ("1/pi", "0.31831")])
def test_several_densities(cut, shown, method):
    tau = table(("2x mod c", (0, "c")), ("c + (2(x - c) mod (1 - c))", ("c", 1)), parameters={"c": cut})
    with pytest.raises(acim.NoAnswerError, match=rf"several.*\[0, {shown}\].*\[{shown}, 1\]"):
        acim.invariant_density(tau, method)


METASTABLE = [
    ("2x", (0, 0.2)), ("0.4(x - 0.2)/(0.2 - h)", (0.2, "0.4 - h")), ("0.4 + 0.6(x - 0.4 + h)/h", ("0.4 - h", 0.4)),
    ("0.4(x - 0.4)/(6h)", (0.4, "0.4 + 6h")), ("0.4 + 0.6(x - 0.4 - 6h)/(0.3 - 6h)", ("0.4 + 6h", 0.7)),
]  # fmt: skip


def test_two_halves_joined_by_holes_far_smaller_than_a_cell():
    """The holes have lengths h and 6h, so the density is six times as high on the left."""
    tau = table(*METASTABLE, ("2x - 1", (0.7, 1)), parameters={"h": 1e-9})
    f = acim.invariant_density(tau)
    assert f.l1_distance("2 - 5/3*(x > 0.4)") <= f.error_estimate < 1e-3
    with pytest.warns(acim.AcimWarning, match="do not trust"):
        assert acim.invariant_density(tau, "ulam").error_estimate > 0.7
    rough = table(*METASTABLE, ("0.4 + 0.3*((x - 0.7)/0.3 + ((x - 0.7)/0.3)^1.5)", (0.7, 1)), parameters={"h": 1e-9})
    with pytest.warns(acim.AcimWarning, match="do not trust"):
        acim.invariant_density(rough, bins=2**14)


def test_a_trap_smaller_than_a_cell_takes_all_the_mass():
    tau = table(
        ("x/0.3", (0, 0.3)),
        ("0.3 + (2(x - 0.3) mod w)", (0.3, "0.3 + w")),
        ("(x - 0.3 - w)/(0.7 - w)", ("0.3 + w", 1)),
        parameters={"w": 1e-4},
    )
    f = acim.invariant_density(tau)
    assert f.l1_distance("1e4*(0.3 < x < 0.3001)") <= f.error_estimate < 1e-4


@pytest.mark.long
@pytest.mark.parametrize(
    "make",
    [
        lambda: acim.load_map("1 mod x"),
        lambda: acim.IntervalMap(
            [
                acim.Branch("2x - 1", (0.5, 1)),
                acim.BranchFamily("1/(i+1) + (x - 1/(i+2))*(i+2)/i", ("1/(i+2)", "1/(i+1)")),
            ]
        ),
    ],
)
def test_orbits_that_linger_at_a_limit_point_are_warned_of(make):
    with pytest.warns(acim.AcimWarning, match="do not trust"):
        acim.invariant_density(make(), bins=2**14)


@pytest.mark.long
def test_a_density_with_no_digit_right_is_not_the_default_answer():
    with pytest.raises(acim.NoAnswerError, match="drift into a limit point"):
        density("x*ceil(1/x) - 1")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("3.2x(1-x)", "attracting cycle of period 2 through x = 0.513045, 0.799455"),
        ("x/2", "attracting fixed point x = 0 "),
        ("0.999x", "attracting fixed point x = 0 "),
        ("3.83x(1-x)", "attracting cycle of period 3"),
        ("3x(1-x)", "attracting fixed point x = 0.666667"),
        ("x/(1+x)", "attracting fixed point x = 0 "),
        ("1 - x^2", "attracting cycle of period 2"),
        ("1/(1-x) mod 1", "neutral fixed point x = 0,.*infinite"),
        ("farey", "neutral fixed point x = 0,.*infinite"),
        ("x + 4(x - 1/2)^3 mod 1", "neutral fixed point x = 0.5,.*infinite"),
        ("1 - x", "infinitely many invariant densities"),
        ("x + 0.3 mod 1", "infinitely many invariant densities"),
    ],
)
def test_maps_with_no_single_density(text, message):
    with pytest.raises(acim.NoAnswerError, match=message):
        density(text)


def test_a_neutral_point_with_finite_measure():
    tau = acim.load_map("lsv")
    with pytest.warns(acim.AcimWarning, match="neutral fixed point x = 0.*slow"):
        coarse, fine = (acim.invariant_density(tau, bins=k) for k in (1000, 64_000))
    # The error falls as k^-1/2, so the fine grid keeps an eighth of it.
    assert 8 / 7 * coarse.l1_distance(fine) <= coarse.error_estimate < 0.1
    with pytest.warns(acim.AcimWarning), pytest.raises(acim.NoAnswerError, match="variance is infinite"):
        acim.birkhoff_variance(tau, "x", bins=1000)


def test_a_cusp_keeps_a_neutral_points_measure_finite():
    with pytest.warns(acim.AcimWarning, match="neutral fixed point x = -1"):
        f = acim.invariant_density(acim.load_map("1 - 2sqrt(|x|)", domain=(-1, 1)), "ulam")
    assert f.l1_distance("(1 - x)/2") <= f.error_estimate < 1e-2


def test_flat_spots_that_a_cusp_undoes_are_no_attracting_cycle():
    """The tent map, conjugated by x^(1/10)."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", acim.AcimWarning)
        f = density("(1 - |2x^(1/10) - 1|)^10", bins=4096)
    assert f.l1_distance("x^(-0.9)/10") <= f.error_estimate


def test_a_generic_logistic_map_comes_with_a_note_and_no_warning(run):
    shown = run("density", "logistic", "--set", "r=3.9", "--tol", "1e-3", "--save", "f.json")
    (note,) = acim.load_density("f.json").notes
    assert "no attracting cycle" in note
    assert (note in " ".join(shown.out.split()), "warning" in shown.err) == (True, False)


def test_the_part_that_escapes_is_named():
    with pytest.raises(acim.InputError, match=r"\(0.333333, 0.666667\) escape"):
        acim.load_map("3*min(x, 1-x)")


def test_a_flat_piece_is_singular():
    with pytest.raises(acim.InputError, match=r"constant on \[0.35, 1\].*singular"):
        acim.invariant_density("min(2x, 0.7)")


def test_chebyshev_refuses_what_it_cannot_resolve():
    tau = acim.IntervalMap(
        acim.BranchFamily(sampled(lambda x, i: (i * (i + 1) * x - i) * (1 - 1 / (4 * i))), ("1/(i+1)", "1/i"))
    )
    with pytest.raises(acim.NoAnswerError, match="Chebyshev method cannot resolve"):
        acim.invariant_density(tau, "chebyshev")
    assert "Chebyshev does not apply" in acim.invariant_density(tau).reason


@pytest.mark.quick_cases(1)
@pytest.mark.parametrize("bins", [256, 1024, None])
def test_the_orbits_that_check_a_grid_do_not_stick_at_a_limit_point(bins):
    formula, ends = "(i*(i + 1)*x - i)*(1 - 1/(4i))", ("1/(i+1)", "1/i")
    function = sampled(lambda x, i: (i * (i + 1) * x - i) * (1 - 1 / (4 * i)))
    f = acim.invariant_density(acim.IntervalMap(acim.BranchFamily(function, ends)), bins=bins)
    error = f.l1_distance(acim.invariant_density(acim.IntervalMap(acim.BranchFamily(formula, ends))))
    assert error <= f.error_estimate <= 10 * error
