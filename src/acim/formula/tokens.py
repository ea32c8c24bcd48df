"""Formula text to tokens, with pasted characters read as what they look like."""

import re
import unicodedata
from dataclasses import dataclass
from fractions import Fraction

from acim import limits
from acim.errors import InputError, LimitError, SpellingError, plain

_LOOK_ALIKES = {
    **dict.fromkeys("−–—‐‑‒﹣", "-"),
    **dict.fromkeys("·×⋅∙•∗", "*"),
    **dict.fromkeys("÷∕⁄", "/"),
    **dict.fromkeys("∣│", "|"),
    **dict.fromkeys("\u200b\u200c\u200d\u2060\u2061\u2062\ufeff", " "),
    **{"≤": "<=", "≥": ">=", "≠": "!=", "ˆ": "^", "∞": " inf ", "↦": "->", "→": "->", "…": ".."},
    **{"√": " sqrt ", "∛": " cbrt "},
}
_SUPERSCRIPTS = "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾ⁿⁱʲᵏˣ"
QUOTES = "\"'“”‘’„«»`$"
_TOKEN = re.compile(
    r"""(?P<number>(?:\d+\.(?!\.)\d*|\.\d+|\d+)(?:[eE][+-]?\d+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<symbol>\*\*|<=|>=|==|!=|[-+*/^%<>(),|\[\]{}⌊⌋⌈⌉])""",
    re.VERBOSE,
)
_DIGITS = 800


@dataclass(frozen=True)
class Token:
    kind: str
    """One of number, name, symbol and end."""
    text: str
    start: int
    stop: int


def point_at(text: str, position: int, message: str, kind: type[InputError] = SpellingError) -> InputError:
    """An error that shows the formula with a mark under one place."""
    start = max(0, position - 50)
    lead = "..." if start else ""
    shown = lead + plain(text[start : position + 30]) + ("..." if len(text) > position + 30 else "")
    return kind(f"{message}\n    {shown}\n    {' ' * (len(lead) + position - start)}^")


def canonical_name(name: str) -> str:
    """The name with Greek letters spelled out, so that β and beta are one parameter."""

    def spell(char: str) -> str:
        found = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:FINAL )?(\w+)", unicodedata.name(char, ""))
        if not found:
            return char
        word = found[2].lower().replace("lamda", "lambda")
        return word if found[1] == "SMALL" else word.capitalize()

    return "".join(map(spell, unicodedata.normalize("NFKC", name.strip())))


def normalise(text: str) -> tuple[str, list[int]]:
    """Plain spelling of the text, and for each of its characters the place it came from."""
    if text.isascii():
        return text, list(range(len(text) + 1))
    pieces: list[str] = []
    places: list[int] = []
    for place, char in enumerate(text):
        piece = unicodedata.normalize("NFKC", char) if char not in _LOOK_ALIKES else char
        piece = "".join(_LOOK_ALIKES.get(part, part) for part in piece)
        if char in _SUPERSCRIPTS:
            if place == 0 or text[place - 1] not in _SUPERSCRIPTS:
                piece = "^(" + piece
            if place + 1 == len(text) or text[place + 1] not in _SUPERSCRIPTS:
                piece += ")"
        elif unicodedata.name(char, "").startswith("VULGAR FRACTION"):
            # "1½" must not become a product, so it is left for the tokenizer to refuse.
            piece = "?" if text[place - 1 : place].isdigit() else f"({piece})"
        pieces.append(piece)
        places += [place] * len(piece)
    return "".join(pieces), [*places, len(text)]


def tokenize(text: str) -> list[Token]:
    if len(text) > limits.FORMULA_LENGTH:
        raise LimitError(
            f"The formula has {len(text):,} characters, past the limit of {limits.FORMULA_LENGTH:,} on length."
        )
    spelled, places = normalise(text)
    position, end = 0, len(spelled)
    bare = spelled.strip()
    if len(bare) > 1 and bare[0] in QUOTES and bare[-1] in QUOTES:
        position, end = spelled.index(bare) + 1, spelled.index(bare) + len(bare) - 1
    tokens = []
    while position < end:
        if spelled[position].isspace():
            position += 1
            continue
        found = _TOKEN.match(spelled, position, end)
        if not found or not found.lastgroup:
            raise point_at(text, places[position], _unexpected(text[places[position]]))
        word = canonical_name(found[0]) if found.lastgroup == "name" else found[0].replace("**", "^")
        tokens.append(Token(found.lastgroup, word, places[position], places[found.end() - 1] + 1))
        position = found.end()
    return [*tokens, Token("end", "", len(text), len(text))]


def _unexpected(char: str) -> str:
    hints = {
        "=": " Give only the right-hand side, or write == to compare.",
        "\\": " Write plain text such as sqrt(x) or a/b, not LaTeX.",
        ".": " Write functions without a module, as sqrt(x).",
    }
    shown = f"'{char}'" if char.isprintable() else f"U+{ord(char):04X}"
    return f"The character {shown} has no meaning in a formula.{hints.get(char, '')}"


def decimal_value(word: str) -> Fraction:
    """The exact value of a number token."""
    digits, _, exponent = word.lower().partition("e")
    if len(digits) > _DIGITS or len(exponent) > 9 or abs(int(exponent or 0)) > limits.DECIMAL_EXPONENT:
        raise LimitError(
            f"The number is past the limit of {_DIGITS} digits and an exponent of {limits.DECIMAL_EXPONENT}."
        )
    return Fraction(word)
