"""acim beside its baselines, in one run. Every acim timing includes loading the map afresh."""

import os
import platform
import sys
import time
import warnings
from contextlib import suppress
from functools import partial

import baselines
import numpy as np
from measuring import measure, report
from orbits import explorer_zoom, orbit_diagram, planes
from proofs import certificates
from start_up import processes

import acim
from acim.numerics.piecewise import step_function
from acim.output import aligned

# From 220-bit collocation.
EXAMPLE_2_QUARTERS = [
    1.73133237016385848678,
    1.19208659220800983647,
    0.92088380551206005136,
    0.75657721386990935149,
    0.64571412146804605957,
]
LANFORD_QUARTERS = [0.7585326888556971, 0.8511327833393809, 0.9709218417352934, 1.132742148691176, 1.3653588399402583]
# Computed apart from acim, and known to these digits only.
LOGISTIC_EXPONENT, LSV_EXPONENT = 0.49603485411, 0.61851784085051


def density(name, n=None, **settings):
    tau = acim.load_map(name)
    return acim.invariant_density(tau if n is None else tau.truncate(n), **settings)


def l1_error_from(name):
    truth = density(name)

    def error_of(result):
        if isinstance(result, np.ndarray):
            return truth.l1_distance(step_function(np.linspace(0, 1, len(result) + 1), result))
        if result.method == "chebyshev":
            return error_at_quarters(EXAMPLE_2_QUARTERS, result)
        return truth.l1_distance(result)

    return error_of


def error_at_quarters(known, result):
    return float(np.abs(result(np.linspace(0, 1, 5)) - known).max())


def densities():
    first, second = l1_error_from("igr-1"), l1_error_from("igr-2")
    contenders = {
        "acim, uncut": partial(density, "igr-2", method="ulam", bins=2**14),
        "baseline, n = 300": partial(baselines.papers_method, "igr-2", 300, 2**14),
        "sampled, 1000 points a cell": partial(baselines.sampled_ulam, baselines.example_2, 2**14, 1000),
    }
    report("Example 2, 2^14 cells", measure(contenders, second))
    contenders = {
        "acim": partial(density, "igr-1", 12, method="ulam", bins=2**20),
        "baseline": partial(baselines.papers_method, "igr-1", 12, 2**20),
    }
    report("Example 1 cut at n = 12, 2^20 cells", measure(contenders, first))
    for name, error_of in (("igr-1", first), ("igr-2", second)):
        contenders = {
            f"acim, {label} cells": partial(density, name, method="ulam", bins=cells)
            for label, cells in (("10^5", 10**5), ("2^20", 2**20))
        }
        report(f"{name} uncut", measure(contenders, error_of))
    contenders = {
        "baseline, n = 100, k = 1000": partial(baselines.papers_method, "igr-2", 100, 1000),
        "acim, Chebyshev": partial(density, "igr-2", tol=1e-13),
    }
    report("Example 2 to 1e-13 (the Chebyshev error is the largest at five known points)", measure(contenders, second))
    contenders = {
        "acim": partial(density, "lanford"),
        "chebfun, adaptive iteration": baselines.lanford_by_chebfun_iteration,
        "chebfun, matrix of 24 terms": baselines.lanford_by_chebfun_matrix,
    }
    report(
        "Lanford map (largest error at five known points)",
        measure(contenders, partial(error_at_quarters, LANFORD_QUARTERS)),
    )


def exponent(name, parameters, **settings):
    return acim.lyapunov_exponent(acim.load_map(name, parameters=parameters), **settings)


def singular_densities():
    warnings.simplefilter("ignore", acim.AcimWarning)
    logistic, lsv = partial(exponent, "logistic", {"r": 3.9}), partial(exponent, "lsv", {"alpha": 0.5})
    cases = {
        "logistic map, r = 3.9": (logistic, 1e-9, LOGISTIC_EXPONENT),
        "LSV map, alpha = 0.5": (lsv, 1e-10, LSV_EXPONENT),
    }
    rivals = [
        {"compiled orbit, 4e8 steps": partial(baselines.logistic_exponent_by_orbit, 3.9, 400_000_000)},
        {
            "acim, Ulam on 2^20 cells": partial(lsv, bins=2**20),
            "baseline, Ulam on 2^20 cells": partial(baselines.lsv_by_ulam, 0.5, 2**20),
        },
    ]
    for (name, (work, tol, known)), others in zip(cases.items(), rivals, strict=True):
        own, error_of = {f"acim, tol {tol:.0e}": partial(work, tol=tol)}, partial(distance_from, known)
        report(f"Exponent of the {name}", measure(own | others, error_of))
        others = {f"acim, tol {each}": partial(work, tol=each) for each in (None, 1e-6, 1e-3)}
        report("The same at other tolerances", measure(own | others, error_of))


