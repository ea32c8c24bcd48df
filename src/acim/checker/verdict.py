"""Whether the claims of a stored certificate of a density follow from a proof."""

import math
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass

from acim.checker import UnprovedError
from acim.checker.definition.model import Definition
from acim.checker.density import ProvedBound, proved_mean
from acim.checker.witness.effort import Effort
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure, as_text
from acim.errors import NoAnswerError, quoted

_MOST_LEFT_TO_GAIN = 3
"""Once a greater effort has been made, a claim that is still missed by this factor is given up."""
_Means = Mapping[str, Enclosure]
_Prove = Callable[[Effort], tuple[ProvedBound, Witness]]


@dataclass(frozen=True)
class DensityClaims:
    bound: float
    mirrored: object
    constants: Mapping[str, float]
    means: _Means

    def _too_sharp_for(self, proved: ProvedBound, means: _Means) -> list[str]:
        faults = []
        if not self.bound >= proved.l1_bound:
            faults.append(f"it claims the bound {self.bound!r}, and the proof gives only {proved.l1_bound!r}")
        for text, pair in self.means.items():
            if not pair[0] <= means[text][0] <= means[text][1] <= pair[1]:
                faults.append(
                    f"it puts the mean of {quoted(text)} in {as_text(pair)}, and the proof gives only "
                    f"{as_text(means[text])}"
                )
        return faults

    def _about_constants(self, proved: ProvedBound, mirrored: bool) -> list[str]:
        if self.constants.keys() != proved.constants.keys() or self.mirrored is not mirrored:
            return ["its constants are not those of its map"]
        return [
            f"its constant {name} = {value!r} is not that of its map, which is {proved.constants[name]!r} rounded up"
            for name, value in self.constants.items()
            if not value >= proved.least_constants[name]
            or not math.isclose(value, proved.constants[name], rel_tol=1e-12, abs_tol=1e-15)
        ]

    def confirmed(
        self, definition: Definition, prove: _Prove, mirrored: bool, usual: Effort, digits: int | None
    ) -> tuple[ProvedBound, _Means, Effort, Witness]:
        """What is proved, with which effort and through which witness, if it is all that is claimed."""

        def attempt(effort: Effort) -> tuple[ProvedBound, _Means, Effort, Witness]:
            found, witness = prove(effort)
            given = (witness, found.witness_error, digits)
            return found, {text: proved_mean(definition, text, *given) for text in self.means}, effort, witness

        best = attempt(usual)
        faults = self._about_constants(best[0], mirrored)
        for effort in usual.greater():
            if faults or not self._too_sharp_for(*best[:2]):
                break
            with suppress(UnprovedError):
                best = min(attempt(effort), best, key=lambda each: each[0].witness_error)
            if not self.bound * _MOST_LEFT_TO_GAIN >= best[0].l1_bound:
                break
        if faults := self._too_sharp_for(*best[:2]) + faults:
            raise NoAnswerError(f"The certificate fails to verify: {'; '.join(faults)}.")
        return best
