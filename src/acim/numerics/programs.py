"""Formulas as lists of instructions, which compiled loops run. So a new formula compiles nothing.

Forward-mode differentiation with a running error bound: w = f(u, v) has the slope f_u u' + f_v v', and the rounding
error |f_u| e(u) + |f_v| e(v) + eps |w| / 2. A register has a lane for each of the points that are worked side by side.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acim.arrays import EPSILON, Array, Integers
from acim.formula.evaluation import value_of
from acim.formula.expression import COMPARISONS, INDEX, Expr, X
from acim.numerics.compiled import called, inlined, pasted
from acim.numerics.elementary import exponential, logarithm, quarter_turns

_NAMES = (
    *("+", "-", "*", "/", "neg", "square", "power", "^", "min", "max", "mod", "abs", "sign", "floor"),
    *("sqrt", "cbrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh"),
    *("tanh", "erf", "erfc", *COMPARISONS, "when", "affine", "combine", "wave", "fraction"),
)
_ADD, _SUBTRACT, _TIMES, _DIVIDE, _NEGATE, _SQUARE, _POWER, _RAISE, _MIN, _MAX, _MOD, _ABS, _SIGN, _FLOOR = range(14)
_SQRT, _CBRT, _EXP, _LOG, _LOG2, _LOG10, _SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH = range(14, 29)
_ERF, _ERFC, _BELOW, _AT_MOST, _ABOVE, _AT_LEAST, _EQUAL, _UNEQUAL, _WHEN = range(29, 38)
_AFFINE, _COMBINE, _WAVE, _FRACTION = range(38, 42)
"""Only `numerics/fusing.py` makes these, for `run_lanes`."""
_ARGUMENTS = 5
_ROUNDING = EPSILON / 2


class Programs(NamedTuple):
    instructions: Integers
    """One row each: the operation, and the registers of its result and of its arguments."""
    spans: Integers
    """One row a formula: its first instruction, the one after its last, and the register of its value."""
    registers: Array
    """By register, part and lane. The parts are a value, its slope in x, and its rounding error. Inputs come first."""


def _operation(node: Expr) -> int:
    if node.op == "^" and "x" not in node.args[1].variables:
        return _SQUARE if node.args[1].value == 2 else _POWER
    return _NAMES.index(node.op)


def translated(formulas: Sequence[Expr], inputs: Sequence[Expr] = (X, INDEX)) -> Programs:
    """With registers for one lane. Constant parts are rounded once, from raised precision."""
    places, values = {node: place for place, node in enumerate(inputs)}, [0.0] * len(inputs)

    def place(node: Expr) -> int:
        if node not in places:
            places[node] = len(values)
            values.append(0.0 if node.variables else value_of(node))
        return places[node]

    instructions: list[tuple[int, ...]] = []
    spans = []
    for formula in formulas:
        first = len(instructions)
        for node in (node for node in formula.nodes if node.variables and node.args):
            own = [*map(place, node.args)]
            instructions.append((_operation(node), place(node), *own, *own[-1:] * (_ARGUMENTS - len(own))))
        spans.append((first, len(instructions), place(formula)))
    registers = np.zeros((len(values), 3, 1))
    registers[:, 0, 0] = values
    table = np.array(instructions, dtype=np.int64).reshape(-1, 2 + _ARGUMENTS)
    return Programs(table, np.array(spans, dtype=np.int64), registers)


@called
def _function(code: int, a: float) -> tuple[float, float]:
    """The value and the slope."""
    if code == _SQRT:
        return math.sqrt(a), 0.5 / math.sqrt(a)
    if code == _CBRT:
        value = np.cbrt(a)
        return value, 1 / (3 * value * value)
    if code == _EXP:
        value = math.exp(a)
        return value, value
    if code <= _LOG10:
        unit = 1.0 if code == _LOG else math.log(2.0 if code == _LOG2 else 10.0)
        return math.log(a) / unit, 1 / (a * unit)
    if code <= _COS:
        return (math.sin(a), math.cos(a)) if code == _SIN else (math.cos(a), -math.sin(a))
    if code == _TAN:
        value = math.tan(a)
        return value, 1 + value * value
    if code <= _ACOS:
        slope = 1 / math.sqrt((1 - a) * (1 + a))
        return (math.asin(a), slope) if code == _ASIN else (math.acos(a), -slope)
    if code == _ATAN:
        return math.atan(a), 1 / (1 + a * a)
    if code <= _COSH:
        return (math.sinh(a), math.cosh(a)) if code == _SINH else (math.cosh(a), math.sinh(a))
    if code == _TANH:
        return math.tanh(a), 1 / math.cosh(a) ** 2
    slope = 2 / math.sqrt(math.pi) * math.exp(-a * a)
    return (math.erf(a), slope) if code == _ERF else (math.erfc(a), -slope)


@called
def _with_cases(code: int, a: float, b: float) -> tuple[float, float, float]:
    if math.isnan(a + b) and not (math.isinf(a) and math.isinf(b)):
        return math.nan, 0.0, 0.0
    if code <= _MAX:
        return (a, 1.0, 0.0) if (a <= b) == (code == _MIN) else (b, 0.0, 1.0)
    if code == _MOD:
        return a % b, 1.0, -np.floor(a / b)
    if code == _ABS:
        return abs(a), math.copysign(1.0, a), 0.0
    if code <= _FLOOR:
        return (np.sign(a) if code == _SIGN else np.floor(a)), 0.0, 0.0
    if code <= _AT_LEAST:
        holds = code in (_AT_MOST, _AT_LEAST) if a == b else (a < b) == (code <= _AT_MOST)
    else:
        holds = (a == b) == (code == _EQUAL)
    return (1.0 if holds else 0.0), 0.0, 0.0


@inlined
def _applied(code: int, a: float, b: float) -> tuple[float, float, float]:
    """The value, and its slopes in both arguments."""
    if code in (_TIMES, _WHEN):
        return a * b, b, a
    if code <= _SUBTRACT:
        return (a + b, 1.0, 1.0) if code == _ADD else (a - b, 1.0, -1.0)
    if code == _DIVIDE:
        return a / b, 1 / b, -(a / b) / b
    if code <= _SQUARE:
        return (-a, -1.0, 0.0) if code == _NEGATE else (a * a, 2 * a, 0.0)
    if code <= _RAISE:
        value = a**b
        return value, b * value / a if value != 0 else b * a ** (b - 1), value * math.log(a) if code == _RAISE else 0.0
    if _SQRT <= code <= _ERFC:
        value, slope = _function(code, a)
        return value, slope, 0.0
    return _with_cases(code, a, b)


@inlined
def _put(r: Array, out: int, u: int, v: int, lane: int, value: float, by_u: float, by_v: float) -> None:
    slope = by_u * r[u, 1, lane] + by_v * r[v, 1, lane]
    error = abs(by_u) * r[u, 2, lane] + abs(by_v) * r[v, 2, lane] + _ROUNDING * abs(value)
    r[out, 0, lane], r[out, 1, lane], r[out, 2, lane] = value, slope, error


@inlined
def _put_one(r: Array, out: int, u: int, lane: int, value: float, by_u: float) -> None:
    slope, error = by_u * r[u, 1, lane], abs(by_u) * r[u, 2, lane] + _ROUNDING * abs(value)
    r[out, 0, lane], r[out, 1, lane], r[out, 2, lane] = value, slope, error


@inlined
def _in_one_lane(code: int, r: Array, out: int, u: int, v: int, lane: int) -> None:
    if code == _WHEN and r[u, 0, lane] == 0:
        r[out, 0, lane] = r[out, 1, lane] = r[out, 2, lane] = 0.0
    else:
        value, by_u, by_v = _applied(code, r[u, 0, lane], r[v, 0, lane])
        _put(r, out, u, v, lane, value, by_u, by_v)


@inlined
def set_x(registers: Array, lane: int, x: float) -> None:
    registers[0, 0, lane], registers[0, 2, lane] = x, _ROUNDING * abs(x)


@called
def run(
    instructions: Integers, spans: Integers, registers: Array, formula: int, x: float, index: float
) -> tuple[float, float, float]:
    """In the first lane: the value, the slope, and how far the rounding of x and of every step can move the value."""
    set_x(registers, 0, x)
    registers[0, 1, 0], registers[1, 0, 0] = 1.0, index
    for line in range(spans[formula, 0], spans[formula, 1]):
        out, u, v = instructions[line, 1], instructions[line, 2], instructions[line, 3]
        _in_one_lane(instructions[line, 0], registers, out, u, v, 0)
    last = spans[formula, 2]
    return registers[last, 0, 0], registers[last, 1, 0], registers[last, 2, 0]


@pasted
def _fused_in_lanes(code: int, r: Array, out: int, u: int, v: int, p: int, q: int, s: int, lanes: int) -> None:
    if code == _AFFINE:
        for k in range(lanes):
            _put_one(r, out, u, k, r[v, 0, k] * r[u, 0, k] + r[p, 0, k], r[v, 0, k])
    elif code == _COMBINE:
        for k in range(lanes):
            value = (r[p, 0, k] * r[u, 0, k] + r[s, 0, k]) + r[q, 0, k] * r[v, 0, k]
            _put(r, out, u, v, k, value, r[p, 0, k], r[q, 0, k])
    elif code == _WAVE:
        quarters = int(r[p, 0, 0])
        for k in range(lanes):
            sine, cosine = quarter_turns(r[v, 0, k] * r[u, 0, k], quarters)
            _put_one(r, out, u, k, sine, cosine * (math.pi / 2 * r[v, 0, k]))
    else:
        for k in range(lanes):
            _put_one(r, out, u, k, r[u, 0, k] - np.floor(r[u, 0, k]), 1.0)


@pasted
def _cases_in_lanes(code: int, r: Array, out: int, u: int, v: int, lanes: int) -> None:
    if code == _WHEN:
        for k in range(lanes):
            a, b, slope, error = r[u, 0, k], r[v, 0, k], r[v, 1, k], r[v, 2, k]
            r[out, 0, k] = 0.0 if a == 0 else a * b
            r[out, 1, k] = 0.0 if a == 0 else a * slope
            r[out, 2, k] = 0.0 if a == 0 else error
    elif code >= _BELOW:
        below = 1.0 if code in (_BELOW, _AT_MOST, _UNEQUAL) else 0.0
        level = 1.0 if code in (_AT_MOST, _AT_LEAST, _EQUAL) else 0.0
        above = 1.0 if code in (_ABOVE, _AT_LEAST, _UNEQUAL) else 0.0
        for k in range(lanes):
            a, b = r[u, 0, k], r[v, 0, k]
            r[out, 0, k] = below if a < b else above if a > b else level if a == b else math.nan
    elif code <= _MAX:
        way = 1.0 if code == _MIN else -1.0
        for k in range(lanes):
            a, b, by_a, by_b, in_a, in_b = r[u, 0, k], r[v, 0, k], r[u, 1, k], r[v, 1, k], r[u, 2, k], r[v, 2, k]
            first = (way * a <= way * b) | (a != a)
            r[out, 0, k], r[out, 1, k] = a if first else b, by_a if first else by_b
            r[out, 2, k] = in_a if first else in_b
    elif code == _MOD:
        for k in range(lanes):
            whole = np.floor(r[u, 0, k] / r[v, 0, k])
            _put(r, out, u, v, k, r[u, 0, k] - whole * r[v, 0, k], 1.0, -whole)
    elif code == _ABS:
        for k in range(lanes):
            _put_one(r, out, u, k, abs(r[u, 0, k]), math.copysign(1.0, r[u, 0, k]))
    elif code == _SIGN:
        for k in range(lanes):
            r[out, 0, k] = 1.0 if r[u, 0, k] > 0 else -1.0 if r[u, 0, k] < 0 else r[u, 0, k]
    else:
        for k in range(lanes):
            r[out, 0, k] = np.floor(r[u, 0, k])


@pasted
def _smooth_in_lanes(code: int, r: Array, out: int, u: int, v: int, lanes: int) -> bool:
    """Whether some lanes are left to do one by one. Those hold NaN."""
    left = 0
    if code == _TIMES:
        for k in range(lanes):
            _put(r, out, u, v, k, r[u, 0, k] * r[v, 0, k], r[v, 0, k], r[u, 0, k])
    elif code == _DIVIDE:
        for k in range(lanes):
            value, inverse = r[u, 0, k] / r[v, 0, k], 1 / r[v, 0, k]
            _put(r, out, u, v, k, value, inverse, -value * inverse)
    elif code == _SQRT:
        for k in range(lanes):
            value = math.sqrt(r[u, 0, k])
            _put_one(r, out, u, k, value, 0.5 / value)
    elif code == _EXP:
        for k in range(lanes):
            value = exponential(r[u, 0, k])
            left += (value != value) & (r[u, 0, k] == r[u, 0, k])
            _put_one(r, out, u, k, value, value)
    elif code == _LOG:
        for k in range(lanes):
            value = logarithm(r[u, 0, k])
            left += (value != value) & (r[u, 0, k] >= 0)
            _put_one(r, out, u, k, value, 1 / r[u, 0, k])
    elif code == _POWER:
        for k in range(lanes):
            a, b = r[u, 0, k], r[v, 0, k]
            value = exponential(b * logarithm(a))
            left += (value != value) & ((a >= 0) | ((a < 0) & (b == np.floor(b))))
            _put_one(r, out, u, k, value, b * value / a)
    else:
        for k in range(lanes):
            r[out, 0, k] = math.nan
        left = lanes
    return left > 0


@called
def run_lanes(instructions: Integers, first: int, last: int, registers: Array, lanes: int) -> None:
    """Each instruction loops over the lanes, and the compiler turns that loop into vector instructions."""
    for line in range(first, last):
        code, out, u, v = instructions[line, 0], instructions[line, 1], instructions[line, 2], instructions[line, 3]
        if code >= _AFFINE:
            p, q, s = instructions[line, 4], instructions[line, 5], instructions[line, 6]
            _fused_in_lanes(code, registers, out, u, v, p, q, s, lanes)
        elif code >= _BELOW or _MIN <= code <= _FLOOR:
            _cases_in_lanes(code, registers, out, u, v, lanes)
        elif _smooth_in_lanes(code, registers, out, u, v, lanes):
            for lane in range(lanes):
                if math.isnan(registers[out, 0, lane]):
                    _in_one_lane(code, registers, out, u, v, lane)
