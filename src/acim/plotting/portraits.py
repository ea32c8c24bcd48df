"""The explorer's pictures of one point of the parameters: the cobweb, the attractors, and their exponents."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes

from acim.errors import plain
from acim.estimate import Estimate, by_method
from acim.plotting.densities import draw_attractors, draw_histogram
from acim.plotting.figures import BESIDE_ORBITS, RED, space_ticks
from acim.plotting.maps import draw_cobweb, orbit_window, plot_map
from acim.studies.views import Portrait, exponent_of

_MOST_LISTED, _LINES, _LETTERS = 3, 7, 56


def _exponent(found: Estimate | None) -> str:
    if found is None or math.isnan(found):
        return "no exponent"
    if math.isinf(found):
        return f"exponent {'minus ' * int(found < 0)}infinity"
    error = found.error_estimate
    places = int(np.clip(1 - math.floor(math.log10(error)), 2, 10)) if 0 < error < math.inf else 10
    return f"exponent {round(found, places) + 0:.{places}f}, error estimate {error:.0e}{by_method(found.method)}"


def _findings(portrait: Portrait) -> list[tuple[str, str]]:
    """Each attractor, with its exponent."""
    found = []
    for each, exponent in portrait.attractors:
        bands = f" in {each.period} bands" if each.period > 1 and not each.map.core.phases else ""
        by = " by orbits" if each.density is not None and each.density.method == "orbit" else ""
        kind = (
            f"cycle of period {each.period}"
            if each.density is None
            else f"{each.density.core.title.lower()}{bands}{by}"
        )
        basin = f", basin {each.basin:.2f}" if each.basin < 0.995 else ""
        found.append((kind + basin, _exponent(exponent)))
    for group in () if found else portrait.groups:
        kind = f"cycle of period {group.period}" if group.period else "orbits come to no cycle"
        found.append((kind, _exponent(exponent_of(group))))
    return found


def _write(portrait: Portrait, ax: Axes, pending: bool) -> None:
    found = _findings(portrait)
    lines = [(line, BESIDE_ORBITS[k]) for k, each in enumerate(found[:_MOST_LISTED]) for line in each]
    notes = [f"And {len(found) - _MOST_LISTED} more."] if len(found) > _MOST_LISTED else []
    notes += ["The exact answer follows."] if pending else dict.fromkeys(portrait.notes)
    rest = textwrap.wrap(plain(" ".join(notes)), _LETTERS, max_lines=_LINES - len(lines), placeholder=" ...")
    for k, (line, colour) in enumerate(lines + [(line, "black") for line in rest]):
        ax.text(0, 1 - k / _LINES, line, color=colour, fontsize=9, va="top", transform=ax.transAxes, parse_math=False)


def _draw_by_orbits(portrait: Portrait, ax: Axes, window: tuple[float, float]) -> None:
    for group, colour in zip(portrait.groups, BESIDE_ORBITS, strict=False):
        if group.period:
            ax.vlines(group.points, 0, 0.8, colour, transform=ax.get_xaxis_transform(), linewidth=1.2)
        else:
            draw_histogram(ax, group.points[np.isfinite(group.points)], window, colour)
    ax.set(xlim=window, xlabel="$x$", ylabel="histogram" if ax.patches else "")
    if not ax.patches:
        ax.set_yticks([])


def draw_portrait(portrait: Portrait, cobweb: Axes, measure: Axes, caption: Axes, pending: bool) -> None:
    for ax, shown in ((cobweb, portrait.tau is not None), (measure, bool(portrait.groups))):
        ax.clear()
        ax.set_visible(shown)
    for text in list(caption.texts):
        text.remove()
    _write(portrait, caption, pending)
    seen = np.concatenate([group.points for group in portrait.groups] or [portrait.first_steps])
    if (tau := portrait.tau) is None:
        if portrait.groups:  # Some orbits stay, though the map does not keep its domain.
            low, high = np.nanmin(seen), np.nanmax(seen)
            margin = (high - low) / 20 or abs(high) or 1.0
            _draw_by_orbits(portrait, measure, (low - margin, high + margin))
        return
    window = orbit_window(tau, seen) if len(seen) else tau.core.domain.window
    plot_map(tau, cobweb, window).set_title("")
    cycles = [each.points for each, _ in portrait.attractors if each.points is not None]
    cycles = cycles or [group.points for group in portrait.groups if group.period]
    if len(portrait.first_steps):
        draw_cobweb(cobweb, portrait.first_steps)
        cobweb.lines[-1].set_alpha(0.3 if cycles else 0.7)
    for points in cycles:
        draw_cobweb(cobweb, np.append(points, points[0]))
        cobweb.plot(points, np.roll(points, -1), "o", color=RED, markersize=3, clip_on=tau.core.domain.infinite)
    if portrait.attractors:
        draw_attractors(measure, [each for each, _ in portrait.attractors], window)
        measure.set_box_aspect(None)
        if (legend := measure.get_legend()) is not None:
            legend.remove()
    else:
        _draw_by_orbits(portrait, measure, window)
    if cycles:  # A point at an end would hide behind the frame.
        margin = (window[1] - window[0]) / 50
        measure.set_xlim(window[0] - margin, window[1] + margin)
    if measure.lines or measure.patches:
        space_ticks(measure)
