"""acim escape, acim pressure and acim response"""

from functools import partial
from pathlib import Path
from typing import Annotated

from acim.cli import options
from acim.cli.commands import Option
from acim.cli.questions import rate_function_report
from acim.cli.terminal import estimate_as_json, estimate_row, if_possible, print_json, print_table, working
from acim.errors import InputError
from acim.output import summary_of

_CSV_POINTS = 1000
_HEADER = ("statistic", "value", "error estimate")


def _written(*paths: Path | None) -> list[tuple[str, str]]:
    return [("wrote", str(path)) for path in paths if path is not None]


def escape(
    source: options.Map,
    leaky: options.Leaky = False,
    holes: options.Hole = None,
    method: options.Method = "auto",
    bins: options.Bins = None,
    tol: options.Tol = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    at: options.At = None,
    as_json: options.Json = False,
    csv: options.Csv = None,
    plot: options.Plot = None,
    save: options.Save = None,
) -> None:
    """Give an open map's escape rate, dimension and conditional density."""
    import acim
    from acim.output import write_csv

    options.check_outputs(source, csv, save, plot=plot)
    with working("Following the survivors") as (warnings, _):
        tau = options.open_map(options.system(source, leaky, holes), settings, domain, None)
        if not tau.core.is_open:
            raise InputError("The map has no hole. Give one with --hole A,B, or let its gaps leak with --leaky.")
        points, cells = options.numbers(at, "--at") if at else [], options.count(bins, "--bins")
        rate = acim.escape_rate(tau, method=method, bins=cells, tol=tol)
        has_dimension = not tau.core.has_chance  # With chance, which points survive depends on the draws.
        dimension = if_possible(acim.dimension, tau, method=method, bins=cells, tol=tol) if has_dimension else None
        density = partial(acim.conditional_density, tau, method, cells, tol)
        f = density() if csv or save or plot or at else if_possible(density)
        if f is not None and csv is not None:
            x = tau.core.domain.sheet.outer(tau.core.domain.sheet.grid(_CSV_POINTS))
            write_csv(csv, ["x", "conditional_density"], zip(map(float, x), map(float, f(x)), strict=True))
        if f is not None and save is not None:
            f.save(save)
        if f is not None and plot is not None:
            from acim.plotting import densities, figures

            figures.save(densities.map_beside_density(f), plot)
    values = [] if f is None else f(points)
    if as_json:
        content = {"map": tau.name, "escape_rate": estimate_as_json(rate), "dimension": estimate_as_json(dimension)}
        content |= {"method": f and f.method, "error_estimate": f and f.error_estimate}  # type: ignore[dict-item]
        print_json(content | {"at": points, "values": values, "warnings": warnings})
        return
    print_table([row for row in summary_of(f or tau) if row[0] != "warning"] + _written(csv, save, plot))
    print()
    rows = [estimate_row("escape rate", rate)] + [estimate_row("dimension of the survivors", dimension)] * has_dimension
    print_table(
        [_HEADER, *rows, *((f"density at {x:.10g}", f"{y:.12g}", "") for x, y in zip(points, values, strict=True))]
    )


