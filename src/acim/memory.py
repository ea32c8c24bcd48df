"""Keeping results that are costly to compute."""

import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, TypeVar, cast

__all__ = ["Memory", "cached_property"]

T = TypeVar("T")

if TYPE_CHECKING or sys.version_info >= (3, 12):
    from functools import cached_property
else:

    class cached_property:
        """Python 3.11's has one lock for all objects, which can deadlock with the lock on the precision."""

        def __init__(self, compute):
            self.compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            return instance.__dict__.setdefault(self.compute.__name__, self.compute(instance))


class Memory:
    """What the packages remember about one object. Each defines its own record, so none sees another's."""

    def __init__(self) -> None:
        self._records: dict[object, object] = {}

    def of(self, record: type[T]) -> T:
        return self.result_of(record)

    def result_of(self, compute: Callable[..., T], *arguments: Any) -> T:
        """Computed once. The arguments must be the same each time, as the object that owns this memory is."""
        if compute not in self._records:
            self._records[compute] = compute(*arguments)
        return cast(T, self._records[compute])
