"""Reading a stored density."""

from __future__ import annotations

import json
import math
from contextlib import suppress
from dataclasses import asdict
from typing import Any

from acim.density.documents import opened_document
from acim.density.result import FORMAT_VERSION, Density, Derivative
from acim.density.stored_functions import density_function_from_data, function_from_data
from acim.docstrings import verb
from acim.errors import InputError, plain, quoted
from acim.maps.core import MapCore
from acim.maps.files import from_definition
from acim.output import PathLike
from acim.schemes.settings import METHODS, Settings, read_settings


def _error_size(document: dict[str, Any], key: str) -> float:
    with suppress(TypeError, ValueError):
        if 0 <= (size := float(document[key])) < math.inf:
            return size
    shown = quoted(json.dumps(document[key]))
    raise InputError(f"It is damaged: its '{key}' must be a finite number, 0 or more, not {shown}.")


def _sentences(stored: Any, key: str) -> tuple[str, ...]:
    if not isinstance(stored, list):
        raise InputError(f"It is damaged: its {key} are not a list.")
    return tuple(plain(str(message)) for message in stored)


def _responses(stored: Any, core: MapCore) -> tuple[Derivative, ...]:
    if unknown := sorted(stored.keys() - core.parameters.keys()):
        raise InputError(f"It is damaged: it has a response to {quoted(unknown[0])}, which is no parameter of its map.")
    return tuple(
        Derivative(name, function_from_data(each["function"], core.domain.sheet), _error_size(each, "error_estimate"))
        for name, each in stored.items()
    )


@verb
def load_density(path: PathLike) -> Density:
    """A stored density, with its map and settings.

    Args:
        path: The file that the `save` of a density or of a response wrote.

    Returns:
        A `Density`.

    Example:
        >>> acim.invariant_density("gauss", bins=100).save("f.json")
        >>> acim.load_density("f.json").bins
        100
    """
    with opened_document(path, "density", FORMAT_VERSION) as document:
        tau = from_definition(document["map"])
        error, residual = _error_size(document, "error_estimate"), _error_size(document, "residual")
        if document["method"] not in METHODS[1:]:
            known = f"{', '.join(METHODS[1:-1])} or {METHODS[-1]}"
            raise InputError(f"It is damaged: its method is {quoted(document['method'])}, not {known}.")
        warnings, notes = _sentences(document["warnings"], "warnings"), _sentences(document.get("notes", []), "notes")
        return Density(
            tau,
            density_function_from_data(document["function"], tau.core.domain),
            document["method"],
            plain(str(document["reason"] or "")),
            error,
            residual,
            warnings,
            read_settings(**asdict(Settings(**document["settings"]))),
            _responses(document.get("responses", {}), tau.core),
            notes,
        )
