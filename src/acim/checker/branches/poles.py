"""The members of F(x) mod 1 beside a pole of F, whose ends have no closed form.

With G = F or -F, member n is where G(x) = n + y or n - y. If H = G^(-1/q) is analytic and rises from 0 at the pole, the
inverse of that member is the inverse of H at (n +- y)^(-1/q), which is analytic in s = n^(-1/q).
"""

from contextlib import suppress
from fractions import Fraction

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import UNIT, U, enclose
from acim.checker.algebra.products import SideConditionError, exact
from acim.checker.branches.advice import FarPieces, PoleAdvice
from acim.checker.branches.cases import CasedPiece
from acim.checker.branches.local_inverses import ProvedBranch
from acim.checker.branches.translation import Frame, IndexVariables, S
from acim.formula.calculus import derivative
from acim.formula.expression import INDEX, ONE, ZERO, Expr, X, number


def _attempt(
    cased: CasedPiece, pole: PoleAdvice, frame: Frame, index: IndexVariables
) -> tuple[list[ProvedBranch], Expr, Expr] | None:
    formula, conditions, first, rising = cased.formula, cased.conditions, index.first, cased.piece.rising
    # The place U runs from the pole to beyond the start.
    span, sign = exact(Fraction(pole.span)), 1 if rising == (pole.span < 0) else -1
    start, limit = (frame.scaled(frame.translated(each)) for each in (pole.start, pole.limit))

    def at(expr: Expr, x: Expr, n: Expr) -> Expr:
        return index.in_s(frame.translated(expr, frame.unscaled(x), n))

    region, across = frame.region({**UNIT, **index.box}), limit + span * U
    value, growing = frame.scaled(at(formula, across, INDEX)), sign * frame.scaled(at(formula, across, ZERO))
    if not region.is_zero(value - sign * (growing - S**-index.root)):
        return None

    def keeps_case(quantity: Expr, strict: bool) -> bool:
        """A floor does where the value is between 0 and 1. Anything else must all the way to the pole."""
        if any(region.is_zero(quantity - side) for side in (value, 1 - value)):
            return True
        return (region.is_positive if strict else region.is_nonnegative)(region.normal(quantity))

    if not all(keeps_case(at(each, across, INDEX), strict) for each, strict in conditions):
        return None
    flattened = region.normal(growing ** exact(Fraction(-1, index.root)))
    place = Expr(
        "inverse",
        (S * (1 + sign * S**index.root * U) ** exact(Fraction(-1, index.root)),),
        flattened.substitute({U: X}),
    )
    beside = frame.value((start - limit) / span)
    if not (
        flattened.variables == {U.value}
        and region.search.is_analytic(flattened)
        and region.is_zero(flattened.substitute({U: ZERO}))
        and region.search.holds_everywhere(derivative(flattened, U), lambda slope: slope > 0)
        and beside is not None
        and 0 < beside < 1
        and frame.same(frame.scaled(at(formula, start, number(first))), ZERO if sign > 0 else ONE)
        and enclose(place, {U: (Fraction(1, 2),) * 2, S: (Fraction(0),) * 2}) is not None
        and region.search.is_analytic(place)
    ):
        return None
    curve = limit + span * place
    left, right = (curve.substitute({U: end}) for end in (ZERO, ONE)[:: 1 if rising else -1])
    branch = ProvedBranch(cased.piece.name, (S,), region, left, right, ZERO, ONE, curve, True, rising, False)
    return [branch], start, limit


def members_at_pole(
    cased: CasedPiece, far: FarPieces, frame: Frame, index: IndexVariables
) -> tuple[list[ProvedBranch], Expr, Expr]:
    """All the members, where the first of them starts, and the pole. They lie in one written member."""
    pole = far.pole
    if (
        pole is not None
        and not (pole.start.variables or pole.limit.variables or any(rate for rate, _ in cased.piece.indices))
        and (len(far.pieces), cased.piece.role, far.last, far.moves_right) == (1, "branch", None, pole.span < 0)
    ):
        with suppress(SideConditionError):
            if (found := _attempt(cased, pole, frame, index)) is not None:
                return found
    raise UnprovedError(
        "tiling",
        f"The ends of {cased.piece.name} have no closed form. It could not be shown that they pile up at a "
        "pole of order 4 or less, with no kink or jump of the formula among them.",
    )
