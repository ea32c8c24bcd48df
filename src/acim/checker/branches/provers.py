"""The steps 'end values' and 'smoothness', for one branch or for all later members of a family at once."""

from collections.abc import Callable

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import UNIT, U, ball_function
from acim.checker.algebra.products import SideConditionError
from acim.checker.branches.cases import CasedPiece
from acim.checker.branches.local_inverses import ProvedBranch
from acim.checker.branches.translation import Frame, IndexVariables, S
from acim.checker.definition.model import ExactInterval
from acim.formula.balls import Ball
from acim.formula.calculus import derivative
from acim.formula.expression import ONE, ZERO, Expr, X, Y


def end_claim(side: int, mirrored: bool) -> str:
    return f"{'ends at the top' if (side == 1) != mirrored else 'starts at the bottom'} of the domain"


class BranchProver:
    """It proves a branch analytic and strictly monotone; with `index`, all the members that those variables cover.

    `label` names those members in an error.
    """

    convex = False
    step = "smoothness"

    def __init__(
        self,
        cased: CasedPiece,
        frame: Frame,
        index: IndexVariables | None = None,
        label: str = "",
        moves_right: bool = True,
    ) -> None:
        self.piece, self.formula, self.conditions = cased.piece, cased.formula, cased.conditions
        self.frame, self.index, self.label, self.rising = frame, index, label or self.piece.name, self.piece.rising
        self.moves_up = moves_right != frame.mirrored
        """Whether later members lie further right, in the frame's coordinates."""
        self.end_exprs = (self.piece.left, self.piece.right)[:: -1 if frame.mirrored else 1]
        raw_ends = [self.translated(end) for end in self.end_exprs]
        start, stop = raw_ends[:: 1 if self.rising else -1]
        self.across = start + (stop - start) * U
        self.curve = frame.scaled(self.translated(self.formula, self.across))
        self.box = {**(index.box if index else {}), **frame.box_for(self.curve, *raw_ends)}
        self.region = frame.region({**UNIT, **self.box})
        self.left, self.right = (self._tidy(frame.scaled(end)) for end in raw_ends)

    @property
    def prefers_inverse(self) -> bool:
        """A closed form spares a root search."""
        return False

    @property
    def outer_and_inner(self) -> tuple[Expr, ...]:
        """The ends as written; the second faces the later members."""
        return self.end_exprs[:: 1 if self.moves_up else -1]

    def translated(self, expr: Expr, x: Expr = X, y: Expr = Y) -> Expr:
        expr = self.frame.translated(expr)
        return (self.index.rewritten(expr) if self.index else expr).substitute({X: x, Y: y})

    def _normal(self, expr: Expr) -> Expr:
        try:
            return self.region.normal(expr)
        except SideConditionError as error:
            raise self._unproved("formula", f"is real and defined: that needs a proof that {error}", True) from None

    def _tidy(self, expr: Expr) -> Expr:
        """Proved defined. What is analytic as written is left so, but a family needs its 0/0 cancelled."""
        return expr if self.index is None and self.region.search.is_analytic(expr) else self._normal(expr)

    def _unproved(self, step: str, claim: str, located: bool = False) -> UnprovedError:
        stuck, where = self.region.search.stuck_at, []
        if located and U in stuck:
            across = stuck[U] if self.rising != self.frame.mirrored else 1 - stuck[U]
            place = round(float(across), 6)
            where.append({0.0: "its left end", 1.0: "its right end"}.get(place, f"{place:.6g} of the way across"))
        if located and self.index and not self.index.ratios and S in stuck:
            where.append(f"member {float(stuck[S]) ** -self.index.root:.3g}")
        return UnprovedError(
            step,
            f"It is false, or out of reach, that {self.label} "
            f"{claim}{' (near ' + ', '.join(where) + ')' if where else ''}.",
        )

    def _end_value(self, curve: Expr, side: Expr) -> Expr:
        """0 at the bottom and 1 at the top, or else between them. The members of a family all start at 0."""
        height = curve.substitute({U: side})
        if self.region.is_zero(height - side):
            return side
        height = self._tidy(height)
        if self.index is None:
            inside = (value := self.frame.value(height)) is not None and 0 < value < 1
        else:
            inside = side is ONE and self.region.search.is_analytic(height) and self.region.is_nonnegative(1 - height)
        if not inside:
            claim = end_claim(int(side is ONE), self.frame.mirrored)
            raise self._unproved("end values", claim + (", or inside it" if side is ONE or self.index is None else ""))
        return height

    def check_followed_by(self, outer: Expr, alone: bool, gaps: bool) -> None:
        """Members then follow one another, with no gap unless `gaps`, and pile up at one point.

        Each has a width >= 0 if its successor is on the box too, which leaves the last of a finite family.
        """
        region, sign = self.region, -1 if self.moves_up else 1
        gap = self.frame.scaled(self.translated(outer)) - self.frame.scaled(self.translated(self.outer_and_inner[1]))
        if not (meet := region.is_zero(gap)) and not (gaps and region.is_nonnegative(self._normal(-sign * gap))):
            raise self._unproved("tiling", "ends where the next one starts")
        end = self.left if self.moves_up else self.right
        widths = [sign * derivative(end, each) for each in self.box] if alone and meet else [self.right - self.left]
        if not all(map(region.search.is_analytic, (self.left, self.right))):
            raise self._unproved("tiling", "has ends that are analytic in a root of 1/index, or in powers of it")
        if not all(map(region.is_nonnegative, widths)):
            raise self._unproved("tiling", "lies beyond the one before it", located=True)

    def check_ends_with(self, written: ExactInterval, inner: bool) -> None:
        """Of the end that faces the later members, or of the other."""
        end = written[inner == (self.moves_up != self.frame.mirrored)]
        if not self.region.is_zero(self.translated(end) - self.translated(self.outer_and_inner[inner])):
            raise self._unproved("tiling", "fills the interval that it was written on")

    def check_width(self, n: int) -> None:
        assert self.index is not None
        values = self.index.at(n)
        if not ball_function(self._normal(self.right - self.left), tuple(values))(*values.values()) >= 0:
            raise UnprovedError("tiling", f"The last member of {self.piece.name} has, or may have, a negative width.")

    def _branch(self, curve: Expr, is_inverse: bool, least_slope: Ball | None = None) -> ProvedBranch:
        ends = (ZERO, ONE) if is_inverse else (self._end_value(curve, ZERO), self._end_value(curve, ONE))
        place = (self.piece.name, tuple(self.box), self.region, self.left, self.right)
        return ProvedBranch(*place, *ends, curve, is_inverse, self.rising, self.convex, least_slope)

    def _analytic_curve(self) -> Expr:
        if not self.region.search.is_analytic(curve := self._tidy(self.curve)):
            raise self._unproved(self.step, "is analytic up to its ends", located=True)
        return curve

    def _by_formula(self) -> ProvedBranch:
        branch = self._branch(self._analytic_curve(), is_inverse=False)
        if not self.region.search.holds_everywhere(derivative(branch.curve, U), lambda slope: slope > 0):
            raise self._unproved("expansion", "has no critical point, where the slope is 0", located=True)
        return branch

    def _shape_claims(self, slope: Expr) -> list[Callable[[], bool]]:
        """Of an inverse with this slope."""
        return [lambda: self.region.is_nonnegative(slope if self.rising else -slope)]

    def _undoes(self, guess: Expr, inverse: Expr) -> bool:
        frame = self.frame
        if self.region.is_zero(frame.scaled(self.translated(self.formula, frame.unscaled(inverse))) - U):
            return True
        if self.index is None or not self.index.ratios:
            return False
        # Where the formula takes the logarithm of a power of the index.
        both = frame.translated(self.formula, frame.translated(guess, y=frame.unscaled(U)))
        return self.region.is_zero(frame.scaled(self.index.in_s(both)) - U)

    def _by_inverse(self) -> ProvedBranch | None:
        """By a closed form that is proved to be the inverse of an onto branch, if there is one."""
        guess, frame, region = self.piece.inverse(self.formula), self.frame, self.region
        if guess is None or not guess.variables <= {"y", "i"}:
            return None
        try:
            inverse = region.normal(frame.scaled(self.translated(guess, y=frame.unscaled(U))))
        except (SideConditionError, UnprovedError):
            return None
        start, stop = (self.left, self.right)[:: 1 if self.rising else -1]
        claims: list[Callable[[], bool]] = [
            lambda: region.search.is_analytic(inverse),
            lambda: region.is_zero(inverse.substitute({U: ZERO}) - start),
            lambda: region.is_zero(inverse.substitute({U: ONE}) - stop),
            lambda: self._undoes(guess, inverse),
            *self._shape_claims(derivative(inverse, U)),
        ]
        return self._branch(inverse, is_inverse=True) if all(claim() for claim in claims) else None

    def _keeps_case(self, condition: Expr, strict: bool) -> bool:
        quantity = self._tidy(self.translated(condition, self.across))
        return (self.region.is_positive if strict else self.region.is_nonnegative)(quantity)

    def _check_cases(self) -> None:
        if not all(self._keeps_case(*condition) for condition in self.conditions):
            raise self._unproved("formula", "has no kink or jump inside it", located=True)
        if self.index is None and not self.region.search.holds_everywhere(self.right - self.left, lambda w: w > 0):
            raise self._unproved("tiling", "has a positive width")

    def check_defined(self) -> None:
        self._check_cases()
        self._tidy(self.curve)

    def check_escapes(self, leaky: bool) -> None:
        """The tiling shows that a piece lies in a hole."""
        self._check_cases()
        if self.piece.role != "in a hole" and not (
            leaky and any(map(self.region.is_positive, (self.curve - 1, -self.curve)))
        ):
            raise self._unproved("end values", "is sent out of the domain", located=True)

    def prove(self) -> ProvedBranch:
        self._check_cases()
        if self.prefers_inverse:
            return self._by_inverse() or self._by_formula()
        try:
            found = self._by_formula()
        except UnprovedError:
            # Where the slope is infinite at an end, the inverse can still be analytic.
            if not self.convex or (branch := self._by_inverse()) is None:
                raise
            return branch
        return found if found.least_slope is None else self._by_inverse() or found


class OntoProver(BranchProver):
    @property
    def prefers_inverse(self) -> bool:
        return True
