"""Every branch of a map, reduced on request to a finite list of weighted branches."""

from collections.abc import Sequence

import numpy as np

from acim.arrays import Array
from acim.branches import index_structure
from acim.branches.domain import Domain
from acim.branches.family import Family
from acim.errors import InputError, LimitError
from acim.inverses.rows import Rows, joined
from acim.inverses.shapes import TERMS
from acim.inverses.tails import tabulate
from acim.memory import cached_property
from acim.numerics.discrete_gauss import sum_rule

_MOST_BYTES = 1_500_000_000
_HIGHEST_DEGREE = 64
_SMOOTH_PANEL = 2.0**-22


class BranchTable:
    def __init__(self, families: Sequence[Family], domain: Domain) -> None:
        self.families, self.domain = families, domain
        self.tables = [
            tabulate(part, number, hurry=len(families) > 32)
            for number, family in enumerate(families)
            for part in index_structure.smooth_parts(family)
        ]
        self.stretches = [(stretch, table.number) for table in self.tables for stretch in table.stretches]
        self.listed = joined([rows for table in self.tables for rows in table.listed])
        self.uncut = self._summed(domain.grid(1), domain.grid(1), _HIGHEST_DEGREE)
        fit_error = sum(table.error for table in self.tables)
        defect = float(self.uncut.mass.sum()) / domain.length - 1
        if abs(defect) > 1e-9 + 10 * fit_error:
            names = ", ".join(family.name for family in families if family.reach > 64)
            raise InputError(
                f"There is {'an overlap' if defect > 0 else 'a gap'} among the far members of {names}: the lengths "
                f"of all branches add up to {1 + defect:.10g} times that of the domain."
            )
        self.error = fit_error + abs(defect)
        """The estimated L1 error that the table adds to one step of a density."""

    def rows(self, cuts: Array, image_cuts: Array | None = None, degree: int = 0) -> Rows:
        """Weighted branches whose sum equals that over all branches.

        That holds for a function that is a polynomial of `degree` between the sorted `cuts`, and for the
        value of the sum at each of the `image_cuts` (by default the same points).
        """
        image_cuts = cuts if image_cuts is None else image_cuts
        if len(cuts) == 2 and (image_cuts is cuts or self.family_of_many_heights() is None):
            return self.uncut
        return self._summed(cuts, image_cuts, degree)

    def _summed(self, cuts: Array, image_cuts: Array, degree: int) -> Rows:
        parts = [self.listed]
        if self.stretches:
            runs = [stretch.runs(cuts, image_cuts, degree) for stretch, _ in self.stretches]
            starts, counts, orders, actual = (np.concatenate(column) for column in zip(*runs, strict=True))
            panels = max(stretch.shape.coefficients.shape[1] for stretch, _ in self.stretches) // TERMS
            if np.minimum(2 * orders, counts).sum() * (panels * TERMS * 24 + 2000) > _MOST_BYTES:
                raise LimitError(
                    f"On {len(cuts) - 1:,} cells, this map's tails are past the limit of 1.5 GB of memory. Use fewer "
                    "cells."
                )
            run, ordinals, weights = sum_rule(starts, counts, orders.astype(np.int64))
            owner = np.repeat(np.arange(len(runs)), [len(each[0]) for each in runs])[run]
            for place, (stretch, number) in enumerate(self.stretches):
                own = owner == place
                parts.append(stretch.rows(ordinals[own], weights[own], actual[run[own]], number))
        parts += [table.dust.rows(cuts, degree) for table in self.tables if table.dust]
        return joined(parts)

    @cached_property
    def onto(self) -> bool:
        return bool(np.all((self.uncut.low == self.domain.low) & (self.uncut.high == self.domain.high)))

    def singular_branch(self) -> str | None:
        """A branch whose inverse is not smooth on its whole image, if there is one."""
        shapes = self.uncut.shapes
        narrow = np.flatnonzero(shapes.stops - shapes.starts < _SMOOTH_PANEL)
        return self.name_of(int(np.searchsorted(shapes.first, narrow[0], side="right")) - 1) if len(narrow) else None

    def family_of_many_heights(self) -> str | None:
        """A family whose images have more distinct ends than can be listed, if there is one."""
        return next((stretch.family.name for stretch, _ in self.stretches if stretch.varying_ends), None)

    def name_of(self, row: int) -> str:
        return self.families[int(self.uncut.family[row])].name

    @property
    def log_slope_error(self) -> float:
        return sum(table.dust.log_error for table in self.tables if table.dust)
