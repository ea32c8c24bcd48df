"""Exact arithmetic on rational functions of atoms, kept as products of irreducible polynomials.

An atom is any real quantity, such as a variable or sqrt(2). Nothing here looks at its value: only the relations
that the caller states are used.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx

from acim.checker.algebra.boxes import U
from acim.formula.expression import ONE, ZERO, Expr

Polynomial = Any

_MOST_ATOMS = 64
_MOST_DEGREE = 400
_MOST_TERMS = 20_000
_FEW_CONJUGATES, _MOST_CONJUGATES = 16, 1024
# Later atoms get earlier generators, which lead in this order, so that division by a relation removes its atom.
_CONTEXT = fmpq_mpoly_ctx.get(("a", _MOST_ATOMS + 1), "lex")
_GENERATORS = _CONTEXT.gens()


class SideConditionError(ArithmeticError):
    """A condition that a rewrite needs is false or could not be proved. The message is a clause that says which."""


@dataclass(frozen=True)
class Product:
    """scale times each factor to its power. Zero has no factors."""

    scale: Fraction
    factors: Mapping[Expr, int] = field(default_factory=dict)

    def scaled(self, by: Fraction | int) -> Product:
        return Product(self.scale * by, self.factors if by else {})


def rational(value: Fraction | int) -> Product:
    return Product(Fraction(value))


def exact(value: Fraction | int) -> Expr:
    """Not through `number`, since exact algebra may pass the limit on what a user can type."""
    return Expr("number", (), Fraction(value))


def _fraction(value: Any) -> Fraction:
    return Fraction(int(value.p), int(value.q))


def _monomial(coefficient: Fraction, powers: list[tuple[Expr, int]]) -> Expr:
    result = exact(coefficient)
    for base, power in powers:
        factor = base if power == 1 else Expr("^", (base, exact(power)))
        result = factor if result is ONE else Expr("*", (result, factor))
    return result


def _total(terms: list[Expr]) -> Expr:
    result = terms[0] if terms else ZERO
    for term in terms[1:]:
        result = Expr("+", (result, term))
    return result


class Ring:
    def __init__(self) -> None:
        self._atoms: dict[int, Expr] = {}
        """By the number of their generator."""
        self._polynomials: dict[Expr, Polynomial] = {}
        self._ranks: dict[Expr, int] = {}
        self._relations: dict[int, Polynomial] = {}
        self.radicals: dict[Expr, tuple[int, Product]] = {}
        """Atoms whose power of this order is that product."""

    def _remember(self, factor: Expr, polynomial: Polynomial) -> Expr:
        self._polynomials.setdefault(factor, polynomial)
        self._ranks.setdefault(factor, len(self._ranks))
        return factor

    def atom(self, value: Expr, relation: list[int] | None = None) -> Product:
        """`relation` has the coefficients, from the constant up, of a monic polynomial that vanishes at the atom."""
        if value not in self._polynomials:
            place = _MOST_ATOMS - len(self._atoms)
            if place == 0:
                raise SideConditionError(f"it has more than {_MOST_ATOMS} distinct roots, logarithms and the like")
            self._atoms[place] = self._remember(value, _GENERATORS[place])
            if relation is not None:
                self._relations[place] = sum(c * _GENERATORS[place] ** k for k, c in enumerate(relation))
        return Product(Fraction(1), {value: 1})

    def radical(self, value: Expr, order: int, power: Product) -> Product:
        """An atom with value^order = power, which has no negative exponents."""
        if value not in self._polynomials:
            self.relate(self.atom(value), order, power)
            self.radicals[value] = order, power
        return self.atom(value)

    def relate(self, atom: Product, order: int, power: Product) -> None:
        """State that atom^order = power, a polynomial in earlier atoms. Sums then use that."""
        generator = self._expanded(atom)
        self._relations[_GENERATORS.index(generator)] = generator**order - self._expanded(power)

    def times(self, *products: Product) -> Product:
        scale, factors = Fraction(1), dict[Expr, int]()
        for product in products:
            scale *= product.scale
            for factor, power in product.factors.items():
                factors[factor] = factors.get(factor, 0) + power
        return self._carried(scale, factors) if scale else rational(0)

    def raised(self, product: Product, power: int) -> Product:
        """For a negative power, the caller has proved that the product is not 0."""
        size = product.scale.numerator.bit_length() + product.scale.denominator.bit_length() - 2
        if size * abs(power) > 1_000_000:
            raise SideConditionError("one of its powers is too large to work out exactly")
        return self._carried(product.scale**power, {factor: own * power for factor, own in product.factors.items()})

    def _carried(self, scale: Fraction, factors: dict[Expr, int]) -> Product:
        """With the exponent of each radical brought below its order."""
        for factor, own in factors.items():
            if factor in self.radicals and not 0 <= own < self.radicals[factor][0]:
                order, power = self.radicals[factor]
                return self.times(Product(scale, {**factors, factor: own % order}), self.raised(power, own // order))
        return Product(scale, {factor: own for factor, own in factors.items() if own})

    def plus(self, first: Product, second: Product) -> Product:
        if not (first.scale and second.scale):
            return first if first.scale else second
        common = {
            factor: min(first.factors.get(factor, 0), second.factors.get(factor, 0))
            for factor in {**first.factors, **second.factors}
        }
        parts = [
            Product(each.scale, {factor: each.factors.get(factor, 0) - power for factor, power in common.items()})
            for each in (first, second)
        ]
        if parts[0].factors == parts[1].factors:
            return first.scaled(1 + second.scale / first.scale)
        if not all(map(self._expandable, parts)):
            return self.atom(Expr("+", (self.written(first), self.written(second))))
        return self.times(Product(Fraction(1), common), self._factored(sum(map(self._expanded, parts))))

    def minus(self, first: Product, second: Product) -> Product:
        return self.plus(first, second.scaled(-1))

    def _expandable(self, product: Product) -> bool:
        parts = [(self._polynomials[factor], power) for factor, power in product.factors.items()]
        if sum(int(polynomial.total_degree()) * power for polynomial, power in parts) > _MOST_DEGREE:
            return False
        by_terms = math.prod(math.comb(len(polynomial) + power - 1, power) for polynomial, power in parts)
        return (
            by_terms <= _MOST_TERMS
            or math.prod(
                1 + sum(degrees)
                for degrees in zip(*([int(d) * power for d in each.degrees()] for each, power in parts), strict=True)
            )
            <= _MOST_TERMS
        )

    def _expanded(self, product: Product) -> Polynomial:
        result = _CONTEXT.constant(fmpq(product.scale.numerator, product.scale.denominator))
        for factor, power in product.factors.items():
            result *= self._polynomials[factor] ** power
        return result

    def _reduced(self, polynomial: Polynomial) -> Polynomial:
        for place in sorted(self._relations):
            if polynomial.degrees()[place] >= self._relations[place].degrees()[place]:
                polynomial %= self._relations[place]
        return polynomial

    def _factored(self, polynomial: Polynomial) -> Product:
        polynomial = self._reduced(polynomial)
        if polynomial.is_zero():
            return rational(0)
        content, factors = polynomial.factor()
        return self.times(
            rational(_fraction(content)),
            *(
                Product(Fraction(1), {self._remember(self._as_expr(factor, self._atoms), factor): int(power)})
                for factor, power in factors
            ),
        )

    def _as_expr(self, polynomial: Polynomial, atoms: Mapping[int, Expr]) -> Expr:
        """A sum of products of the other atoms, each times a polynomial in U. Balls swell least in that form."""
        groups: dict[tuple[tuple[Expr, int], ...], list[Expr]] = {}
        for exponents, coefficient in polynomial.terms():
            powers = [(atom, int(exponents[place])) for place, atom in atoms.items() if exponents[place]]
            inner = _monomial(_fraction(coefficient), [each for each in powers if each[0] is U])
            groups.setdefault(tuple(each for each in powers if each[0] is not U), []).append(inner)
        terms = [(_total(inner), list(outer)) for outer, inner in groups.items()]
        return _total([_monomial(Fraction(1), outer + [(inner, 1)] * (inner is not ONE)) for inner, outer in terms])

    def written(self, product: Product) -> Expr:
        """Equal products are written as the same expression."""
        powers = sorted(product.factors.items(), key=lambda each: self._ranks[each[0]])
        return _monomial(product.scale, [each for each in powers if each[1]])

    def terms(self, product: Product) -> list[Product]:
        """Products that add up to this one: the monomials of its numerator, each over its denominator."""
        top = Product(product.scale, {factor: power for factor, power in product.factors.items() if power > 0})
        bottom = Product(Fraction(1), {factor: power for factor, power in product.factors.items() if power < 0})
        if not self._expandable(top):
            return [product]
        return [
            self.times(
                Product(_fraction(coefficient), {atom: int(exponents[place]) for place, atom in self._atoms.items()}),
                bottom,
            )
            for exponents, coefficient in self._expanded(top).terms()
        ]

    def nonzero_only_if_zero(self, factor: Expr) -> Expr | None:
        """A quantity Q with factor^k * Q = 0, if the relations give one. So where Q is not 0, the factor is."""
        polynomial, conjugates = _GENERATORS[0] - self._polynomials[factor], 1
        for place in sorted(self._relations):
            if polynomial.degrees()[place]:
                conjugates *= int(self._relations[place].degrees()[place])
                # With an atom that cannot be eliminated, the resultants grow in two variables.
                free = any(polynomial.degrees()[each] for each in self._atoms if each not in self._relations)
                if conjugates > (_FEW_CONJUGATES if free else _MOST_CONJUGATES) or len(polynomial) > _MOST_TERMS / 10:
                    return None
                polynomial = self._reduced(polynomial.resultant(self._relations[place], place))
        order = min((int(exponents[0]) for exponents in polynomial.monoms()), default=0)
        return self._as_expr(polynomial / _GENERATORS[0] ** order, {**self._atoms, 0: factor}) if order else None
