"""Interval branch and bound: an inequality on a box, proved in ball arithmetic (Johansson 2017) on its parts."""

from collections.abc import Callable, Mapping
from fractions import Fraction
from functools import lru_cache

from acim.formula.balls import Ball, BallFunction, UnboundedError, ball_between
from acim.formula.calculus import derivative
from acim.formula.expression import Expr, variable

Box = Mapping[Expr, tuple[Fraction, Fraction]]
U = variable("u")
"""The place across a branch, or across its image, in [0, 1]."""
UNIT: Box = {U: (Fraction(0), Fraction(1))}

MOST_BOXES = 6_000
_NARROWEST = Fraction(1, 2**44)
_POINT = 1e-30
"""A narrower range only encloses a constant, and splitting it gains nothing."""
_DEEPEST_ZERO = 4
"""How many derivatives are tried at a face on which an expression vanishes."""


def _never_bounded(*_: Ball) -> Ball:
    raise UnboundedError


@lru_cache(maxsize=4096)
def ball_function(expr: Expr, variables: tuple[Expr, ...], analytic: bool = True) -> Callable[..., Ball]:
    names = [each.value for each in variables]
    return BallFunction(expr, names, analytic) if expr.variables <= set(names) else _never_bounded


def enclose(expr: Expr, box: Box, analytic: bool = True) -> Ball | None:
    """The range on the box, or None unless the expression is proved analytic there.

    Without `analytic`, the range over the points at which it is defined.
    """
    try:
        return ball_function(expr, tuple(box), analytic)(*(ball_between(*ends) for ends in box.values()))
    except UnboundedError:
        return None


def inner_point(box: Box) -> Box:
    """A point of the box at which nothing special is likely to happen."""
    return {each: (low + (high - low) * Fraction(457, 1009),) * 2 for each, (low, high) in box.items()}


class BoxSearch:
    """A method that returns True has proved it; False only means not proved.

    `on_face(expr, variable, value)` gives an expression that is equal to `expr` on that face of the box.
    """

    def __init__(self, box: Box, on_face: Callable[[Expr, Expr, Fraction], Expr]) -> None:
        self.box, self._on_face = box, on_face
        self.stuck_at: dict[Expr, Fraction] = {}
        """The centre of the last part on which a search gave up."""

    def _free_in(self, expr: Expr) -> list[Expr]:
        return [each for each, (low, high) in self.box.items() if each.value in expr.variables and high - low > _POINT]

    def _search(self, expr: Expr, settles: Callable[[Box], bool], refutes: Callable[[Ball], bool], budget: int) -> bool:
        """Bisect until `settles` holds on every part."""
        splittable = self._free_in(expr)
        pending = [self.box]
        for _ in range(budget):
            if not pending:
                break
            box = pending.pop()
            if settles(box):
                continue
            self.stuck_at = {each: (low + high) / 2 for each, (low, high) in box.items()}
            shares = {
                each: (box[each][1] - box[each][0]) / (self.box[each][1] - self.box[each][0]) for each in splittable
            }
            centre = enclose(expr, {**box, **{each: (self.stuck_at[each],) * 2 for each in splittable}}, analytic=False)
            if not shares or max(shares.values()) < _NARROWEST or centre is None or refutes(centre):
                return False
            widest = max(shares, key=shares.__getitem__)
            low, high = box[widest]
            pending += [{**box, widest: (low, (low + high) / 2)}, {**box, widest: ((low + high) / 2, high)}]
        return not pending

    def holds_everywhere(self, expr: Expr, test: Callable[[Ball], bool], budget: int = MOST_BOXES) -> bool:
        """Whether the expression is analytic on the box and the test holds for balls that cover its range."""

        def settles(box: Box) -> bool:
            found = enclose(expr, box)
            return found is not None and bool(test(found))

        return self._search(expr, settles, lambda centre: not test(centre), budget)

    def is_analytic(self, expr: Expr) -> bool:
        return self.holds_everywhere(expr, lambda found: True)

    def hull(self, expr: Expr, slack: float = 0.0) -> tuple[Ball, Ball] | None:
        """Exact bounds on an analytic expression. With no slack, it is proved to have no zero."""
        found: list[Ball] = []

        def is_tight(values: Ball) -> bool:
            tight = bool(values.rad() < abs(values.mid()) / 4 + slack)
            found.extend([values] * tight)
            return tight

        if not self.holds_everywhere(expr, is_tight):
            return None
        return min(each.lower() for each in found), max(each.upper() for each in found)

    def _settles_sign(self, expr: Expr, box: Box, strict: bool, depth: int) -> bool:
        """By one ball, or because the expression grows inward from a face on which it is not negative."""
        smooth = enclose(expr, box)
        found = enclose(expr, box, analytic=False) if smooth is None else smooth
        if found is not None and (found > 0 if strict else found >= 0):
            return True
        if smooth is None or smooth < 0 or depth == 0:
            return False
        for each in self._free_in(expr):
            for end, region_end, inward in zip(box[each], self.box[each], (1, -1), strict=True):
                if (
                    end == region_end
                    and (not strict or each is U or (not end and inward > 0))
                    and self._settles_sign(inward * derivative(expr, each), box, strict, depth - 1)
                    and self._settles_sign(self._on_face(expr, each, end), box, False, depth - 1)
                ):
                    return True
        return False

    def is_above_zero(self, expr: Expr, strict: bool) -> bool:
        """Whether expr >= 0, or > 0, wherever it is defined.

        The strict claim leaves out both ends of U, and the value 0 of a variable whose range starts there.
        """
        return any(
            self._search(
                expr,
                lambda box, depth=depth: self._settles_sign(expr, box, strict, depth),  # type: ignore[misc]
                lambda centre: bool(centre < 0),
                budget,
            )
            for depth, budget in ((0, 40), (_DEEPEST_ZERO, MOST_BOXES))
        )
