"""Rigorous evaluation of an expression on python-flint balls.

An `analytic` evaluation succeeds only if the expression is analytic on the whole input, real or complex,
and there continues its real values. The other kind takes real balls and encloses kinks and jumps too.
"""

import operator
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from fractions import Fraction
from functools import partial
from itertools import product
from typing import Any

from flint import acb, arb, ctx

from acim.errors import LimitError
from acim.formula.calculus import derivative
from acim.formula.expression import COMPARISONS, ORDER_RELATIONS, Expr, variable
from acim.memory import cached_property

Ball = Any
"""An arb or an acb."""

BASE_BITS = 320
# python-flint keeps its precision in one global, so threads must take turns.
_PRECISION_LOCK = threading.RLock()
_SQUARE_PARTS = 16
_MOST_EXACT_BITS = 2**24
_ENTIRE = ("exp", "sin", "cos", "sinh", "cosh", "erf", "erfc")
_NAMED = {"pi": arb.pi, "e": arb.const_e}


class UnboundedError(ArithmeticError):
    """The expression may be singular or undefined somewhere on the input."""


@contextmanager
def working_precision(bits: int) -> Iterator[None]:
    with _PRECISION_LOCK:
        before, ctx.prec = ctx.prec, bits
        try:
            yield
        finally:
            ctx.prec = before


def ball(value: Fraction | int | float) -> Ball:
    exact = Fraction(value)
    return arb(exact.numerator) / exact.denominator


def ball_between(low: Fraction, high: Fraction) -> Ball:
    return ball(low).union(ball(high))


def exact_value(point: Ball) -> Fraction:
    """The midpoint of a real ball."""
    mantissa, exponent = point.mid().man_exp()
    if abs(exponent) > _MOST_EXACT_BITS:
        raise LimitError(f"A number in the proof is past the limit of {_MOST_EXACT_BITS:,} binary digits.")
    return Fraction(int(mantissa)) * Fraction(2) ** int(exponent)


def _require(holds: bool, value: Ball = None) -> Ball:
    if not holds:
        raise UnboundedError
    return value


def _finite(value: Ball) -> Ball:
    return _require(value.is_finite(), value)


def _positive(a: Ball) -> Ball:
    return _require(a.real > 0, a)


def _sign(a: Ball) -> int:
    return 0 if a.is_zero() else int(_require(a.real > 0 or a.real < 0, 1 if a.real > 0 else -1))


def _floor(a: Ball) -> Ball:
    if a.is_exact():
        return _require(a.imag.is_zero(), a.real.floor())
    return _require(not a.real.contains_integer(), a.real.mid().floor())


