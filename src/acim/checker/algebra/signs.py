"""What is proved of the factors of a product on a region: their signs, and where they are 0."""

from collections.abc import Callable
from fractions import Fraction

from acim.checker.algebra.boxes import Box, BoxSearch, U, enclose, inner_point
from acim.checker.algebra.products import Product, Ring, SideConditionError, exact
from acim.formula.balls import working_precision
from acim.formula.expression import Expr

_CANCELLING_BITS = 8192
_SLICES = (Fraction(457, 1009), Fraction(0), Fraction(1))


class Signs:
    """`constants` are the variables of the box that each enclose one number."""

    def __init__(
        self, ring: Ring, box: Box, constants: frozenset[str], on_face: Callable[[Expr, Expr, Fraction], Expr]
    ) -> None:
        self.ring, self.box, self.constants = ring, box, constants
        self.search = BoxSearch(box, on_face)
        from_zero = [each for each, (low, _) in box.items() if low >= 0 and each.value not in constants]
        self._signs: dict[Expr, int] = dict.fromkeys(from_zero, 1)
        self._nonzero: dict[Expr, bool] = dict.fromkeys(from_zero, True)
        self._vanishing: dict[Expr, bool] = {}

    def note_nonnegative(self, product: Product, strictly: bool = False) -> Product:
        """Record what holds by the definition of a function, as for exp(x) or 1 - sin(x)."""
        if list(product.factors.values()) == [1]:
            (factor,) = product.factors
            self._signs[factor] = 1 if product.scale > 0 else -1
            if strictly:
                self._nonzero[factor] = True
        return product

    def note_zero(self, product: Product) -> None:
        doubtful = [factor for factor in product.factors if not self._apart_from_zero(factor)]
        if len(doubtful) == 1:
            self._vanishing[doubtful[0]] = True

    def _apart_from_zero(self, expr: Expr) -> bool:
        found = enclose(expr, self.box, analytic=False)
        return found is not None and not found.contains(0)

    def _vanishes(self, factor: Expr) -> bool:
        """Whether a constant factor is exactly 0, like sqrt(3 + 2 sqrt(2)) - 1 - sqrt(2)."""
        if factor not in self._vanishing and not factor.variables:
            suspect = not self._apart_from_zero(factor)
            witness = self.ring.nonzero_only_if_zero(factor) if suspect else None
            with working_precision(_CANCELLING_BITS):
                self._vanishing[factor] = witness is not None and self._apart_from_zero(witness)
        return self._vanishing.get(factor, False)

    def is_zero(self, product: Product) -> bool:
        return not product.scale or any(map(self._vanishes, product.factors))

    def _likely_sign(self, expr: Expr) -> int:
        sample = enclose(expr, inner_point(self.box), analytic=False)
        return -1 if sample is not None and sample < 0 else 1

    def of_factor(self, factor: Expr) -> int:
        """1 if it is never negative, -1 if it is never positive, and 0 if neither is proved."""
        if factor not in self._signs:
            terms = self.ring.terms(Product(Fraction(1), {factor: 1}))
            sign = self._likely_sign(factor)
            plain = all(
                sign * term.scale > 0 and all(self._signs.get(atom) == 1 for atom in term.factors) for term in terms
            )
            self._signs[factor] = sign if plain or self.search.is_above_zero(sign * factor, strict=False) else 0
        return self._signs[factor]

    def of(self, product: Product) -> int:
        """As `of_factor`. Zero counts as never negative."""
        sign = -1 if product.scale < 0 else 1
        for factor, power in product.factors.items():
            sign *= self.of_factor(factor) if power % 2 and sign else 1
        return sign

    def _is_nonzero(self, factor: Expr) -> bool:
        if factor not in self._nonzero:
            if factor in self.ring.radicals:
                found = all(map(self._is_nonzero, self.ring.radicals[factor][1].factors))
            else:
                found = self._has_strict_sign(factor) or self._has_isolated_zeros(factor)
            self._nonzero[factor] = found
        return self._nonzero[factor]

    def _has_strict_sign(self, expr: Expr) -> bool:
        return self.search.is_above_zero(self._likely_sign(expr) * expr, strict=True)

    def _has_isolated_zeros(self, factor: Expr) -> bool:
        """It is analytic, and not 0 at one place across, whatever the other variables are."""
        if U.value not in factor.variables or not self.search.is_analytic(factor):
            return False
        low, high = self.box[U]
        return any(self._has_strict_sign(factor.substitute({U: exact(low + (high - low) * at)})) for at in _SLICES)

    def is_nonzero(self, product: Product) -> bool:
        """For almost every U, whatever the other variables are."""
        return bool(product.scale) and all(map(self._is_nonzero, product.factors))

    def require_nonzero(self, product: Product, claim: str) -> None:
        if not self.is_nonzero(product):
            raise SideConditionError(claim)

    def require_nonnegative(self, product: Product, claim: str) -> None:
        if self.of(product) != 1:
            raise SideConditionError(claim)
