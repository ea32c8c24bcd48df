"""The certificate of an open map: the dimension of its survivors, its escape rate and its pressure."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from acim.certificates.certificate import Certificate, is_traced
from acim.certificates.claims import claim_of, system_of
from acim.certificates.search.choosing import check_formulas
from acim.certificates.search.written import stored_definition
from acim.certificates.showing import Rows, shown
from acim.checker import UnprovedError
from acim.checker.claims.deciding import Quantity
from acim.checker.witness.piecewise import Witness
from acim.checker.witness.rounding import Enclosure, as_text
from acim.dynamics.diagnosis import diagnose
from acim.maps.interval_map import IntervalMap
from acim.numerics.piecewise import step_function

THEOREM = "pressure"
_NO_DENSITY = "The map is open, so it has no invariant density. Its certificate has the dimension and the escape rate."


class OpenCertificate(Certificate):
    """It says nothing of a density, so its `l1_bound` is infinite."""

    def mean(self, observable: str) -> Enclosure:
        raise UnprovedError("mean", _NO_DENSITY)

    def lyapunov_exponent(self) -> Enclosure:
        raise UnprovedError("exponent", _NO_DENSITY)

    def _density_as_data(self) -> dict[str, Any]:
        return {}

    def _density_rows(self) -> Rows:
        return []

    def _headline(self) -> str:
        return "; ".join(f"{shown(label)} proved in {as_text(pair)}" for label, pair in list(self.claims.items())[:2])


def open_certificate(tau: IntervalMap, written: dict[str, Any], digits: int | None) -> Certificate:
    """With no claim yet."""
    level = step_function(tau.core.domain.grid(1), np.ones(1))
    empty = OpenCertificate(tau, level, Witness.flat(), math.inf, {}, False, math.inf, {}, {}, THEOREM, digits)
    return replace(empty, _written=written)


def certify_open(tau: IntervalMap, digits: int | None) -> Certificate:
    check_formulas(core := tau.core)
    if not core.choices and (reason := diagnose(core).not_expanding) is not None:
        raise UnprovedError("expansion", f"No iterate expands, since {reason}.")
    system = system_of(core, digits)
    claims = tuple(claim_of(system, Quantity(name), digits) for name in ("dimension", "escape rate"))
    return replace(open_certificate(tau, stored_definition(core), digits), traced=is_traced(core), _claims=claims)
