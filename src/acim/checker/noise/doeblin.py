"""The step 'mixing': Doeblin's condition for the mean of the first N powers of the operator.

From below, on equal cells and in whole numbers, S <- K (S + 1_B) adds up the chances to be spread evenly over one cell
B after 1, 2, ... steps. The mean then shrinks functions of integral 0 by 1 - min S / N.
"""

from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import arb, fmpz_poly

from acim.checker import UnprovedError
from acim.checker.noise.quadrature import Arc
from acim.formula.balls import Ball, UnboundedError, ball, exact_value

_CELLS_A_SIZE, _LEAST_CELLS = 12, 64
_BITS, _MOST_STEPS, _FAIR_GAIN = 200, 300, 10**10


class Doeblin(NamedTuple):
    steps: int
    share: Fraction

    @property
    def gain(self) -> Fraction:
        """A bound on the L1 error of a witness of integral 1, over that of its residual."""
        return self.steps / self.share


def _cells_meeting(values: Ball, cells: int) -> range:
    """Closed cells of the whole line that together hold these values."""
    first, last = (exact_value(end) * cells // 1 for end in (values.lower(), values.upper()))
    return range(first, last + 1)


def _images(pieces: Sequence[Arc], cells: int) -> Iterator[tuple[int, int, int]]:
    """A cell, and the first and the number of the cells in a row that hold the image of its part in one piece."""
    for piece in pieces:
        curve = piece.function(piece.curve, analytic=False)
        for cell in _cells_meeting(piece.start.union(piece.start + piece.width), cells):
            low, high = ((arb(end) / cells - piece.start) / piece.width for end in (cell, cell + 1))
            if not 0 <= cell < cells or low >= 1 or high <= 0:
                continue
            try:
                values = curve(low.max(0).union(high.min(1)))
            except UnboundedError:
                values = arb(0, 1)
            met = _cells_meeting(values, cells) if values.rad() < 1 / 2 else range(cells)
            yield cell, met.start % cells, min(len(met), cells)


def _chances(size: Ball, cells: int) -> fmpz_poly:
    """For two cells d apart: the least density of the noise from one to the other, times a cell's width."""
    height = arb(2) ** _BITS / (cells * size * (2 * arb.pi()).sqrt())
    farthest = (arb(min(d, cells - d) + 1) / cells for d in range(cells))
    chances = (height * (-((each / size) ** 2) / 2).exp() for each in farthest)
    return fmpz_poly([int(exact_value(each.lower())) if each > 1 else 0 for each in chances])


def doeblin(pieces: Sequence[Arc], size: Ball, centre: Fraction) -> Doeblin:
    """B is the cell at `centre`. Any gives a valid result, and one that orbits often visit gives a good one."""
    cells = max(_LEAST_CELLS, 2 ** int(exact_value(_CELLS_A_SIZE / size)).bit_length())
    images, chances = list(_images(pieces, cells)), _chances(size, cells)
    assert len({cell for cell, _, _ in images}) == cells
    visits, found = [0] * cells, []
    for steps in range(1, _MOST_STEPS + 1):
        visits[int(centre * cells) % cells] += 1 << _BITS
        product = fmpz_poly(visits) * chances
        smoothed = [int(product[cell] + product[cell + cells]) >> _BITS for cell in range(cells)] * 2
        least: dict[int, int] = {}
        for cell, first, count in images:
            own = min(smoothed[first : first + count])
            least[cell] = min(own, least.get(cell, own))
        visits = [least[cell] for cell in range(cells)]
        if lowest := min(visits):
            found.append(Doeblin(steps, Fraction(lowest, steps << _BITS)))
            if found[-1].gain < _FAIR_GAIN:
                break
    if not found:
        raise UnprovedError(
            "mixing",
            f"It could not be shown that every orbit has a chance of {float(ball(2) ** -_BITS):.0e} to reach x = "
            f"{float(centre):.3g} (scaled to [0, 1]) within {_MOST_STEPS} steps. The noise is too small for this map.",
        )
    return min(found, key=lambda each: each.gain)
