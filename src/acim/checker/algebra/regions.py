"""Identities and inequalities on a box of variables. docs/proofs.md lists the rewrite rules.

The one contract: `normal` returns only if it has proved that the expression is real and defined, and equal to the
result. That holds for almost every U, and for all values of the other variables except a 0 at which a range starts.
A variable that encloses a root has that root's value.
"""

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction

from acim.checker.algebra.angles import Angles
from acim.checker.algebra.boxes import Box, enclose, inner_point
from acim.checker.algebra.powers import Powers
from acim.checker.algebra.products import Product, Ring, SideConditionError, exact, rational
from acim.checker.algebra.signs import Signs
from acim.formula.balls import exact_value
from acim.formula.expression import ORDER_RELATIONS, PI, Expr

_ONE, _HALF = rational(1), Fraction(1, 2)
_QUICK_LOOK = 40
"""The boxes to spend on an inequality before turning to algebra."""


class Region:
    """A method that returns True has proved it; False only means not proved.

    `equations` gives, for each variable that encloses a root, an analytic expression that is 0 there.
    """

    def __init__(self, box: Box, equations: Mapping[Expr, Expr] | None = None) -> None:
        self.box = dict(box)
        roots = {each: equation for each, equation in (equations or {}).items() if each in self.box}
        self._ring = ring = Ring()
        self._signs = Signs(ring, self.box, frozenset(each.value for each in roots), self._on_face)
        self._powers = Powers(ring, self._signs)
        self._angles = Angles(self._powers)
        self._products: dict[Expr, Product] = {each: ring.atom(each) for each in self.box}
        self._faces: dict[tuple[Expr, Expr, Fraction], Expr] = {}
        self._rules = self._rewrite_rules()
        self.search = self._signs.search
        for equation in roots.values():
            with suppress(SideConditionError):
                self._signs.note_zero(self._product(equation))

    def _rewrite_rules(self) -> dict[str, Callable[..., Product]]:
        ring, powers, angles = self._ring, self._powers, self._angles

        def hyperbolic(a: Product, sign: int) -> Product:
            growth = powers.exp(a)
            return ring.plus(growth, ring.raised(growth, -1).scaled(sign)).scaled(_HALF)

        def extreme(a: Product, b: Product, sign: int) -> Product:
            return ring.plus(ring.plus(a, b), powers.absolute(ring.minus(a, b)).scaled(sign)).scaled(_HALF)

        def comparison(holds: Callable[[int, int], bool]) -> Callable[[Product, Product], Product]:
            return lambda a, b: rational(int(holds(self._constant_sign(ring.minus(a, b)), 0)))

        return {
            "+": ring.plus,
            "-": ring.minus,
            "*": ring.times,
            "neg": lambda a: a.scaled(-1),
            "/": powers.quotient,
            "^": powers.power,
            "sqrt": lambda a: powers.rational_power(a, _HALF),
            "cbrt": powers.cube_root,
            "exp": powers.exp,
            "log": powers.log,
            "log2": lambda a: powers.quotient(powers.log(a), powers.log(rational(2))),
            "log10": lambda a: powers.quotient(powers.log(a), powers.log(rational(10))),
            "sinh": lambda a: hyperbolic(a, -1),
            "cosh": lambda a: hyperbolic(a, 1),
            "tanh": lambda a: powers.quotient(hyperbolic(a, -1), hyperbolic(a, 1)),
            "erf": self._erf,
            "erfc": lambda a: ring.minus(_ONE, self._erf(a)),
            "cos": lambda a: angles.turn(a)[0],
            "sin": lambda a: angles.turn(a)[1],
            "tan": lambda a: powers.quotient(*angles.turn(a)[::-1]),
            "asin": angles.asin,
            "acos": lambda a: ring.minus(angles.pi_times(_HALF), angles.asin(a)),
            "atan": self._atan,
            "abs": powers.absolute,
            "min": lambda a, b: extreme(a, b, -1),
            "max": lambda a, b: extreme(a, b, 1),
            "sign": lambda a: rational(self._constant_sign(a)),
            "floor": self._floor,
            "mod": lambda a, b: ring.minus(a, ring.times(b, self._floor(powers.quotient(a, b)))),
            **{name: comparison(holds) for name, holds in ORDER_RELATIONS.items()},
        }

    def _erf(self, value: Product) -> Product:
        """It is odd, so one atom serves both signs."""
        if self._signs.is_zero(value):
            return rational(0)
        sign = 1 if value.scale > 0 else -1
        return self._ring.atom(Expr("erf", (self._ring.written(value.scaled(sign)),))).scaled(sign)

    def _atan(self, value: Product) -> Product:
        """Beside a pole of the argument, by way of its reciprocal."""
        ring, signs = self._ring, self._signs
        if not self.search.is_analytic(ring.written(value)) and signs.is_nonzero(value) and (sign := signs.of(value)):
            return ring.minus(self._angles.pi_times(sign * _HALF), self._angles.atan(ring.raised(value, -1)))
        return self._angles.atan(value)

    def _constant_sign(self, value: Product) -> int:
        if self._signs.is_zero(value):
            return 0
        claim = "a comparison, floor or remainder keeps one case"
        self._signs.require_nonzero(value, claim)
        if not (sign := self._signs.of(value)):
            raise SideConditionError(claim)
        return sign

    def _floor(self, value: Product) -> Product:
        sample = enclose(self._ring.written(value), inner_point(self.box), analytic=False)
        nearest = 0 if sample is None or not abs(sample) < 1e300 else round(exact_value(sample))
        level = nearest - (self._constant_sign(self._ring.minus(value, rational(nearest))) < 0)
        above, below = (self._constant_sign(self._ring.minus(value, rational(level + step))) for step in (0, 1))
        if not above >= 0 > below:
            raise SideConditionError("a comparison, floor or remainder keeps one case")
        return rational(level)

    def _rewritten(self, node: Expr) -> Product:
        if node.op == "number":
            return rational(node.value)
        if node.op == "constant":
            return self._ring.atom(PI) if node is PI else self._powers.exp(_ONE)
        if node.op == "inverse" and self.search.is_analytic(node):
            return self._ring.atom(node)
        if node.op not in self._rules:
            raise SideConditionError("it depends on the index only through powers")
        return self._rules[node.op](*(self._product(arg) for arg in node.args))

    def _product(self, expr: Expr) -> Product:
        while expr not in self._products:
            refinements = self._angles.refinements
            for node in expr.nodes:
                if node not in self._products:
                    self._products[node] = self._rewritten(node)
            if self._angles.refinements != refinements:
                self._products = {each: self._products[each] for each in self.box}
        product = self._products[expr]
        return rational(0) if self._signs.is_zero(product) else product

    def normal(self, expr: Expr) -> Expr:
        """An equal expression in lowest terms and factored, also under roots. That removes 0/0 at an edge."""
        return self._ring.written(self._product(expr))

    def _on_face(self, expr: Expr, variable: Expr, value: Fraction) -> Expr:
        """For an expression that is analytic near the face. Algebra shows an exact 0 that a ball would not."""
        key = expr, variable, value
        if key not in self._faces:
            self._faces[key] = expr.fold(
                lambda node, args: exact(value) if node is variable else Expr(node.op, tuple(args), node.value)
            )
            with suppress(SideConditionError):
                self._faces[key] = self.normal(self._faces[key])
        return self._faces[key]

    def is_defined(self, expr: Expr) -> bool:
        with suppress(SideConditionError):
            return self.search.is_analytic(expr) or self._product(expr) is not None
        return False

    def is_zero(self, expr: Expr) -> bool:
        """Whether it is defined and 0."""
        near_roots = {each: ends for each, ends in self.box.items() if each.value in self._signs.constants}
        sample = enclose(expr, {**inner_point(self.box), **near_roots})
        with suppress(SideConditionError):
            return (sample is None or sample.contains(0)) and not self._product(expr).scale
        return False

    def is_nonnegative(self, expr: Expr) -> bool:
        """Whether it is defined and not negative. Factoring shows the sign of one that touches zero."""
        if self.search.holds_everywhere(expr, lambda found: found >= 0, _QUICK_LOOK):
            return True
        with suppress(SideConditionError):
            if self._signs.of(self._product(expr)) == 1:
                return True
        return self.is_defined(expr) and self.search.is_above_zero(expr, strict=False)

    def is_positive(self, expr: Expr) -> bool:
        """Whether it is defined and positive, but for a null set."""
        with suppress(SideConditionError):
            return self.search.holds_everywhere(expr, lambda found: found > 0, _QUICK_LOOK) or (
                self._constant_sign(self._product(expr)) > 0
            )
        return False
