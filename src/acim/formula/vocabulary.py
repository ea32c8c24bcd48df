"""The fixed list of functions and constants that a formula may use."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial, reduce

from acim.formula.expression import ONE, PI, SMOOTH_FUNCTIONS, E, Expr, build


@dataclass(frozen=True)
class Function:
    make: Callable[..., Expr]
    least: int = 1
    most: int = 1


def _log(value: Expr, base: Expr | None = None) -> Expr:
    return build("log", value) if base is None else build("log", value) / build("log", base)


def _of_many(op: str) -> Function:
    return Function(lambda *args: reduce(partial(build, op), args), 2, 100)


FUNCTIONS: dict[str, Function] = {
    **{name: Function(partial(build, name)) for name in (*SMOOTH_FUNCTIONS, "abs", "sign", "floor")},
    **{f"arc{name}": Function(partial(build, f"a{name}")) for name in ("sin", "cos", "tan")},
    "log": Function(_log, 1, 2),
    "ln": Function(_log),
    "sgn": Function(partial(build, "sign")),
    "cot": Function(lambda a: build("cos", a) / build("sin", a)),
    "sec": Function(lambda a: 1 / build("cos", a)),
    "csc": Function(lambda a: 1 / build("sin", a)),
    "asinh": Function(lambda a: _log(a + build("sqrt", a**2 + 1))),
    "acosh": Function(lambda a: _log(a + build("sqrt", a**2 - 1))),
    "atanh": Function(lambda a: _log((1 + a) / (1 - a)) / 2),
    "ceil": Function(lambda a: -build("floor", -a)),
    "round": Function(lambda a: build("floor", a + ONE / 2)),
    "frac": Function(lambda a: build("mod", a, 1)),
    "mod": Function(partial(build, "mod"), 2, 2),
    "pow": Function(partial(build, "^"), 2, 2),
    "min": _of_many("min"),
    "max": _of_many("max"),
}
CONSTANTS: dict[str, Expr] = {"pi": PI, "e": E}
INFINITY = ("inf", "infinity", "infty", "oo")
