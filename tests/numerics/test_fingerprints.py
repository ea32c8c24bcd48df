"""A saved loop never outlives the code that it came from, and outlives every other edit."""

import importlib
import os
import subprocess
import sys

import numba
import pytest

HELPERS = """
from typing import NamedTuple
import numpy as np
from acim.numerics.compiled import called, inlined, pasted
SCALE, SHIFT, TABLE, UNUSED = 2, 10, np.array([100, 200]), 7
class Pair(NamedTuple):
    first: int
    second: int
@called
def outer(x):
    return inner(x) + TABLE[1]
@inlined
def inner(x, extra=0):
    return SCALE * x + extra
@pasted
def halved(x):
    return x // 2
def in_python():
    return 1
"""
LOOP = """
import loop_helpers
from loop_helpers import halved, outer
from acim.numerics.compiled import compiled
@compiled
def loop(pair):
    return outer(pair.first) + halved(pair.second) + loop_helpers.SHIFT
"""
ALL_LOOPS = """
import importlib, pkgutil, acim
from acim.numerics.fingerprints import fingerprint
for each in pkgutil.walk_packages(acim.__path__, "acim."):
    if each.name.split(".")[1] in ("numerics", "branches", "inverses", "ulam", "chebyshev"):
        for name, value in vars(importlib.import_module(each.name)).items():
            if hasattr(value, "py_func"):
                print(name, fingerprint(value))
"""


@pytest.fixture
def run_with(tmp_path, monkeypatch):
    """Imports the loop afresh beside these helpers, and gives its value and whether it was read from disk."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "loop_user.py").write_text(LOOP)

    def run(helpers):
        (tmp_path / "loop_helpers.py").write_text(helpers)
        monkeypatch.syspath_prepend(tmp_path)
        user = importlib.import_module("loop_user")
        try:
            return user.loop(user.loop_helpers.Pair(first=3, second=8)), bool(user.loop.stats.cache_hits)
        finally:
            del sys.modules["loop_user"], sys.modules["loop_helpers"]

    return run


# Unchanged, the value is 2*3 + 200 + 8/2 + 10.
@pytest.mark.quick_cases(4)
@pytest.mark.parametrize(
    ("old", "new", "value"),
    [
        ("SCALE * x", "SCALE + x", 219),
        ("x // 2", "x // 4", 218),
        ("= 2, 10", "= 3, 10", 223),
        ("= 2, 10", "= 2, 11", 221),
        ("200]", "300]", 320),
        ("extra=0", "extra=5", 225),
        ("@called", "@inlined", 220),
        ("first: int\n    second", "second: int\n    first", 220),
    ],
)
def test_an_edit_in_another_file_compiles_the_loop_again(run_with, tmp_path, old, new, value):
    assert run_with(HELPERS) == (220, False)
    assert run_with(HELPERS.replace(old, new)) == (value, False)
    assert len([*tmp_path.rglob("*.nbc")]) == 1 + ("first" in old)  # Other arguments have a file of their own.


def test_an_edit_that_the_loop_does_not_use_keeps_it(run_with):
    edited = "# Two more lines.\n\n" + HELPERS.replace("return 1", "return 2").replace(", 7", ", 8")
    assert (run_with(HELPERS), run_with(edited)) == ((220, False), (220, True))


@pytest.mark.long
def test_the_fingerprints_of_all_loops_are_the_same_in_every_process():
    first, second = (
        subprocess.check_output([sys.executable, "-c", ALL_LOOPS], env=os.environ | {"PYTHONHASHSEED": seed}, text=True)
        for seed in "12"
    )
    assert first == second
    assert len(set(first.split()[1::2])) > 20
