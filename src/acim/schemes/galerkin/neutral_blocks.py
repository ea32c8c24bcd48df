"""I - P beside a neutral cycle, where P is so near I that subtracting it would leave nothing.

Where a turn of the cycle moves t by a small s, L(t + s) - L(t) is s times a divided difference of the Legendre
polynomial L, which has its own recurrence. The method is acim's own; see docs/methods.md.
"""

from dataclasses import dataclass

import numpy as np

from acim.arrays import EPSILON, Array, Integers
from acim.dynamics.singularities import NeutralPoint
from acim.numerics.series import gauss_rule, legendre_values
from acim.schemes.galerkin.meshing import Pieces


@dataclass(frozen=True)
class NeutralBlocks:
    """The pieces in which a turn of the cycle moves mass on by less than a piece. They run outward."""

    point: NeutralPoint
    pieces: Integers
    following: Integers
    losses: Array
    """I less what stays in each piece."""
    flows: Array
    """What goes to the following piece."""
    last_drift: float
    last_order: float
    last_pieces: Integers
    """The one at each point of the cycle."""


def _changes(t: Array, shift: Array, count: int) -> Array:
    """P(t + shift) - P(t) for each Legendre polynomial, by the recurrence of their divided differences."""
    values, moved, quotients = legendre_values(t, count), 2 * (t + shift) - 1, np.zeros((*t.shape, count))
    for n in range(count - 1):
        quotients[..., n + 1] = (
            (2 * n + 1) * (moved * quotients[..., n] + values[..., n]) - n * quotients[..., n - 1]
        ) / (n + 1)
    return 2 * shift[..., None] * quotients


def neutral_blocks(pieces: Pieces, point: NeutralPoint, count: int) -> NeutralBlocks:
    chain = np.flatnonzero(pieces.germs == point.germ)[:: 1 if point.germ % 2 else -1]
    inner = int(np.count_nonzero(pieces.far[chain] <= pieces.anchors.borders[point.germ]))
    far, drift = pieces.far[chain[:inner]], point.drift
    widths = np.log(pieces.far[chain[1 : inner + 1]] / far)[:, None]
    leaving = drift(far)
    for _ in range(60):
        leaving, before = drift(far * np.exp(-leaving)), leaving
        if np.all(np.abs(leaving - before) <= 2 * EPSILON * before):
            break
    nodes, weights = gauss_rule(count + 10)
    short_by = leaving[:, None] * nodes
    arriving = legendre_values((drift(far[:, None] * np.exp(-short_by)) - short_by) / widths, count)

    def integrals(shares: Array, source: Array, target: Array) -> Array:
        weighted = (shares * weights)[:, None, :] * source.transpose(0, 2, 1)
        return np.asarray(weighted @ target * (2 * np.arange(count) + 1))

    share = leaving[1:, None] / widths[:-1]
    stays, lost = (1 - share) * nodes, legendre_values(1 - share * nodes, count)
    shifts = drift(far[:-1, None] * np.exp(widths[:-1] * stays)) / widths[:-1]
    losses = integrals(share, lost, lost) - integrals(
        1 - share, legendre_values(stays, count), _changes(stays, shifts, count)
    )
    # The last piece holds a pure power, so its mass gives the flow out of it. An infinite mass has a stand-in.
    order = float(pieces.anchors.last_orders[point.germ])
    last_loss, last_flow = np.eye(count), np.zeros((count, count))
    heights = (order if order > 0 else 1.0) * np.exp(-order * short_by[:1, :, None])
    last_flow[0] = integrals(leaving[:1, None], heights, arriving[:1])[0, 0]
    last_loss[0, 0] = last_flow[0, 0]
    flows = np.vstack([[last_flow], integrals(share, lost, arriving[1:])])
    lasts = np.array([np.flatnonzero((pieces.germs == germ) & pieces.last)[0] for germ in point.cycle])
    losses = np.vstack([[last_loss], losses])
    return NeutralBlocks(point, chain[:inner], chain[1 : inner + 1], losses, flows, leaving[0], order, lasts)
