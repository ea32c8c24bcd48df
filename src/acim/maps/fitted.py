"""A map that is given as a spline, a polynomial or a measured series, written out with the keys of a map file."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np

from acim.branches.reading.written import end_value, read_end, read_pair, read_parameters
from acim.errors import InputError, collecting_warnings, warn
from acim.formula.evaluation import FLOATS
from acim.formula.expression import exact_fraction
from acim.formula.fitted import as_callable, is_fitted, read_fitted
from acim.formula.printing import number_text, to_text
from acim.formula.splines import End, KnotSpan, Spline
from acim.formula.text.reading import reading
from acim.series.pairs import read_series

if TYPE_CHECKING:
    from acim.series.fitting import SeriesFit


def _text(end: End) -> str:
    return number_text(end)[0] if isinstance(end, Fraction) else str(end)


def branch_tables(segments: list[KnotSpan]) -> list[dict[str, Any]]:
    return [
        {"interval": [_text(each.left), _text(each.right)], "formula": to_text(each.formula())} for each in segments
    ]


def _tables_on(spline: Spline, interval: Any, parameters: Mapping[str, Any], what: str) -> list[dict[str, Any]]:
    ends, names = read_pair(interval, what), read_parameters(parameters)
    with reading(what):
        values = [end_value(read_end(end, names)) for end in ends]
    low, high = (exact_fraction(value) if math.isfinite(value) else value for value in values)
    if not low < high:
        raise InputError(f"{what} is empty: its left end must be below its right end.")
    if not (segments := spline.on(low, high)) or (segments[0].left, segments[-1].right) != (low, high):
        own = ", ".join(f"{float(end):.10g}" for end in spline.ends or ())
        raise InputError(f"{what} reaches outside [{own}], where the spline has no values.")
    tables = branch_tables(segments)
    tables[0]["interval"][0], tables[-1]["interval"][1] = ends
    return tables


def _own_domain(fitted: Any, spline: Spline) -> list[str]:
    """A NumPy class has a domain that nobody chose, too. That one gives way to [0, 1], if the map keeps this."""
    if spline.ends is None:
        return ["0", "1"]
    if tuple(getattr(type(fitted), "domain", ())) == spline.ends:
        values = FLOATS.evaluate(spline.formula(), x=np.linspace(0, 1, 1025))
        if np.abs(values - 0.5).max() <= 0.5 + 1e-12:
            return ["0", "1"]
    return [*map(_text, spline.ends)]


def _as_whole_map(given: Mapping[str, Any]) -> dict[str, Any]:
    with reading("The map"):
        spline = read_fitted(fitted := given["map"])
    written = {**given, "name": given.get("name") or type(as_callable(fitted)).__name__}
    if "domain" not in written and not ("start" in written and spline.is_polynomial):
        written["domain"] = _own_domain(fitted, spline)
    if spline.is_polynomial:
        return written | {"map": to_text(spline.formula())}
    del written["map"]
    return written | {"branch": _tables_on(spline, written["domain"], written.get("parameters", {}), "The domain")}


def _with_series_fitted(given: Mapping[str, Any]) -> dict[str, Any]:
    """The branches stand beside the values, so that a stored map stays the same if a later release fits otherwise."""
    from acim.series.fitting import fit_of  # It needs much of SciPy.

    spline, ends = fit_of(series := read_series(given["series"])).best()
    written = {"domain": ends, **given, "name": given.get("name") or "measured series"}
    tables = _tables_on(read_fitted(spline), written["domain"], written.get("parameters", {}), "The domain")
    return written | {"series": [*map(repr, series.tolist())], "branch": tables}


def _without_series(table: Mapping[str, Any]) -> dict[str, Any]:
    if "series" not in table:
        return dict(table)
    warn("A random map takes a fitted map as exact. Its estimates leave out the error of the series.")
    return {key: value for key, value in with_fits_written_out(table).items() if key != "series"}


def with_fits_written_out(given: Mapping[str, Any]) -> dict[str, Any]:
    if "choice" in given:
        return {**given, "choice": [*map(_without_series, given["choice"])]}
    if "series" in given and "branch" not in given:
        return _with_series_fitted(given)
    if is_fitted(given.get("map")):
        return _as_whole_map(given)
    if "branch" not in given:
        return dict(given)
    tables = []
    for position, table in enumerate(given["branch"], 1):
        if is_fitted(table["formula"]) and "index" not in table:
            what = f"The interval of branch {position}"
            tables += _tables_on(read_fitted(table["formula"]), table["interval"], given.get("parameters", {}), what)
        else:
            tables.append(table)
    return {**given, "branch": tables}


def fit_behind(values: Any) -> "SeriesFit":
    """For the series of a map that was fitted already."""
    from acim.series.fitting import fit_of

    with collecting_warnings():  # They were given then.
        return fit_of(read_series(values))
