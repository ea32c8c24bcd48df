"""The density that a user gets."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from acim import limits
from acim.arrays import Array, Seed, pointwise, random_generator
from acim.branches.domain import Domain, Interval
from acim.density.documents import write_document
from acim.density.folding import folding_rows
from acim.density.stored_functions import function_as_data
from acim.docstrings import verb
from acim.errors import InputError, NoAnswerError
from acim.formula.text.reading import Formula
from acim.maps.functions import read_function
from acim.maps.interval_map import IntervalMap
from acim.numerics.charted import Charted
from acim.numerics.folded import Shown
from acim.numerics.piecewise import Piecewise
from acim.output import PathLike, html_table, summary_of
from acim.quadrature.distances import distance_from
from acim.schemes.settings import Settings, needs_new_format

if TYPE_CHECKING:
    from matplotlib.axes import Axes


FORMAT_VERSION = 6


class Derivative(NamedTuple):
    """Of a density in one parameter, with its estimated L1 error."""

    parameter: str
    function: Piecewise
    error_estimate: float


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


@dataclass(frozen=True, eq=False, repr=False)
class Density:
    """An invariant density: a series on each piece between `edges`, and 0 outside. Call it like a function."""

    map: IntervalMap
    """The map that it belongs to."""
    _function: Shown
    method: str
    """One of ulam, markov, chebyshev and orbit."""
    reason: str
    """Why that method was used."""
    error_estimate: float
    """The estimated L1 distance from the map's true density. It is not a bound; `acim.certify` gives one."""
    residual: float
    """The L1 norm of P f - f for the discrete operator; 0 for a histogram of orbits, which has none."""
    warnings: tuple[str, ...]
    """What was doubtful when it was computed."""
    settings: Settings = field(default_factory=Settings)
    """The method, bins, tol, normalize_on, steps and seed that were asked for."""
    _responses: tuple[Derivative, ...] = ()
    """Those that are stored with it."""
    notes: tuple[str, ...] = ()
    """What it assumes, and no computation can settle. They call for no action."""

    @property
    def core(self) -> DensityCore:
        return DensityCore(self)

    @property
    def _domain(self) -> Domain:
        return self.map.core.domain.sheet

    @property
    def edges(self) -> Array:
        """The ends of the pieces, rising."""
        return _read_only(self._domain.outer(self._function.plain.edges))

    @property
    def coefficients(self) -> Array:
        """One row of Chebyshev coefficients in x for each piece. Beside a spike they can only approximate."""
        self.map.core.require_finite("A series in x")
        return _read_only(self._function.plain.coefficients)

    @property
    def values(self) -> Array:
        """The mean on each piece, which for Ulam's method is the value on each cell."""
        if not isinstance(self._function, Piecewise) or self._domain.infinite:
            return self._function.cell_masses(self._function.plain.edges) / np.diff(self.edges)
        return (
            self.coefficients[:, 0]
            if self._function.degree == 0
            else self._function.piece_integrals() / self._function.widths
        )

    @property
    def bins(self) -> int | None:
        """The number of cells of a grid or a histogram, and None for the Chebyshev method."""
        return None if self.method == "chebyshev" else len(self.edges) - 1

    def __call__(self, x: ArrayLike) -> Any:
        low, high = self.map.domain

        def values(points: Array) -> Array:
            u = self._domain.inner(np.clip(points, low, high))
            inside = np.maximum(self._function(u), 0)
            if self._domain.infinite:
                inside = np.divide(
                    inside, stretch := self._domain.stretch(u), out=np.zeros(len(u)), where=stretch < np.inf
                )
            return np.where(np.isnan(points), np.nan, np.where((points < low) | (points > high), 0.0, inside))

        return pointwise(values, x)

    def cdf(self, x: ArrayLike) -> Any:
        """The measure of the points up to x."""
        low, high = self.map.domain

        def values(points: Array) -> Array:
            total = 1.0 if self.settings.normalize_on is None else self._function.integral()
            inside = np.clip(self.core.masses(np.full(len(points), low), points), 0, total)
            return np.where(
                np.isnan(points), np.nan, np.where(points <= low, 0.0, np.where(points >= high, total, inside))
            )

        return pointwise(values, x)

    def quantile(self, q: ArrayLike) -> Any:
        """The least x with cdf(x) >= q."""

        def values(levels: Array) -> Array:
            if not np.all((levels >= 0) & (levels <= 1)):
                raise InputError("A quantile's level must lie between 0 and 1.")
            if (total := self._function.integral()) == np.inf:
                raise NoAnswerError("The invariant measure is infinite, so it has no quantiles and no samples.")
            return np.asarray(self._domain.outer(self._function.where_integral_reaches(levels * total)))

        return pointwise(values, q)

    @verb
    def sample(self, size: int, seed: Seed = None) -> Array:
        """Independent draws from the density.

        Args:
            size: How many.

        Raises:
            NoAnswerError: The measure is infinite.

        Example:
            >>> round(float(acim.invariant_density("igr-1").sample(100_000, seed=1).mean()), 2)
            0.33
        """
        count = limits.whole_number(size, "The number of samples", least=0, most=limits.SAMPLES)
        return np.asarray(self.quantile(random_generator(seed).random(count)))

    @verb
    def l1_distance(self, other: Formula | Density) -> float:
        """The integral of `|f - other|`.

        Args:
            other: A formula in x, a Python function or another density.

        Example:
            >>> round(acim.invariant_density("igr-1").l1_distance(1), 12)
            0.5
        """
        function = read_function(
            other, self._domain, self.map.core.parameters, "The function to compare with", is_density=True
        )
        return distance_from(self._function, function)

    def plot(self, ax: Axes | None = None, *, orbit: ArrayLike | None = None, **style: Any) -> Axes:
        """Draw the density, with a histogram of the points in `orbit`. `style` goes to Matplotlib's `plot`."""
        from acim.plotting.densities import plot_density

        return plot_density(self, ax, orbit, **style)

    def save(self, path: PathLike) -> None:
        """Store the density with its map and settings; `acim.load_density` reads it."""
        content = {
            "map": self.map.core.definition(),
            "settings": self.settings.as_data(),
            **{key: getattr(self, key) for key in ("method", "reason", "error_estimate", "residual", "warnings")},
            "function": function_as_data(self._function, self._domain),
        }
        if self.notes:
            content["notes"] = self.notes
        if self._responses:
            content["responses"] = {
                name: {"error_estimate": error, "function": function_as_data(function, self._domain)}
                for name, function, error in self._responses
            }
        write_document(path, "density", self._oldest_version(), content)

    def _oldest_version(self) -> int:
        """Of the formats that hold it. The most releases can open that one."""
        if self.map.core.has_laws or "series" in self.map.core.written:
            return 6
        if needs_new_format(self.settings.as_data()) or (self.map.core.is_open and self.map.core.kind != "open"):
            return 5
        if self._responses:
            return 4
        if self.map.core.needs_version_3:
            return 3
        return 2 if isinstance(self._function, Charted) or self.settings.normalize_on is not None else 1

    def _summary(self) -> list[tuple[str, str]]:
        rows = summary_of(self.map) + folding_rows(self.map.core, self._function)
        rows += [("method", f"{self.method}, {self.core.resolution()} ({self.reason})")]
        truncated = self.map.truncated_at is not None
        norm = "in L1" if self._function.integral() < np.inf else "in L1, and relative near a neutral point"
        rows += [("note", "this is the truncated map's density, not that of the uncut map")] * truncated
        rows += [
            (
                "error estimate",
                f"{self.error_estimate:.1e} {norm}{', from the truncated map' * truncated} (an estimate, not a bound)",
            )
        ]
        if (interval := self.settings.normalize_on) is not None:
            whole = "infinity" if (total := self._function.integral()) == np.inf else f"{total:.12g}"
            rows += [
                (
                    "mass",
                    f"1 on [{interval[0]:.10g}, {interval[1]:.10g}], and {whole} in all",
                )
            ]
        if self._responses:
            rows += [("stored responses", ", ".join(each.parameter for each in self._responses))]
        if self.map.core.opaque:
            rows += [("note", "Python functions are known only by samples, and the estimate misses what those miss")]
        rows += [("note", message) for message in self.notes]
        return rows + [("warning", message) for message in self.warnings]

    def __repr__(self) -> str:
        how = f"{self.method}, {self.core.resolution()}, error estimate {self.error_estimate:.1e}"
        how += f"; the Python code was {origin.partition(',')[0]}" if (origin := self.map.core.origin) else ""
        return f"<Density of {self.map.name!r}: {how}>"

    def _repr_html_(self) -> str:
        return html_table(self.core.title, self._summary())


