"""A witness as exact decimals, as format version 2 stores it."""

import math
import re
from fractions import Fraction
from itertools import pairwise
from typing import Any

from acim.certificates.witness import Witness
from acim.errors import InputError, quoted

MOST_TERMS = 400
_NUMBER = re.compile(r"-?\d{1,1200}(\.\d{1,1200})?(e[+-]?\d{1,4})?", re.ASCII | re.IGNORECASE)


def _as_text(value: float | Fraction) -> str:
    """For one whose denominator divides a power of 10."""
    exact = Fraction(value)
    twos = (exact.denominator & -exact.denominator).bit_length() - 1
    places = max(twos, round(math.log(exact.denominator >> twos, 5)))
    whole = exact * 10**places
    assert whole.denominator == 1
    return f"{whole}e-{places}" if places else str(whole)


def exact_number(text: Any) -> Fraction:
    if not (isinstance(text, str) and _NUMBER.fullmatch(text)):
        raise InputError(f"It is damaged: {quoted(text)} should be a decimal number in quotes.")
    return Fraction(text)


def witness_as_data(witness: Witness) -> dict[str, Any]:
    rows = [list(map(_as_text, piece.coefficients)) for piece in witness.pieces]
    return {"edges": list(map(_as_text, witness.edges)), "coefficients": rows}


def witness_from_data(data: Any) -> Witness:
    edges = list(map(exact_number, data["edges"]))
    if not (
        isinstance(data["edges"], list)
        and edges[:1] + edges[-1:] == [0, 1]
        and all(start < stop for start, stop in pairwise(edges))
        and len(data["coefficients"]) == len(edges) - 1
        and all(isinstance(row, list) and 0 < len(row) <= MOST_TERMS for row in data["coefficients"])
    ):
        raise InputError(f"It is damaged: its witness is not a function on [0, 1] of a degree below {MOST_TERMS}.")
    return Witness.between(edges, [list(map(exact_number, row)) for row in data["coefficients"]])
