"""The step 'rounding': from balls to floats and decimals, always outward."""

import math
from decimal import ROUND_CEILING, Context, Decimal
from fractions import Fraction

from acim.checker import UnprovedError
from acim.formula.balls import Ball, ball, exact_value

Enclosure = tuple[float, float] | tuple[Decimal, Decimal]
_GUARD_DIGITS = 2
_TINY = Fraction(1, 2**1100)
"""Below every float, and every decimal place that can be asked for."""


def float_above(value: Fraction) -> float:
    nearest = float(value)
    return nearest if nearest >= value else math.nextafter(nearest, math.inf)


def rounded_up(value: Ball, digits: int) -> float:
    """A float such that both it and its printed decimal are at least the value."""
    if not value.upper() < 1e300:
        raise UnprovedError("rounding", "The result is too large for a float.")
    upper = exact_value(value.upper())
    context = Context(digits, ROUND_CEILING)
    # The slack lets another machine, whose balls differ in the last bits, confirm the same number.
    padded = upper + abs(upper) / 10**14
    return float(context.divide(padded.numerator, padded.denominator))


def _exact_above(end: Ball) -> Fraction:
    """An end such as exp(-exp(100)) has too many digits to write out."""
    if abs(end) < ball(_TINY):
        return _TINY if end > 0 else Fraction(0)
    return exact_value(end)


def enclosure(value: Ball, digits: int | None, what: str) -> Enclosure:
    """Floats, or decimals that are at most 10^-digits apart."""
    low, high = -_exact_above(-value.lower()), _exact_above(value.upper())
    if digits is None:
        # One more step, so that the printed decimals enclose it too.
        return math.nextafter(-float_above(-low), -math.inf), math.nextafter(float_above(high), math.inf)
    places = digits + _GUARD_DIGITS
    below, above = math.floor(low * 10**places), math.ceil(high * 10**places)
    if above - below > 10**_GUARD_DIGITS:
        raise UnprovedError(
            "digits",
            f"{what} is enclosed only to {float(high - low):.1e}, not to {digits} digits. Those need it to be "
            "analytic, and below 1e6 in size.",
        )
    return Decimal(f"{below}e-{places}"), Decimal(f"{above}e-{places}")


def as_data(pair: Enclosure) -> list[float | str]:
    """For JSON, in which a decimal is text."""
    return [f"{end:f}" if isinstance(end, Decimal) else end for end in pair]


def as_text(pair: Enclosure) -> str:
    return f"[{', '.join(map(str, as_data(pair)))}]"
