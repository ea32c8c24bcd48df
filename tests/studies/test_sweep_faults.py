"""A sweep loses no work, and says what stopped it."""

import errno
import json
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from matplotlib.figure import Figure

import acim
from acim.studies import dask_cluster
from acim.studies.journal import Journal, open_journal
from acim.studies.sweep_rows import SweepRow

fcntl = pytest.importorskip("fcntl", reason="Windows has neither these locks nor process groups")
STORED = Path(__file__).parents[1] / "stored" / "sweep-v1.jsonl"
STORED_GRID = {"beta": [0.5, 2, 2.5]}
WORDS = ("sweep", "beta", "--vary", "beta=1.5:3:40", "--out", "results")


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@pytest.fixture
def dask(tmp_path):
    """Starts a scheduler or a worker in a process of its own."""
    processes, contact = [], tmp_path / "scheduler.json"

    def start(role, with_acim=True):
        hiding = "" if with_acim else "import sys; sys.modules['acim'] = None; "
        script = f"{hiding}from distributed.cli.dask_{role} import main; main()"
        options = ["--port", "0"] if role == "scheduler" else ["--no-nanny", "--nthreads", "1"]
        options += ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(subprocess.Popen([sys.executable, "-c", script, *options, "--scheduler-file", contact]))
        wait_until(lambda: contact.exists() and contact.read_text().rstrip().endswith("\n}"))
        return processes[-1], json.loads(contact.read_text())["address"]

    yield start
    for process in processes:
        process.kill()
        process.wait()


@pytest.mark.long
def test_a_sweep_waits_for_a_worker_and_outlives_its_scheduler(run, dask, monkeypatch):
    scheduler, address = dask("scheduler")
    record, submit, workers = Journal.record, dask_cluster._Cluster.submit, []

    def submit_and_start_a_worker(*arguments):
        if not workers:
            workers.append(dask("worker"))
        return submit(*arguments)

    def record_and_kill(journal, row):
        record(journal, row)
        scheduler.kill()

    with monkeypatch.context() as patch:
        patch.setattr(dask_cluster, "_CONNECT_SECONDS", 3)
        patch.setattr(dask_cluster._Cluster, "submit", submit_and_start_a_worker)
        patch.setattr(Journal, "record", record_and_kill)
        outcome = run(*WORDS, "--scheduler", address, "--json")
    missing = len(acim.load_sweep("results").not_computed)
    assert (outcome.status, outcome.out) == (3, "")
    assert 0 < missing < 40
    assert "has no workers. Waiting for one" in outcome.err
    assert f"error: {missing} of 40 rows were not computed. The Dask scheduler at {address} went away" in outcome.err
    assert Path("results/sweep.csv").read_text().count("Not computed") == missing
    assert Path("results/sweep.png").exists()


@pytest.mark.long
def test_a_scheduler_or_a_worker_without_acim_is_named(run, dask):
    from distributed import Client

    address = dask("scheduler", with_acim=False)[1]
    outcome = run(*WORDS, "--scheduler", address)
    assert outcome.status == 3
    assert "acim on the scheduler and on every worker" in outcome.err
    worker = dask("worker", with_acim=False)[0]
    with Client(address, set_as_default=False) as client:
        client.wait_for_workers(1, timeout=120)
    outcome = run(*WORDS, "--scheduler", address)
    assert (outcome.status, worker.poll()) == (3, None)
    assert "does not have acim" in outcome.err


def test_not_computed_is_drawn_apart_from_no_density(tmp_path):
    out = tmp_path / "rows.jsonl"
    out.write_bytes(STORED.read_bytes())
    closed = ThreadPoolExecutor(1)
    closed.shutdown()
    with pytest.warns(acim.AcimWarning, match="2 of 4 rows were not computed. The executor takes no more work"):
        result = acim.sweep("beta", {"beta": [0.5, 2, 3, 4]}, out=out, executor=closed)
    for sweep in (result, acim.load_sweep(tmp_path)):
        assert [row.values for row in sweep.not_computed] == [(3,), (4,)]
        assert "1 failed, 2 not computed" in repr(sweep)
        ax = sweep.plot(Figure().subplots())
        assert [text.get_text() for text in ax.get_legend().get_texts()] == ["no density", "not computed"]
        assert [bool(patch.get_hatch()) for patch in ax.patches] == [False, True]


def test_of_two_sweeps_started_at_one_instant_one_is_refused(tmp_path):
    together = threading.Barrier(2, timeout=60)

    def start(path, value):
        together.wait()
        try:
            with open_journal(path, "map", {"statistics": []}, {"b": [0.0, 1.0]}) as journal:
                journal.record(SweepRow((value,), "No density."))
                together.wait()
                return "wrote"
        except acim.InputError as error:
            together.wait()
            return str(error)[:24]

    with ThreadPoolExecutor(2) as pool:
        for path in (tmp_path / f"{attempt}.jsonl" for attempt in range(10)):
            assert sorted(pool.map(start, [path] * 2, [0.0, 1.0])) == ["Another sweep is writing", "wrote"]
            assert acim.load_sweep(path).resumed == 1


@pytest.mark.parametrize("kept", ["part of the header", "the header", "part of a row", "all but the newline"])
def test_a_file_cut_anywhere_resumes(tmp_path, kept):
    data, out = STORED.read_bytes(), tmp_path / "rows.jsonl"
    end, resumed = {
        "part of the header": (20, 0),
        "the header": (data.index(b"\n"), 0),
        "part of a row": (-100, 2),
        "all but the newline": (-1, 3),
    }[kept]
    out.write_bytes(data[:end])
    result = acim.sweep("beta", STORED_GRID, out=out, workers=1)
    assert (result.resumed, acim.load_sweep(out).rows) == (resumed, result.rows)
    assert [json.loads(line).keys() for line in out.read_bytes().splitlines()] == [
        json.loads(line).keys() for line in data.splitlines()
    ]


def test_a_file_system_with_no_locks(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, os.strerror(errno.ENOLCK))

    monkeypatch.setattr(fcntl, "flock", refuse)
    with pytest.warns(acim.AcimWarning, match="cannot lock .*No locks available") as caught:
        result = acim.sweep("beta", {"beta": [2]}, out=tmp_path)
    assert caught[0].filename == __file__
    assert acim.load_sweep(tmp_path).rows == result.rows


@pytest.mark.long
@pytest.mark.parametrize("delay", [0, 0.1])
def test_ctrl_c_while_the_workers_start(tmp_path, delay):
    process = psutil.Popen(
        [sys.executable, "-m", "acim", *WORDS, "--workers", "2"],
        cwd=tmp_path, stderr=subprocess.PIPE, text=True, start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )  # fmt: skip

    def has_a_worker():
        with suppress(psutil.Error):
            return any("LokyProcess" in " ".join(child.cmdline()) for child in process.children())

    wait_until(has_a_worker)
    time.sleep(delay)
    os.killpg(process.pid, signal.SIGINT)
    # The workers hold the pipe too, so it closes only when they have gone.
    (message,) = process.communicate(timeout=120)[1].splitlines()
    assert (process.returncode, message.split(".")[0]) == (130, "Interrupted")


@pytest.mark.long
def test_rows_on_threads_do_not_deadlock():
    script = """
import sys, acim
from concurrent.futures import ThreadPoolExecutor
sys.setswitchinterval(1e-6)
with ThreadPoolExecutor(8) as pool:
    print(len(acim.sweep("b*x mod 1", {"b": range(2, 10)}, [], bins=4, executor=pool).failures))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300).stdout == "0\n"
