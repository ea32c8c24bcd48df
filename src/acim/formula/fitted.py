"""SciPy's splines and NumPy's polynomials as exact piecewise polynomials.

A float stands for the decimal that it prints as, as it does in a parameter.
"""

import math
import numbers
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from fractions import Fraction
from itertools import pairwise
from typing import Any

import numpy as np

from acim import limits
from acim.errors import InputError, LimitError
from acim.formula.expression import exact_fraction
from acim.formula.splines import KnotSpan, Spline, T, as_rational

_RECURRENCES: dict[str, Callable[[int, Any, Any], Any]] = {
    # The basis polynomial of degree n + 1, from those of degree n and n - 1.
    "Polynomial": lambda n, last, before: T * last,
    "Chebyshev": lambda n, last, before: (2 if n else 1) * T * last - before,
    "Legendre": lambda n, last, before: ((2 * n + 1) * T * last - n * before) / (n + 1),
    "Laguerre": lambda n, last, before: ((2 * n + 1 - T) * last - n * before) / (n + 1),
    "Hermite": lambda n, last, before: 2 * T * last - 2 * n * before,
    "HermiteE": lambda n, last, before: T * last - n * before,
}
_SPLINES = ("PPoly", "BPoly", "BSpline", "UnivariateSpline", "interp1d")
_HIGHEST_DEGREE = 200


def _kind(value: object) -> str | None:
    """A subclass of the user's that computes its own values is a function like any other."""
    if isinstance(value, np.poly1d):
        return "poly1d"
    for module, names in (("numpy.polynomial", _RECURRENCES), ("scipy.interpolate", _SPLINES)):
        if (loaded := sys.modules.get(module)) and callable(value):  # Whoever has one has imported its module.
            kind = next((name for name in names if isinstance(value, getattr(loaded, name, ()))), None)
            if kind and type(value).__call__.__module__.startswith(module):
                return kind
    if isinstance(value, tuple | list) and len(value) == 3 and isinstance(value[2], numbers.Integral):
        return "tck" if isinstance(value[0], np.ndarray) and value[0].ndim == 1 else None
    return None


def is_fitted(value: object) -> bool:
    return _kind(value) is not None


def _checked(coefficients: Any, axes: int) -> Any:
    array = np.asarray(coefficients)
    if array.size != math.prod(array.shape[:axes]):
        raise InputError("The spline has several values at each point. Give one of its components.")
    if array.dtype.kind == "c" or not np.isfinite(array.astype(float)).all():
        raise InputError("The spline or polynomial has a coefficient that is complex, infinite or NaN.")
    return array.reshape(array.shape[:axes])


def _check_size(pieces: int, degree: int) -> None:
    if pieces > limits.SEPARATE_BRANCHES:
        raise LimitError(f"The spline has {pieces:,} pieces, past the limit of {limits.SEPARATE_BRANCHES:,}.")
    if degree > _HIGHEST_DEGREE:
        raise LimitError(f"The polynomial has the degree {degree:,}, past the limit of {_HIGHEST_DEGREE}.")


def _in_basis(kind: str, coefficients: Any) -> Any:
    _check_size(1, len(coefficients) - 1)
    total, last, before = 0 * T, T**0, 0 * T
    for n, each in enumerate(_checked(coefficients, 1).tolist()):
        total, last, before = total + as_rational(each) * last, _RECURRENCES[kind](n, last, before), last
    return total


def _of_series(kind: str, series: Any) -> Spline:
    (a, b), (c, d) = (map(exact_fraction, _checked(ends, 1)) for ends in (series.domain, series.window))
    if a == b or c == d:
        raise InputError("The polynomial's domain or window is a single point.")
    scale, polynomial = (b - a) / (d - c), _in_basis(kind, series.coef)
    whole = KnotSpan(-math.inf, math.inf, polynomial, a - c * scale, scale, kind not in ("Chebyshev", "Legendre"))
    return Spline((whole,), (min(a, b), max(a, b)))


def _continued(segments: list[KnotSpan], beyond: Any) -> Spline:
    """`beyond` is SciPy's `extrapolate`, or the pair of values outside its ends."""
    segments = sorted((each for each in segments if each.left < each.right), key=lambda each: each.left)
    low, high = ends = Fraction(segments[0].left), Fraction(segments[-1].right)
    if isinstance(beyond, tuple):
        below, above = (as_rational(float(each)) * T**0 for each in beyond)
        segments = [KnotSpan(-math.inf, low, below), *segments, KnotSpan(high, math.inf, above)]
    elif beyond and beyond != "periodic":
        segments[0] = replace(segments[0], left=-math.inf)
        segments[-1] = replace(segments[-1], right=math.inf)
    return Spline(tuple(segments), ends, beyond == "periodic")


def _power_segments(breaks: Any, columns: Any) -> list[KnotSpan]:
    """The highest power comes first in each column. The breaks may fall."""
    return [
        KnotSpan(min(a, b), max(a, b), _in_basis("Polynomial", column[::-1]), a)
        for (a, b), column in zip(pairwise(map(exact_fraction, breaks)), columns.T, strict=True)
    ]


