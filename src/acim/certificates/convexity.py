"""The steps 'end values' and 'convexity', for one branch or for all later members of a family at once."""

from collections.abc import Callable
from dataclasses import replace
from fractions import Fraction

import sympy

from acim.certificates import UnprovedError
from acim.certificates.cases import smooth_formula
from acim.certificates.inverses import ConvexBranch
from acim.certificates.regions import Region, Symbolic, ball_function, enclose
from acim.certificates.translation import UNIT, Frame, IndexVariables, N, S, U
from acim.formula.balls import Ball, ball, ball_between
from acim.formula.expression import INDEX, Expr, X
from acim.maps.family import Family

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
        self.raw_ends = [self.symbolic(end) for end in self.end_exprs]
        self.across = self.raw_ends[0] + (self.raw_ends[1] - self.raw_ends[0]) * U
        self.curve = frame.scaled(self.symbolic(self.formula, self.across))
        self.box = {**(index.box if index else {}), **frame.box_for(self.curve, *self.raw_ends)}
        self.region = Region({**UNIT, **self.box})
        self.left, self.right = (self._tidy(frame.scaled(end)) for end in self.raw_ends)

    @property
    def moves_up(self) -> bool:
        """Whether later members lie further right, in the frame's coordinates."""
        return self.family.moves_right != self.frame.mirrored

    def symbolic(self, expr: Expr, x: Symbolic = None, y: Symbolic = None) -> Symbolic:
        if self.index is None:
            return self.frame.symbolic(expr, x, None, y)
        placeholder = sympy.Dummy(real=True)
        translated = self.frame.symbolic(expr, placeholder, N * self.family.step, placeholder)
        return self.index.rewritten(translated).xreplace({placeholder: y if x is None else x})

    def _tidy(self, expr: Symbolic) -> Symbolic:
        return self.region.normal(expr) if self.index else expr

    def _unproved(self, step: str, claim: str, located: bool = False) -> UnprovedError:
        subject = self.family.name
        if self.index is not None:
            subject = (
                f"every member of {subject} from {self.family.index_name} = {self.family.step * self.index.first} on"
            )
        stuck, where = self.region.stuck_at, []
        if located and U in stuck:
            where.append(f"{float(1 - stuck[U] if self.frame.mirrored else stuck[U]):.6g} of the way across")
        if located and self.index and not self.index.ratios and S in stuck:
            where.append(f"|{self.family.index_name}| = {float(stuck[S]) ** -self.index.root:.3g}")
        return UnprovedError(
            step,
            f"It is false, or out of reach, that {subject} "
            f"{claim}{' (near ' + ', '.join(where) + ')' if where else ''}.",
        )

    def _takes_value(self, side: int, value: int) -> bool:
        """Whether the formula has this scaled value at an end. At an implicit end, its equation must say so."""
        end, target = self.end_exprs[side], self.frame.unscaled(value)
        if end.op != "root":
            return self.region.is_zero(self.symbolic(self.formula, self.raw_ends[side]) - target)
        excess, equation = self.symbolic(self.formula, U) - target, self.frame.equation(end, U)
        everywhere = Region({**self.box, U: self.frame.root_box[self.frame.roots[end]]})
        return any(
            everywhere.is_zero(excess - factor * equation) for factor in (1, -1, self.frame.length, -self.frame.length)
        )

    def _end_value(self, side: int) -> Symbolic:
        """0 at the left end and 1 at the right, or else a constant between.

        A single branch that starts above 0 must carry on its neighbour, which the tiling checks.
        """
        if self._takes_value(side, side):
            return sympy.Integer(side)
        height = self._tidy(self.frame.scaled(self.symbolic(self.formula, self.raw_ends[side])))
        value = self.frame.value(height) if height.free_symbols <= self.frame.root_box.keys() else None
        if value is None or not 0 < value < 1 or (side == 0 and self.index is not None):
            raise self._unproved("end values", end_claim(side, self.frame.mirrored))
        return height

    def _check_ends_move_one_way(self) -> None:
        """Members then have widths >= 0, follow one another without a gap, and pile up at one point."""
        family, moves_up = self.family, self.moves_up
        outer, inner = self.end_exprs if moves_up else self.end_exprs[::-1]
        following = self.symbolic(outer.substitute({INDEX: INDEX + family.step}))
        if not self.region.is_zero(following - self.symbolic(inner)):
            raise self._unproved("tiling", "ends where the next one starts")
        end = self.left if moves_up else self.right
        monotone = all(
            self.region.is_nonnegative((-1 if moves_up else 1) * end.diff(variable)) for variable in self.box
        )
        if not (self.region.is_analytic(self.left) and self.region.is_analytic(self.right) and monotone):
            raise self._unproved("tiling", "lies beyond the one before it", located=True)

    def _forward(self) -> Symbolic:
        curve = self._tidy(self.curve)
        if not self.region.is_analytic(curve):
            raise self._unproved(
                "convexity", "is analytic up to its ends, or has an inverse in closed form that is", located=True
            )
        if not self.region.is_nonnegative(curve.diff(U, 2)):
            raise self._unproved("convexity", "is concave" if self.frame.mirrored else "is convex", located=True)
        if not self.region.holds_everywhere(curve.diff(U).xreplace({U: sympy.Integer(0)}), lambda slope: slope > 0):
            raise self._unproved("convexity", "starts with a positive slope")
        return curve

    def _inverse(self, bottom: Symbolic, top: Symbolic) -> Symbolic | None:
        """A closed form that is proved to be the concave inverse, if there is one."""
        guess = self.family.inverse or replace(self.family, formula=self.formula).guessed_inverse
        if guess is None or (bottom, top) != (0, 1):
            return None
        raw = self.symbolic(guess, y=self.frame.unscaled(U))
        if not raw.free_symbols <= self.region.box.keys():
            return None
        inverse, region = self.region.normal(self.frame.scaled(raw)), self.region

        def at(expr: Symbolic, place: int) -> Symbolic:
            return expr.xreplace({U: sympy.Integer(place)})

        claims: list[Callable[[], bool]] = [
            lambda: region.is_analytic(inverse),
            lambda: region.is_zero(at(inverse, 0) - self.left) and region.is_zero(at(inverse, 1) - self.right),
            lambda: region.is_zero(self.frame.scaled(self.symbolic(self.formula, self.frame.unscaled(inverse))) - U),
            lambda: region.is_nonnegative(-inverse.diff(U, 2)),
        ]
        if not all(claim() for claim in claims):
            return None
        return inverse if region.is_nonnegative(at(inverse.diff(U), 1)) else None

    def _convex_curve(self, bottom: Symbolic, top: Symbolic) -> tuple[Symbolic, bool]:
        """The proved curve, and whether it is the inverse."""
        if self.index is not None:
            # A closed form spares the many members of a family a root search.
            inverse = self._inverse(bottom, top)
            return (self._forward(), False) if inverse is None else (inverse, True)
        try:
            return self._forward(), False
        except UnprovedError:
            # Where the slope is infinite at an end, the inverse can still be analytic.
            if (inverse := self._inverse(bottom, top)) is None:
                raise
            return inverse, True

    def prove(self) -> ConvexBranch:
        for condition, strict in self.conditions:
            quantity = self._tidy(self.symbolic(condition, self.across))
            # An analytic function that is positive somewhere has only isolated zeros.
            somewhere = enclose(quantity, {**self.region.box, U: (Fraction(457, 1000),) * 2})
            nearly_everywhere = not strict or (
                somewhere is not None and somewhere > 0 and self.region.is_analytic(quantity)
            )
            if not (nearly_everywhere and self.region.is_nonnegative(quantity)):
                raise self._unproved("formula", "is convex and has no kink or jump inside it", located=True)
        bottom, top = self._end_value(0), self._end_value(1)
        if self.index is not None:
            self._check_ends_move_one_way()
        elif not Region(self.box).holds_everywhere(self.right - self.left, lambda width: width > 0):
            raise self._unproved("tiling", "has a positive width")
        curve, is_inverse = self._convex_curve(bottom, top)
        branch = ConvexBranch(self.family.name, tuple(self.box), self.left, self.right, bottom, top, curve, is_inverse)
        self._check_algebra(branch)
        return branch

    def _check_algebra(self, branch: ConvexBranch) -> None:
        """SymPy finds the signs of some constants in floats. A wrong one would change the branch, which shows here."""
        family, domain = self.family, self.family.domain
        ordinal = 1 if self.index is None else self.index.first - family.first * family.step + 1
        members = family.members([ordinal])
        values = {symbol: ball_between(*ends) for symbol, ends in self.box.items()} | (
            self.index.at(self.index.first) if self.index else {}
        )
        origin, far_end = (
            members.arithmetic.evaluate(end)[()]
            for end in (domain.left, domain.right)[:: -1 if self.frame.mirrored else 1]
        )
        curve = ball_function(branch.curve, (U, *branch.variables))
        arguments = [values[variable] for variable in branch.variables]
        left, right, top = branch.ends(values)
        at_ends = (left, right) if branch.is_inverse else (branch.start_value(values), top)
        misses = [curve(ball(side), *arguments) - value for side, value in enumerate(at_ends)]
        for place in (0.125, 0.4375, 0.875):
            x, y = ((members.at(expr, [place])[0, 0] - origin) / (far_end - origin) for expr in (X, self.formula))
            u = (x - left) / (right - left)
            misses += [
                u - (1 - place if self.frame.mirrored else place),
                curve(y, *arguments) - x if branch.is_inverse else curve(u, *arguments) - y,
            ]
        if any(abs(miss) > 1e-40 for miss in misses):
            raise self._unproved("formula", "keeps its values under SymPy's algebra")

    def slope_sum_from(self, branch: ConvexBranch, n: int, length: Ball) -> Ball:
        """A bound on the sum of 1/tau'(left end) over the members from n on, which have this total length."""
        assert self.index is not None
        slope = branch.curve.diff(U).xreplace({U: sympy.Integer(0)})
        # Each term is at most a constant times something with a known sum: the width, or a power of a ratio.
        majorants = [
            (self.region.normal(slope / (branch.right - branch.left)) if branch.is_inverse else 1 / slope, length)
        ]
        for symbol, ratio in self.index.ratios.items() if branch.is_inverse else ():
            geometric_sum = self.index.at(n)[symbol] / (1 - ball_function(ratio, ())())
            majorants.insert(0, (self.region.normal(slope / symbol), geometric_sum))
        for factor, total in majorants:
            if self.region.holds_everywhere(factor, lambda found: found < _LARGEST_FACTOR):
                return _LARGEST_FACTOR * total
        raise self._unproved("tails", "has a slope at its left end that is a fair part of its mean slope")
