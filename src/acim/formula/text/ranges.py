"""The text around formulas: lists such as [0, 1/2], and ranges of an index such as i = 1..inf."""

import math
import re
from collections.abc import Callable, Collection
from fractions import Fraction

from acim import limits
from acim.errors import InputError, LimitError, quoted
from acim.formula.expression import INDICES
from acim.formula.text.tokens import QUOTES, canonical_name, normalise
from acim.formula.vocabulary import INFINITY

Run = tuple[int, int, int | None]
"""The first index, the step and the count, which is None for infinitely many."""
_Value = Callable[[str], float | Fraction]

_NAME = r"[^\W\d]\w*"
_RANGE = re.compile(rf"\s*({_NAME})\s*(?:(?:=|∈|in\b)(.+?)(?:\.\.\.?|\bto\b)(.*)|>=(.+))")
_SET = re.compile(rf"\s*({_NAME})\s*(?:=|in\b)\s*\{{(.+)\}}")
_STEP = re.compile(r"(.+)\b(?:step|by)\b(.+)")


def is_parameter_name(name: str) -> bool:
    return bool(re.fullmatch(_NAME, name)) and name not in ("x", "pi", "mod")


def split_list(text: str) -> list[str]:
    """'[a, b]' or 'a, b' as ['a', 'b'], keeping the commas inside a function's brackets."""
    text = text.strip()
    for candidate in (text[1:-1], text) if text[:1] in "[(" and text[-1:] in "])" else (text,):
        items, depth = [""], 0
        for char in candidate:
            depth += (char in "({") - (char in ")}")
            if depth < 0:
                break
            if char in ",;" and depth == 0:
                items.append("")
            else:
                items[-1] += char
        else:
            return [item.strip() for item in items]
    return [text]


def spelled_infinity(text: str) -> float | None:
    word = normalise(text[:100])[0].strip().strip(QUOTES).lower().replace(" ", "")
    return (-math.inf if word.startswith("-") else math.inf) if word.lstrip("+-") in INFINITY else None


def _index_end(text: str, value_of: _Value) -> float:
    if endless := spelled_infinity(text if text.strip("+- ") else f"{text}inf"):
        return endless
    if (value := value_of(text)) != round(value):
        raise InputError(f"Its end {quoted(text.strip())} is not a whole number.")
    return float(value)


def read_ranges(text: object, names: Collection[str], value_of: _Value) -> dict[str, list[Run]]:
    """The runs of each index, by its name. `names` are taken, and `value_of` reads a constant."""
    ranges: dict[str, list[Run]] = {}
    for part in split_list(text) if isinstance(text, str) else [text]:
        name, runs = _index_range(part, names, ranges, value_of)
        ranges[name] = runs
    if len(ranges) > len(INDICES):
        raise LimitError(f"The number of indices is past the limit of {len(INDICES)}.")
    return ranges


def _index_range(
    text: object, names: Collection[str], others: Collection[str], value_of: _Value
) -> tuple[str, list[Run]]:
    spelled = normalise(text)[0].strip().strip(QUOTES) if isinstance(text, str) and len(text) < 500 else ""
    if listed := _SET.fullmatch(spelled):
        runs = [
            _index_range(f"{listed[1]} = {each}..{each}", names, others, value_of) for each in split_list(listed[2])
        ]
        return runs[0][0], [run for _, own in runs for run in own]
    if stepping := _STEP.fullmatch(spelled):
        name, ((origin, step, count), *rest) = _index_range(stepping[1], names, others, value_of)
        if rest or not 0 < (stride := _index_end(stepping[2], value_of)) < limits.FIRST_INDEX:
            raise InputError(f"{quoted(text)} needs a positive step, and an end to count from.")
        return name, [(origin, step * int(stride), count and (count - 1) // int(stride) + 1)]
    found = _RANGE.fullmatch(spelled)
    if not found:
        raise InputError(f"{quoted(text)} is not a range such as 'i = 1..inf' or 'n = 0..9'.")
    name = canonical_name(found[1])
    if name in ("x", "y", "pi", "mod") or name in names or name in others:
        raise InputError(f"The name {quoted(name)} is already taken. Choose another for the index.")
    if used := set(others) & set(re.findall(_NAME, " ".join(filter(None, found.groups()[1:])))):
        raise InputError(
            f"The range of {name} depends on {min(used)}. Shift {name} in the formulas, so that it has a fixed range."
        )
    first, last = _index_end(found[2] or found[4], value_of), _index_end(found[3] or "inf", value_of)
    infinite = float("inf")
    if first > last or first == infinite or last == -infinite:
        raise InputError(f"{quoted(text)} is empty: it must run upward.")
    if last - first != infinite and last - first >= limits.FAMILY_BRANCHES:
        raise LimitError(f"The number of branches is past the limit of {limits.FAMILY_BRANCHES:,} for a finite family.")
    if any(limits.FIRST_INDEX < abs(end) < infinite for end in (first, last)):
        raise LimitError(f"An end of the range is past the limit of {limits.FIRST_INDEX:,}.")
    if first == -infinite:
        return name, [(0, 1, None), (-1, -1, None)] if last == infinite else [(int(last), -1, None)]
    return name, [(int(first), 1, None if last == infinite else int(last - first) + 1)]
