import os
import pickle
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from known import loaded

import acim

KILL = getattr(signal, "SIGKILL", signal.SIGTERM)

BETAS = np.linspace(2, 3, 5)


def test_a_convergence_table_says_what_limits_it(tmp_path):
    table = acim.converge(loaded("igr-1"), [5, 10, "all"], [100, 1000], exact="2(1-x)")
    assert [row.limited_by for row in table.rows] == ["n"] * 4 + ["k"] * 2
    assert table.rows[0].error == pytest.approx(0.219576836361, abs=1e-11)
    assert table.rows[3].order_in_n == pytest.approx(np.log2(0.219524815697 / 0.133496865353))
    assert table.rows[5].order_in_k == pytest.approx(1, abs=0.01)
    against_best = acim.converge(loaded("igr-1"), [5, 10, "all"], [100, 1000])
    assert [row.error for row in against_best.rows] == pytest.approx([row.error for row in table.rows], abs=1e-13)
    assert r"5 & 100 & $2.195768 \times 10^{-1}$" in table.to_latex()
    table.to_csv(tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines()[-1].startswith("all,1000,0.00052196")


def test_a_sweep_on_local_processes_keeps_going_past_a_failure():
    result = acim.sweep("beta", {"beta": [0.5, *BETAS]}, ["lyapunov", "mean:x^2"], workers=2)
    assert result.statistic("lyapunov")[1:] == pytest.approx(np.log(BETAS), abs=1e-13)
    assert result.statistic("mean:x^2")[1] == pytest.approx(1 / 3)
    assert result.densities[1:].mean(axis=1) == pytest.approx(1)
    assert [row.values for row in result.failures] == [(0.5,)]
    assert "attracting" in result.failures[0].failure
    assert pickle.loads(pickle.dumps(result)) == result


def test_two_parameters_on_any_executor():
    with ThreadPoolExecutor(3) as pool:
        result = acim.sweep("b*x + a mod 1", {"b": BETAS, "a": [0, 0.3]}, executor=pool)
    np.testing.assert_allclose(result.statistic("lyapunov"), np.log(BETAS)[:, None] + [0, 0], atol=1e-13)


def test_a_sweep_resumes_and_refuses_another_maps_results(tmp_path):
    out = tmp_path / "rows.jsonl"
    first = acim.sweep("beta", {"beta": BETAS[:3]}, out=out, workers=1)
    out.write_bytes(out.read_bytes()[:-40])
    second = acim.sweep("beta", {"beta": BETAS}, out=out, workers=1)
    assert (second.resumed, second.rows[:3]) == (2, first.rows)
    assert acim.load_sweep(out).rows == second.rows
    stored = out.read_bytes()
    with pytest.raises(acim.InputError, match="another map's results"):
        acim.sweep("beta*x + 0.1 mod 1", {"beta": BETAS}, out=out)
    with pytest.raises(acim.InputError, match="differs in its settings"):
        acim.sweep("beta", {"beta": BETAS}, out=out, bins=10)
    assert out.read_bytes() == stored


@pytest.mark.parametrize(
    ("source", "vary", "statistic"),
    [
        ("beta", "bta", "lyapunov"),
        ("b*x mod 1)", "b", "lyapunov"),
        ("beta", "beta", "mean:z"),
        ("beta", "beta", "median"),
    ],
)
def test_a_slip_fails_before_the_sweep_starts(tmp_path, source, vary, statistic):
    with pytest.raises(acim.InputError):
        acim.sweep(source, {vary: BETAS}, [statistic], out=tmp_path / "rows.jsonl")
    assert not list(tmp_path.iterdir())


@pytest.mark.long
@pytest.mark.skipif(sys.platform == "win32", reason="signals a process group")
@pytest.mark.parametrize("stop", [signal.SIGINT, KILL])
def test_the_same_command_resumes_after_ctrl_c_or_a_kill(run, tmp_path, stop):
    words = ["sweep", "beta", "--vary", "beta=1.5:3:40", "--out", tmp_path, "--workers", "2", "--json"]
    process = subprocess.Popen(
        [sys.executable, "-m", "acim", *map(str, words)],
        stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip
    journal = tmp_path / "rows.jsonl"
    while process.poll() is None and not (journal.exists() and journal.read_bytes().count(b"\n") > 3):
        time.sleep(0.01)
    os.killpg(process.pid, stop)
    errors = process.communicate(timeout=120)[1]
    assert stop == KILL or (process.returncode == 130 and "resumes" in errors and "Traceback" not in errors)
    result = run(*words, "--workers", "1").json
    assert 3 <= result["resumed"] < 40
    assert [row["statistics"]["lyapunov"]["value"] for row in result["rows"]] == pytest.approx(
        np.log(np.linspace(1.5, 3, 40))
    )
    assert len(journal.read_text().splitlines()) == 41


def test_a_local_worker_is_killed():
    import psutil

    before = set(psutil.Process().children())
    killed = []

    def kill_one(done, total):
        if done == 2:
            killed.append(
                next(
                    child
                    for child in set(psutil.Process().children()) - before
                    if "LokyProcess" in " ".join(child.cmdline())
                )
            )
            killed[0].kill()

    betas = np.linspace(2, 3, 12)
    result = acim.sweep("beta", {"beta": betas}, workers=2, progress=kill_one)
    assert killed
    assert result.statistic("lyapunov") == pytest.approx(np.log(betas))


@pytest.mark.long
@pytest.mark.filterwarnings("ignore")
def test_a_dask_cluster_with_one_worker_killed(run, tmp_path):
    from distributed import LocalCluster

    journal = tmp_path / "rows.jsonl"
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster,
        ThreadPoolExecutor(1) as side,
    ):

        def kill_one():
            deadline = time.monotonic() + 300
            while time.monotonic() < deadline and not (journal.exists() and journal.read_bytes().count(b"\n") > 3):
                time.sleep(0.01)
            os.kill(cluster.workers[0].pid, KILL)
            return journal.read_bytes().count(b"\n") - 1

        rows_at_kill = side.submit(kill_one)
        result = run(
            "sweep",
            "beta",
            "--vary",
            "beta=1.5:3:40",
            "--out",
            tmp_path,
            "--scheduler",
            cluster.scheduler_address,
            "--json",
        ).json
        assert rows_at_kill.result() < 40
    assert [row["statistics"]["lyapunov"]["value"] for row in result["rows"]] == pytest.approx(
        np.log(np.linspace(1.5, 3, 40))
    )
