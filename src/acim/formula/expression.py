"""The expression tree.

Nodes are interned, so equal expressions are the same object and a shared part is evaluated once.
Every walk is a loop, so depth never meets Python's recursion limit.
"""

from __future__ import annotations

import math
import operator
import threading
import weakref
from collections.abc import Callable, Mapping
from fractions import Fraction
from typing import Any, TypeVar

from acim import limits
from acim.errors import InputError, LimitError
from acim.memory import cached_property

T = TypeVar("T")

ERROR_FUNCTIONS = ("erf", "erfc")
SMOOTH_FUNCTIONS = (
    *("sqrt", "cbrt", "exp", "log", "log2", "log10"),
    *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
    *ERROR_FUNCTIONS,
)
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
ORDER_RELATIONS = dict(
    zip(COMPARISONS, (operator.lt, operator.le, operator.gt, operator.ge, operator.eq, operator.ne), strict=True)
)
SWITCHES = ("abs", "sign", "min", "max", *COMPARISONS)
"""Operations that are smooth except where one quantity changes sign."""
STAIRCASES = ("floor", "mod")
"""Operations that are smooth except where one quantity is a whole number."""
JUMPS = (*STAIRCASES, *COMPARISONS, "sign")
"""Those of both kinds that jump there, rather than bend."""

_KNOWN: weakref.WeakValueDictionary[tuple[Any, ...], Expr] = weakref.WeakValueDictionary()
_INTERNING = threading.Lock()
_LARGEST: int = 10**limits.DECIMAL_EXPONENT
_FOLDED_BITS = 2_200


class Expr:
    """One node. `op` is an operation, or one of these with its data in `value`:

    number    an exact Fraction
    variable  "x", "y", "i" (a family's index, whatever the user calls it) or "k" (a second one); proofs add their own
    constant  "pi" or "e"
    parameter its name, and points the table of np.interp; both only while a Python function is traced
    symbol    the name of a parameter whose value is left open, while text is restated
    call      a user's Python function, applied to the arguments
    root      a rising formula F(x, i); the node is the x in [low, high] with F(x, index) = target,
              and its arguments are (target, low, high, index)
    inverse   a formula F(x); the node is the x near 0 with F(x) = its argument. Only proofs have it

    The operation `when` multiplies a condition and a value, and is 0 with the condition even if the value is undefined.
    """

    op: str
    args: tuple[Expr, ...]
    value: Any
    variables: frozenset[str]
    opaque: bool
    """Whether a Python function takes part, so that only double precision is available."""
    size: int
    """The number of nodes when written out."""

    def __new__(cls, op: str, args: tuple[Expr, ...] = (), value: Any = None) -> Expr:
        key = (value.numerator, value.denominator) if op == "number" else (op, args, value)  # Fractions hash slowly.
        with _INTERNING:
            node = _KNOWN.get(key)
            if node is None:
                node = _KNOWN[key] = super().__new__(cls)
                node.op, node.args, node.value, node.size = op, args, value, 1
                node.variables = frozenset([value] if op == "variable" else [])
                node.opaque = op == "call" or (op == "root" and value.opaque)
                for arg in args:
                    node.variables |= arg.variables
                    node.opaque |= arg.opaque
                    node.size += arg.size
        return node

    def __reduce__(self) -> tuple[Any, ...]:
        position = {node: place for place, node in enumerate(self.nodes)}
        return _from_steps, ([(node.op, [position[arg] for arg in node.args], node.value) for node in self.nodes],)

    @cached_property
    def nodes(self) -> tuple[Expr, ...]:
        """Every distinct node, each after its arguments."""
        seen: dict[Expr, None] = {}
        stack = [self]
        while stack:
            for arg in stack[-1].args:
                if arg not in seen:
                    stack.append(arg)
                    break
            else:
                seen[stack.pop()] = None
        return tuple(seen)

    @cached_property
    def cache(self) -> dict[Any, Any]:
        """Costly results that depend on this node alone."""
        return {}

    def fold(self, visit: Callable[[Expr, list[T]], T]) -> T:
        """Compute bottom-up: `visit` gets each node with the results for its arguments."""
        results: dict[Expr, T] = {}
        for node in self.nodes:
            results[node] = visit(node, [results[arg] for arg in node.args])
        return results[self]

    def substitute(self, replacements: Mapping[Expr, Expr]) -> Expr:
        def visit(node: Expr, args: list[Expr]) -> Expr:
            if node in replacements:
                return replacements[node]
            if tuple(args) == node.args:
                return node
            return build(node.op, *args) if node.value is None else Expr(node.op, tuple(args), node.value)

        return self.fold(visit)

    def __add__(self, other: Operand) -> Expr:
        return build("+", self, other)

    def __radd__(self, other: Operand) -> Expr:
        return build("+", other, self)

    def __sub__(self, other: Operand) -> Expr:
        return build("-", self, other)

    def __rsub__(self, other: Operand) -> Expr:
        return build("-", other, self)

    def __mul__(self, other: Operand) -> Expr:
        return build("*", self, other)

    def __rmul__(self, other: Operand) -> Expr:
        return build("*", other, self)

    def __truediv__(self, other: Operand) -> Expr:
        return build("/", self, other)

    def __rtruediv__(self, other: Operand) -> Expr:
        return build("/", other, self)

    def __pow__(self, other: Operand) -> Expr:
        return build("^", self, other)

    def __neg__(self) -> Expr:
        return build("neg", self)


Operand = Expr | int | Fraction


