"""The rules in which the languages of pasted text differ, and the marks that show which one a text is in."""

import re
from dataclasses import dataclass, replace

from acim import limits
from acim.formula.text.tokens import COMMENT


@dataclass(frozen=True)
class Language:
    """The defaults are the rules of bare text."""

    name: str
    comment: str | None = None
    """A pattern, beside the comments that any text may end with."""
    remainder: str = "sum"
    """What % applies to: the "sum" or the "product" before it. With "factor", %% applies to the last factor alone."""
    truncates: bool = False
    """Whether % has the sign of its left side."""
    tight_not: bool = False
    """Whether ! and ~ bind as a sign does."""
    first_element: tuple[str, ...] = ()
    """The subscripts that give a number itself, as MATLAB's x(1) does."""
    left_powers: bool = False
    chains: bool = True
    """Whether a < b < c means a < b and b < c."""
    base_first: bool = False
    """In log(a, b)."""
    whole_division: bool = False
    """Whether ÷ truncates."""
    if_likely: bool = False
    """Whether this reading of bare text deserves a warning only where it makes sense too."""


BARE = Language("bare text")
STORED = Language("stored text")
"""The rules of the text in stored results, whatever its heading. They must never change."""
PYTHON = Language("Python", r"#.*", "product", tight_not=True, first_element=("[0]",))
R = Language("R", r"#.*", "factor", first_element=("[1]",))
MATLAB = Language(
    "MATLAB",
    r"%.*|\.\.\..*\n",
    tight_not=True,
    first_element=("(1)", "(1,1)", "(end)", "(:)"),
    left_powers=True,
    chains=False,
)
JULIA = Language(
    "Julia",
    r"#=[\s\S]*?=#|#.*",
    "product",
    truncates=True,
    tight_not=True,
    first_element=("[1]",),
    base_first=True,
    whole_division=True,
)
JAVASCRIPT = Language(
    "JavaScript",
    r"/\*[\s\S]*?\*/|//.*",
    "product",
    truncates=True,
    tight_not=True,
    first_element=("[0]",),
    chains=False,
)

_NAMED = r"^\W*(?:\w+\s*(?::?=|:|<-)\s*)?"
_FUNCTION = rf"{_NAMED}function\s*\("
_ARROW = r"^(?!(?:(?!//|/\*|#).)*(?:\\[A-Za-z]|\bmod\b(?!\.?\()|[\w)]\s+mod\s*\())[^%?]*?"
"""An arrow is mathematics if LaTeX or an infix mod goes with it, outside a comment."""
_MARKS: list[tuple[str, tuple[Language, ...]]] = [
    (r"^[^%]*@\s*\(", (MATLAB,)),
    (rf"{_NAMED}(?:lambda\s[\w\s,=.\-]+:|def\s)", (PYTHON,)),
    (rf"{_ARROW}=>", (JAVASCRIPT,)),
    (rf"{_ARROW}->", (JULIA,)),
    (r"^[^%]*\b(?:np|numpy|math|sp|sympy|mp|mpmath|jnp|torch|scipy|special)\.[A-Za-z]", (PYTHON,)),
    (r"\bMath\.[A-Za-z]", (JAVASCRIPT,)),
    (r"^[^%]*(?:\bBase\.[A-Za-z]|[A-Za-z]\.\(|[A-Za-z)\s]\.[-+<>%÷])", (JULIA,)),
    (r"^[^%]*~=", (MATLAB,)),
    (r"^[^%]*(?:[A-Za-z)\s]\.[*/^]|\.\^)", (MATLAB, JULIA)),
    (r"%/?%|^\W*[\w\[\]+ ]+<-\s*function\b", (R,)),
    (rf"{_FUNCTION}[\s\S]*(?:[%?]|//|/\*)", (JAVASCRIPT,)),
    (rf"{_FUNCTION}[^)]*\)\s*\{{\s*return\b", (R, JAVASCRIPT)),
    (_FUNCTION, (R,)),
]
"""The first that is found decides."""
_PROGRAMMERS = [
    (r"%", Language("Python", remainder="product")),
    (r"%", Language("C, JavaScript or Julia", remainder="product", truncates=True, if_likely=True)),
    (r"[!~](?!=)", Language("C, MATLAB or NumPy", tight_not=True)),
    (r"÷|log\s*\(.*,", Language("Julia", base_first=True, whole_division=True, if_likely=True)),
    (r"\(\s*1\s*\)", replace(BARE, name="MATLAB", first_element=MATLAB.first_element)),
]


def languages_of(text: str) -> tuple[Language, ...]:
    """Those that its heading and its operators leave possible."""
    code = COMMENT.sub("", text[: limits.FORMULA_LENGTH])
    return next((languages for mark, languages in _MARKS if re.search(mark, code)), (BARE,))


def other_readers(text: str) -> list[Language]:
    """The rules by which a programmer might read this bare text otherwise."""
    return [language for mark, language in _PROGRAMMERS if re.search(mark, text)]


def without_comments(text: str, language: Language) -> str:
    """Spaces take their place, so that an error still points at the right character."""
    return re.sub(language.comment, lambda found: " " * len(found[0]), text) if language.comment else text