def _whole_power(base: Ball, exponent: int) -> Ball:
    if exponent < 0:
        base, exponent = _finite(1 / base), -exponent
    # By products, since python-flint's power is NaN on a ball centred at 0.
    if exponent < 2:
        return base if exponent else arb(1)
    half = _whole_power(base, exponent // 2)
    return half * half * base if exponent % 2 else half * half


_ANALYTIC: dict[str, Callable[..., Ball]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "neg": operator.neg,
    "/": lambda a, b: _finite(a / b),
    "^": lambda a, b: _finite((_positive(a).log() * b).exp()),
    "sqrt": lambda a: _positive(a).sqrt(),
    "cbrt": lambda a: _sign(a) * (_positive(_sign(a) * a).log() / 3).exp(),
    "log": lambda a: _positive(a).log(),
    "log2": lambda a: _positive(a).log() / arb.const_log2(),
    "log10": lambda a: _positive(a).log() / arb.const_log10(),
    **{name: lambda a, name=name: _finite(getattr(a, name)()) for name in _ENTIRE},
    "tan": lambda a: _finite(a.sin() / a.cos()),
    "tanh": lambda a: _finite(a.tanh() if isinstance(a, arb) else a.sinh() / a.cosh()),
    "atan": lambda a: _require(abs(a.imag) < 1, a).atan(),
    "asin": lambda a: _require(abs(a.real) < 1, a).asin(),
    "acos": lambda a: _require(abs(a.real) < 1, a).acos(),
    "abs": lambda a: _sign(a) * a,
    "sign": lambda a: arb(_sign(a)),
    "min": lambda a, b: a if _sign(a - b) < 0 else b,
    "max": lambda a, b: a if _sign(a - b) > 0 else b,
    "floor": _floor,
    "when": lambda a, b: a * b,
    "mod": lambda a, b: a - b * _floor(_finite(a / b)),
    **{name: lambda a, b, name=name: arb(int(ORDER_RELATIONS[name](_sign(a - b), 0))) for name in COMPARISONS},
}


ENCLOSED_OPERATIONS = frozenset(_ANALYTIC)


def _power_near_zero(base: Ball, exponent: Ball) -> Ball:
    _require(exponent > 0 and not base < 0)
    largest = base.abs_upper() ** exponent
    # A negative base is allowed where the exponent is a whole number.
    return arb(0, 1) * largest if exponent.contains_integer() else arb(0).union(largest)


def _arcsine_near_end(a: Ball) -> Ball:
    _require(not abs(a) > 1)
    quarter_turn = arb.pi() / 2
    ends = [end.asin() if abs(end) < 1 else quarter_turn * (1 if end > 0 else -1) for end in (a.lower(), a.upper())]
    return ends[0].union(ends[1])


_HULLS: dict[str, Callable[..., Ball]] = {
    # Where a ball reaches past the edge of a function's domain, these enclose the values at the points inside it.
    "^": _power_near_zero,
    "sqrt": lambda a: _power_near_zero(a, arb(1) / 2),
    "cbrt": lambda a: arb(0, 1) * _power_near_zero(abs(a), arb(1) / 3),
    "asin": _arcsine_near_end,
    "acos": lambda a: arb.pi() / 2 - _arcsine_near_end(a),
    "abs": abs,
    "sign": lambda a: arb(0, 1),
    "min": arb.min,
    "max": arb.max,
    "floor": arb.floor,
    "mod": lambda a, b: _require(not b.contains(0), b.union(0)),
    **dict.fromkeys(COMPARISONS, lambda a, b: arb(0.5, 0.5)),
}


def _with_hull(op: str) -> Callable[..., Ball]:
    def operation(*args: Ball) -> Ball:
        try:
            return _ANALYTIC[op](*args)
        except UnboundedError:
            return _finite(_HULLS[op](*args))

    return operation if op in _HULLS else _ANALYTIC[op]


class _Inverse:
    """The u with F(u) = w in the square of half-side 1 around 0, if the real part of F' is at least some m > 0 there.

    F is then one to one on the square, and the image of a disc of radius r in it holds the disc of radius m r.
    """

    def __init__(self, formula: Expr) -> None:
        self._value, self._slope = (BallFunction(each, ["x"]) for each in (formula, derivative(formula)))
        self._last: tuple[Any, Ball] = None, None

    @cached_property
    def _squares(self) -> list[tuple[Ball, Ball]]:
        """The half-side and an m for ever larger squares around 0. A small one gives a narrower ball."""
        steps = range(1 - _SQUARE_PARTS, _SQUARE_PARTS, 2)
        least: dict[int, Ball] = {}
        for across, up in product(steps, steps):
            part = acb(arb(across, 1), arb(up, 1)) / _SQUARE_PARTS
            slope = _positive((0 * self._value(part) + self._slope(part)).real.lower())
            for side in range(max(abs(across), abs(up)) + 1, _SQUARE_PARTS + 1, 2):
                least[side] = slope.min(least.get(side, slope))
        return [(arb(side) / _SQUARE_PARTS, slope) for side, slope in sorted(least.items())]

    def _enclosed(self, w: Ball) -> Ball:
        squares, u, enough = self._squares, 0 * w.mid(), w.rad() + arb(2) ** (20 - ctx.prec)
        for _ in range(40):
            if abs((miss := self._value(u) - w).mid()) < enough:
                break
            u = (u - miss.mid() / self._slope(u)).mid()
        distance = arb(0, 1) * abs(self._value(u) - w).upper()
        for half_side, least in squares:
            spread = distance / least
            found = u + (spread if isinstance(w, arb) else acb(spread, spread))
            if abs(found.real) < half_side and abs(found.imag) < half_side:
                return found
        raise UnboundedError

    def __call__(self, w: Ball) -> Ball:
        """A function and its slope tend to be asked for one after the other."""
        key, (known, found) = (type(w), w.mid(), w.real.rad(), w.imag.rad(), ctx.prec), self._last
        if known != key:
            self._last = key, (found := self._enclosed(w))
        return found


def _inverse_of(formula: Expr) -> _Inverse:
    if "inverse" not in formula.cache:
        formula.cache["inverse"] = _Inverse(formula)
    return formula.cache["inverse"]  # type: ignore[no-any-return]


class BallFunction:
    """An expression of the named variables, with no root and no Python function in it.

    Call it inside `working_precision`. It raises UnboundedError where it cannot enclose.
    """

    def __init__(self, expr: Expr, variables: Sequence[str], analytic: bool = True) -> None:
        self._constant_nodes = [node for node in expr.nodes if not node.variables]
        moving = [node for node in expr.nodes if node.variables and node.args]
        ordered = [*map(variable, variables), *self._constant_nodes, *moving]
        self._places = {node: place for place, node in enumerate(ordered)}
        self._analytic, self._arity = analytic, len(variables)
        self._steps = [self._step(node) for node in moving]
        self._result = self._places[expr]
        self._constants: dict[int, list[Ball]] = {}

    def _step(self, node: Expr) -> tuple[Callable[..., Ball], int, int | None]:
        first = self._places[node.args[0]]
        if node.op == "inverse":
            return _inverse_of(node.value), first, None
        if node.op == "^" and node.args[1].op == "number" and node.args[1].value.denominator == 1:
            return partial(_whole_power, exponent=int(node.args[1].value)), first, None
        operation = _ANALYTIC[node.op] if self._analytic else _with_hull(node.op)
        return operation, first, self._places[node.args[1]] if len(node.args) > 1 else None

    def _constant_values(self) -> list[Ball]:
        values: list[Ball] = [None] * self._arity
        for node in self._constant_nodes:
            if node.args:
                operation, *places = self._step(node)
                values.append(operation(*(values[place] for place in places if place is not None)))
            else:
                values.append(ball(node.value) if node.op == "number" else _NAMED[node.value]())
        return values[self._arity :]

    def __call__(self, *args: Ball) -> Ball:
        if ctx.prec not in self._constants:
            self._constants[ctx.prec] = self._constant_values()
        values = [*args, *self._constants[ctx.prec]]
        for operation, first, second in self._steps:
            values.append(operation(values[first]) if second is None else operation(values[first], values[second]))
        return _finite(values[self._result])
