"""Planes and quick diagrams beside plain loops and pynamicalsys. All is on one core, in seconds of CPU time."""

import io
import math
import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from pathlib import Path

import matplotlib
import numba
import numpy as np
from matplotlib.figure import Figure

import acim
from acim.output import aligned
from acim.plotting.bifurcations import bifurcation_figure

ARNOLD = "x + w - K/(2pi) * sin(2pi x) mod 1"
STEPS = 10_000


def in_turns(contenders, turns):
    """The median CPU time of each, and its last result."""
    times, results = {label: [] for label in contenders}, {}
    for _ in range(turns):
        for label, work in contenders.items():
            start = time.process_time()
            results[label] = work()
            times[label].append(time.process_time() - start)
    return {label: float(np.median(each)) for label, each in times.items()}, results


def arnold_by_acim(side, top=2.0, statistics=("lyapunov",)):
    grid = {"w": np.linspace(0, 1, side), "K": np.linspace(0, top, side)}
    return acim.bifurcation(ARNOLD, grid, statistics, steps=STEPS, workers=1).statistic("lyapunov")


@numba.njit
def arnold_by_loop(side, top):
    """It settles for 1000 steps, where acim takes 1250 more than its 10,000."""
    found = np.empty((side, side))
    for row, w in enumerate(np.linspace(0, 1, side)):
        for column, k in enumerate(np.linspace(0, top, side)):
            x, total = 0.3, 0.0
            for step in range(STEPS):
                angle = 2 * math.pi * x
                if step >= 1000:
                    total += math.log(abs(1 - k * math.cos(angle)))
                x = (x + w - k / (2 * math.pi) * math.sin(angle)) % 1
            found[row, column] = total / (STEPS - 1000)
    return found


def planes():
    arnold_by_acim(2), arnold_by_loop(2, 2.0)
    for top in (2.0, 1.0):
        contenders = {
            "acim": partial(arnold_by_acim, 200, top),
            "acim, with period and rotation": partial(arnold_by_acim, 200, top, ["lyapunov", "period", "rotation"]),
            "plain Numba loop": partial(arnold_by_loop, 200, top),
        }
        seconds, found = in_turns(contenders, 3)
        finite = np.isfinite(found["acim"])
        gaps = {label: np.median(np.abs(each[finite] - found["acim"][finite])) for label, each in found.items()}
        rows = [
            (key, f"{each:.2f} s", f"{gaps[key]:.0e}", f"{each / seconds['acim']:.1f}") for key, each in seconds.items()
        ]
        print(f"\nArnold's plane for K up to {top:g}, 200 by 200, 1e4 steps a point")
        print(aligned([("", "CPU time", "median gap from first row", "time / first row"), *rows]), flush=True)
    rows = []
    for side in (200, 1000):
        run = subprocess.run([sys.executable, __file__, str(side)], capture_output=True, text=True, check=True)
        seconds, megabytes = map(float, run.stdout.split())
        rows.append(
            (f"{side} by {side}", f"{seconds:.2f} s", f"{seconds / side**2 * 1e6:.1f} us", f"{megabytes:.0f} MB")
        )
    print("\nThe plane with all three statistics, each in a new process")
    print(aligned([("", "CPU time", "for each point", "peak of the process"), *rows]), flush=True)


def diagram_by_acim(values):
    diagram = acim.bifurcation("logistic", {"r": values}, method="orbit", workers=1)
    bifurcation_figure(diagram).savefig(io.BytesIO(), format="png", dpi=200)
    return diagram.statistic("lyapunov")


def diagram_by_pynamicalsys(values):
    """At the settings of its manual's page on Lyapunov exponents: 5000 steps from 0.2, of which 1000 settle."""
    from pynamicalsys import DiscreteDynamicalSystem

    system, times = DiscreteDynamicalSystem(model="logistic map"), {"total_time": 5000, "transient_time": 1000}
    _, points = system.bifurcation_diagram(u=0.2, param_index=0, param_range=values, **times)
    exponents = np.array([system.lyapunov(u=0.2, parameters=r, **times) for r in values]).ravel()
    figure = Figure(figsize=(8, 6.2))
    top, bottom = figure.subplots(2, sharex=True)
    top.scatter(np.repeat(values, points.shape[1]), points.ravel(), color="black", s=0.01, edgecolor="none")
    bottom.plot(values, exponents, color="black")
    figure.savefig(io.BytesIO(), format="png", dpi=200)
    return exponents


def orbit_diagram():
    """The truth is that of the exact methods, at every fifth value."""
    warnings.simplefilter("ignore", acim.AcimWarning)
    values, works = (
        np.linspace(2.8, 4, 1000),
        {"acim, by orbits": diagram_by_acim, "pynamicalsys": diagram_by_pynamicalsys},
    )
    for work in works.values():
        work(values[::400].copy())
    seconds, found = in_turns({label: partial(work, values) for label, work in works.items()}, 3)
    exact = acim.bifurcation("logistic", {"r": values[::5]}, tol=1e-6, workers=1)
    truth, chaotic = exact.statistic("lyapunov"), np.array([row.method not in ("cycle", "orbit") for row in exact.rows])
    rows = [("", "CPU time", "median error with a density", "largest error", "time / first row")]
    for label, spent in seconds.items():
        errors = np.abs(found[label][::5] - truth)
        sizes = f"{np.median(errors[chaotic]):.1e}", f"{np.nanmax(errors):.1e}"
        rows.append((label, f"{spent:.2f} s", *sizes, f"{spent / seconds['acim, by orbits']:.1f}"))
    print(
        f"\nThe logistic map's diagram and exponent at 1000 values of r, with the picture\n{aligned(rows)}", flush=True
    )


def explorer_zoom():
    """A zoom is the orbits and the drawing of the whole window. A pick is the exact answer and that drawing."""
    matplotlib.use("agg")  # Here a request to draw is met at once.
    explorer, whole = acim.explore("logistic", {"r": (2.8, 4)}, show=False), (0, 1)
    views = {
        "the whole diagram": {"r": (2.8, 4), "x": whole},
        "the chaotic part": {"r": (3.57, 4), "x": whole},
        "the window of period 3": {"r": (3.84, 3.857), "x": (0.44, 0.56)},
        "the end of the doublings": {"r": (3.5699, 3.57), "x": (0.49, 0.51)},
        "a millionth of r, in chaos": {"r": (3.9, 3.900001), "x": (0.49, 0.51)},
    }
    works = {f"zoom to {label}": partial(explorer.zoom, view) for label, view in views.items()}
    works |= {f"pick r = {r}": partial(explorer.pick, {"r": r}) for r in (3.5, 3.9)}
    rows = [(label, f"{spent:.2f} s") for label, spent in in_turns(works, 5)[0].items()]
    print(f"\nThe explorer of the logistic map\n{aligned([('', 'CPU time'), *rows])}", flush=True)


def peak_megabytes():
    """On Linux, getrusage would give the parent's peak if that is larger."""
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


if __name__ == "__main__":
    arnold_by_acim(2)
    seconds, _ = in_turns({"": partial(arnold_by_acim, int(sys.argv[1]), 2.0, ["lyapunov", "period", "rotation"])}, 1)
    print(seconds[""], peak_megabytes())