def pressure(
    source: options.Map,
    powers: Annotated[
        str, Option("--t", metavar="T", help="The power of the slope: a list, or FIRST:LAST:COUNT.")
    ] = "1",
    potential: Annotated[str | None, Option(metavar="FORMULA", help="The weight is its exponential.")] = None,
    averages: Annotated[
        str | None,
        Option(metavar="A", help="Give the potential's rate function at these: a list, or FIRST:LAST:COUNT."),
    ] = None,
    leaky: options.Leaky = False,
    holes: options.Hole = None,
    method: options.Method = "auto",
    bins: options.Bins = None,
    tol: Annotated[float | None, Option(metavar="T", help="The largest acceptable error estimate.")] = None,
    truncate: options.Truncate = None,
    iterate: options.Iterate = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    start: options.Start = None,
    as_json: options.Json = False,
    csv: options.Csv = None,
    plot: options.Plot = None,
) -> None:
    """Compute the pressure, for a power of the slope and a potential."""
    import acim
    from acim.output import write_csv

    options.check_outputs(source, csv, plot=plot)
    with working("Computing the pressure") as (warnings, _):
        tau = options.open_map(options.system(source, leaky, holes), settings, domain, start, truncate, iterate)
        ts = options.values(powers, "--t")
        if averages is not None:
            if list(ts) != [1]:
                raise InputError("The rate function is made from the pressure at t = 1, so --averages takes no --t.")
            chosen = {"method": method, "bins": options.count(bins, "--bins"), "tol": tol}
            report = rate_function_report(tau, potential or "x", options.values(averages, "--averages"), **chosen)
            report.deliver(warnings, as_json, csv, plot)
            return
        at = partial(
            acim.pressure, tau, potential=potential, method=method, bins=options.count(bins, "--bins"), tol=tol
        )
        found = [if_possible(at, t) if len(ts) > 1 else at(t) for t in ts]
        if csv is not None:
            rows = ([t, each and float(each), each and each.error_estimate] for t, each in zip(ts, found, strict=True))
            write_csv(csv, ["t", "pressure", "error_estimate"], rows)
        if plot is not None:
            from acim.plotting import figures, statistics

            figures.save(statistics.pressure_figure(figures.map_title(tau), ts, found), plot)
    if as_json:
        listed = [
            {"t": t, "infinite": each in (float("inf"), -float("inf")), **(estimate_as_json(each) or {})}
            for t, each in zip(ts, found, strict=True)
        ]
        print_json({"map": tau.name, "potential": potential, "pressure": listed, "warnings": warnings})
        return
    print_table(summary_of(tau) + [("potential", str(potential))] * (potential is not None) + _written(csv, plot))
    print()
    print_table(
        [_HEADER, *(estimate_row(f"pressure at t = {t:.10g}", each) for t, each in zip(ts, found, strict=True))]
    )


def response(
    source: options.Map,
    parameter: Annotated[str, Option(metavar="NAME", help="The parameter to differentiate in.")],
    observable: Annotated[str, Option(metavar="FORMULA", help="The function of x to average.")] = "x",
    truncate: options.Truncate = None,
    iterate: options.Iterate = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    start: options.Start = None,
    at: options.At = None,
    as_json: options.Json = False,
    csv: options.Csv = None,
    plot: options.Plot = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Store it with its density.")] = None,
) -> None:
    """Differentiate the density and a mean in a parameter."""
    import acim
    from acim.output import write_csv

    options.check_outputs(source, csv, save, plot=plot)
    with working("Computing the response") as (warnings, _):
        tau = options.open_map(source, settings, domain, start, truncate, iterate)
        points, found = options.numbers(at, "--at") if at else [], acim.response(tau, parameter)
        mean = found.mean(observable)
        if csv is not None:
            x = tau.core.domain.sheet.grid(_CSV_POINTS)
            write_csv(csv, ["x", "response"], zip(map(float, x), map(float, found(x)), strict=True))
        if save is not None:
            found.save(save)
        if plot is not None:
            from acim.plotting import figures

            figure, (ax,) = figures.side_by_side(1, width=6)
            found.plot(ax)
            figures.save(figure, plot)
    if as_json:
        content = {"map": tau.name, "parameter": parameter, "observable": observable, "mean": estimate_as_json(mean)}
        print_json(
            content
            | {"error_estimate": found.error_estimate, "at": points, "values": found(points), "warnings": warnings}
        )
        return
    print_table(summary_of(found) + _written(csv, save, plot))
    print()
    rows = [(f"of the density at {x:.10g}", f"{found(x):.12g}", "") for x in points]
    print_table([("derivative", *_HEADER[1:]), estimate_row(f"of the mean of {observable}", mean), *rows])
