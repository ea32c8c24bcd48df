"""How much of a density the noise pushes out of the domain, to be wrapped or reflected."""

import numpy as np

from acim.lanes.ensemble import Ensemble, seeded_keys
from acim.lanes.scouting import scouted
from acim.maps.core import MapCore
from acim.maps.lifts import is_circle_map
from acim.maps.recurrences import system_of
from acim.numerics.folded import Shown
from acim.numerics.noise import Noise
from acim.operators.forward_quadrature import forward_nodes

_NEGLIGIBLE = 1e-10
_PIECES, _STEPS, _NODES = 256, 8, 8


def _along_orbits(core: MapCore) -> float:
    """For a kernel, which has no branches to integrate along."""
    shares = []
    for phase, points in zip(core.phases or [core], scouted(system_of(core)).transpose(1, 0, 2), strict=True):
        if phase.noise is not None and (quiet := system_of(phase).before_noise) is not None:
            lanes = Ensemble(quiet, seeded_keys(0, points.size), starts=points.ravel())
            lanes.advance(1)
            shares.append(np.nan_to_num(phase.noise.leaving(lanes.x)).mean())
    return float(sum(shares)) / core.domain.sheets


def _along_branches(core: MapCore, noise: Noise, density: Shown) -> float:
    edges = density.plain.edges
    cuts = np.append(edges[: -1 : 1 + len(edges) // _PIECES], edges[-1])
    depths = np.linspace(0, min(noise.reach, noise.high - noise.low), _STEPS + 1)
    image_cuts = np.union1d(noise.low + depths, noise.high - depths).clip(noise.low, noise.high)
    return sum(
        float(np.sum(nodes.weights.ravel() * density(nodes.x.ravel()) * noise.leaving(nodes.y.ravel())))
        for term in core.transfer.terms
        for nodes in forward_nodes(term, cuts, np.unique(image_cuts), _NODES - 1, _NODES, of_slopes=False)
    ) / float(density.integral())


def folded_mass(core: MapCore, density: Shown) -> float:
    """The share of the mass in each step, to a few digits. It is 0 if negligible, or where there are no ends."""
    noise = core.noise
    if noise is None or noise.boundary in (None, "absorb") or (noise.boundary == "wrap" and is_circle_map(core)):
        return 0.0
    mass = core.memory.result_of(_along_orbits, core) if core.has_kernel else _along_branches(core, noise, density)
    return mass if mass > _NEGLIGIBLE else 0.0


def folding_rows(core: MapCore, density: Shown) -> list[tuple[str, str]]:
    if core.noise is None or not (mass := folded_mass(core, density)):
        return []
    return [(core.noise.fate, f"{mass:.2g} of the mass in each step, at the ends of {core.domain}")]


def folding_warnings(core: MapCore, density: Shown) -> tuple[str, ...]:
    if core.noise is None or core.noise.boundary_chosen or not (mass := folded_mass(core, density)):
        return ()
    if core.noise.boundary == "reflect":
        return (
            f"In each step the noise pushes about {mass:.2g} of the mass out of {core.domain}, and that is reflected. "
            "Name the boundary to accept this: reflect, or absorb if those points are lost.",
        )
    found = "start" in core.written and core.found is not None
    wider = "No interval was found that holds the noisy orbits." if found else "A wider domain may hold it."
    return (
        f"In each step the noise pushes {mass:.2g} of the mass out of {core.domain}, and that is wrapped around to "
        f"the other end, though the map is no circle map. {wider} Name the boundary to accept this: wrap or reflect.",
    )
