"""The outcome of checking a map against the paper's hypotheses, and its text."""

from dataclasses import dataclass

FIRST_CLASS, SECOND_CLASS = "T_pc^inf", "T_pc^inf,0"
_MEANING = {FIRST_CLASS: "a branch starts at the left end", SECOND_CLASS: "branches pile up at the left end"}


@dataclass(frozen=True)
class Failure:
    hypothesis: str
    branch: str
    x: float
    detail: str

    def __str__(self) -> str:
        return f"{self.hypothesis}: fails on {self.branch} at x = {round(self.x, 30) + 0:.6g}; {self.detail}."


@dataclass(frozen=True)
class TruncationBounds:
    """The paper's estimates for tau_n, from the constants of the uncut map."""

    n: int
    a_n: float
    N: float
    contraction: float
    """a_n + D1."""
    D: float
    density_bound: float | None
    """None unless n >= N and a_n + D1 < 1."""


@dataclass(frozen=True)
class Check:
    """The outcome of `check`. The constants are for the domain scaled to [0, 1], and None outside the classes."""

    name: str
    branches: tuple[str, ...]
    failures: tuple[Failure, ...]
    map_class: str | None = None
    C: float | None = None
    D1: float | None = None
    D: float | None = None
    N: float | None = None
    """The number of branches right of the cut: an int, or math.inf."""
    cut: float | None = None
    density_bound: float | None = None
    truncation: TruncationBounds | None = None

    @property
    def in_class(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        lines = [self.name, "", "Branches", *(f"  {line}" for line in self.branches[:24])]
        lines += [f"  and {len(self.branches) - 24} more"] * (len(self.branches) > 24) + [""]
        if self.map_class is None:
            lines += [
                "The map is in neither class of piecewise convex maps of Islam, Gora and Rahman.",
                *(f"  {each}" for each in self.failures[:8]),
            ]
            if len(self.failures) > 8:
                lines.append(f"  and {len(self.failures) - 8} more")
            lines += ["Their theorems do not apply, but the map may still have a density, which acim computes."]
        else:
            lines += self._consequences(self.map_class)
        return "\n".join([*lines, "", "This check is numerical: it samples the branches, and is not a proof."])

    __repr__ = __str__

    def _consequences(self, map_class: str) -> list[str]:
        lines = [
            f"The map is in the class {map_class}: piecewise convex, and {_MEANING[map_class]}.",
            "So it has exactly one invariant density, that density is non-increasing, and the system is exact.",
            "",
            "Constants, with the domain scaled to [0, 1]",
            f"  C  = {self.C:.12g}",
            f"  N  = {self.N}  (branches right of the best cut, at x = {self.cut:.12g})",
            f"  D1 = {self.D1:.12g}",
            f"  D  = {self.D:.12g}",
            "  Lasota-Yorke inequality, for non-increasing f >= 0:",
            f"    sup Pf <= {self.D1:.12g} sup f + {self.D:.12g} |f|_1",
            f"  Bound on the density: D/(1 - D1) = {self.density_bound:.12g}",
        ]
        if (cut := self.truncation) is not None:
            lines += ["", f"From the uncut map's constants, for n = {cut.n} (a_n = {cut.a_n:.12g}, N = {cut.N})"]
            if cut.density_bound is None:
                return [*lines, "  Nothing follows: the paper's bound needs n >= N and a_n + D1 < 1."]
            lines += [
                f"    sup Pf <= {cut.contraction:.12g} sup f + {cut.D:.12g} |f|_1",
                f"  Bound on the density: D/(1 - a_n - D1) = {cut.density_bound:.12g}",
            ]
        return lines
