"""A copy of a user's function in which `math`, `min` and the like take a tracer. Nothing shared is changed."""

import builtins
import math
import random
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial, reduce
from types import BuiltinFunctionType, CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from acim.formula.fitted import is_fitted, read_fitted
from acim.formula.splines import MOST_IN_FORMULA
from acim.formula.tracing.paths import Draws, Untraceable
from acim.formula.tracing.tracer import OPERATIONS, Tracer, applied

LIBRARIES = ("numpy", "scipy", "sympy", "mpmath", "numba", "acim")
_CONVERSIONS = (np.asarray, np.asanyarray, np.array, np.float64)
_REDUCTIONS = ((np.sum, "add"), (math.fsum, "add"), (np.prod, "multiply"), (np.min, "min"), (np.max, "max"))


def _taking_tracers(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **keywords: Any) -> Any:
        items = args[0] if name in ("min", "max") and len(args) == 1 and isinstance(args[0], list | tuple) else args
        if not any(isinstance(item, Tracer) for item in items):
            return original(*args, **keywords)
        if name == "positive":
            return applied(name, args[0])
        return original(*args, **keywords) if keywords else applied(name, *items)

    return call


def _reducing(name: str, original: Callable[..., Any]) -> Callable[..., Any]:
    def call(items: Any, *args: Any, **keywords: Any) -> Any:
        if isinstance(items, list | tuple) and any(isinstance(item, Tracer) for item in items):
            return reduce(partial(applied, name), items)
        return original(items, *args, **keywords)

    return call


def _exactly(fitted: Any) -> Callable[..., Any]:
    class StandIn:
        def __call__(self, *args: Any, **keywords: Any) -> Any:
            if keywords or len(args) != 1 or not isinstance(args[0], Tracer):
                return fitted(*args, **keywords)
            if len((spline := read_fitted(fitted)).segments) > MOST_IN_FORMULA:
                raise Untraceable(f"it has a spline of more than {MOST_IN_FORMULA} pieces inside a formula")
            return Tracer(spline.formula(args[0].expr))

        def __getattr__(self, name: str) -> Any:
            return getattr(fitted, name)

    return StandIn()


def _makes_generators(value: Any) -> bool:
    if isinstance(value, type) and issubclass(value, random.Random):
        return True
    if not str(getattr(value, "__module__", "")).startswith("numpy.random"):
        return False
    kinds = np.random.RandomState, np.random.BitGenerator, np.random.SeedSequence
    return value is np.random.default_rng or (isinstance(value, type) and issubclass(value, kinds))


def _only_with_seed(make: Callable[..., Any]) -> Callable[..., Any]:
    def call(*args: Any, **keywords: Any) -> Any:
        if all(each is None for each in (*args, *keywords.values())):
            raise Draws
        return make(*args, **keywords)

    return call


def _number_type(kind: type, operation: str) -> type:
    class Checking(type):
        def __instancecheck__(cls, value: object) -> bool:
            return isinstance(value, (kind, Tracer) if kind is float else kind)

    convert = _taking_tracers(operation, kind)
    return Checking(kind.__name__, (kind,), {"__new__": lambda _, *args: convert(*args), "dtype": np.dtype(kind)})


def global_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from global_names(inner)


class _Copier:
    def __init__(self) -> None:
        self._copies: dict[FunctionType, FunctionType] = {}
        self._builtins = vars(builtins) | {
            "float": _number_type(float, "positive"),
            "int": _number_type(int, "trunc"),
            "min": _taking_tracers("min", min),
            "max": _taking_tracers("max", max),
            "__import__": lambda *args, **keywords: self.stand_in(__import__(*args, **keywords)),
        }

    def _module(self, module: ModuleType) -> ModuleType:
        copy = ModuleType(module.__name__)
        vars(copy)["__getattr__"] = lambda name: self.stand_in(getattr(module, name))
        return copy

    def _function(self, function: FunctionType) -> FunctionType:
        if function not in self._copies:
            names, originals = dict(function.__globals__, __builtins__=self._builtins), function.__closure__ or ()
            cells = tuple(CellType() for _ in originals)
            copy = self._copies[function] = FunctionType(function.__code__, names, closure=cells or None)
            names.update(
                {name: self.stand_in(names[name]) for name in global_names(function.__code__) if name in names}
            )
            for cell, original in zip(cells, originals, strict=True):
                with suppress(ValueError):  # It is still empty.
                    cell.cell_contents = self.stand_in(original.cell_contents)
            copy.__defaults__ = tuple(map(self.stand_in, function.__defaults__ or ()))
            copy.__kwdefaults__ = function.__kwdefaults__
        return self._copies[function]

    def stand_in(self, value: Any) -> Any:
        if isinstance(value, ModuleType):
            return self._module(value)
        if not callable(value):
            return value
        if is_fitted(value):
            return _exactly(value)
        if isinstance(value, BuiltinFunctionType) and value is not math.fsum and value in vars(math).values():
            known = value.__name__ in (*OPERATIONS, "modf") and value is not math.remainder  # Which is not NumPy's.
            return _taking_tracers(value.__name__, value) if known else value
        if any(value is each for each in _CONVERSIONS):
            return _taking_tracers("positive", value)
        if (name := next((name for each, name in _REDUCTIONS if value is each), None)) is not None:
            return _reducing(name, value)
        if _makes_generators(value):
            return _only_with_seed(value)
        if value is np.isscalar:
            return lambda item: isinstance(item, Tracer) or np.isscalar(item)
        if isinstance(value, partial):
            return partial(self.stand_in(value.func), *map(self.stand_in, value.args), **value.keywords)
        if isinstance(value, MethodType):
            return MethodType(self.stand_in(value.__func__), value.__self__)
        if isinstance(value, FunctionType):
            return value if (value.__module__ or "").partition(".")[0] in LIBRARIES else self._function(value)
        return self._of_object(value)

    def _of_object(self, value: Any) -> Any:
        """What np.vectorize, Numba or a cache has wrapped, or an instance of a user's class."""
        for name in ("pyfunc", "py_func", "__wrapped__"):
            if isinstance(inner := getattr(value, "__dict__", {}).get(name), FunctionType):
                return value if (copy := self.stand_in(inner)) is inner else copy
        call = type(value).__call__
        return (
            value
            if (copy := self.stand_in(call) if isinstance(call, FunctionType) else call) is call
            else MethodType(copy, value)
        )


def taking_tracers(function: Callable[..., Any]) -> Callable[..., Any]:
    return _Copier().stand_in(function)  # type: ignore[no-any-return]
