"""Computations made of many densities: the paper's examples, convergence tables and sweeps."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Called with the number of steps done and their total."""
