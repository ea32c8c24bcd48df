"""The numbers of Islam, Gora and Rahman (arXiv:2405.02729), computed beside those that the paper prints."""

from dataclasses import dataclass

from acim.density.result import Density
from acim.density.solving import invariant_density
from acim.maps.files import load_map
from acim.maps.interval_map import IntervalMap

FIRST_DENSITY = "2*(1-x)"
PRINTED_ERRORS = {
    (5, 100): "0.2195470623",
    (5, 1000): "0.2195243505",
    (6, 100): "0.1943541673",
    (6, 1000): "0.1943541673",
    (7, 1000): "0.1742407352",
    (10, 1000): "0.133493040",
    (12, 1000): "0.11551923",
}
PRINTED_DISTANCES = {
    ((10, 1000), (10, 500)): "0.00055",
    ((10, 1000), (11, 1000)): "0.00035",
    ((11, 1000), (12, 1000)): "0.00029",
}
Size = tuple[int, int]
"""The paper's (n, k)."""


@dataclass(frozen=True)
class Reproduction:
    first: IntervalMap
    second: IntervalMap
    first_densities: dict[Size, Density]
    second_densities: dict[Size, Density]
    errors: dict[Size, float]
    uncut_errors: dict[int, float]
    """By k, with every branch kept."""
    distances: dict[tuple[Size, Size], float]


def _ulam_densities(tau: IntervalMap, sizes: list[Size]) -> dict[Size, Density]:
    cut = {n: tau.truncate(n) for n in {n for n, _ in sizes}}
    return {(n, k): invariant_density(cut[n], "ulam", k) for n, k in dict.fromkeys(sizes)}


def reproduce() -> Reproduction:
    first, second = load_map("igr-1"), load_map("igr-2")
    of_first = _ulam_densities(first, list(PRINTED_ERRORS))
    of_second = _ulam_densities(second, [size for pair in PRINTED_DISTANCES for size in pair])
    return Reproduction(
        first,
        second,
        of_first,
        of_second,
        errors={size: density.l1_distance(FIRST_DENSITY) for size, density in of_first.items()},
        uncut_errors={k: invariant_density(first, "ulam", k).l1_distance(FIRST_DENSITY) for k in (100, 1000)},
        distances={(a, b): of_second[a].l1_distance(of_second[b]) for a, b in PRINTED_DISTANCES},
    )
