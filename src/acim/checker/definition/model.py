"""A map as it is written. Every proof is about this, and about nothing that was derived from it elsewhere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from acim.checker import UnprovedError
from acim.errors import InputError, quoted
from acim.formula.balls import ENCLOSED_OPERATIONS
from acim.formula.expression import INDICES, Expr, X, exact_fraction, number
from acim.formula.printing import to_text
from acim.formula.text.grammar import parse_as
from acim.formula.text.languages import STORED
from acim.formula.text.ranges import Run

_MOST_NODES = 200_000


def read_expression(text: object, names: Mapping[str, Expr]) -> Expr:
    if isinstance(text, int | float) and not isinstance(text, bool):
        return number(text if isinstance(text, int) else exact_fraction(text))
    if not isinstance(text, str):
        raise UnprovedError("formula", f"The checker expected a formula, not {quoted(text)}.")
    try:
        expr = parse_as(STORED, text, names)
    except InputError as error:
        raise UnprovedError("formula", f"The checker cannot read {quoted(text)}: {error}") from None
    if unknown := {node.op for node in expr.nodes} - ENCLOSED_OPERATIONS - {"number", "constant", "variable"}:
        raise UnprovedError("formula", f"The checker does not know the operation {quoted(min(unknown))}.")
    if expr.size > _MOST_NODES:
        raise UnprovedError("formula", f"Written out, {quoted(text)} is too long for a certificate to show.")
    return expr


def bracketed(expr: Expr) -> str:
    return to_text(expr, most_nodes=10 * _MOST_NODES, bracketed=True)


class ExactInterval(NamedTuple):
    left: Expr
    right: Expr

    def __str__(self) -> str:
        return f"[{bracketed(self.left)}, {bracketed(self.right)}]"


def _run_text(first: int, step: int, count: int | None) -> str:
    last = "" if count is None else f", {first + step * (count - 1)}"
    if count is None or count > 3:
        return f"{first}, {first + step}, ...{last}"
    return ", ".join(str(first + step * k) for k in range(count))


@dataclass(frozen=True)
class WrittenBranch:
    """A formula on an interval. It has one member for each value of its indices, of which there are at most two."""

    formula: Expr
    left: Expr
    right: Expr
    indices: tuple[tuple[Run, ...], ...] = ()

    def __str__(self) -> str:
        ranges = (
            f", for {index.value} = {' and '.join(_run_text(*run) for run in runs)}"
            for index, runs in zip(INDICES, self.indices, strict=False)
        )
        return f"{bracketed(self.formula)} on {ExactInterval(self.left, self.right)}{''.join(ranges)}"


class WrittenNoise(NamedTuple):
    size: Expr
    kind: str
    boundary: str


@dataclass(frozen=True)
class Definition:
    """The branches are truncated, then iterated; then the holes are taken out, and the noise is added.

    A random map has `choices`, each a probability and a map, in the place of branches.
    """

    domain: ExactInterval
    parameters: Mapping[str, Expr]
    branches: tuple[WrittenBranch, ...] = ()
    choices: tuple[tuple[Expr, Definition], ...] = ()
    leaky: bool = False
    """Whether points escape if no branch holds them, or if their formula sends them out of the domain."""
    truncated: int | None = None
    iterate: int = 1
    holes: tuple[ExactInterval, ...] = ()
    noise: WrittenNoise | None = None

    @property
    def is_open(self) -> bool:
        return self.leaky or bool(self.holes)

    def refuse_unless(self, *covered: str) -> None:
        """Each theorem names what it covers."""
        features = {"noisy": self.noise, "random": self.choices, "open": self.is_open}
        for word, present in {**features, "iterated": self.iterate > 1, "truncated": self.truncated}.items():
            if present and word not in covered:
                raise UnprovedError("formula", f"The map is {word}, which this proof does not cover.")

    def observable(self, text: str) -> Expr:
        return read_expression(text, {"x": X, **self.parameters})

    def lines(self, linear_on: Sequence[Sequence[ExactInterval]] = ()) -> list[str]:
        """All of it, with the parameters put in, and with brackets around every operation.

        `linear_on` is that of a `Setting`, which a truncated map needs.
        """
        lines = [f"x in {self.domain}{', leaky' if self.leaky else ''}", *map(str, self.branches)]
        for place, (probability, part) in enumerate(self.choices):
            own = f"probability {bracketed(probability)}", *part.lines(linear_on[place : place + 1])
            lines += [f"map {place + 1}: {line}" for line in own]
        if self.truncated:
            spans = " and ".join(str(each) for spans in linear_on for each in spans)
            lines.append(f"truncated at {self.truncated}, with a rising linear onto branch on {spans}")
        if self.iterate > 1:
            lines.append(f"applied {self.iterate} times")
        lines += [f"with the hole {hole}" for hole in self.holes]
        if self.noise:
            size, kind, boundary = self.noise
            lines.append(f"with {kind} noise of size {bracketed(size)}, boundary {boundary}")
        return lines
