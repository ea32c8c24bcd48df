"""A function as the data of a stored result, and back."""

from typing import Any

import numpy as np

from acim.branches.domain import Domain
from acim.errors import InputError
from acim.numerics.piecewise import Piecewise


def function_as_data(function: Piecewise, domain: Domain) -> dict[str, Any]:
    cells = len(function.coefficients)
    if function.degree == 0 and np.array_equal(function.edges, domain.grid(cells)):
        return {"values": function.coefficients[:, 0].tolist()}
    return {"edges": function.edges.tolist(), "coefficients": function.coefficients.tolist()}


def function_from_data(data: Any, domain: Domain) -> Piecewise:
    if "values" in data:
        if others := [key for key in ("coefficients", "edges") if key in data]:
            raise InputError(f"It has two readings: a function in it has both 'values' and '{others[0]}'.")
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
