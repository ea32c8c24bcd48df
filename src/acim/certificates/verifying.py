"""Proving a stored certificate again. docs/formats.md describes the format."""

import math
from contextlib import suppress
from dataclasses import dataclass

from acim.certificates import UnprovedError
from acim.certificates.certificate import FORMAT_VERSION, MOST_TERMS, UNIT_DOMAIN, Certificate, prove
from acim.certificates.effort import GREATER
from acim.density.documents import opened_document
from acim.density.stored_functions import function_from_data
from acim.errors import InputError, NoAnswerError, quoted
from acim.maps.files import from_definition
from acim.output import PathLike

_MOST_LEFT_TO_GAIN = 3
"""Once a greater effort has been made, a claim that is still missed by this factor is given up."""


@dataclass(frozen=True)
class _Claims:
    bound: float
    mirrored: object
    constants: dict[str, float]
    means: dict[str, tuple[float, float]]

    def too_sharp_for(self, proved: Certificate) -> list[str]:
        faults = []
        if not self.bound >= proved.l1_bound:
            faults.append(f"it claims the bound {self.bound!r}, and the proof gives only {proved.l1_bound!r}")
        for text, (low, high) in self.means.items():
            if not low <= proved.means[text][0] <= proved.means[text][1] <= high:
                faults.append(
                    f"it puts the mean of {quoted(text)} in [{low!r}, {high!r}], and the proof gives only "
                    f"{list(proved.means[text])}"
                )
        return faults

    def about_constants(self, proved: Certificate) -> list[str]:
        if self.constants.keys() != proved.constants.keys() or self.mirrored is not proved.mirrored:
            return ["its constants are not those of its map"]
        return [
            f"its constant {name} = {value!r} is not that of its map, which is {proved.constants[name]!r} rounded up"
            for name, value in self.constants.items()
            if not value >= proved._least_constants[name]
            or not math.isclose(value, proved.constants[name], rel_tol=1e-12, abs_tol=1e-15)
        ]


def verify_certificate(path: PathLike) -> Certificate:
    """Prove a stored certificate again from its map and coefficients, and check each of its claims.

    No stored number enters the proof. A claim that the proof does not support is an error.
    """
    with opened_document(path, "certificate", FORMAT_VERSION) as document:
        tau = from_definition(document["map"])
        function, witness = (
            function_from_data(document["function"], tau.core.domain),
            function_from_data(document["witness"], UNIT_DOMAIN),
        )
        if max(function.degree, witness.degree) >= MOST_TERMS:
            raise InputError(f"Its degree is past the limit of {MOST_TERMS - 1}.")
        bound, mirrored = float(document["l1_bound"]), document["mirrored"]
        constants = {name: float(value) for name, value in document["constants"].items()}
        means = {text: (float(low), float(high)) for text, (low, high) in document["means"].items()}
    claims = _Claims(bound, mirrored, constants, means)
    proved = prove(tau, function, witness).with_means(means)
    faults = claims.about_constants(proved)
    for effort in GREATER:
        if faults or not claims.too_sharp_for(proved):
            break
        with suppress(UnprovedError):
            sharper = prove(tau, function, witness, effort).with_means(means)
            if sharper._witness_error <= proved._witness_error:
                proved = sharper
        if not bound * _MOST_LEFT_TO_GAIN >= proved.l1_bound:
            break
    if faults := claims.too_sharp_for(proved) + faults:
        raise NoAnswerError(f"The certificate fails to verify: {'; '.join(faults)}.")
    return proved
