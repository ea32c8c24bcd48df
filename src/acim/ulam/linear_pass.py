"""The compiled loops that apply the Ulam operator in linear time. docs/methods.md has the idea.

An item is one branch on one panel (a dyadic range of target cells) where its inverse is a polynomial of
degree 8 to rounding. An event is a grid point that the branch's preimage crosses inside the panel.
"""

import numpy as np
from numpy.polynomial import chebyshev

from acim.arrays import Array, Integers
from acim.inverses.packed import PackedShapes, has_finer_panel
from acim.numerics import series
from acim.numerics.compiled import compiled_in_place, inlined, pasted
from acim.ulam.grid import GridRows, mass_below, source_cell

TERMS = 8
SMALLEST_PANEL = 32
_NODES = (series.end_to_end_nodes(TERMS + 1) + 1) / 2
_TO_CHEBYSHEV = series.end_to_end_transform(TERMS + 1)
_TO_POWERS = np.array([np.pad(chebyshev.cheb2poly(row), (0, TERMS - k)) for k, row in enumerate(np.eye(TERMS + 1))])


@pasted
def _fit_panel(grid: GridRows, shapes: PackedShapes, row: int, start: int, size: int, work: Array, fit: Array) -> bool:
    """Fill `fit` with the mass below each end, then the powers of s in [-1, 1]. False if it is not accurate."""
    span = grid.high[row] - grid.low[row]
    if has_finer_panel(shapes, row, (start - grid.low[row]) / span, (start + size - grid.low[row]) / span):
        return False
    first = mass_below(grid, shapes, row, float(start))
    for order in range(TERMS + 1):
        work[order] = 0.0
    value = first
    for node in range(1, TERMS + 1):
        value = mass_below(grid, shapes, row, start + size * _NODES[node])
        for order in range(TERMS + 1):
            work[order] += (value - first) * _TO_CHEBYSHEV[node, order]
    # The first term left out is far below the last one kept. Rounding in y moves a steep inverse too.
    rise = value - first
    allowed = rise * (2e-12 + 2e-16 * (start / size)) + 4e-16 * grid.mass[row] + 1e-19 * grid.cells
    if abs(work[TERMS]) + abs(work[TERMS - 1]) / 64 > allowed:
        return False
    fit[0], fit[1] = first, max(value, first)
    for power in range(TERMS + 1):
        fit[2 + power] = 0.0
        for order in range(power, TERMS + 1):
            fit[2 + power] += work[order] * _TO_POWERS[order, power]
    return True


