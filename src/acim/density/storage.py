"""Densities as versioned JSON. docs/formats.md describes the format."""

import json
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from acim import __version__, limits
from acim.density.result import Density, Settings
from acim.errors import AcimError, InputError, plain, quoted
from acim.formula.reading import reading
from acim.maps.domain import Domain
from acim.maps.files import from_definition, read_limited
from acim.numerics.piecewise import Piecewise
from acim.output import PathLike, write_text

VERSION = 1


def document_header(kind: str, version: int) -> dict[str, Any]:
    return {"format": f"acim-{kind}", "version": version, "written_by": f"acim {__version__}"}


def check_header(document: Any, kind: str, newest: int) -> None:
    found = document.get("format") if isinstance(document, dict) else None
    if found != f"acim-{kind}":
        raise InputError(f"It is not an acim {kind}: its format is {quoted(found)}.")
    if type(document.get("version")) is not int or not 1 <= document["version"] <= newest:
        raise InputError(
            f"Its format version is {quoted(document.get('version'))}, and this release reads up to {newest}. Upgrade "
            "acim."
        )


def write_document(path: PathLike, kind: str, version: int, content: dict[str, Any]) -> None:
    entries = {**document_header(kind, version), **content}
    lines = [f"{json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in entries.items()]
    write_text(path, "{\n" + ",\n".join(lines) + "\n}\n")


@contextmanager
def reading_document(path: PathLike, kind: str) -> Iterator[None]:
    """Turn bad JSON, and a key that is missing or of the wrong type, into an error that names the file."""
    with reading(f"The file {plain(str(path))}"):
        try:
            yield
        except AcimError:
            raise
        except (json.JSONDecodeError, UnicodeDecodeError, RecursionError):
            raise InputError(f"It is not an acim {kind}: it is not JSON, or is cut short.") from None
        except (KeyError, TypeError, ValueError, OverflowError, AttributeError) as error:
            cause = f"the key {error} is missing" if isinstance(error, KeyError) else str(error)
            raise InputError(f"It is damaged: {plain(cause)[:200]}.") from None


@contextmanager
def opened_document(path: PathLike, kind: str, newest: int) -> Iterator[dict[str, Any]]:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {quoted(path)}.")
    data = read_limited(Path(path).expanduser(), limits.RESULT_FILE_BYTES)
    with reading_document(path, kind):
        document = json.loads(data)
        check_header(document, kind, newest)
        yield document


def function_as_data(function: Piecewise, domain: Domain) -> dict[str, Any]:
    cells = len(function.coefficients)
    if function.degree == 0 and np.array_equal(function.edges, domain.grid(cells)):
        return {"values": function.coefficients[:, 0].tolist()}
    return {"edges": function.edges.tolist(), "coefficients": function.coefficients.tolist()}


def function_from_data(data: Any, domain: Domain) -> Piecewise:
    if "values" in data:
        coefficients = np.array(data["values"], dtype=float)[..., None]
        edges = domain.grid(max(len(coefficients), 1))
    else:
        edges, coefficients = (np.array(data["edges"], dtype=float), np.array(data["coefficients"], dtype=float))
    shaped = (
        edges.ndim == 1 and coefficients.ndim == 2 and coefficients.size > 0 and len(edges) == len(coefficients) + 1
    )
    if not (
        shaped
        and np.isfinite(coefficients).all()
        and np.all(np.diff(edges) > 0)
        and tuple(edges[[0, -1]]) == (domain.low, domain.high)
    ):
        raise InputError("It is damaged: its edges and coefficients do not make a function on the map's domain.")
    return Piecewise(edges, np.ascontiguousarray(coefficients))


def save_density(density: Density, path: PathLike) -> None:
    content = {
        "map": density.map._definition(),
        "settings": asdict(density.settings),
        **{key: getattr(density, key) for key in ("method", "reason", "error_estimate", "residual", "warnings")},
        "function": function_as_data(density._function, density.map._domain),
    }
    write_document(path, "density", VERSION, content)


def load_density(path: PathLike) -> Density:
    """The density that `Density.save` stored, with its map."""
    with opened_document(path, "density", VERSION) as document:
        tau = from_definition(document["map"])
        error, residual = float(document["error_estimate"]), float(document["residual"])
        if document["method"] not in ("ulam", "chebyshev") or not (0 <= error < math.inf and 0 <= residual < math.inf):
            raise InputError("It is damaged: its method or its error estimate is not valid.")
        return Density(
            tau,
            function_from_data(document["function"], tau._domain),
            document["method"],
            plain(str(document["reason"])),
            error,
            residual,
            tuple(plain(str(message)) for message in document["warnings"]),
            Settings(**document["settings"]),
        )
