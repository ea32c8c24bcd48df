"""Whether some draws of a map's random parameters send points out of its domain, and how likely those are."""

from collections.abc import Mapping, Sequence
from itertools import islice, product

import numpy as np

from acim.arrays import Array, Mask
from acim.branches.domain import SAME_POINT, Domain
from acim.errors import IF_LEAKY, InputError, LeavesDomainError
from acim.formula.evaluation import FLOATS
from acim.formula.expression import Expr
from acim.formula.zeros import interior_fractions, lowest_points
from acim.numerics.variates import Variate, variates_in

_FEW, _MANY, _POINTS = 64, 8192, 512
_LONE_POINTS = 2
"""A formula may be 0/0 at so many."""
_NEAR_END = 1e-9
"""As a part of the domain. Nearer to an end, a formula may be undefined by overflow or rounding alone."""
_OVERFLOWS = 30
"""Further out, it may be infinity over infinity."""


def _draws(variates: Sequence[Variate], count: int) -> tuple[dict[str, Array], Array]:
    """Points from all over their ranges, with weights that make them a sample of the law."""
    if len(variates) == 1:
        z = variates[0].grid(count)[None]
        weights = np.where(np.isin(z[0], z[0, [0, -1]]), 0.5, 1)
    else:
        ends = np.array([each.grid(1) for each in variates])
        inside = np.random.default_rng(0).uniform(ends[:, :1], ends[:, 1:], (len(ends), count))
        z = np.hstack([np.transpose([*islice(product(*ends), _FEW)]), inside])
        weights = np.where(np.arange(z.shape[1]) < z.shape[1] - count, 1e-3, 1)
    weights = weights * np.prod([each.density(row) for each, row in zip(variates, z, strict=True)], axis=0)
    return {each.name: row for each, row in zip(variates, z, strict=True)}, weights / weights.sum()


def _images(rule: Expr, domain: Domain, x: Array, draws: Mapping[str, Array]) -> tuple[Array, Mask]:
    """A row for each draw, and which of the values are outside or undefined."""
    y, (low, high) = FLOATS.evaluate(rule, x=x, **{name: z[:, None] for name, z in draws.items()}), domain.ends
    slack, u = 10 * SAME_POINT * domain.scale, domain.inner(x)
    inner = np.minimum(u - domain.low, domain.high - u) > _NEAR_END * domain.length
    undefined = np.isnan(y) & inner & ((np.abs(np.tan(u)) < _OVERFLOWS) if domain.infinite else True)
    undefined &= undefined.sum(axis=1, keepdims=True) > _LONE_POINTS
    return y, (y < low - slack) | (y > high + slack) | undefined


def _with_peaks(rule: Expr, domain: Domain, x: Array, draws: Mapping[str, Array]) -> Array:
    """With the points of the least and the largest value, which a grid misses."""
    y, ways = _images(rule, domain, x, draws)[0], np.array([[1], [-1]])
    rows, columns = np.divmod(np.argmin(np.fmin(ways * y.ravel(), np.inf), axis=1), len(x))
    worst = {name: z[rows, None] for name, z in draws.items()}
    brackets = x[np.maximum(columns - 1, 0)], x[np.minimum(columns + 1, len(x) - 1)]
    return np.union1d(x, lowest_points(lambda at: ways * FLOATS.evaluate(rule, x=at, **worst), *brackets))


def require_kept(rule: Expr, parameters: Mapping[str, Expr], domain: Domain, leaky: bool) -> None:
    """A leaky map need only keep some points."""
    variates = variates_in(rule)
    x = domain.outer(domain.low + domain.length * interior_fractions(_POINTS))
    draws = _draws(variates, _FEW)[0]
    x = _with_peaks(rule, domain, x[np.isfinite(x)], draws)
    y, outside = _images(rule, domain, x, draws)
    if leaky and (outside | np.isnan(y)).all():
        raise InputError(f"The map sends every point out of its domain {domain}.")
    if leaky or not outside.any():
        return
    draws, weights = _draws(variates, _MANY)
    y, outside = _images(rule, domain, x, draws)
    bad = outside.any(axis=1)
    # The example is the likeliest of the worse half, since the first bad draw leaves only by rounding.
    with np.errstate(invalid="ignore"):
        excess = np.where(outside, np.nan_to_num(np.abs(y - np.clip(y, *domain.ends)), nan=1), 0)
    order = np.flatnonzero(bad)[np.argsort(excess.max(axis=1)[bad])]
    row = order[np.searchsorted(np.cumsum(weights[order]), weights[bad].sum() / 2)]
    column, at = int(np.argmax(excess[row])), {name: z[row] for name, z in draws.items()}
    drawn = {name: value for name, value in parameters.items() if value.variables and value.variables <= at.keys()}
    example = ", ".join(f"{name} = {float(FLOATS.evaluate(value, **at)):.4g}" for name, value in drawn.items())
    fate = "the map is undefined at" if np.isnan(y[row, column]) else "it sends"
    target = "" if np.isnan(y[row, column]) else f" to {y[row, column]:.6g}"
    raise LeavesDomainError(
        f"With a probability of about {weights[bad].sum():.2g} in each step, the draw of {' and '.join(drawn)} makes "
        f"the map leave its domain {domain}. For {example} {fate} x = {x[column]:.6g}{target}. Narrow the law, or "
        f"widen the domain.{IF_LEAKY}"
    )
