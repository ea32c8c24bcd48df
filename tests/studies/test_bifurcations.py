import csv
import math

import numpy as np
import pytest
from matplotlib import pyplot

import acim


def test_every_value_of_the_logistic_map_gets_an_answer():
    values = np.append(np.linspace(2.8, 4, 41), [1 + math.sqrt(6), 1 + math.sqrt(8), 3.5699456718709449])
    diagram = acim.bifurcation("logistic", {"r": values}, workers=1)
    x, total = np.random.default_rng(0).uniform(0.1, 0.9, (200, 1)), 0
    for step in range(-3000, 3000):
        x = values * x * (1 - x)
        total += np.log(np.abs(values * (1 - 2 * x))).mean(axis=0) / 3000 * (step >= 0)
    assert not diagram.failures
    assert diagram.statistic("lyapunov") == pytest.approx(total, abs=4e-3)
    assert [row.attractors[0]["kind"] for row in diagram.rows[-4:]] == ["density", "cycle", "cycle", "other"]


def test_a_diagram_resumes_and_comes_back_whole(tmp_path):
    out = tmp_path / "rows.jsonl"
    acim.bifurcation("logistic", {"r": [2, 3.6]}, out=out, workers=1)
    diagram = acim.bifurcation("logistic", {"r": [2, 3.2, 3.6]}, out=out, workers=1)
    assert (diagram.resumed, diagram.statistic("lyapunov")[0]) == (2, -math.inf)
    assert acim.load_sweep(out).rows == diagram.rows
    assert [sum(band["masses"]) for band in diagram.rows[2].attractors[0]["bands"]] == pytest.approx([0.5] * 2, 1e-3)
    with pytest.raises(acim.InputError, match="another"):
        acim.sweep("logistic", {"r": [2]}, ["lyapunov"], out=out, workers=1)


def test_the_picture_has_curves_for_cycles_and_shade_for_densities():
    ax = acim.bifurcation("logistic", {"r": [2.8, 2.9, 3.9]}, workers=1).plot()
    shade, curves = ax.collections[-2:]
    assert np.array(curves.get_segments()) == pytest.approx(np.array([[(2.8, 1 - 1 / 2.8), (2.9, 1 - 1 / 2.9)]]))
    assert shade.get_array().filled(0).sum(axis=0) == pytest.approx([0, 0, 1], abs=1e-3)
    assert ax.figure.axes[1].lines[-1].get_ydata()[-1] == pytest.approx(0.496035, abs=1e-4)
    pyplot.close("all")


def test_a_density_that_touches_another_basin_is_kept():
    (row,) = acim.bifurcation("r*x*(1-x)", {"r": [4]}, domain=("-inf", "inf")).rows
    assert [each["basin"] for each in row.attractors] == pytest.approx([0.75, 0.25], abs=0.03)


def test_at_most_two_parameters_are_varied():
    with pytest.raises(acim.InputError, match="varies one parameter"):
        acim.bifurcation("b*x + a + c mod 1", {"a": [0], "b": [2], "c": [0]})


@pytest.mark.long
def test_the_command_on_dask_shows_both_of_a_pair(run, tmp_path):
    from distributed import LocalCluster

    words = ["bifurcation", "a*sin(x)", "--domain", "-4,4", "--vary", "a=1.5,3", "--out", tmp_path, "--json"]
    with LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster:
        rows = run(*words, "--scheduler", cluster.scheduler_address).json["rows"]
    assert [[each["kind"] for each in row["attractors"]] for row in rows] == [["cycle"] * 2, ["density"] * 2]
    with (tmp_path / "bifurcation.csv").open() as stream:
        assert [row["attractors"] for row in csv.DictReader(stream)] == ["2", "2"]
    assert (tmp_path / "bifurcation.png").stat().st_size > 10_000
