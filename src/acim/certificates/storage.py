"""Certificates as versioned JSON, and proving a stored one again. docs/formats.md describes the format."""

import math

from acim.certificates.certificate import MOST_TERMS, Certificate, prove
from acim.density.storage import function_as_data, function_from_data, opened_document, write_document
from acim.errors import InputError, NoAnswerError, quoted
from acim.maps.branches import read_domain
from acim.maps.files import from_definition
from acim.output import PathLike

VERSION = 1
_UNIT = read_domain((0, 1), {})


def save_certificate(certificate: Certificate, path: PathLike) -> None:
    content = {
        "map": certificate.map._definition(),
        **{key: getattr(certificate, key) for key in ("l1_bound", "constants", "mirrored", "means")},
        "function": function_as_data(certificate._function, certificate.map._domain),
        "witness": function_as_data(certificate._witness, _UNIT),
    }
    write_document(path, "certificate", VERSION, content)


def verify_certificate(path: PathLike) -> Certificate:
    """Prove a stored certificate again from its map and coefficients, and check each of its claims.

    No stored number enters the proof. A claim that the proof does not support is an error.
    """
    with opened_document(path, "certificate", VERSION) as document:
        tau = from_definition(document["map"])
        function, witness = (
            function_from_data(document["function"], tau._domain),
            function_from_data(document["witness"], _UNIT),
        )
        if max(function.degree, witness.degree) >= MOST_TERMS:
            raise InputError(f"Its degree is past the limit of {MOST_TERMS - 1}.")
        bound, mirrored = float(document["l1_bound"]), document["mirrored"]
        constants = {name: float(value) for name, value in document["constants"].items()}
        means = {text: (float(low), float(high)) for text, (low, high) in document["means"].items()}
    proved = prove(tau, function, witness).with_means(means)
    faults = (
        []
        if bound >= proved.l1_bound
        else [f"it claims the bound {bound!r}, and the proof gives only {proved.l1_bound!r}"]
    )
    for text, (low, high) in means.items():
        if not low <= proved.means[text][0] <= proved.means[text][1] <= high:
            faults.append(
                f"it puts the mean of {quoted(text)} in [{low!r}, {high!r}], and the proof gives only "
                f"{list(proved.means[text])}"
            )
    agree = constants.keys() == proved.constants.keys() and mirrored is proved.mirrored
    if not (
        agree
        and all(
            math.isclose(value, proved.constants[name], rel_tol=1e-12, abs_tol=1e-15)
            for name, value in constants.items()
        )
    ):
        faults.append("its constants are not those of its map")
    if faults:
        raise NoAnswerError(f"The certificate fails to verify: {'; '.join(faults)}.")
    return proved
