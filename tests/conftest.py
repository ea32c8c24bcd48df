import json
from dataclasses import dataclass

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

from acim.cli import main

matplotlib.use("Agg")


@pytest.fixture(autouse=True, scope="session")
def _one_blas_thread():
    """The tests run side by side already."""
    import scipy.linalg  # noqa: F401 (loads the library that is to be limited)

    with threadpool_limits(1):
        yield


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ACIM_TRACEBACK", "1")

    def call(*words):
        with pytest.raises(SystemExit) as stop:
            main([str(word) for word in words])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return call