@dataclass(frozen=True)
class DensityCore:
    """The inside of a density, which the packages share."""

    density: Density

    @property
    def function(self) -> Shown:
        """Of u, which is x on a finite domain."""
        return self.density._function

    @property
    def responses(self) -> tuple[Derivative, ...]:
        return self.density._responses

    def with_responses(self, *responses: Derivative) -> Density:
        return replace(self.density, _responses=responses)

    def masses(self, left: Array, right: Array) -> Array:
        tau = self.density.map
        return self.function.mass_between(*tau.core.domain.inner(np.clip([left, right], *tau.domain)))

    def window(self) -> Interval:
        """The domain, or the part of an infinite one that is worth showing."""
        (low, high), domain = self.density.map.domain, self.density.map.core.domain.sheet
        if not domain.infinite:
            return low, high
        if self.density.settings.normalize_on is not None and self.function.integral() == np.inf:
            return domain.window
        first, start, stop, last = self.density.quantile([1e-9, 0.05, 0.95, 1 - 1e-9])
        reach = (stop - start) / 2
        start, stop = max(first - reach / 10, start - reach), min(last + reach / 10, stop + reach)
        start, stop = (round(float(end), 1 - math.floor(math.log10(reach))) for end in (start, stop))
        return low if low > start - reach else start, high if high < stop + reach else stop

    @property
    def title(self) -> str:
        kind = self.density.map.core.kind
        which = "Invariant" if kind is None else "Conditional" if self.density.map.core.is_open else "Stationary"
        return f"{which} density" if not self.density.map.core.phases else f"Mean {which.lower()} density"

    def resolution(self) -> str:
        pieces = len(self.function.coefficients)
        if self.density.method != "chebyshev":
            return f"{pieces:,} cells"
        return f"degree {self.function.degree} on {pieces:,} piece{'s' * (pieces != 1)}"
