"""Text from another language, or from LaTeX, as the tokens of the one grammar."""

from collections.abc import Collection
from dataclasses import replace

from acim.formula.expression import COMPARISONS
from acim.formula.text.headings import Heading, read_heading
from acim.formula.text.languages import JAVASCRIPT, JULIA, STORED, Language, without_comments
from acim.formula.text.latex import from_latex
from acim.formula.text.tokens import Token, closing_place, point_at, refuse_foreign, split_at, tokenize
from acim.formula.vocabulary import ALIASES, BY_CASES, FUNCTIONS

_MODULES = ("np", "numpy", "math", "sp", "sympy", "mp", "mpmath", "jnp", "torch", "scipy", "special", "Math", "Base")
_SYMBOLS = {"&&": "and", "&": "and", "~": "!", "~=": "!=", "%%": "%"}
_LOGARITHMS = {"log_2": "log2", "log_10": "log10", "log_e": "log"}


def _with_subscripts(text: str, tokens: list[Token]) -> list[Token]:
    """A name with its subscript as one token: x_{n+1} becomes x_n+1, and \\theta_n the same as theta_n."""
    found: list[Token] = []
    place = 0
    while place < len(tokens):
        token, place = tokens[place], place + 1
        if token.text.endswith("_") and place < len(tokens) and tokens[place].start == token.stop:
            following = tokens[place]
            if following.text == "{" or following.kind == "command":
                stop = closing_place(text, tokens, place) if following.text == "{" else place
                subscript = "".join(each.text.strip("{}\\") for each in tokens[place : stop + 1])
                token, place = Token("name", token.text + subscript, token.start, tokens[stop].stop), stop + 1
        if token.text.startswith("_") and found and found[-1].kind == "command":
            stem = found.pop()
            token = Token("name", stem.text[1:].replace("var", "", 1) + token.text, stem.start, token.stop)
        found.append(token)
    return found


def _without_modules(tokens: list[Token]) -> list[Token]:
    """And without the dot of Julia's sin.(x)."""
    dots = [k for k in range(1, len(tokens) - 1) if tokens[k].text == "." and tokens[k - 1].kind == "name"]
    dropped = {k for k in dots if tokens[k + 1].text == "("}
    dropped.update(each for k in dots if tokens[k - 1].text in _MODULES for each in (k - 1, k))
    # Python's math and C round the quotient of a remainder to the nearest, so only NumPy's is read.
    floored = {k + 1 for k in dots if tokens[k - 1].text in _MODULES[:2] and tokens[k + 1].text == "remainder"}
    return [token.but("mod") if k in floored else token for k, token in enumerate(tokens) if k not in dropped]


def _as_pairs(text: str, tokens: list[Token]) -> list[Token] | None:
    """The inside of Mathematica's or SymPy's Piecewise, as value, condition, value, condition, ..."""
    items = split_at(tokens, ",")
    if tokens and tokens[0].text == "{":
        items = [*split_at(items[0][1:-1], ","), *(items[1:] or [tokens[-1].spelling("0")])]
    pairs = [
        split_at(item[1:-1], ",")
        if item and item[0].text in "({" and closing_place(text, item, 0) == len(item) - 1
        else []
        for item in items
    ]
    if len(pairs[0]) != 2:
        return None
    parts = [part for item, pair in zip(items, pairs, strict=True) for part in (pair if len(pair) == 2 else [item])]
    return [token for part in parts for token in (tokens[0].but(","), *part)][1:]


def _with_plain_calls(text: str, tokens: list[Token], known: Collection[str]) -> list[Token]:
    """Any bracket after a function's name holds its arguments."""
    tokens = list(tokens)
    for place in range(len(tokens) - 2, -1, -1):
        name, opening = tokens[place : place + 2]
        word = name.text.lower()
        if name.text in known or opening.text not in ("(", "[", "{") or not (word in FUNCTIONS or word in ALIASES):
            continue
        if (opening.text == "(" and word not in ("piecewise", "min", "max", "log")) or (
            word == "mod" and opening.text == "{"
        ):
            continue
        stop = closing_place(text, tokens, place + 1)
        inside = tokens[place + 2 : stop]
        if word == "piecewise" and (pairs := _as_pairs(text, inside)):
            name, inside = name.but(BY_CASES), pairs
        elif (
            word in ("min", "max")
            and inside
            and inside[0].text == "["
            and closing_place(text, inside, 0) == len(inside) - 1
        ):
            inside = inside[1:-1]
        elif (name.text, opening.text) == ("Log", "[") and len(
            parts := split_at(inside, ",")
        ) == 2:  # Mathematica's base comes first.
            inside = [*parts[1], opening.but(","), *parts[0]]
        tokens[place : stop + 1] = [name, opening.but("("), *inside, tokens[stop].but(")")]
    return tokens


def _is_bracketed_condition(tokens: list[Token]) -> bool:
    """Whether the bracket that these tokens begin with holds a comparison. They may run either way."""
    depth = 0
    for token in tokens:
        if token.text in COMPARISONS and depth:
            return True
        depth += (token.text == "(") - (token.text == ")")
        if not depth and token.text not in ("not", "!"):
            break
    return False


