"""Formulas as lists of instructions, which one compiled loop runs. So a new formula compiles nothing."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from acim.arrays import EPSILON, Array, Integers
from acim.formula.evaluation import value_of
from acim.formula.expression import COMPARISONS, INDEX, Expr, X
from acim.numerics.compiled import called, inlined

_NAMES = (
    *("+", "-", "*", "/", "neg", "square", "power", "^", "min", "max", "mod", "abs", "sign", "floor"),
    *("sqrt", "cbrt", "exp", "log", "log2", "log10", "sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh"),
    *("tanh", *COMPARISONS, "when"),
)
_ADD, _SUBTRACT, _TIMES, _DIVIDE, _NEGATE, _SQUARE, _POWER, _RAISE, _MIN, _MAX, _MOD, _ABS, _SIGN, _FLOOR = range(14)
_SQRT, _CBRT, _EXP, _LOG, _LOG2, _LOG10, _SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN, _SINH, _COSH, _TANH = range(14, 29)
_BELOW, _AT_MOST, _ABOVE, _AT_LEAST, _EQUAL, _UNEQUAL, _WHEN = range(29, 36)


class Programs(NamedTuple):
    instructions: Integers
    """One row each: the operation, and the registers of its result and of its two arguments."""
    spans: Integers
    """One row a formula: its first instruction, the one after its last, and the register of its value."""
    registers: Array
    """One row each: a value, its slope in x, and its rounding error. The first two hold x and the index."""


def can_run(expr: Expr) -> bool:
    return not expr.opaque and not any(node.op == "root" and node.variables for node in expr.nodes)


def _operation(node: Expr) -> int:
    if node.op == "^" and "x" not in node.args[1].variables:
        return _SQUARE if node.args[1].value == 2 else _POWER
    return _NAMES.index(node.op)


def translated(formulas: Sequence[Expr]) -> Programs:
    """Constant parts are rounded once, from raised precision."""
    places, values = {X: 0, INDEX: 1}, [0.0, 0.0]

    def place(node: Expr) -> int:
        if node not in places:
            places[node] = len(values)
            values.append(0.0 if node.variables else value_of(node))
        return places[node]

    instructions: list[tuple[int, ...]] = []
    spans = []
    for formula in formulas:
        first, steps = len(instructions), (node for node in formula.nodes if node.variables and node.args)
        instructions += [(_operation(node), place(node), place(node.args[0]), place(node.args[-1])) for node in steps]
        spans.append((first, len(instructions), place(formula)))
    registers = np.zeros((len(values), 3))
    registers[:, 0] = values
    return Programs(np.array(instructions, dtype=np.int64).reshape(-1, 4), np.array(spans, dtype=np.int64), registers)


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
    return math.tanh(a), 1 / math.cosh(a) ** 2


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
    if _SQRT <= code <= _TANH:
        value, slope = _function(code, a)
        return value, slope, 0.0
    return _with_cases(code, a, b)


@called
def run(
    instructions: Integers, spans: Integers, registers: Array, formula: int, x: float, index: float
) -> tuple[float, float, float]:
    """The value, the slope, and how far the rounding of x and of every step can move the value."""
    registers[0, 0], registers[0, 1], registers[0, 2], registers[1, 0] = x, 1.0, EPSILON / 2 * abs(x), index
    for line in range(spans[formula, 0], spans[formula, 1]):
        result, first, second = instructions[line, 1], instructions[line, 2], instructions[line, 3]
        value, by_first, by_second = _applied(instructions[line, 0], registers[first, 0], registers[second, 0])
        slope = by_first * registers[first, 1] + by_second * registers[second, 1]
        error = abs(by_first) * registers[first, 2] + abs(by_second) * registers[second, 2] + EPSILON / 2 * abs(value)
        if instructions[line, 0] == _WHEN and registers[first, 0] == 0:
            value = slope = error = 0.0
        registers[result, 0], registers[result, 1], registers[result, 2] = value, slope, error
    last = spans[formula, 2]
    return registers[last, 0], registers[last, 1], registers[last, 2]