def bifurcation_diagram():
    """One run of each, in turns of 100 values. The truth is acim's with no tol, at every tenth value."""
    warnings.simplefilter("ignore", acim.AcimWarning)
    values = np.linspace(2.8, 4, 1000)
    contenders = {
        "acim, one core": lambda some: acim.bifurcation("logistic", {"r": some}, workers=1).statistic("lyapunov"),
        "compiled orbits, 2e7 steps": lambda some: [baselines.logistic_exponent_by_orbit(r, 20_000_000) for r in some],
    }
    seconds, found = dict.fromkeys(contenders, 0.0), {}
    for turn in range(10, -1, -1):
        for label, work in contenders.items():
            start = time.perf_counter()
            found[label] = np.array(work([3.2, 3.9] if turn == 10 else values[turn::10]))
            seconds[label] += (time.perf_counter() - start) * (turn < 10)
    ends = [acim.attractors(acim.load_map("logistic", parameters={"r": r}))[0] for r in values[::10]]
    truth = np.array([acim.lyapunov_exponent(each) for each in ends])
    chaotic = np.array([each.kind == "density" for each in ends])
    rows = [("", "time", "median error", "of those with a density", "time / first row")]
    for label, spent in seconds.items():
        errors = np.abs(found[label] - truth)
        medians = (f"{np.median(each):.0e}" for each in (errors, errors[chaotic]))
        rows.append((label, f"{spent:.1f} s", *medians, f"{spent / seconds['acim, one core']:.2f}"))
    print(f"\nThe logistic map's diagram and exponent at 1000 values of r\n{aligned(rows)}", flush=True)


def weights():
    """The known values are the sources' own, to the digits that they give."""
    family = partial(acim.load_map, "2x + a x(1-x) mod 1", parameters={"a": 0.5})
    leaky = partial(acim.load_map, "6x(1-x)", leaky=True)
    digits = acim.BranchFamily("1/x - i", ("1/(i+1)", "1/i"), "i = 2..inf step 2")

    def mixed(*arguments):
        return acim.invariant_density(acim.RandomMap(*arguments))(0)

    finite = {
        "plain density": lambda: density("lanford")(0) - LANFORD_QUARTERS[0],
        "random map": lambda: mixed(["lanford", "3x mod 1"], ["1/4 + x/2", "3/4 - x/2"]) - 0.82893417991814,
        "noise of size 0.05": lambda: acim.invariant_density(family().with_noise(0.05)).error_estimate,
        "escape rate": lambda: acim.escape_rate(leaky()) - 0.83149298748762,
        "dimension": lambda: acim.dimension(leaky()) - 0.45183750018171,
        "pressure at t = 2": lambda: acim.pressure("lanford", 2) + 0.61411512832698,
        "response": lambda: acim.response(family(), "a")(0) + 0.52639989418395,
    }
    infinite = {
        "plain density": lambda: density("gauss")(0) - 1 / np.log(2),
        "random map": lambda: mixed(["gauss", "renyi"]) - 1.892923313346,
        "dimension": lambda: acim.dimension(acim.IntervalMap(digits, leaky=True)) - 0.71949802483664,
        "pressure at t = 2": lambda: acim.pressure("gauss", 2) + 1.61214748830267,
    }
    on_cells = {"bins": 2**14}
    grids = {
        "plain density": lambda: density("lanford", **on_cells).error_estimate,
        "escape rate": lambda: acim.escape_rate(leaky(), **on_cells) - 0.83149298748762,
        "dimension": lambda: acim.dimension(leaky(), **on_cells) - 0.45183750018171,
        "pressure at t = 2": lambda: acim.pressure("lanford", 2, **on_cells) + 0.61411512832698,
    }
    logistic = partial(acim.load_map, "logistic", parameters={"r": 3.9})
    critical = {
        "plain density": lambda: acim.invariant_density(logistic()).error_estimate,
        "pressure at t = 0.5": lambda: acim.pressure(logistic(), 0.5) - 0.261891069961,
        "pressure of x": lambda: acim.pressure(logistic(), 1, "x") - 0.60278329153,
        "escape rate": lambda: acim.escape_rate(logistic().with_hole(0.25, 0.26)) - 0.00636439633,
        "conditional density": lambda: acim.conditional_density(logistic().with_hole(0.25, 0.26)).error_estimate,
        "dimension": lambda: acim.dimension(logistic().with_hole(0.25, 0.26)) - 0.98693532355,
        "random map": lambda: acim.lyapunov_exponent(acim.RandomMap(["logistic", "x(3-4x)^2"])) - np.log(6) / 2,
        "mean, with r = 3.8 or 3.9": lambda: acim.mean(acim.RandomMap(["3.8x(1-x)", logistic()]), "x").error_estimate,
    }
    neutral = {
        "plain density": lambda: density("lsv").error_estimate,
        "pressure at t = 0.5": lambda: acim.pressure("lsv", 0.5) - 0.33920972205994,
        "pressure at t = 0.9": lambda: acim.pressure("lsv", 0.9) - 0.06485932406258,
    }
    report("Weights on the logistic map at 3.9 (for densities, the estimate)", measure(critical, abs))
    report("Weights on the map lsv (for the density, the estimate)", measure(neutral, abs))
    report("Weights on the Lanford map; holes in 6x(1-x) (for noise, the estimate)", measure(finite, abs))
    report("Weights on the Gauss map", measure(infinite, abs))
    report("Weights by Ulam's method on 2^14 cells (for the density, the estimate)", measure(grids, abs))


