"""The steps 'end values' and 'convexity', for one branch or for all later members of a family at once."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

from acim.branches.family import Family
from acim.certificates import UnprovedError
from acim.certificates.boxes import UNIT, U, ball_function
from acim.certificates.cases import smooth_formula
from acim.certificates.local_inverses import ConvexBranch
from acim.certificates.products import OutOfReachError
from acim.certificates.translation import Frame, IndexVariables, S
from acim.formula.balls import Ball
from acim.formula.calculus import derivative
from acim.formula.expression import INDEX, ONE, ZERO, Expr, X, Y

_LARGEST_FACTOR = 1000


def end_claim(side: int, mirrored: bool) -> str:
    where = "ends at the top" if (side == 1) != mirrored else "starts at the bottom"
    return f"{where} of the domain{', or at one fixed height inside it' * side}"


class BranchProver:
    """With `index`, it proves things of all members that those variables cover."""

    def __init__(self, family: Family, frame: Frame, index: IndexVariables | None = None) -> None:
        self.family, self.frame, self.index = family, frame, index
        self.formula, self.conditions = smooth_formula(family)
        self.end_exprs = (family.right, family.left) if frame.mirrored else (family.left, family.right)
        raw_ends = [self.translated(end) for end in self.end_exprs]
        self.across = raw_ends[0] + (raw_ends[1] - raw_ends[0]) * U
        self.curve = frame.scaled(self.translated(self.formula, self.across))
        self.box = {**(index.box if index else {}), **frame.box_for(self.curve, *raw_ends)}
        self.region = frame.region({**UNIT, **self.box})
        self.left, self.right = (self._tidy(frame.scaled(end)) for end in raw_ends)

    @property
    def moves_up(self) -> bool:
        """Whether later members lie further right, in the frame's coordinates."""
        return self.family.moves_right != self.frame.mirrored

    def translated(self, expr: Expr, x: Expr = X, y: Expr = Y) -> Expr:
        expr = self.frame.translated(expr)
        return (self.index.rewritten(expr, self.family.step) if self.index else expr).substitute({X: x, Y: y})

    def _normal(self, expr: Expr) -> Expr:
        try:
            return self.region.normal(expr)
        except OutOfReachError as error:
            raise self._unproved("formula", f"is real and defined: that needs a proof that {error}", True) from None

    def _tidy(self, expr: Expr) -> Expr:
        """Proved defined. What is analytic as written is left so, but a family needs its 0/0 cancelled."""
        return expr if self.index is None and self.region.search.is_analytic(expr) else self._normal(expr)

    def _unproved(self, step: str, claim: str, located: bool = False) -> UnprovedError:
        subject = self.family.name
        if self.index is not None:
            subject = (
                f"every member of {subject} from {self.family.index_name} = {self.family.step * self.index.first} on"
            )
        stuck, where = self.region.search.stuck_at, []
        if located and U in stuck:
            where.append(f"{float(1 - stuck[U] if self.frame.mirrored else stuck[U]):.6g} of the way across")
        if located and self.index and not self.index.ratios and S in stuck:
            where.append(f"|{self.family.index_name}| = {float(stuck[S]) ** -self.index.root:.3g}")
        return UnprovedError(
            step,
            f"It is false, or out of reach, that {subject} "
            f"{claim}{' (near ' + ', '.join(where) + ')' if where else ''}.",
        )

    def _end_value(self, curve: Expr, side: Expr) -> Expr:
        """0 at the left end and 1 at the right, or else a constant between.

        A single branch that starts above 0 must carry on its neighbour, which the tiling checks.
        """
        height = curve.substitute({U: side})
        if self.region.is_zero(height - side):
            return side
        height = self._tidy(height)
        value = self.frame.value(height)
        if value is None or not 0 < value < 1 or (side is ZERO and self.index is not None):
            raise self._unproved("end values", end_claim(int(side is ONE), self.frame.mirrored))
        return height

    def _check_ends_move_one_way(self) -> None:
        """Members then follow one another without a gap, and pile up at one point.

        Each has a width >= 0 if its successor is on the box too, which leaves the last of a finite family.
        """
        family, moves_up, region = self.family, self.moves_up, self.region
        outer, inner = self.end_exprs if moves_up else self.end_exprs[::-1]
        following = self.translated(outer.substitute({INDEX: INDEX + family.step}))
        if not region.is_zero(following - self.translated(inner)):
            raise self._unproved("tiling", "ends where the next one starts")
        end = self.left if moves_up else self.right
        if not (
            all(map(region.search.is_analytic, (self.left, self.right)))
            and all(region.is_nonnegative((-1 if moves_up else 1) * derivative(end, each)) for each in self.box)
        ):
            raise self._unproved("tiling", "lies beyond the one before it", located=True)

    def check_width(self, branch: ConvexBranch, n: int) -> None:
        assert self.index is not None
        values = self.index.at(n)
        width = ball_function(self._normal(branch.right - branch.left), branch.variables)
        if not width(*(values[each] for each in branch.variables)) >= 0:
            raise UnprovedError("tiling", f"The last member of {self.family.name} has, or may have, a negative width.")

    def _branch(self, bottom: Expr, top: Expr, curve: Expr, is_inverse: bool) -> ConvexBranch:
        return ConvexBranch(self.family.name, tuple(self.box), self.left, self.right, bottom, top, curve, is_inverse)

    def _by_formula(self) -> ConvexBranch:
        curve, search = self._tidy(self.curve), self.region.search
        if not search.is_analytic(curve):
            raise self._unproved(
                "convexity", "is analytic up to its ends, or has an inverse in closed form that is", located=True
            )
        bottom, top = self._end_value(curve, ZERO), self._end_value(curve, ONE)
        slope = derivative(curve, U)
        if not self.region.is_nonnegative(derivative(slope, U)):
            raise self._unproved("convexity", "is concave" if self.frame.mirrored else "is convex", located=True)
        if not search.holds_everywhere(slope.substitute({U: ZERO}), lambda value: value > 0):
            raise self._unproved("convexity", "starts with a positive slope")
        return self._branch(bottom, top, curve, is_inverse=False)

    def _by_inverse(self) -> ConvexBranch | None:
        """By a closed form that is proved to be the concave inverse of an onto branch, if there is one."""
        guess = self.family.inverse or replace(self.family, formula=self.formula).guessed_inverse
        frame, region = self.frame, self.region
        if guess is None:
            return None
        try:
            inverse = region.normal(frame.scaled(self.translated(guess, y=frame.unscaled(U))))
        except (OutOfReachError, UnprovedError):
            return None
        slope = derivative(inverse, U)
        claims: list[Callable[[], bool]] = [
            lambda: region.search.is_analytic(inverse),
            lambda: region.is_zero(inverse.substitute({U: ZERO}) - self.left),
            lambda: region.is_zero(inverse.substitute({U: ONE}) - self.right),
            lambda: region.is_zero(frame.scaled(self.translated(self.formula, frame.unscaled(inverse))) - U),
            lambda: region.is_nonnegative(-derivative(slope, U)),
            lambda: region.is_nonnegative(slope.substitute({U: ONE})),
        ]
        return self._branch(ZERO, ONE, inverse, is_inverse=True) if all(claim() for claim in claims) else None

    def prove(self) -> ConvexBranch:
        for condition, strict in self.conditions:
            quantity = self._tidy(self.translated(condition, self.across))
            if not (self.region.is_positive if strict else self.region.is_nonnegative)(quantity):
                raise self._unproved("formula", "is convex and has no kink or jump inside it", located=True)
        if self.index is not None:
            self._check_ends_move_one_way()
            # A closed form spares the many members of a family a root search.
            return self._by_inverse() or self._by_formula()
        if not self.region.search.holds_everywhere(self.right - self.left, lambda width: width > 0):
            raise self._unproved("tiling", "has a positive width")
        try:
            return self._by_formula()
        except UnprovedError:
            # Where the slope is infinite at an end, the inverse can still be analytic.
            if (branch := self._by_inverse()) is None:
                raise
            return branch

    def slope_sum_from(self, branch: ConvexBranch, n: int, length: Ball) -> Ball:
        """A bound on the sum of 1/tau'(left end) over the members from n on, which have this total length."""
        assert self.index is not None
        slope = derivative(branch.curve, U).substitute({U: ZERO})
        # Each term is at most a constant times something with a known sum: the width, or a power of a ratio.
        majorants = [(slope / (branch.right - branch.left) if branch.is_inverse else 1 / slope, length)]
        for symbol, ratio in self.index.ratios.items() if branch.is_inverse else ():
            majorants.insert(0, (slope / symbol, self.index.at(n)[symbol] / (1 - ball_function(ratio, ())())))
        for factor, total in majorants:
            with suppress(OutOfReachError):
                if self.region.search.holds_everywhere(self.region.normal(factor), lambda size: size < _LARGEST_FACTOR):
                    return _LARGEST_FACTOR * total
        raise self._unproved("tails", "has a slope at its left end that is a fair part of its mean slope")
