"""A witness as exact decimals, as format version 2 stores it."""

import math
import re
from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise
from typing import Any

from acim.checker.witness.piecewise import MOST_TERMS, Witness
from acim.errors import InputError, LimitError, quoted

_MOST_PIECES, _MOST_COEFFICIENTS = 50_000, 1_000_000
_LARGEST_COEFFICIENT = 1e30
"""Of a density on [0, 1]. One far larger would swamp the working precision, and the proof would bisect in vain."""
_MOST_PLACES = 1200
_NUMBER = re.compile(
    rf"-?\d{{1,{_MOST_PLACES}}}(\.\d{{1,{_MOST_PLACES}}})?(?:e([+-]?\d{{1,4}}))?", re.ASCII | re.IGNORECASE
)


def decimal_text(value: float | Fraction) -> str:
    """For one whose denominator divides a power of 10."""
    exact = Fraction(value)
    twos = (exact.denominator & -exact.denominator).bit_length() - 1
    places = max(twos, round(math.log(exact.denominator >> twos, 5)))
    whole = exact * 10**places
    assert whole.denominator == 1
    return f"{whole}e-{places}" if places else str(whole)


def exact_number(text: Any) -> Fraction:
    if not (isinstance(text, str) and (found := _NUMBER.fullmatch(text))):
        raise InputError(f"It is damaged: {quoted(text)} should be a decimal number in quotes.")
    if abs(int(found[2] or 0)) > _MOST_PLACES:
        raise LimitError(f"The exponent of {quoted(text)} is past the limit of {_MOST_PLACES:,}.")
    return Fraction(text)


def check_size(rows: Sequence[Sequence[Any]]) -> None:
    """Of a witness's coefficients."""
    if len(rows) > _MOST_PIECES or sum(map(len, rows)) > _MOST_COEFFICIENTS:
        raise LimitError(
            f"Its witness is past the limit of {_MOST_PIECES:,} pieces or {_MOST_COEFFICIENTS:,} coefficients."
        )
    for each in (each for row in rows for each in row):
        if (abs(each) if isinstance(each, float) else abs(exact_number(each))) > _LARGEST_COEFFICIENT:
            raise LimitError(
                f"Its witness has the coefficient {quoted(each)}, past the limit of {_LARGEST_COEFFICIENT:g}."
            )


def witness_as_data(witness: Witness) -> dict[str, Any]:
    rows = [list(map(decimal_text, piece.coefficients)) for piece in witness.pieces]
    return {"edges": list(map(decimal_text, witness.edges)), "coefficients": rows}


def witness_from_data(data: Any) -> Witness:
    edges = list(map(exact_number, data["edges"][: _MOST_PIECES + 2]))
    check_size(data["coefficients"])
    if not (
        isinstance(data["edges"], list)
        and edges[:1] + edges[-1:] == [0, 1]
        and all(start < stop for start, stop in pairwise(edges))
        and len(data["coefficients"]) == len(edges) - 1
        and all(isinstance(row, list) and 0 < len(row) <= MOST_TERMS for row in data["coefficients"])
    ):
        raise InputError(f"It is damaged: its witness is not a function on [0, 1] of a degree below {MOST_TERMS}.")
    return Witness.between(edges, [list(map(exact_number, row)) for row in data["coefficients"]])
