"""What a new process costs."""

import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from measuring import timed

from acim.output import aligned

DENSITY = ("-m", "acim", "density", "igr-2")
ULAM = (*DENSITY, "--method", "ulam")


def processes():
    with TemporaryDirectory() as folder:
        # As after installing: there is bytecode, and no loop is compiled yet.
        places = {"PYTHONPYCACHEPREFIX": folder, "NUMBA_CACHE_DIR": str(Path(folder, "discarded"))}
        environment = os.environ | places | {"PYTHONDONTWRITEBYTECODE": ""}

        def python(*words):
            return timed(subprocess.run, [sys.executable, *words], check=True, capture_output=True, env=environment)

        python(*ULAM)
        environment["NUMBA_CACHE_DIR"] = str(Path(folder, "loops"))
        first = {"acim density igr-2, first run": python(*DENSITY)[0], "then with Ulam, first run": python(*ULAM)[0]}
        commands = {
            "Python with NumPy": ("-c", "import numpy"),
            "acim --help": ("-m", "acim", "--help"),
            "acim density igr-2": DENSITY,
        }
        medians = np.median([[python(*words)[0] for words in commands.values()] for _ in range(15)], axis=0)
        times = dict(zip(commands, medians, strict=True)) | first
        rows = [(label, f"{seconds:.2f} s", f"{seconds / medians[0]:.2f}") for label, seconds in times.items()]
        print(f"\nAs a new process\n{aligned([('', 'time', 'time / first row'), *rows])}")
        if sys.platform == "linux":
            script = "import acim; acim.invariant_density('igr-2', bins=2**20); print(open('/proc/self/status').read())"
            kilobytes = int(python("-c", script)[1].stdout.split(b"VmHWM:")[1].split()[0])
            print(f"Whole process for example 2 on 2^20 cells: {kilobytes / 1024:.0f} MB resident at most")
