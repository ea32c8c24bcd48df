"""Contenders timed in turns, and their table."""

import time
import tracemalloc
from dataclasses import dataclass

import numpy as np

from acim.output import aligned

HEADER = ("", "time", "peak memory", "true error", "time / first row")


@dataclass
class Measured:
    label: str
    seconds: float
    megabytes: float
    error: float


def measure(contenders, error_of):
    """Each is warmed up, then timed in turns with the others; the median counts."""
    peaks, errors, times = {}, {}, {label: [] for label in contenders}
    for label, work in contenders.items():
        work()
        tracemalloc.start()
        result = work()
        peaks[label] = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        errors[label] = error_of(result)
    started = time.perf_counter()
    for turn in range(41):
        for label, work in contenders.items():
            start = time.perf_counter()
            work()
            times[label].append(time.perf_counter() - start)
        if turn >= 4 and time.perf_counter() - started > 5:
            break
    return [Measured(label, float(np.median(times[label])), peaks[label], errors[label]) for label in contenders]


def report(title, rows):
    cells = [
        (
            row.label,
            f"{row.seconds * 1e3:.1f} ms",
            f"{row.megabytes:.1f} MB",
            f"{row.error:.1e}",
            f"{row.seconds / rows[0].seconds:.2f}",
        )
        for row in rows
    ]
    print(f"\n{title}\n{aligned([HEADER, *cells])}", flush=True)


def timed(work, *arguments, **settings):
    """The seconds of one run, and its result."""
    start = time.perf_counter()
    result = work(*arguments, **settings)
    return time.perf_counter() - start, result
