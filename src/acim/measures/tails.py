"""Whether an unbounded observable has a mean along orbits, by Hill's estimator of the tail index.

If P(|g| > y) falls like y^-a, then 1/a is the mean of ln(y_i / y_k) over the k largest values, and |g|^p has a mean
only for p < a. Beside a pole of order b that holds a mass of d^m within the distance d, the index is m / b.
"""

import math

import numpy as np

from acim.arrays import Array
from acim.errors import NoAnswerError
from acim.maps.functions import UserFunction

SAMPLE = 2**20
_LARGEST = 1024
_MARGIN = 1.15
"""An index this near the power cannot be told from it."""
_LEAST_ORDER = 1e-3
_PROBES, _COLLAPSED = 31, 1e-20


def _hill(sizes: Array) -> tuple[float, float]:
    """The inverse of the index, and the least value that it rests on."""
    if len(sizes := sizes[sizes > 0]) <= 4 * _LARGEST:
        return 0.0, 0.0
    least, *largest = np.partition(np.minimum(sizes, 1e300), -_LARGEST)[-_LARGEST:]
    return float(np.log(np.array(largest) / least).mean()), float(least)


def unseen_tail(observable: UserFunction, points: Array, power: int, unseen: float) -> float:
    """The part of the mean of |g|^power that lies in a set of the measure `unseen`. An error if it is infinite."""
    sizes, usual = np.abs(observable(points)), float(np.nanmedian(np.abs(observable(observable.domain.grid(_PROBES)))))
    if sizes.max() < _COLLAPSED * usual:  # The orbits are on their way into a zero of it, at every scale.
        return usual**power * unseen
    inverse, least = _hill(sizes)
    for pole in (each for each in observable.poles if each.order > _LEAST_ORDER):
        distances = pole.side * (points - pole.place[0])
        inverse = max(inverse, pole.order * _hill(1 / distances[distances > 0])[0])
    if not _MARGIN * power * inverse < 1:
        what = "mean is" if power == 1 else "variance and correlations are"
        raise NoAnswerError(
            f"The {what} infinite or undefined, or too nearly so for orbits to tell: the share of the time in which "
            f"the observable's size is above y falls only like y^-{1 / inverse:.2g}."
        )
    heavy = _MARGIN * power * inverse
    return least**power * math.pow(_LARGEST / len(points) / unseen, heavy) * unseen / (1 - heavy)