@compiled_in_place
def choose_panels(
    grid: GridRows,
    shapes: PackedShapes,
    images: Integers,
    size: int,
    panels: Integers,
    fits: Array,
    direct: Integers,
    work: Array,
    stack: Integers,
) -> tuple[int, int]:
    """Cut the images (row, first cell, cell after the last) into items and short ranges for a sparse matrix.

    Returns how many of each there are. If that is more than the arrays hold, the caller must enlarge them.
    """
    items = ranges = 0
    for k in range(len(images)):
        row, first, after = images[k, 0], images[k, 1], images[k, 2]
        for base in range(first // size * size, after, size):
            stack[0, 0], stack[0, 1], depth = base, size, 1
            while depth:
                depth -= 1
                start, width = stack[depth, 0], stack[depth, 1]
                if start >= after or start + width <= first:
                    continue
                stop = min(start + width, grid.cells)
                slot = min(items, len(panels) - 1)
                inside = grid.low[row] <= start and stop <= grid.high[row] and stop - start >= SMALLEST_PANEL
                if inside and _fit_panel(grid, shapes, row, start, stop - start, work, fits[slot]):
                    panels[slot, 0], panels[slot, 1], panels[slot, 2] = row, start, stop
                    items += 1
                elif width <= SMALLEST_PANEL:
                    slot = min(ranges, len(direct) - 1)
                    direct[slot, 0], direct[slot, 1], direct[slot, 2] = (row, max(start, first), min(stop, after))
                    ranges += 1
                else:
                    stack[depth, 0], stack[depth + 1, 0] = start + width // 2, start
                    stack[depth, 1] = stack[depth + 1, 1] = width // 2
                    depth += 2
    return items, ranges


@inlined
def _rise(fit: Array, s: float) -> float:
    value = fit[2 + TERMS]
    for power in range(TERMS - 1, -1, -1):
        value = value * s + fit[2 + power]
    return float(value)


@pasted
def _slope(fit: Array, s: float) -> float:
    value = TERMS * fit[2 + TERMS]
    for power in range(TERMS - 1, 0, -1):
        value = value * s + power * fit[2 + power]
    return float(value)


@pasted
def _cell_masses(fit: Array, half_cell: float, masses: Array) -> None:
    """The powers of s in rise(s + half_cell) - rise(s - half_cell), free of cancellation."""
    for power in range(TERMS):
        total, factor = 0.0, 2 * half_cell * (power + 1)
        for higher in range(power + 1, TERMS + 1, 2):
            total += fit[2 + higher] * factor
            factor *= half_cell**2 * (higher + 1) * (higher + 2) / ((higher + 1 - power) * (higher + 2 - power))
        masses[power] = total


@pasted
def _cell_reaching(fit: Array, goal: float, cells: int, guess: float) -> tuple[int, float]:
    """The panel's cell in which the rise reaches the goal, and the place, by Newton's method from `guess`."""
    s = guess
    for _ in range(40):
        step = (_rise(fit, s) - goal) / max(_slope(fit, s), 1e-300)
        s = min(1.0, max(-1.0, s - step))
        if abs(step) * cells < 0.25:
            break
    return min(cells - 1, int((s + 1) * cells / 2)), s


@compiled_in_place
def place_events(
    grid: GridRows,
    panels: Integers,
    fits: Array,
    item_starts: Integers,
    event_starts: Integers,
    masses: Array,
    first_cells: Integers,
    events: Integers,
    partials: Array,
    slots: Integers,
    targets: Integers,
    parts: Array,
    first: int,
    last: int,
) -> None:
    """For panels first to last - 1, fill in each item's masses and first cell, and its events by target.

    An event is (target cell within the panel, item, cell left, cell entered), and its partial is the mass
    that the cell entered sends to that target. `slots`, `targets` and `parts` are scratch for one panel.
    """
    for panel in range(first, last):
        base = event_starts[item_starts[panel]]
        cells = panels[item_starts[panel], 2] - panels[item_starts[panel], 1]
        for target in range(cells + 1):
            slots[target] = 0
        for item in range(item_starts[panel], item_starts[panel + 1]):
            row, fit = panels[item, 0], fits[item]
            _cell_masses(fit, 1.0 / cells, masses[item])
            cell = int(np.floor(grid.origin[row] + fit[0]))
            first_cells[item] = source_cell(grid, row, cell) if grid.actual[row] else int(grid.origin[row])
            s = before = -1.0
            for event in range(event_starts[item] - base, event_starts[item + 1] - base):
                cell += 1
                goal = (cell - grid.origin[row]) - fit[0]
                target, found = _cell_reaching(fit, goal, cells, min(1.0, 2 * s - before))
                before, s = s, found
                part = _rise(fit, 2 * (target + 1) / cells - 1) - goal
                while part < 0 and target < cells - 1:
                    target += 1
                    part = _rise(fit, 2 * (target + 1) / cells - 1) - goal
                while target > 0:
                    earlier = _rise(fit, 2 * target / cells - 1) - goal
                    if earlier <= 0:
                        break
                    target, part = target - 1, earlier
                targets[event], parts[event] = target, part
                slots[target + 1] += 1
        for target in range(cells):
            slots[target + 1] += slots[target]
        for item in range(item_starts[panel], item_starts[panel + 1]):
            row = panels[item, 0]
            cell = int(np.floor(grid.origin[row] + fits[item, 0]))
            for event in range(event_starts[item] - base, event_starts[item + 1] - base):
                place = base + slots[targets[event]]
                slots[targets[event]] += 1
                events[place, 0], events[place, 1], partials[place] = targets[event], item, parts[event]
                events[place, 2], events[place, 3] = (source_cell(grid, row, cell), source_cell(grid, row, cell + 1))
                cell += 1


@compiled_in_place
def apply_panels(
    panels: Integers,
    item_starts: Integers,
    event_starts: Integers,
    masses: Array,
    first_cells: Integers,
    events: Integers,
    partials: Array,
    f: Array,
    image: Array,
    first: int,
    last: int,
) -> None:
    """Add to `image` what panels first to last - 1 receive from f. The state is eight scalars, for registers."""
    for panel in range(first, last):
        c0 = c1 = c2 = c3 = c4 = c5 = c6 = c7 = 0.0
        for item in range(item_starts[panel], item_starts[panel + 1]):
            h, m = f[first_cells[item]], masses[item]
            c0, c1, c2, c3 = c0 + h * m[0], c1 + h * m[1], c2 + h * m[2], c3 + h * m[3]
            c4, c5, c6, c7 = c4 + h * m[4], c5 + h * m[5], c6 + h * m[6], c7 + h * m[7]
        start, stop = panels[item_starts[panel], 1], panels[item_starts[panel], 2]
        event, end = event_starts[item_starts[panel]], event_starts[item_starts[panel + 1]]
        step = 2.0 / (stop - start)
        for target in range(stop - start):
            s = (target + 0.5) * step - 1
            s2 = s * s
            total = (c0 + c1 * s) + s2 * (c2 + c3 * s) + s2 * s2 * ((c4 + c5 * s) + s2 * (c6 + c7 * s))
            while event < end and events[event, 0] == target:
                h, m = f[events[event, 3]] - f[events[event, 2]], masses[events[event, 1]]
                total += h * partials[event]
                c0, c1, c2, c3 = c0 + h * m[0], c1 + h * m[1], c2 + h * m[2], c3 + h * m[3]
                c4, c5, c6, c7 = c4 + h * m[4], c5 + h * m[5], c6 + h * m[6], c7 + h * m[7]
                event += 1
            image[start + target] += total