def _with_or(tokens: list[Token]) -> list[Token]:
    """A bar means `or` only where it cannot be that of an absolute value."""
    bars = [k for k, token in enumerate(tokens) if token.text == "|" and 0 < k < len(tokens) - 1]
    count = sum(token.text == "|" for token in tokens)
    doubles = [k for k in bars if k + 1 in bars and tokens[k].stop == tokens[k + 1].start]
    compared = next((k for k, token in enumerate(tokens) if token.text in COMPARISONS), len(tokens))
    spaced = [k for k in doubles if tokens[k - 1].stop < tokens[k].start and tokens[k + 1].stop < tokens[k + 2].start]
    doubles = [k for k in (doubles if 2 * len(doubles) == count else spaced) if k > compared]
    singles = [
        k
        for k in bars
        if (count == 1 and k > compared)
        or (_is_bracketed_condition(tokens[k - 1 :: -1]) and _is_bracketed_condition(tokens[k + 1 :]))
    ]
    words = {*doubles, *singles}
    return [token.but("or") if k in words else token for k, token in enumerate(tokens) if k - 1 not in doubles]


def _block(text: str, tokens: list[Token]) -> list[Token]:
    """The value of a block such as { return a; }."""
    if tokens and tokens[0].text == "{" and closing_place(text, tokens, 0) == len(tokens) - 1:
        tokens = tokens[1:-1]
    tokens = tokens[:-1] if tokens and tokens[-1].text == ";" else tokens
    return tokens[1:] if len(tokens) > 1 and tokens[0].text == "return" else tokens


def _end_of_case(text: str, tokens: list[Token], place: int) -> int:
    while place < len(tokens) and tokens[place].text not in ("else", ",", ")", "]", "}"):
        place = 1 + (closing_place(text, tokens, place) if tokens[place].text in ("(", "[", "{") else place)
    return place


def _with_leading_ifs(text: str, tokens: list[Token]) -> list[Token]:
    """R's if (c) a else b, whose last part reaches as far as it can. Python's if follows a value."""
    places = [k for k in range(len(tokens) - 1) if (tokens[k].text, tokens[k + 1].text) == ("if", "(")]
    starts = {place: closing_place(text, tokens, place + 1) + 1 for place in places}
    for place in reversed(places):
        word, before = tokens[place], tokens[place - 1]
        after_value = before.text in (")", "]", "}", "|", "⌋", "⌉") or before.kind != "symbol"
        if place and after_value and before.text != "else" and place not in starts.values():
            continue
        start = closing_place(text, tokens, place + 1) + 1
        if len(split_at(tokens[place + 2 : start - 1], ",")) > 1:
            continue
        if (middle := _end_of_case(text, tokens, start)) == len(tokens) or tokens[middle].text != "else":
            raise point_at(text, word.start, "This 'if' needs its own else part.")
        stop = _end_of_case(text, tokens, middle + 1)
        then, otherwise = _block(text, tokens[start:middle]), _block(text, tokens[middle + 1 : stop])
        opening, comma, closing = word.but("("), tokens[middle].but(","), tokens[stop - 1].but(")")
        condition = tokens[place + 1 : start]
        tokens = [*tokens[:place], word, opening, *condition, comma, *then, comma, *otherwise, closing, *tokens[stop:]]
    return tokens


def _plain(text: str, token: Token, known: Collection[str], language: Language) -> Token:
    if token.kind == "symbol":
        word = token.text.removeprefix(".") or "."
        if word in ("!", "~") and not language.tight_not:
            return token.but("not")
        if word == "%%" and language.remainder == "factor":
            return token
        if language.whole_division and text[token.stop - 1] == "÷":
            return token.but("÷")
        return token.but(_SYMBOLS.get(word, word)) if word != token.text or word in _SYMBOLS else token
    return token.but(_LOGARITHMS[token.text]) if token.text in _LOGARITHMS and token.text not in known else token


def translated(text: str, known: Collection[str], language: Language) -> Heading:
    """`known` has the names that the user gave, which no dialect's word overrides."""
    tokens = _with_subscripts(
        text, [token for token in tokenize(without_comments(text, language)) if token.text != "$"]
    )
    if [token.text for token in tokens[:2] + tokens[-1:]] == ["{", "\\displaystyle", "}"]:  # As Wikipedia has it.
        tokens = tokens[1:-1]
    if any(token.kind == "command" for token in tokens):
        tokens = from_latex(text, tokens)
    while len(tokens) > 1 and tokens[-1].text in (";", ".", ",", "\\\\"):
        tokens.pop()
    if tokens and tokens[-1].text == "&":  # A pure function of Mathematica.
        tokens = [token.but("x") if token.text == "#" else token for token in tokens[:-1]]
    bare = _without_modules(tokens)
    heading = read_heading(text, bare, known)
    if (heading.is_python or language is JAVASCRIPT) and heading.body and heading.body[0].text == "{":
        heading = replace(heading, body=_block(text, heading.body))
    if returns := len(heading.body) > 1 and heading.body[0].text == "return" not in known:
        heading = replace(heading, body=heading.body[1:])
    body = [_plain(text, token, known, language) for token in heading.body]
    body = body if language is STORED or "if" in known else _with_leading_ifs(text, body)
    body = _with_plain_calls(text, _with_or(body), known)
    for before, token, after in zip(body, body[1:], body[2:], strict=False):
        if (
            token.text == "//"
            and before.kind == after.kind == "number"
            and not (heading.is_python or language is JULIA)
        ):
            message = "This is ambiguous: it could mean a fraction, as in Julia, or its floor, as in Python."
            raise point_at(text, token.start, f"{message} Write the one you mean.")
    refuse_foreign(text, body)
    from_module = any(token.text in _MODULES[:-2] for token in set(tokens) - set(bare))
    is_code = any(token.text in ("else", "?", "%%") and token.text not in known for token in tokens)
    return replace(heading, body=body, is_python=heading.is_python or from_module or returns or is_code)
