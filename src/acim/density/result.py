"""The density that a user gets."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from acim import limits
from acim.arrays import Array, pointwise
from acim.density.documents import write_document
from acim.density.stored_functions import function_as_data
from acim.errors import InputError, quoted
from acim.formula.reading import Formula
from acim.maps.functions import read_function
from acim.maps.interval_map import IntervalMap
from acim.numerics.piecewise import Piecewise
from acim.output import PathLike, describe_values, html_table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


FORMAT_VERSION = 1


@dataclass(frozen=True)
class Settings:
    method: str = "auto"
    bins: int | None = None
    tol: float | None = None


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """An invariant density: a polynomial on each piece between `edges`, and 0 outside the domain."""

    map: IntervalMap
    _function: Piecewise
    method: str
    """Either ulam or chebyshev."""
    reason: str
    """Why that method was used."""
    error_estimate: float
    """The estimated L1 distance from the map's true density. It is not a bound; `acim.certify` gives one."""
    residual: float
    """The L1 norm of P f - f for the discrete operator."""
    warnings: tuple[str, ...]
    settings: Settings = field(default_factory=Settings)

    @property
    def edges(self) -> Array:
        return _read_only(self._function.edges)

    @property
    def coefficients(self) -> Array:
        """One row of Chebyshev coefficients for each piece."""
        return _read_only(self._function.coefficients)

    @property
    def values(self) -> Array:
        """The mean on each piece: for Ulam's method, the value on each cell."""
        return (
            self.coefficients[:, 0]
            if self._function.degree == 0
            else self._function.piece_integrals() / self._function.widths
        )

    @property
    def bins(self) -> int | None:
        return len(self.edges) - 1 if self.method == "ulam" else None

    def __call__(self, x: ArrayLike) -> Any:
        low, high = self.map.domain

        def values(points: Array) -> Array:
            inside = np.maximum(self._function(np.clip(points, low, high)), 0)
            return np.where(np.isnan(points), np.nan, np.where((points < low) | (points > high), 0.0, inside))

        return pointwise(values, x)

    def cdf(self, x: ArrayLike) -> Any:
        """The measure of the points up to x."""
        low, high = self.map.domain

        def values(points: Array) -> Array:
            inside = np.clip(self._function.antiderivative(np.clip(points, low, high)), 0, 1)
            return np.where(points <= low, 0.0, np.where(points >= high, 1.0, inside))

        return pointwise(values, x)

    def quantile(self, q: ArrayLike) -> Any:
        """The least x with cdf(x) >= q."""

        def values(levels: Array) -> Array:
            if not np.all((levels >= 0) & (levels <= 1)):
                raise InputError("A quantile's level must lie between 0 and 1.")
            return self._function.where_integral_reaches(levels * self._function.integral())

        return pointwise(values, q)

    def sample(self, size: int, seed: int | np.random.Generator | None = None) -> Array:
        """Independent draws from the density. The same seed gives the same draws."""
        count = limits.whole_number(size, "The number of samples", least=0, most=limits.SAMPLES)
        try:
            generator = np.random.default_rng(seed)
        except (TypeError, ValueError):
            raise InputError(
                f"The seed must be a whole number of at least 0 or a NumPy generator, not {quoted(seed)}."
            ) from None
        return np.asarray(self.quantile(generator.random(count)))

    def l1_distance(self, other: Formula | Density) -> float:
        """The integral of |f - other|, for a formula in x, a Python function or another density."""
        function = read_function(other, self.map.core.domain, self.map.core.parameters, "The function to compare with")
        return (self._function - function.piecewise).absolute_integral()

    def plot(self, ax: Axes | None = None, **style: Any) -> Axes:
        """Draw the density, and return the axes. `style` goes to Matplotlib's `plot`."""
        from acim.plotting.densities import plot_density

        return plot_density(self, ax, **style)

    def save(self, path: PathLike) -> None:
        """Store the density with its map and settings; `acim.load_density` reads it."""
        content = {
            "map": self.map.core.definition(),
            "settings": asdict(self.settings),
            **{key: getattr(self, key) for key in ("method", "reason", "error_estimate", "residual", "warnings")},
            "function": function_as_data(self._function, self.map.core.domain),
        }
        write_document(path, "density", FORMAT_VERSION, content)

    def _resolution(self) -> str:
        pieces = len(self.edges) - 1
        if self.method == "ulam":
            return f"{pieces:,} cells"
        return f"degree {self._function.degree} on {pieces:,} piece{'s' * (pieces != 1)}"

    def _summary(self) -> list[tuple[str, str]]:
        rows = [("map", self.map.name), ("method", f"{self.method}, {self._resolution()} ({self.reason})")]
        if parameters := self.map.parameters:
            rows.insert(1, ("parameters", describe_values(parameters, parameters.values())))
        truncated = self.map.truncated_at is not None
        rows += [("note", "this is the truncated map's density, not that of the uncut map")] * truncated
        rows += [
            (
                "error estimate",
                f"{self.error_estimate:.1e} in L1{', from the truncated map' * truncated} (an estimate, not a bound)",
            )
        ]
        if self.map.core.opaque:
            rows += [("note", "Python functions are known only by samples, and the estimate misses what those miss")]
        return rows + [("warning", message) for message in self.warnings]

    def __repr__(self) -> str:
        how = f"{self.method}, {self._resolution()}, error estimate {self.error_estimate:.1e}"
        return f"<Density of {self.map.name!r}: {how}>"

    def _repr_html_(self) -> str:
        return html_table("Invariant density", self._summary())
