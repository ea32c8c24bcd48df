"""Reading the parts that stored certificates of every kind have."""

from collections.abc import Sequence
from decimal import Decimal
from typing import Any

from acim.certificates.search.proposing import finest_accuracy
from acim.certificates.stored_witness import exact_number
from acim.checker.witness.effort import Effort
from acim.checker.witness.rounding import Enclosure
from acim.errors import InputError, quoted, suggestion

_COARSEST = 1e-8


def check_keys(table: Any, keys: Sequence[str], where: str, whose: str = "A certificate") -> None:
    """A reader would take any other key for part of what is proved."""
    if isinstance(table, dict) and (unknown := [key for key in table if key not in keys]):
        hint = suggestion(unknown[0], keys)
        raise InputError(f"Unknown key {quoted(unknown[0])} {where}.{hint} {whose} holds only what is proved.")


def enclosure_from_data(pair: Any, digits: int | None) -> Enclosure:
    low, high = pair
    if digits is None:
        return float(low), float(high)
    exact_number(low), exact_number(high)
    return Decimal(low), Decimal(high)


def effort_from_data(accuracy: Any, digits: int | None) -> Effort:
    if not (finest := finest_accuracy(digits)) <= float(accuracy) <= _COARSEST:
        raise InputError(f"It is damaged: its accuracy must be between {finest:g} and {_COARSEST:g}.")
    return Effort(float(accuracy))
