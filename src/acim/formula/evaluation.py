"""Evaluating and inverting expressions on arrays, in floats or in raised precision."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import arb

from acim.arrays import EPSILON, Array, Values
from acim.formula.balls import BASE_BITS, working_precision
from acim.formula.calculus import derivative
from acim.formula.expression import Expr
from acim.formula.operations import FLOAT_OPERATIONS, PRECISE_OPERATIONS

__all__ = ["BASE_BITS", "FLOATS", "PRECISE", "Arithmetic", "floats", "value_of", "working_precision"]

_to_arb = np.frompyfunc(arb, 1, 1)
_midpoints = np.frompyfunc(arb.mid, 1, 1)


def floats(values: Any) -> Array:
    if isinstance(values, np.ndarray) and values.dtype == float:
        return values
    with np.errstate(all="ignore"):
        return np.asarray(values, dtype=float)


@dataclass(frozen=True)
class Arithmetic:
    """Floats (`bits` is None) or python-flint numbers. Compute with its arrays inside `active()`."""

    bits: int | None

    @contextmanager
    def active(self) -> Iterator[None]:
        with np.errstate(all="ignore"):
            if self.bits is None:
                yield
            else:
                with working_precision(self.bits):
                    yield

    def array(self, values: Any) -> Values:
        if self.bits is None:
            return floats(values)
        with np.errstate(all="ignore"):
            return np.asarray(_to_arb(np.asarray(values, dtype=object)), dtype=object)

    def midpoints(self, values: Values) -> Values:
        return values if self.bits is None else np.asarray(_midpoints(values), dtype=object)

    def evaluate(self, expr: Expr, **variables: Values) -> Values:
        """The values, in the shape that the variables broadcast to. Where undefined, NaN."""
        operations = FLOAT_OPERATIONS if self.bits is None else PRECISE_OPERATIONS

        def visit(node: Expr, args: list[Any]) -> Any:
            if node.value is None:
                return operations[node.op](*args)
            if node.op == "variable":
                return variables[node.value]
            if node.op == "call":
                return self.array(node.value(*map(floats, args)))
            return self._root(node, args) if node.op == "root" else self._constant(node)

        with self.active():
            result = np.asarray(expr.fold(visit), dtype=float if self.bits is None else object)
        if len(expr.variables) == len(variables):
            return result
        shape = np.broadcast(*variables.values()).shape
        return result if result.shape == shape else np.broadcast_to(result, shape).copy()

    def _constant(self, node: Expr) -> Any:
        if self.bits is None:
            return np.float64(node.value if node.op == "number" else getattr(math, node.value))
        if node.op == "number":
            return arb(node.value.numerator) / node.value.denominator
        return arb.pi() if node.value == "pi" else arb.const_e()

    def _root(self, node: Expr, args: list[Any]) -> Any:
        if node.variables:
            return self.solve(node.value, *args)
        if self.bits not in node.cache:
            node.cache[self.bits] = self.solve(node.value, *args)[()]
        return node.cache[self.bits]

    def solve(
        self, rising: Expr, target: Any, low: Any, high: Any, index: Any, accuracy: float | None = None
    ) -> Values:
        """The x in [low, high] with rising(x, index) = target, to `accuracy` times the bracket if given."""
        kind = float if self.bits is None else object
        arrays = np.broadcast_arrays(*(np.asarray(each, dtype=kind) for each in (target, low, high, index)))
        target, low, high, index = (each.flatten() for each in arrays)
        slope = None if rising.opaque else derivative(rising)

        def residual(x: Values, which: Values) -> tuple[Values, Values | None]:
            at = {"x": x, "i": index[which]}
            return self.evaluate(rising, **at) - target[which], None if slope is None else self.evaluate(slope, **at)

        with self.active():
            low, high = self.midpoints(low), self.midpoints(high)
            start = self.midpoints((low + high) / 2)
            if self.bits is not None:
                rough = self.array(FLOATS.solve(rising, floats(target), floats(low), floats(high), floats(index)))
                start = np.where((rough > low) & (rough < high), rough, start)
            return self._newton(residual, low, high, start, accuracy).reshape(arrays[0].shape)

    def _newton(
        self,
        residual: Callable[[Values, Values], tuple[Values, Values | None]],
        low: Values,
        high: Values,
        x: Values,
        accuracy: float | None,
    ) -> Values:
        """Newton's method that bisects whenever a step leaves the bracket or fails to shrink."""
        rounding: Any = EPSILON if self.bits is None else arb(2) ** (16 - self.bits)
        previous = high - low
        floor = previous * (rounding / 1024 if accuracy is None else accuracy)
        answer, which = x.copy(), np.arange(len(x))
        for turn in range(3 * (self.bits or 64) + 40):
            value, slope = residual(x, which)
            above, below = value > 0, value < 0
            low, high = np.where(below, x, low), np.where(above, x, high)
            moved = (low + high) / 2
            if slope is not None:
                step = self.midpoints(value / slope)
                newton = self.midpoints(x - step)
                useful = (newton >= low) & (newton <= high) & (abs(step) * 2 <= previous) & (step != 0)
                if turn % 2:  # A step past an end suggests a root very near it, which bisection nears slowly.
                    near = (high - low) / 2**20
                    moved = np.where(newton < low, low + near, np.where(newton > high, high - near, moved))
                moved = np.where(useful, newton, moved)
            moved = np.where(above | below, self.midpoints(moved), x)
            answer[which], previous = moved, abs(moved - x)
            going = previous > abs(moved) * rounding + floor
            if not going.any():
                break
            x, low, high, previous, floor, which = (each[going] for each in (moved, low, high, previous, floor, which))
        return answer


FLOATS = Arithmetic(None)
PRECISE = Arithmetic(BASE_BITS)


def value_of(constant: Expr) -> float:
    """A constant expression, rounded once."""
    if constant.op == "number":
        return float(constant.value)
    if "float" not in constant.cache:
        constant.cache["float"] = float(floats(PRECISE.evaluate(constant)))
    return float(constant.cache["float"])


def can_run(expr: Expr) -> bool:
    """Whether compiled loops can evaluate it, as a list of instructions."""
    return not expr.opaque and not any(node.op == "root" and node.variables for node in expr.nodes)