def _from_steps(steps: list[tuple[str, list[int], Any]]) -> Expr:
    nodes: list[Expr] = []
    for op, places, value in steps:
        nodes.append(Expr(op, tuple(nodes[place] for place in places), value))
    return nodes[-1]


def number(value: int | Fraction) -> Expr:
    if abs(value.numerator) > _LARGEST * value.denominator:
        raise LimitError(f"A number is past the limit of 1e{limits.DECIMAL_EXPONENT} on size.")
    return Expr("number", (), value if isinstance(value, Fraction) else Fraction(value))


def exact_fraction(value: float) -> Fraction:
    """What a Python float stands for: 0.1 is 1/10, and 1/3 is a third."""
    decimal = Fraction(repr(float(value)))
    simple = decimal.limit_denominator(100_000)
    return simple if float(simple) == value and simple.denominator**2 < decimal.denominator else decimal


def variable(name: str) -> Expr:
    return Expr("variable", (), name)


def symbol(name: str) -> Expr:
    return Expr("symbol", (), name)


X, Y, INDEX, OUTER = map(variable, "xyik")
INDICES = INDEX, OUTER
PI, E = Expr("constant", (), "pi"), Expr("constant", (), "e")
ZERO, ONE = number(0), number(1)
UNDEFINED = Expr("sqrt", (number(-1),))
"""The value where no case applies."""

_EXACT: dict[str, Callable[..., Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "neg": operator.neg,
    "mod": operator.mod,
    "abs": abs,
    "floor": math.floor,
    "min": min,
    "max": max,
    **{name: lambda a, b, name=name: int(ORDER_RELATIONS[name](a, b)) for name in COMPARISONS},
}


def _bits(value: Fraction) -> int:
    return value.numerator.bit_length() + value.denominator.bit_length()


def _fold_numbers(op: str, values: list[Fraction]) -> Expr | None:
    if op == "^":
        base, exponent = values
        if base == 0 and exponent < 0:
            raise InputError("The formula divides by zero.")
        if base != 0:
            digits = math.log10(abs(base.numerator)) - math.log10(base.denominator)
            if digits * exponent > limits.DECIMAL_EXPONENT + 1:
                raise LimitError(f"The exponent makes a number past the limit of 1e{limits.DECIMAL_EXPONENT}.")
        if exponent.denominator != 1 or (_bits(base) - 2) * abs(exponent) > _FOLDED_BITS:
            return None
        result = base**exponent.numerator
    elif op == "sqrt" and values[0] >= 0:
        result = Fraction(math.isqrt(values[0].numerator), math.isqrt(values[0].denominator))
        if result * result != values[0]:
            return None
    elif op in _EXACT:
        result = _EXACT[op](*values)
    else:
        return None
    return number(result) if _bits(result) <= _FOLDED_BITS else None


def _drop_neutral(op: str, first: Expr, second: Expr) -> Expr | None:
    if op == "when":
        return ZERO if ZERO in (first, second) else second if first is ONE else None
    if (second is ZERO and op in "+-") or (second is ONE and op in ("*", "/", "^")):
        return first
    if (first is ZERO and op == "+") or (first is ONE and op == "*"):
        return second
    if first is ZERO and op == "-":
        return -second
    if op == "*" and ZERO in (first, second):
        return ZERO
    if op in "+-" and second.op == "number" and second.value < 0:
        return build("-" if op == "+" else "+", first, -second)
    return None


def build(op: str, *operands: Operand) -> Expr:
    """Apply an operation, with exact arithmetic on numbers and without adding 0 or multiplying by 1."""
    args = tuple(each if isinstance(each, Expr) else number(each) for each in operands)
    if op in ("/", "mod") and args[1] is ZERO:
        raise InputError("The formula divides by zero.")
    if op == "^" and args[1].op == "number" and abs(args[1].value) > limits.EXPONENT:
        raise LimitError(f"The exponent {float(args[1].value):.3g} is past the limit of {limits.EXPONENT:,}.")
    if all(arg.op == "number" for arg in args):
        folded = _fold_numbers(op, [arg.value for arg in args])
        if folded is not None:
            return folded
    if op == "neg" and args[0].op == "neg":
        return args[0].args[0]
    return (len(args) == 2 and _drop_neutral(op, *args)) or Expr(op, args)


def root(rising: Expr, target: Expr, low: Expr, high: Expr) -> Expr:
    """The x in [low, high] where the rising formula equals the target."""
    return Expr("root", (target, low, high, INDEX if "i" in rising.variables else ZERO), rising)


def cases_in_x(expr: Expr) -> list[Expr]:
    """The switches and staircases that depend on x, innermost first."""
    return [node for node in expr.nodes if node.op in SWITCHES + STAIRCASES and "x" in node.variables]


def guard(node: Expr) -> Expr:
    """The quantity whose sign (for a switch) or whole part (for a staircase) picks the node's case."""
    if len(node.args) == 1:
        return node.args[0]
    first, second = node.args
    return first / second if node.op == "mod" else first - second


def switch_case(node: Expr, sign: int) -> Expr:
    """What a switch is equal to where its guard has this sign."""
    if node.op == "abs":
        return -node.args[0] if sign < 0 else node.args[0]
    if node.op in ("min", "max"):
        return node.args[(sign > 0) == (node.op == "min")]
    return number(sign if node.op == "sign" else int(ORDER_RELATIONS[node.op](sign, 0)))


def staircase_case(node: Expr, level: Expr) -> Expr:
    """What a floor or a remainder is equal to where its guard has this whole part."""
    return level if node.op == "floor" else node.args[0] - node.args[1] * level
