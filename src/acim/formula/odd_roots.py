"""What to tell someone who wrote a^(1/3) for the real root of a negative number.

The power stays undefined there, as in NumPy. Otherwise a^0.2 would be defined and a^0.25 not, a sweep of the exponent
would flicker between the two, and stored text would change its meaning.
"""

import numpy as np
from numpy.typing import ArrayLike

from acim.formula.evaluation import FLOATS, floats
from acim.formula.expression import Expr
from acim.formula.printing import to_text

_HIGHEST_ORDER = 99


def odd_root_hint(expr: Expr | None, x: ArrayLike = 0.0, index: ArrayLike = 0.0) -> str:
    """A sentence for an error, if an odd root of a negative number is taken at one of these points."""
    for node in expr.nodes if expr else ():
        if node.op != "^" or node.args[1].op != "number" or not node.variables <= {"x", "i"}:
            continue
        base, (power, order) = node.args[0], node.args[1].value.as_integer_ratio()
        if order in range(3, _HIGHEST_ORDER + 1, 2) and np.any(FLOATS.evaluate(base, x=floats(x), i=floats(index)) < 0):
            text = to_text(base) if base.size <= 20 else "..."
            root = f"cbrt({text})" if order == 3 else f"nthroot({text}, {order})"
            raised = "" if power == 1 else f"^{power}" if power > 0 else f"^({power})"
            return f" A negative number has no power {power}/{order} here. For its real root, write {root}{raised}."
    return ""
