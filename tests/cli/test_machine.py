"""Full disks, quotas and other faults of the machine are named, and cost no answer that can be saved."""

import errno
import os
import runpy
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numba
import pytest
from loky.backend import context

import acim
from acim.numerics import loop_cache
from acim.numerics.compiled import available_cores

resource = pytest.importorskip("resource", reason="Windows has no limits of this kind")
needs_linux = pytest.mark.skipif(sys.platform != "linux", reason="uses /dev/full or cgroups")


@contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_under_a_sweep_keeps_the_finished_rows(tmp_path):
    grid = {"beta": [2.1, 2.2, 2.3]}
    whole = acim.sweep("beta", grid, workers=1)
    with pytest.raises(acim.InputError, match=r"File too large.*rows are kept"), files_limited_to(8000):
        acim.sweep("beta", grid, workers=1, out=tmp_path)
    resumed = acim.sweep("beta", grid, workers=1, out=tmp_path)
    assert (resumed.resumed, resumed.rows) == (1, whole.rows)


@needs_linux
def test_a_full_disk_under_standard_output():
    with Path("/dev/full").open("w") as full:
        done = subprocess.run([sys.executable, "-m", "acim", "--help"], stdout=full, stderr=subprocess.PIPE, text=True)
    assert (done.returncode, done.stderr) == (2, "error: Cannot write standard output: No space left on device.\n")


@needs_linux
def test_a_warning_that_cannot_be_written_does_not_cost_the_answer(run, monkeypatch):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", full)
        outcome = run("density", "lsv", "--bins", 100, "--json")
    assert outcome.status == 0
    assert "neutral" in outcome.json["warnings"][0]


def test_another_fault_of_the_system_is_not_called_a_bug(run, monkeypatch):
    def refuse(*_):
        raise OSError(errno.EMFILE, os.strerror(errno.EMFILE))

    monkeypatch.delenv("ACIM_TRACEBACK")
    monkeypatch.setattr("acim.cli.options.open_map", refuse)
    outcome = run("density", "gauss")
    assert outcome.status == 3
    assert "Too many open files" in outcome.err
    assert "bug" not in outcome.err


@pytest.fixture
def new_loop(tmp_path, monkeypatch):
    """Defines one small loop afresh, as a new process would, with its cache in tmp_path."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(loop_cache, "_reported", set())
    source = tmp_path / "loop.py"
    source.write_text("from acim.numerics.compiled import compiled\n@compiled\ndef double(x):\n    return 2 * x\n")
    return lambda: runpy.run_path(str(source), run_name=__name__)["double"]


def test_a_full_cache_folder_does_not_cost_the_answer(new_loop, caplog):
    double = new_loop()
    with files_limited_to(100):
        answers = double(2), double(0.25)
    assert answers == (4, 0.5)
    (message,) = caplog.messages
    assert "File too large" in message
    assert "NUMBA_CACHE_DIR" in message


def test_no_cache_folder_does_not_cost_the_answer(new_loop, caplog, monkeypatch):
    def refuse(_):
        raise PermissionError

    monkeypatch.setattr("numba.core.caching._CacheLocator.ensure_cache_path", refuse)
    assert new_loop()(2) == 4
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_a_damaged_cache_is_written_again(new_loop, tmp_path):
    assert new_loop()(2) == 4
    (saved,) = tmp_path.rglob("*.nbc")
    saved.write_bytes(saved.read_bytes()[:40])
    assert new_loop()(2) == 4
    double = new_loop()
    assert (double(2), double.stats.cache_hits.total()) == (4, 1)


@pytest.mark.parametrize(
    "name", ["CompileResultCacheImpl", "CompileResultCacheImpl.rebuild", "NullCache.load_overload"]
)
def test_a_name_that_numba_drops_is_reported(new_loop, caplog, monkeypatch, name):
    assert new_loop()(2) == 4
    with monkeypatch.context() as patch:
        patch.setattr(f"numba.core.caching.{name}", None)
        double = new_loop()
        if name.startswith("NullCache"):  # Numba's own dispatcher needs it.
            patch.undo()
        assert double(2) == 4
    assert f"does not fit Numba {numba.__version__}" in caplog.text


@needs_linux
@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "250000 100000"}, 3),
        ({"cpu.max": "max 100000"}, 64),
        ({"cpu/cpu.cfs_quota_us": "50000", "cpu/cpu.cfs_period_us": "100000"}, 1),
    ],
)
def test_the_number_of_cores_honours_a_quota(tmp_path, monkeypatch, files, cores):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)

    def moved(path):
        return Path(str(path).replace("/sys/fs/cgroup", str(tmp_path)))

    with monkeypatch.context() as patch:
        patch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
        patch.setattr(os, "cpu_count", lambda: 64)
        patch.setattr(os, "sched_getaffinity", lambda _: set(range(64)))
        # From Python 3.14 on, Path.exists calls this function.
        patch.setattr(os.path, "exists", lambda path: os.access(moved(path), os.F_OK))
        patch.setattr(context, "open", lambda path: moved(path).open(), raising=False)
        assert available_cores() == cores


def test_blas_is_found_so_that_its_threads_can_be_limited():
    from threadpoolctl import threadpool_info

    assert sys.platform == "darwin" or "blas" in {library["user_api"] for library in threadpool_info()}
