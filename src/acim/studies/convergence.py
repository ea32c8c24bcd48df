"""How the error of a method on cells falls with the number n of branches and the number k of cells."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass, fields
from itertools import product
from typing import TYPE_CHECKING

from acim import limits
from acim.density.result import Density
from acim.density.solving import invariant_density
from acim.docstrings import verb
from acim.errors import InputError, NoAnswerError, quoted
from acim.formula.text.reading import Formula
from acim.maps.files import MapSource, Parameters, as_map
from acim.maps.functions import read_exact_density
from acim.maps.interval_map import IntervalMap
from acim.numerics.folded import Shown
from acim.output import PathLike, aligned, html_table, write_csv, write_text
from acim.quadrature.distances import distance_between
from acim.schemes.choosing import GRIDS
from acim.schemes.settings import cell_count
from acim.studies import Progress

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALL = "all"
_HEADER = ("n", "k", "L1 error", "order in k", "order in n", "limited by")


@dataclass(frozen=True)
class ConvergenceRow:
    n: int | str
    k: int
    error: float
    order_in_k: float | None
    """The p in error ~ k^-p, from the previous k with this n."""
    order_in_n: float | None
    limited_by: str
    """Either n, k, rounding, or the reference, where its own error hides the true one."""
    method: str = "ulam"

    def cells(self) -> list[str]:
        orders = ["" if order is None else f"{round(order, 2) + 0:.2f}" for order in (self.order_in_k, self.order_in_n)]
        return [str(self.n), str(self.k), f"{self.error:.6e}", *orders, self.limited_by]


@dataclass(frozen=True, repr=False)
class Convergence:
    name: str
    reference: str
    rows: tuple[ConvergenceRow, ...]

    @property
    def methods(self) -> list[str]:
        return list(dict.fromkeys(row.method for row in self.rows))

    @property
    def _names_methods(self) -> bool:
        """A table of Ulam's method alone has no column for that."""
        return self.methods != ["ulam"]

    def _table(self) -> tuple[list[str], list[list[str]]]:
        rows = [[*row.cells(), row.method] for row in self.rows]
        count = len(_HEADER) + self._names_methods
        return [*_HEADER, "method"][:count], [row[:count] for row in rows]

    def __repr__(self) -> str:
        (header, rows), titles = self._table(), " and ".join(GRIDS[each].title for each in self.methods)
        return f"{self.name}\nErrors of {titles} against {self.reference}.\n\n{aligned([header, *rows])}"

    def _repr_html_(self) -> str:
        header, rows = self._table()
        return html_table(f"{self.name}: errors against {self.reference}", rows, header)

    def to_csv(self, path: PathLike) -> None:
        names = [field.name for field in fields(ConvergenceRow)][: len(_HEADER) + self._names_methods]
        write_csv(path, names, (astuple(row)[: len(names)] for row in self.rows))

    def to_latex(self, path: PathLike | None = None) -> str:
        """The table as a LaTeX tabular that needs no package, written to `path` if one is given."""
        lines = [
            r"\begin{tabular}{rrrrrll}" if self._names_methods else r"\begin{tabular}{rrrrrl}",
            r"\hline",
            r"$n$ & $k$ & $\|f - f_{n,k}\|_1$ & order in $k$ & order in $n$ & limited by"
            + (r" & method \\" if self._names_methods else r" \\"),
            r"\hline",
        ]
        for n, k, error, in_k, in_n, limit, *method in self._table()[1]:
            mantissa, exponent = error.split("e")
            cells = [
                n,
                k,
                rf"${mantissa} \times 10^{{{int(exponent)}}}$",
                *(order and f"${order}$" for order in (in_k, in_n)),
            ]
            lines.append(" & ".join([*cells, f"${limit}$" if len(limit) == 1 else limit, *method]) + r" \\")
        text = "\n".join([*lines, r"\hline", r"\end{tabular}", ""])
        if path is not None:
            write_text(path, text)
        return text

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the errors on log-log axes, and return the axes."""
        from acim.plotting.studies import plot_convergence

        return plot_convergence(self, ax)


def _listed(values: object, name: str) -> list[object]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    if not listed:
        raise InputError(f"The list of {name} is empty.")
    return listed


def _grid_method(given: object) -> str:
    if (name := str(given).strip().lower()) not in GRIDS:
        raise InputError(f"A convergence table is for the methods {' and '.join(GRIDS)}, not {quoted(given)}.")
    return name


def _best_density(tau: IntervalMap, most_cells: int) -> Density:
    try:
        return invariant_density(tau, "chebyshev")
    except NoAnswerError:
        # An odd number, so that it shares no errors with the grids that people choose.
        return invariant_density(
            tau, "ulam", min(max(32 * most_cells, 2**17), max(4 * most_cells, 2**21), limits.CELLS - 2) + 1
        )


def _reference(tau: IntervalMap, exact: Formula | None, most_cells: int) -> tuple[Shown, float, str]:
    if exact is None:
        best = _best_density(tau, most_cells)
        return (
            best.core.function,
            best.error_estimate,
            f"the {best.method} density with {best.core.resolution()} (error estimate {best.error_estimate:.1e})",
        )
    function = read_exact_density(exact, tau.core.domain.sheet, tau.core.parameters)
    return function.piecewise, function.error, "the exact density given"


def _order(before: tuple[float, float] | None, size: float, error: float, floor: float) -> float | None:
    if before is None or min(error, before[1]) <= floor:
        return None
    return math.log(before[1] / error) / math.log(size / before[0])


@verb
def converge(
    tau: MapSource,
    n: Iterable[int | str] | int | str = ALL,
    bins: Iterable[int] | int = (100, 1000, 10_000),
    *,
    parameters: Parameters = None,
    exact: Formula | None = None,
    progress: Progress | None = None,
    method: Iterable[str] | str = "ulam",
) -> Convergence:
    """The L1 error of a method on cells, as the number of branches that are kept and the number of cells grow.

    Args:
        n: The numbers of branches to keep of each family; "all" keeps every one.
        bins: The numbers of cells.
        method: "ulam", "markov", or a list of both.
        exact: The true density as a formula. Without it, errors are measured from the best that can be computed.

    Returns:
        A table, with `rows`, `reference`, `to_csv(path)`, `to_latex(path=None)` and `plot(ax=None)`.

    Raises:
        NoAnswerError: The map has no density, or several.

    Example:
        >>> table = acim.converge("igr-1", bins=[100, 1000], exact="2(1-x)")
        >>> round(table.rows[-1].order_in_k, 1)
        1.0
    """
    tau = as_map(tau, parameters)
    sizes = sorted({cell_count(k) for k in _listed(bins, "bins")})
    cuts, methods = _listed(n, "n"), list(dict.fromkeys(map(_grid_method, _listed(method, "methods"))))
    kept = [cut for cut in cuts if not (isinstance(cut, str) and cut.strip().lower() == ALL)]
    counts = sorted({limits.whole_number(cut, 'n, unless it is "all",', most=limits.FAMILY_BRANCHES) for cut in kept})
    maps: dict[int | str, IntervalMap] = {count: tau.truncate(count) for count in counts}
    if len(kept) < len(cuts):
        maps[ALL] = tau
    reference, floor, description = _reference(tau, exact, sizes[-1])
    rows: list[ConvergenceRow] = []
    at_last_n: dict[tuple[str, int], tuple[float, float]] = {}
    from_cuts = {
        cut: 0.0 if cut == ALL else distance_between(_best_density(cut_map, sizes[0]).core.function, reference)
        for cut, cut_map in maps.items()
    }
    for name, (cut, cut_map) in product(methods, maps.items()):
        at_last_k = None
        for k in sizes:
            density = invariant_density(cut_map, name, k)
            error = distance_between(density.core.function, reference)
            noise = floor + 1e-15 * k
            limit = "n" if from_cuts[cut] > density.error_estimate else "k"
            if error <= 2 * noise:
                limit = "reference" if floor > 1e-12 else "rounding"
            order_in_n = _order(at_last_n.get((name, k)), cut, error, noise) if isinstance(cut, int) else None
            rows.append(ConvergenceRow(cut, k, error, _order(at_last_k, k, error, noise), order_in_n, limit, name))
            at_last_k = (k, error)
            if isinstance(cut, int):
                at_last_n[name, k] = (cut, error)
            if progress:
                progress(len(rows), len(methods) * len(maps) * len(sizes))
    return Convergence(tau.name, description, tuple(rows))
