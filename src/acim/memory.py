"""Keeping results that are costly to compute."""

import sys
from typing import TYPE_CHECKING, TypeVar, cast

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
        self._records: dict[type, object] = {}

    def of(self, record: type[T]) -> T:
        if record not in self._records:
            self._records[record] = record()
        return cast(T, self._records[record])
