"""acim density"""

from typing import Any

from acim.cli import options
from acim.cli.terminal import print_json, print_table, working
from acim.output import summary_of

_CSV_POINTS = 1000


def _shown(value: float, digits: int) -> str:
    return "infinity" if value == float("inf") else f"{value:#.{digits}g}" if value else "0"


def density(
    source: options.Map,
    method: options.Method = "auto",
    bins: options.Bins = None,
    tol: options.Tol = None,
    steps: options.Steps = None,
    seed: options.Seed = 0,
    normalize_on: options.NormalizeOn = None,
    truncate: options.Truncate = None,
    iterate: options.Iterate = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    start: options.Start = None,
    noise: options.Noise = None,
    noise_kind: options.NoiseKind = None,
    boundary: options.Boundary = None,
    at: options.At = None,
    exact: options.Exact = None,
    as_json: options.Json = False,
    csv: options.Csv = None,
    plot: options.Plot = None,
    save: options.Save = None,
) -> None:
    """Compute the invariant density of a map."""
    import numpy as np

    from acim.density.solving import invariant_density
    from acim.maps.functions import read_exact_density
    from acim.output import write_csv
    from acim.quadrature.distances import distance_from

    options.check_outputs(source, csv, save, plot=plot)
    with working("Computing the density") as (warnings, _):
        tau = options.open_map(
            options.system(source, False, None, noise, noise_kind, boundary), settings, domain, start, truncate, iterate
        )
        points = None if at is None else np.array(options.numbers(at, "--at"))
        if points is not None:
            tau.core.inside(points)
        known = None if exact is None else read_exact_density(exact, tau.core.domain.sheet, tau.core.parameters)
        cells, length = options.count(bins, "--bins"), options.count(steps, "--steps")
        f = invariant_density(tau, method, cells, tol, normalize_on=normalize_on, steps=length, seed=seed)
        points = np.linspace(*f.core.window(), 5) if points is None else np.clip(points, *tau.domain)
        distance = None if known is None else distance_from(f.core.function, known)
        if csv is not None:
            x = (
                np.linspace(*f.core.window(), _CSV_POINTS + 1)
                if tau.core.domain.infinite
                else tau.core.domain.sheet.grid(_CSV_POINTS)
            )
            if f.method in ("ulam", "orbit") and not tau.core.domain.infinite:
                x = (f.edges[1:] + f.edges[:-1]) / 2
            column = "density" if tau.truncated_at is None else "density_of_truncated_map"
            write_csv(csv, ["x", column], zip(map(float, x), map(float, f(x)), strict=True))
        if save is not None:
            f.save(save)
        if plot is not None:
            from acim.plotting.densities import map_beside_density
            from acim.plotting.figures import save as save_figure

            save_figure(map_beside_density(f), plot)
    if as_json:
        content: dict[str, Any] = {
            "map": tau.name,
            "domain": tau.domain,
            "truncated_at": tau.truncated_at,
            "method": f.method,
            "reason": f.reason,
        }
        content |= {"bins": f.bins, "error_estimate": f.error_estimate, "residual": f.residual}
        content |= {"warnings": warnings, "notes": f.notes}
        content |= {} if at is None else {"at": points, "values": f(points)}
        print_json(content | ({} if distance is None else {"l1_distance": distance}))
        return
    rows = [row for row in summary_of(f) if row[0] != "warning"]
    rows += [] if distance is None else [("L1 distance", f"{distance:.12g} from {exact}")]
    print_table(rows + [("wrote", str(path)) for path in (csv, save, plot) if path is not None])
    digits = int(np.clip(1 - np.log10(max(f.error_estimate, 1e-16)), 4, 14))
    print()
    print_table(
        [("x", "density"), *((f"{x:.10g}", _shown(value, digits)) for x, value in zip(points, f(points), strict=True))]
    )
