import json
from collections import Counter
from dataclasses import dataclass

import matplotlib
import pytest
from threadpoolctl import threadpool_limits

from acim.cli import main

matplotlib.use("Agg")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Mark as long the cases that come after a test's `quick_cases`."""
    seen = Counter()
    for item in items:
        if (quick := item.get_closest_marker("quick_cases")) and not item.get_closest_marker("long"):
            seen[item.function] += 1
            if seen[item.function] > quick.args[0]:
                item.add_marker(pytest.mark.long)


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
