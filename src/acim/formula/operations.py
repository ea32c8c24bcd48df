"""What each operation does to an array of floats, and to an array of python-flint numbers.

The raised-precision operations aim at accuracy, not proof: a ball that holds a whole number or zero is
taken to be that number, which is what exact input such as floor(3 * (1/3)) means.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from flint import arb

from acim.arrays import Values
from acim.formula.expression import ERROR_FUNCTIONS, ORDER_RELATIONS, SMOOTH_FUNCTIONS

Operations = dict[str, Callable[..., Any]]

_ARITHMETIC: Operations = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "abs": abs,
}


def _float_comparison(holds: Callable[[Values, Values], Values]) -> Callable[[Values, Values], Values]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, holds(a, b))


def _special(name: str, a: Values) -> Any:
    import scipy.special  # Few maps need it, and the others should not wait.

    return getattr(scipy.special, name)(a)


FLOAT_OPERATIONS: Operations = {
    **_ARITHMETIC,
    **{name: getattr(np, name) for name in (*SMOOTH_FUNCTIONS, "sign", "floor", "mod") if name not in ERROR_FUNCTIONS},
    **{name: partial(_special, name) for name in ERROR_FUNCTIONS},
    **{name: _float_comparison(holds) for name, holds in ORDER_RELATIONS.items()},
    "^": np.power,
    "min": np.minimum,
    "max": np.maximum,
    "when": lambda a, b: np.where(a == 0, 0.0, a * b),
}


def _sign(a: Any) -> Any:
    return arb((a > 0) - (a < 0)) if a.is_finite() else arb.nan()


def _floor(a: Any) -> Any:
    return (a.mid() + 0.5).floor() if a.contains_integer() and a.is_finite() else a.floor()


def _sqrt(a: Any) -> Any:
    result = a.sqrt()
    return result if result.is_finite() or not (a.is_finite() and a.contains(0)) else arb(0)


def _cbrt(a: Any) -> Any:
    sign = _sign(a)
    return sign if sign.is_zero() else sign * abs(a).root(3)


def _power(base: Any, exponent: Any) -> Any:
    result = base**exponent
    if result.is_finite() or not (base.is_finite() and exponent.is_finite()):
        return result
    if base.contains(0):
        return arb(0) if exponent > 0 else result
    return base ** _floor(exponent) if exponent.contains_integer() else result


def _arcsine(a: Any) -> Any:
    return _sign(a) * arb.pi() / 2 if a.is_finite() and abs(a).contains(1) else a.asin()


def _precise_comparison(holds: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    return lambda a, b: arb(int(holds(_sign(a - b), 0))) if (a - b).is_finite() else arb.nan()


_ON_ONE: Operations = {
    **{name: getattr(arb, name) for name in SMOOTH_FUNCTIONS if hasattr(arb, name)},
    "sqrt": _sqrt,
    "cbrt": _cbrt,
    "log2": lambda a: a.log() / arb.const_log2(),
    "log10": lambda a: a.log() / arb.const_log10(),
    "asin": _arcsine,
    "acos": lambda a: arb.pi() / 2 - _arcsine(a),
    "sign": _sign,
    "floor": _floor,
}
_ON_TWO: Operations = {
    **{name: _precise_comparison(holds) for name, holds in ORDER_RELATIONS.items()},
    "^": _power,
    "mod": lambda a, b: a - b * _floor(a / b),
    "min": arb.min,
    "max": arb.max,
    "when": lambda a, b: a if a.is_zero() else a * b,
}
PRECISE_OPERATIONS: Operations = {
    **_ARITHMETIC,
    **{name: np.frompyfunc(function, 1, 1) for name, function in _ON_ONE.items()},
    **{name: np.frompyfunc(function, 2, 1) for name, function in _ON_TWO.items()},
}
