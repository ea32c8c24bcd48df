"""What a search may suggest about a map's branches. Nothing here is believed: wrong advice makes a proof fail."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal, NamedTuple

from acim.formula.expression import Expr

Line = tuple[int, int]
"""The rate and the offset of the whole number rate * n + offset."""


@dataclass(frozen=True)
class AdvisedPiece:
    """An interval on which the map is said to be smooth and monotone. In a tail there is one for each n."""

    name: str
    owner: int | None
    """The position of the written branch that holds it. None only in the place of a written family's far members."""
    indices: tuple[Line, ...]
    """Of that branch."""
    left: Expr
    right: Expr
    """In a tail, formulas in n, which is the variable INDEX."""
    rising: bool
    case: Callable[[Expr], Line]
    """For a staircase in the written formula, its level. For a switch, (0, 1) if its guard is positive."""
    inverse: Callable[[Expr], Expr | None]
    """A closed form in y for the inverse of this smooth formula."""
    role: Literal["branch", "linear", "in a hole", "sent outside"] = "branch"
    """A truncation makes it linear. The last two are the ways to escape."""


class PoleAdvice(NamedTuple):
    """For the members of F(x) mod 1 that have no closed form."""

    start: Expr
    """The outer end of the first member."""
    limit: Expr
    span: Fraction
    """About the signed distance from the limit to beyond the start, as a part of the domain."""


@dataclass(frozen=True)
class FarPieces:
    """Pieces that follow each other in this order, for each n from `first` to `last`, which is None for infinity."""

    pieces: tuple[AdvisedPiece, ...]
    labels: tuple[str, ...]
    """How an error names them."""
    first: int
    last: int | None
    moves_right: bool
    early: Callable[[], Iterable[AdvisedPiece]]
    """The members before these."""
    root: int = 1
    """They are analytic in n^(-1/root), or in powers."""
    listed: bool = False
    """Whether they are to be listed, and proved only up to `last`."""
    pole: PoleAdvice | None = None


@dataclass(frozen=True)
class FamilyAdvice:
    name: str
    count: int | None
    tails: Callable[[], Iterable[FarPieces]]
    """Ways to cover the far members at once. The first that is proved is taken."""
    members: Callable[[], Iterable[AdvisedPiece]]
    """All of a finite family, for when no way is."""


@dataclass(frozen=True)
class Advice:
    pieces: tuple[AdvisedPiece, ...]
    families: tuple[FamilyAdvice, ...]
    near_root: Callable[[Expr], Fraction]
    """The value of an end that has no closed form, to the working precision."""
    parts: tuple[Advice | None, ...] = ()
    """For each choice of a random map; None for one that is never chosen."""