def _bernstein_segments(breaks: Any, columns: Any) -> Iterator[KnotSpan]:
    degree = len(columns) - 1
    basis = [math.comb(degree, k) * (1 + T) ** k * (1 - T) ** (degree - k) / 2**degree for k in range(degree + 1)]
    for (a, b), column in zip(pairwise(map(exact_fraction, breaks)), columns.T.tolist(), strict=True):
        polynomial = sum(as_rational(each) * own for each, own in zip(column, basis, strict=True))
        yield KnotSpan(min(a, b), max(a, b), polynomial, (a + b) / 2, (b - a) / 2, in_powers=False)


def _b_spline_segments(spline: Any) -> list[KnotSpan]:
    """De Boor's algorithm on polynomials. Being exact, it leaves the pieces as smoothly joined as the knots say."""
    degree, segments = spline.k, []
    _check_size(len(spline.t) - 2 * degree - 1, degree)
    knots, weights = [*map(exact_fraction, spline.t)], [*map(as_rational, _checked(spline.c, 1).tolist())]
    for span in (span for span in range(degree, len(knots) - degree - 1) if knots[span] < knots[span + 1]):
        near = [as_rational(each - knots[span]) for each in knots[span - degree : span + degree + 1]]
        row = [each * T**0 for each in weights[span - degree : span + 1]]
        for level in range(1, degree + 1):
            for k in range(degree, level - 1, -1):
                share = (T - near[k]) / (near[k + 1 + degree - level] - near[k])
                row[k] = row[k - 1] + share * (row[k] - row[k - 1])
        segments.append(KnotSpan(knots[span], knots[span + 1], row[-1], knots[span]))
    return segments


def _of_fitpack(fit: Any) -> Spline:
    from scipy.interpolate import BSpline

    knots, weights = fit.get_knots(), fit.get_coeffs()
    degree = len(weights) - len(knots) + 1
    segments = _b_spline_segments(BSpline(np.pad(knots, degree, "edge"), weights, degree))
    return _continued(segments, (True, (0, 0), False, tuple(fit(knots[[0, -1]])))[fit.ext])


def _of_interp1d(table: Any) -> Spline:
    """It does not say its kind, so its values must."""
    from scipy.interpolate import make_interp_spline

    x, y = table.x.astype(float), _checked(np.squeeze(table.y), 1).astype(float)
    _check_size(len(x) - 1, 0)
    probes = (x[:-1] + np.diff(x) * [[0.3], [0.8]])[:, np.diff(x) > 0].ravel()
    values, middles = np.ravel(table(probes)), np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])

    def agrees(found: Any) -> bool:
        return bool(np.allclose(found, values, rtol=0, atol=1e-13 * np.abs(y).max()))

    def segments() -> list[KnotSpan]:
        if agrees(np.interp(probes, x, y)):  # A repeated x is a jump.
            points = pairwise(zip(map(exact_fraction, x), map(as_rational, y.tolist()), strict=True))
            return [KnotSpan(a, b, p + (q - p) / as_rational(b - a) * T, a) for (a, p), (b, q) in points if a < b]
        for breaks, levels in ((x, y[:-1]), (x, y[1:]), (middles, y)):
            if agrees(levels[np.searchsorted(breaks, probes) - 1]):
                return _power_segments(breaks, levels[None])
        for degree in range(2, min(len(x), 12)):
            if agrees((spline := make_interp_spline(x, y, degree))(probes)):
                return _b_spline_segments(spline)
        raise InputError("This interp1d is of no kind that is known here. Use make_interp_spline.")

    if isinstance(table.fill_value, str) or table.bounds_error:
        return _continued(segments(), not table.bounds_error)
    outside = np.ravel(table(x[[0, -1]] + np.ptp(x) * np.array([-1, 1])))
    return _continued(segments(), tuple(outside) if np.isfinite(outside).all() else False)


def read_fitted(value: Any) -> Spline:
    """For a value that `is_fitted`."""
    kind = _kind(value)
    if kind == "poly1d":
        return Spline((KnotSpan(-math.inf, math.inf, _in_basis("Polynomial", value.coeffs[::-1])),), None)
    if kind in _RECURRENCES:
        return _of_series(kind, value)
    if kind in ("PPoly", "BPoly"):
        _check_size(len(value.x) - 1, len(value.c) - 1)
        segments = (_power_segments if kind == "PPoly" else _bernstein_segments)(value.x, _checked(value.c, 2))
        return _continued(list(segments), value.extrapolate)
    if kind in ("BSpline", "tck"):
        spline = as_callable(value)
        return _continued(_b_spline_segments(spline), spline.extrapolate)
    return _of_fitpack(value) if kind == "UnivariateSpline" else _of_interp1d(value)


def as_callable(value: Any) -> Any:
    """The same fitted object, or the spline for the triple that splrep returns."""
    if callable(value):
        return value
    from scipy.interpolate import BSpline

    try:
        return BSpline(value[0], np.transpose(value[1]), value[2])
    except (TypeError, ValueError) as error:
        raise InputError(f"The triple (t, c, k) is no spline: {error}") from None
