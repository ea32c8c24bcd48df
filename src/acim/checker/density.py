"""What a certificate of a density says: a bound in L1, and enclosures of means and of the exponent."""

from typing import NamedTuple

from flint import arb

from acim.checker import UnprovedError
from acim.checker.definition.model import Definition
from acim.checker.operator.residual import Residual
from acim.checker.operator.tails import settled
from acim.checker.statistics.exponent import enclose_exponent
from acim.checker.statistics.means import enclose_mean
from acim.checker.theorems.setting import Setting, enclosing
from acim.checker.witness.distance import distance_to_witness
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import FloatSeries, Witness
from acim.checker.witness.rounding import Enclosure, enclosure, float_above, rounded_up
from acim.errors import quoted
from acim.formula.balls import ball, exact_value, working_precision

_FLOAT_ACCURACY = 1e-20
"""A finer one would not show in an enclosure by floats."""


class ProvedBound(NamedTuple):
    l1_bound: float
    witness_error: float
    """The same for the witness."""
    constants: dict[str, float]
    least_constants: dict[str, float]
    """A smaller float is proved to be on the wrong side of the truth, even allowing for its own rounding."""


def bound_through(
    definition: Definition, function: FloatSeries, witness: Witness, error: float, effort: Effort
) -> float:
    """From the error of a witness to that of a function."""
    with working_precision(effort.precision(max(witness.degree, len(function.coefficients[0]) - 1))):
        return rounded_up(ball(error) + distance_to_witness(function, definition.domain, witness.fresh()), 4)


def proved_bound(
    setting: Setting, function: FloatSeries, witness: Witness, effort: Effort, digits: int | None
) -> ProvedBound:
    """For any function on the domain, by way of any witness on [0, 1]."""
    with working_precision(max(setting.precision, effort.precision(witness.degree))), enclosing():
        oriented = witness.fresh(setting.mirrored)
        residual = Residual.of(settled(setting.terms, oriented, effort.accuracy), oriented, effort)
        error = rounded_up(setting.theorem.distance(residual, oriented) + abs(oriented.integral() - 1) + arb(1e-300), 4)
    if digits is not None and not error < 10.0 ** -(digits + 3):
        raise UnprovedError(
            "digits", f"The density is enclosed only to {error:.1e}. Many digits need analytic branches that are onto."
        )
    bound = bound_through(setting.definition, function, witness, error, effort)
    with working_precision(setting.precision):
        pairs = setting.theorem.constants.items()
        constants = {name: float_above(exact_value(used)) for name, (used, _) in pairs}
        floors = {name: max(float(exact_value(least.lower())), 0.0) for name, (_, least) in pairs}
    return ProvedBound(bound, error, constants, floors)


def accuracy_for(digits: int | None) -> float:
    return _FLOAT_ACCURACY if digits is None else 10.0 ** -(digits + 7)


def proved_mean(definition: Definition, text: str, witness: Witness, error: float, digits: int | None) -> Enclosure:
    """`error` is the witness's, from `proved_bound`."""
    observable, effort = definition.observable(text), Effort(accuracy_for(digits))
    with working_precision(effort.precision(witness.degree)):
        found = enclose_mean(observable, definition.domain, witness.fresh(), ball(error), effort)
        return enclosure(found, digits, f"The mean of {quoted(text)}")


def proved_exponent(setting: Setting, witness: Witness, error: float, digits: int | None) -> Enclosure:
    effort = Effort(min(max(accuracy_for(digits), error / 1e4), 1e-8))
    with working_precision(max(setting.precision, effort.precision(witness.degree))), enclosing():
        oriented = witness.fresh(setting.mirrored)
        terms = settled(setting.terms, oriented, effort.accuracy, logarithmic=True)
        found = enclose_exponent(terms, oriented, ball(error), setting.theorem.ceiling, effort)
        return enclosure(setting.iterate * found, digits, "The exponent")
