"""Limits on input, each checked before the work it guards. docs/limits.md explains them."""

import numbers

from acim.errors import InputError, LimitError, quoted

MAP_FILE_BYTES = 1_000_000
POINTS_FILE_BYTES = 5_000_000
RESULT_FILE_BYTES = 600_000_000
FORMULA_LENGTH = 10_000
FORMULA_NESTING = 100
FORMULA_CASES = 64
EXPONENT = 1_000_000
DECIMAL_EXPONENT = 300
PARAMETERS = 1_000
WORD = 1_000
SEPARATE_BRANCHES = 4_096
POINTS = 20_000
SERIES = 1_000_000
FAMILY_BRANCHES = 1_000_000
FIRST_INDEX = 10**12
ITERATIONS = 100
CELLS = 2**24
MATRIX_ENTRIES = 100_000_000
LAGS = 10_000
PERIOD, PERIODIC_POINTS = 1_000, 300_000
TRANSFER_STEPS = 10_000
EIGENVALUES = 100
SAMPLES = 100_000_000
ORBIT_STEPS = 20_000_000
STEPS_AT_POINT = 10**10
SWEEP_POINTS = 1_000_000
DIGITS, DIGITS_OF_INFINITE_MAP = 200, 60


def whole_number(value: object, name: str, *, most: int, least: int = 1) -> int:
    """`value` as an int in [least, most], or an error that names the argument."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if isinstance(value, numbers.Real) and value == value and not value <= most:
        raise LimitError(f"{name} is {quoted(value)}, past the limit of {most:,}.")
    if not isinstance(value, numbers.Real) or not is_number or value < least or value % 1 != 0:
        raise InputError(f"{name} must be a whole number of at least {least}, not {quoted(value)}.")
    return int(float(value))


def positive_number(value: object, name: str) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value <= 0 or not value < 1e300:
        raise InputError(f"{name} must be a positive number, not {quoted(value)}.")
    return float(value)
