"""The rewrite rules for absolute values, roots, logarithms and exponentials, in their real meanings."""

import math
from fractions import Fraction

from flint import fmpz

from acim.certificates.products import Product, Ring, exact, rational
from acim.certificates.signs import Signs
from acim.formula.expression import Expr

_MODEST = 64
"""exp(c m) becomes exp(m)^c only if both parts of the fraction c are at most this, so that degrees stay low."""
_HIGHEST_ORDER = 1024
"""A root of a higher prime order is an atom with no relation."""


def _prime_powers(whole: int) -> list[tuple[int, int]]:
    """Coprime bases with their powers. The part with no small prime in it is left whole."""
    small = [(int(base), int(power)) for base, power in fmpz(whole).factor_smooth(16) if base < 2**16]
    rest = whole // math.prod(base**power for base, power in small)
    root = math.isqrt(rest)
    return small + [(root, 2) if root * root == rest else (rest, 1)] * (rest > 1)


def _bases(size: Fraction) -> list[tuple[Product, int]]:
    parts = ((size.numerator, 1), (size.denominator, -1))
    return [(rational(base), sign * power) for whole, sign in parts for base, power in _prime_powers(whole)]


class Powers:
    """A base is a whole number or one factor, and is never negative. So the laws of exponents hold for it."""

    def __init__(self, ring: Ring, signs: Signs) -> None:
        self.ring, self.signs = ring, signs
        self._roots: dict[Expr, tuple[Product, Fraction]] = {}
        """Atoms that are a base to a fractional power."""
        self._logarithms: dict[Expr, Product] = {}
        self._exponents: dict[Expr, Product] = {}

    def whole_power(self, base: Product, exponent: int) -> Product:
        if exponent < 0:
            self.signs.require_nonzero(base, "a divisor is not 0")
        return self.ring.raised(base, exponent)

    def quotient(self, top: Product, bottom: Product) -> Product:
        return self.ring.times(top, self.whole_power(bottom, -1))

    def _size_of(self, factor: Expr) -> Product:
        if sign := self.signs.of_factor(factor):
            return Product(Fraction(sign), {factor: 1})
        size = self.ring.radical(Expr("abs", (factor,)), 2, Product(Fraction(1), {factor: 2}))
        return self.signs.note_nonnegative(size)

    def absolute(self, value: Product) -> Product:
        even = Product(abs(value.scale), {factor: power - power % 2 for factor, power in value.factors.items()})
        return self.ring.times(even, *(self._size_of(factor) for factor, power in value.factors.items() if power % 2))

    def _parts(self, value: Product) -> list[tuple[Product, Fraction]]:
        """Bases and exponents whose product is the size of a value that is not 0."""
        parts = [(base, Fraction(power)) for base, power in _bases(abs(value.scale))]
        for factor, power in value.factors.items():
            base, exponent = self._roots.get(factor) or (self._size_of(factor), Fraction(1))
            parts.append((base, exponent * power))
        return parts

    def _root_atom(self, base: Product, prime: int, depth: int) -> Product:
        """base^(1/prime^depth)."""
        if depth == 0:
            return base
        order, written = prime**depth, self.ring.written(base)
        value = Expr("sqrt", (written,)) if order == 2 else Expr("^", (written, exact(Fraction(1, order))))
        self._roots[value] = base, Fraction(1, order)
        if prime > _HIGHEST_ORDER:
            return self.signs.note_nonnegative(self.ring.atom(value))
        return self.signs.note_nonnegative(self.ring.radical(value, prime, self._root_atom(base, prime, depth - 1)))

    def _power_of_base(self, base: Product, exponent: Fraction) -> Product:
        """By partial fractions of the exponent, so that x^(1/2) x^(1/3) and x^(5/6) take one form."""
        parts = []
        for prime, depth in _prime_powers(exponent.denominator):
            order = prime**depth
            rest = exponent.denominator // order
            share = exponent.numerator * pow(rest, -1, order) % order
            parts.append((self._root_atom(base, prime, depth), share))
            exponent -= Fraction(share, order)
        return self.ring.times(
            self.ring.raised(base, int(exponent)), *(self.ring.raised(atom, share) for atom, share in parts)
        )

    def _power_of_size(self, value: Product, exponent: Fraction) -> Product:
        if not value.scale:
            return value
        return self.ring.times(*(self._power_of_base(base, own * exponent) for base, own in self._parts(value)))

    def rational_power(self, value: Product, exponent: Fraction) -> Product:
        if exponent.denominator == 1:
            return self.whole_power(value, exponent.numerator)
        self.signs.require_nonnegative(value, "what stands under a root or a fractional power is not negative")
        if exponent < 0:
            self.signs.require_nonzero(value, "a divisor is not 0")
        return self._power_of_size(value, exponent)

    def cube_root(self, value: Product) -> Product:
        """The real one, which is negative for a negative value."""
        signed = Product(value.scale, {each: own for each, own in value.factors.items() if self.signs.of_factor(each)})
        result = self._power_of_size(signed, Fraction(1, 3)).scaled(self.signs.of(signed))
        for factor in [factor for factor in value.factors if factor not in signed.factors]:
            root = self.ring.radical(Expr("cbrt", (factor,)), 3, Product(Fraction(1), {factor: 1}))
            result = self.ring.times(result, self.ring.raised(root, value.factors[factor]))
        return result

    def power(self, base: Product, exponent: Product) -> Product:
        if not exponent.factors:
            return self.rational_power(base, exponent.scale)
        if not base.scale:
            claim = "a power of 0 has a positive exponent"
            self.signs.require_nonnegative(exponent, claim)
            self.signs.require_nonzero(exponent, claim)
            return base
        return self.exp(self.ring.times(exponent, self.log(base, "the base of a power is positive")))

    def log(self, value: Product, claim: str = "what stands under a logarithm is positive") -> Product:
        self.signs.require_nonnegative(value, claim)
        self.signs.require_nonzero(value, claim)
        total = rational(0)
        for base, exponent in self._parts(value):
            written = self.ring.written(base)
            if written not in self._exponents:
                self._logarithms[Expr("log", (written,))] = base
            term = self._exponents.get(written) or self.ring.atom(Expr("log", (written,)))
            total = self.ring.plus(total, term.scaled(exponent))
        return total

    def _exp_atom(self, exponent: Product) -> Product:
        value = Expr("exp", (self.ring.written(exponent),))
        self._exponents[value] = exponent
        return self.signs.note_nonnegative(self.ring.atom(value), strictly=True)

    def exp(self, exponent: Product) -> Product:
        parts, rest = [], rational(0)
        for term in self.ring.terms(exponent):
            unit = Product(Fraction(1), term.factors)
            if (base := self._logarithms.get(self.ring.written(unit))) is not None:
                parts.append(self._power_of_base(base, term.scale))
            elif max(abs(term.scale.numerator), term.scale.denominator) <= _MODEST:
                parts.append(self._power_of_base(self._exp_atom(unit), term.scale))
            else:
                rest = self.ring.plus(rest, term)
        if rest.scale:
            sign = 1 if rest.scale > 0 else -1
            parts.append(self.ring.raised(self._exp_atom(rest.scaled(sign)), sign))
        return self.ring.times(*parts)