def iterates():
    def exponent(name, m):
        return acim.lyapunov_exponent(acim.load_map(name).iterate(m)) / m

    def on_cells(name, m):
        return acim.invariant_density(acim.load_map(name).iterate(m), bins=1000)

    for name, known in (("doubling", np.log(2)), ("logistic", np.log(2)), ("lanford", 0.6576617800065977)):
        work = {f"{2**m} branches": partial(exponent, name, m) for m in (1, 10)}
        report(f"The exponent of an iterate of {name}, for each step", measure(work, partial(distance_from, known)))
        work = {f"{2**m} branches": partial(on_cells, name, m) for m in (1, 10)}
        report(f"An iterate of {name} on 1000 cells", measure(work, density(name).l1_distance))


def distance_from(known, found):
    return abs(found - known)


def sharpness():
    """The truth is the exponent of a conjugate map with no tol, which shares no rounding with these."""
    warnings.simplefilter("ignore", acim.AcimWarning)
    settings = [{"tol": 1e-3}, {"tol": 1e-6}, {"tol": 1e-9}, {"bins": 2000}, {}]
    shares = []
    for r in np.random.default_rng(1).uniform(3.5, 4, 60).round(4):
        conjugate = acim.load_map("1 - r(r - 2)/4 * x^2", parameters={"r": r}, domain=(-1, 1))
        with suppress(acim.NoAnswerError):  # An attracting cycle.
            truth, tau = acim.lyapunov_exponent(conjugate), acim.load_map("logistic", parameters={"r": r})
            found = [acim.lyapunov_exponent(tau, **each) for each in settings]
            shares.append([abs(each - truth) / each.error_estimate for each in found])
    rows = [
        (str(each), f"{1 / np.median(column):.1f}", f"{1 / column.max():.2f}")
        for each, column in zip(settings, np.transpose(shares), strict=True)
    ]
    print(f"\nEstimate over error, for the logistic map's exponent at {len(shares)} random r")
    print(aligned([("", "median", "least"), *rows]))


PARTS = [
    densities,
    singular_densities,
    bifurcation_diagram,
    orbit_diagram,
    explorer_zoom,
    planes,
    weights,
    iterates,
    sharpness,
    processes,
    certificates,
]

if __name__ == "__main__":
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}, NumPy {np.__version__}")
    by_name = {part.__name__: part for part in PARTS}
    for name in sys.argv[1:] or by_name:
        by_name[name]()
