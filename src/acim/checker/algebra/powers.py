"""The rewrite rules for absolute values, roots, logarithms and exponentials, in their real meanings."""

import math
from fractions import Fraction

from flint import fmpz

from acim.checker.algebra.products import Product, Ring, SideConditionError, exact, rational
from acim.checker.algebra.signs import Signs
from acim.formula.expression import Expr

_MOST_FACTORED_BITS = 50_000
_MODEST = 64
"""The highest order of a root, and the highest power of an exponential, that are related to others."""


def _prime_powers(whole: int) -> list[tuple[int, int]]:
    """Coprime bases with their powers. The part with no small prime in it is left whole."""
    if whole.bit_length() > _MOST_FACTORED_BITS:
        raise SideConditionError("one of its numbers is too long to work with exactly")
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
        self._known: dict[Expr, list[tuple[Fraction, Product]]] = {}
        """The same atoms with their exponents, by base."""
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

    def _root_atom(self, base: Product, exponent: Fraction, order: int = 0, power: Product | None = None) -> Product:
        """base^exponent, whose power of this order is `power` if that is given."""
        written = self.ring.written(base)
        value = Expr("sqrt", (written,)) if exponent == Fraction(1, 2) else Expr("^", (written, exact(exponent)))
        self._roots[value] = base, exponent
        atom = self.ring.atom(value) if power is None else self.ring.radical(value, order, power)
        self._known.setdefault(written, []).append((exponent, atom))
        return self.signs.note_nonnegative(atom)

    def _power_of_base(self, base: Product, exponent: Fraction) -> Product:
        """For a negative exponent, the base is known not to be 0. No other divides by it."""
        ring = self.ring
        if exponent < 0:
            return ring.raised(self._power_of_base(base, -exponent), -1)
        if exponent.denominator == 1:
            return ring.raised(base, exponent.numerator)
        known = self._known.get(ring.written(base), [])
        # Each root of a modest order is a root of the one before, so x^(1/2) x^(1/3) and x^(5/6) take one form.
        tower = [each for each in known if each[0].numerator == 1 and each[0].denominator <= _MODEST]
        finest, atom = min(tower, key=lambda each: each[0], default=(Fraction(1), base))
        if (order := math.lcm(finest.denominator, exponent.denominator)) <= _MODEST:
            if order > finest.denominator:
                atom = self._root_atom(base, Fraction(1, order), order // finest.denominator, atom)
            return ring.raised(atom, int(exponent * order))
        for own, atom in known:
            for repeats in range(1, _MODEST + 1):
                whole = exponent - repeats * own
                if whole.denominator == 1 and (whole >= 0 or self.signs.is_nonzero(base)):
                    return ring.times(ring.raised(atom, repeats), ring.raised(base, int(whole)))
                if own == repeats * exponent:
                    return self._root_atom(base, exponent, repeats, atom)
        return self._root_atom(base, exponent)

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
            elif abs(term.scale) <= _MODEST:
                parts.append(self._power_of_base(self._exp_atom(unit), term.scale))
            else:
                rest = self.ring.plus(rest, term)
        if rest.scale:
            sign = 1 if rest.scale > 0 else -1
            parts.append(self.ring.raised(self._exp_atom(rest.scaled(sign)), sign))
        return self.ring.times(*parts)
