"""The step 'convexity': each branch is convex, and rises from 0 or carries on its neighbour."""

from collections.abc import Callable, Sequence
from fractions import Fraction

from acim.checker import UnprovedError
from acim.checker.algebra.boxes import BoxSearch, U, enclose
from acim.checker.branches.local_inverses import ProvedBranch
from acim.checker.branches.provers import BranchProver, end_claim
from acim.checker.branches.translation import Frame
from acim.checker.operator.terms import BranchTerm, ProvedTerm
from acim.formula.balls import Ball, exact_value
from acim.formula.calculus import derivative
from acim.formula.expression import ONE, ZERO, Expr, number, variable

_BESIDE_THE_END = Fraction(1, 2**400)


class ConvexProver(BranchProver):
    convex = True
    step = "convexity"

    @property
    def prefers_inverse(self) -> bool:
        return self.index is not None

    def _shape_claims(self, slope: Expr) -> list[Callable[[], bool]]:
        return [
            lambda: self.region.is_nonnegative(-derivative(slope, U)),
            lambda: self.region.is_nonnegative(slope.substitute({U: ONE})),
        ]

    def _size_of_root(self, node: Expr) -> Ball | None:
        """For a positive power of something analytic that is positive inside the branch."""
        search = self.region.search
        if node.op not in ("sqrt", "cbrt", "^") or search.is_analytic(node):
            return None
        power = self.frame.value(node.args[1]) if node.op == "^" else 1
        if power is None or not power > 0 or not search.is_analytic(node.args[0]):
            return None
        return (
            enclose(node, self.region.box, analytic=False) if search.is_above_zero(node.args[0], strict=True) else None
        )

    def _is_analytic_inside(self, curve: Expr) -> bool:
        """And continuous up to the ends, as an analytic function of U and of such powers."""
        box = dict(self.region.box)
        symbols: dict[Expr, Expr] = {}
        for node in curve.nodes:
            if (size := self._size_of_root(node)) is not None:
                symbols[node] = variable(f"fraction{len(symbols)}")
                box[symbols[node]] = Fraction(0), exact_value(size.upper())
        return BoxSearch(box, lambda expr, *_: expr).is_analytic(curve.substitute(symbols))

    def _positive_first_slope(self, forms: Sequence[Expr]) -> Ball | None:
        """Exact algebra cancels a 0/0 in some slopes, and makes one in others, as in that of x^1.01."""
        slopes, box = [derivative(each, U) for each in forms], {**self.box, U: (Fraction(0), _BESIDE_THE_END)}
        found = (enclose(slope, box, analytic=False) for slope in (self._normal(slopes[0]), *slopes))
        return next((each for each in found if each is not None and each > 0), None)

    def _by_formula(self) -> ProvedBranch:
        curve, search, least = self._tidy(self.curve), self.region.search, None
        if search.is_analytic(curve):
            positive = search.holds_everywhere(derivative(curve, U).substitute({U: ZERO}), lambda value: value > 0)
        elif self.index is None and (forms := [each for each in (curve, self.curve) if self._is_analytic_inside(each)]):
            curve, least = forms[0], self._positive_first_slope(forms)
            positive = least is not None
        else:
            raise self._unproved(
                "convexity", "is analytic up to its ends, or has an inverse in closed form that is", located=True
            )
        branch = self._branch(curve, is_inverse=False, least_slope=least)
        if not self.region.is_nonnegative(derivative(derivative(curve, U), U)):
            raise self._unproved("convexity", "is concave" if self.frame.mirrored else "is convex", located=True)
        if not positive:
            raise self._unproved("convexity", "starts with a positive slope")
        return branch

    def prove(self) -> ProvedBranch:
        if not self.rising:
            raise self._unproved("convexity", "rises")
        return super().prove()


def _exact_slope(branch: ProvedBranch, side: int) -> Expr | None:
    """At an end, if its formula is continuous there. Otherwise substituting could fold 0 times 1/0 to 0."""
    slope, end = derivative(branch.curve, U), {**branch.region.box, U: (Fraction(side),) * 2}
    if branch.is_inverse:
        return None
    if branch.least_slope is not None and enclose(slope, end, analytic=False) is None:
        slope = branch.region.normal(slope)
        if enclose(slope, end, analytic=False) is None:
            return None
    return slope.substitute({U: number(side)}) / (branch.right - branch.left)


def _continues(before: ProvedTerm | None, after: ProvedTerm, frame: Frame) -> bool:
    """Whether two pieces join to one convex branch."""
    if not (
        isinstance(before, BranchTerm)
        and isinstance(after, BranchTerm)
        and frame.same(before.branch.top, after.branch.bottom)
    ):
        return False
    if before.branch.inverse_slope(1, before.values) >= after.branch.inverse_slope(0, after.values):
        return True
    first, second = _exact_slope(before.branch, 1), _exact_slope(after.branch, 0)
    return first is not None and second is not None and frame.same(first, second)


def check_starts(terms: Sequence[ProvedTerm], frame: Frame) -> None:
    for before, term in zip([None, *terms], terms, strict=False):
        if (branch := term.branches[0]).bottom is not ZERO and not _continues(before, term, frame):
            raise UnprovedError(
                "end values",
                f"It is false that {branch.name} {end_claim(0, frame.mirrored)}, and it does not provably carry on its "
                "neighbour at a convex kink.",
            )
