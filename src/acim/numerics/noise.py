"""Additive noise as a Markov kernel: (K f)(y) = integral of k(y - x) f(x) dx, folded into the interval.

The density k is uniform or Gaussian. Wrapping and reflecting go by the method of images.
"""

import math
from dataclasses import dataclass

import numpy as np

from acim.arrays import Array, Values
from acim.numerics.variates import DEVIATIONS

KINDS, BOUNDARIES = ("gaussian", "uniform"), ("wrap", "reflect", "absorb")
_WIDE = 30
"""A Gaussian of so many cells is level across one, and its integrals over them would cancel."""


def _below_triangle(t: Values) -> Array:
    t = np.clip(t, -1, 1)
    return np.asarray(1 / 2 + t - t * np.abs(t) / 2)


@dataclass(frozen=True)
class Noise:
    size: float
    kind: str
    boundary: str | None
    """None on the whole line."""
    low: float
    high: float
    boundary_chosen: bool = True
    """False if the user named none."""
    derivative: str | None = None
    """With "shift" or "size", `density` is the Gaussian's derivative in that."""

    @property
    def fate(self) -> str:
        return {"wrap": "wrapped", "reflect": "reflected", "absorb": "absorbed"}.get(self.boundary or "", "")

    @property
    def absorbs(self) -> bool:
        return self.boundary == "absorb"

    @property
    def is_gaussian(self) -> bool:
        return self.kind == "gaussian"

    @property
    def reach(self) -> float:
        return self.size * (DEVIATIONS if self.is_gaussian else 1)

    @property
    def period(self) -> float:
        return (self.high - self.low) * (1 if self.boundary == "wrap" else 2)

    def density(self, shift: Array) -> Array:
        """For shifts within the reach."""
        if self.is_gaussian:
            z = shift / self.size
            bell = np.exp(-(z**2) / 2) / (self.size * math.sqrt(2 * math.pi))
            if self.derivative is not None:
                bell *= (-z if self.derivative == "shift" else z**2 - 1) / self.size
            return np.asarray(bell)
        return np.full(shift.shape, 1 / (2 * self.size))

    def unfolded(self, y: Array) -> Array:
        """One row for each way to fold a point of the line onto these, as far as the noise reaches."""
        if self.absorbs:
            return y[None]
        turns = math.ceil(self.reach / self.period) + 1
        sheets = [y] if self.boundary == "wrap" else [y, 2 * self.low - y]
        return np.array([sheet + turn * self.period for sheet in sheets for turn in range(-turns, turns + 1)])

    def leaving(self, y: Array) -> Array:
        """The chance that it pushes each point out of the interval."""
        from scipy.special import ndtr

        gaps = np.array([self.low - y, y - self.high]) / self.size
        return np.asarray((ndtr(gaps) if self.is_gaussian else np.clip((1 + gaps) / 2, 0, 1)).sum(axis=0))

    def draw(self, generator: np.random.Generator, count: int) -> Array:
        return self.size * (generator.standard_normal(count) if self.is_gaussian else generator.uniform(-1, 1, count))

    def between_cells(self, cells: int) -> Array:
        """The chance to move on by each number of cells, around one period."""
        from scipy.special import ndtr

        size = self.size * cells / (self.high - self.low)
        moves = np.arange(-(most := math.ceil(size * self.reach / self.size) + 1), most + 1)
        if not self.is_gaussian:
            chances = _below_triangle(size - moves) - _below_triangle(-size - moves)
        elif size > _WIDE:
            chances = np.exp(-(moves**2) / (2 * size**2 + 1 / 3))
        else:
            t = np.arange(-most - 1, most + 2) / size
            chances = np.diff(t * ndtr(t) + np.exp(-t * t / 2) / math.sqrt(2 * math.pi), 2)
        around, total = cells * (1 if self.boundary == "wrap" else 2), chances.sum()
        chances = chances * (np.abs(moves) < cells) if self.absorbs else chances
        return np.asarray(np.bincount(moves % around, chances, around) / total)

    def __str__(self) -> str:
        fate = f", {self.fate}" if self.fate else ""
        return f"{'Gaussian' if self.is_gaussian else 'uniform'} noise of size {self.size:.10g}{fate}"
