"""The paper's seven figures."""

import numpy as np
from matplotlib.figure import Figure

from acim.maps.functions import read_function
from acim.maps.interval_map import IntervalMap
from acim.plotting.densities import plot_density
from acim.plotting.figures import BLUE, RED, side_by_side
from acim.plotting.labels import add_legend
from acim.plotting.maps import plot_map
from acim.studies.paper import FIRST_DENSITY, Reproduction


def _graphs(tau: IntervalMap, example: int, cuts: tuple[int, ...] = ()) -> Figure:
    figure, axes = side_by_side(len(cuts) or 1, 4.4, 4.4)
    for ax, n in zip(axes, cuts or (None,), strict=True):
        plot_map(tau if n is None else tau.truncate(n), ax)
        symbol = r"\tau" if n is None else rf"\tau_{{{n}}}"
        ax.set_ylabel(f"${symbol}(x)$")
        ax.set_title(
            f"Example {example}: the {'' if n is None else 'truncated '}map ${symbol}$", fontsize=11, parse_math=True
        )
    return figure


def _against_exact(results: Reproduction) -> Figure:
    figure, axes = side_by_side(2, 4.4, 4.0)
    x = np.linspace(0, 1, 101)
    exact = read_function(FIRST_DENSITY, results.first.core.domain, {}, "The exact density")(x)
    for ax, n in zip(axes, (5, 10), strict=True):
        plot_density(results.first_densities[n, 1000], ax, label=f"$f_{{{n},1000}}$, of the truncated map")
        ax.plot(x, exact, color=RED, label="$f^* = 2(1 - x)$")
        ax.set_ylim(0, 2.2)
        ax.set_title(f"Example 1: $n = {n}$, $k = 1000$", fontsize=11, parse_math=True)
        add_legend(ax)
    return figure


def _second_density(results: Reproduction, enlarged: bool) -> Figure:
    figure, (ax,) = side_by_side(1, 5.4, 4.2)
    fine, coarse = results.second_densities[10, 1000], results.second_densities[10, 500]
    plot_density(coarse, ax, color=BLUE, linewidth=1.5 if enlarged else 3, label="$f_{10,500}$")
    plot_density(fine, ax, color=RED, linewidth=1.2, label="$f_{10,1000}$")
    if enlarged:
        low, high = fine(0.0199), fine(0.0)
        ax.set(
            xlim=(0, 0.02), ylim=(low - 0.1 * (high - low), high + 0.1 * (high - low)), xticks=np.linspace(0, 0.02, 5)
        )
    ax.set_title(
        r"Example 2: densities of the truncated map $\tau_{10}$" + ", near 0" * enlarged, fontsize=11, parse_math=True
    )
    add_legend(ax)
    return figure


def paper_figures(results: Reproduction) -> list[Figure]:
    """In the paper's order. Its figure 2 has n = 5 in the text and n = 8 in the caption; this draws 8."""
    return [
        _graphs(results.first, 1),
        _graphs(results.first, 1, (8,)),
        _against_exact(results),
        _graphs(results.second, 2),
        _graphs(results.second, 2, (8, 10)),
        _second_density(results, enlarged=False),
        _second_density(results, enlarged=True),
    ]
