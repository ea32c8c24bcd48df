"""Keeping compiled loops on disk. A cache that fails costs time, never the answer."""

import logging
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba.core.caching import FunctionCache, NullCache
from numba.core.runtime.nrt import rtsys

_reported: set[str] = set()


def _report(cause: str) -> None:
    # Logged, since an AcimWarning would be stored with the result, or raised by a strict filter.
    if cause not in _reported:
        _reported.add(cause)
        logging.getLogger("acim").warning(
            "The compiled loops cannot be saved (%s), so every run compiles them again. "
            "Set NUMBA_CACHE_DIR to a folder that can be written and has room.",
            cause,
        )


@cache
def _announce_compiling() -> None:
    logging.getLogger("acim").info("Compiling inner loops. This takes some seconds, and later runs reuse them.")


class _ForgivingCache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        # Numba's own method first imports all that it could compile, which takes longer than most answers.
        rtsys.initialize(target_context)
        try:
            found = self._load_overload(sig, target_context)
        except Exception:  # A damaged pickle can raise anything.
            self._forget()
            found = None
        if found is None:
            _announce_compiling()
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:
            # The index is written first, and may now name the code of an older release.
            self._forget()
            _report(getattr(error, "strerror", None) or type(error).__name__)

    def _forget(self) -> None:
        with suppress(OSError):
            self.flush()


class _NoCache(NullCache):
    def save_overload(self, sig: Any, cres: Any) -> None:
        _report("no cache folder can be written")


def cache_for(function: Callable[..., Any]) -> FunctionCache | NullCache:
    try:
        return _ForgivingCache(function)
    except (RuntimeError, OSError):
        return _NoCache()
