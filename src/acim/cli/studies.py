"""acim converge, acim sweep and acim paper"""

import math
from contextlib import nullcontext
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Annotated, Any

import typer

from acim import limits
from acim.cli import options
from acim.cli.terminal import print_json, print_table, say, working
from acim.errors import InputError, NoAnswerError, quoted
from acim.output import describe_values, make_folder, write_csv


def converge(
    source: options.Map,
    n: Annotated[
        str | None,
        typer.Option(
            "--n", "--truncate", metavar="N,N,...", help='Numbers of branches to keep, or "all". [default: 10,100,all]'
        ),
    ] = None,
    bins: Annotated[str, typer.Option("--bins", "--k", metavar="K,K,...", help="Numbers of cells.")] = "100,1000,10000",
    exact: options.Exact = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    as_json: options.Json = False,
    csv: options.Csv = None,
    latex: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table in LaTeX.")] = None,
    plot: options.Plot = None,
) -> None:
    """Tabulate the error of Ulam's method over n and k."""
    from acim.branches.written import split_list
    from acim.studies import convergence

    options.check_outputs(source, csv, latex, plot=plot)
    with working("Computing the table") as (warnings, progress):
        tau = options.open_map(source, settings, domain)
        words = split_list(n or ("10,100,all" if math.isinf(tau.branch_count) else "all"))
        cuts = [word if word.lower() == convergence.ALL else options.count(word, "--n") for word in words]
        sizes = [options.count(word, "--bins") for word in split_list(bins)]
        table = convergence.converge(tau, cuts, sizes, exact=exact, progress=progress)
        if csv is not None:
            table.to_csv(csv)
        if latex is not None:
            table.to_latex(latex)
        if plot is not None:
            from acim.plotting.figures import save
            from acim.plotting.studies import convergence_figure

            save(convergence_figure(table), plot)
    if as_json:
        print_json({**asdict(table), "warnings": warnings})
    else:
        print(table)


def _values(text: str) -> list[float]:
    if ":" not in text:
        return options.numbers(text, "--vary")
    if text.count(":") != 2:
        raise InputError(f"--vary takes NAME=FIRST:LAST:COUNT or NAME=A,B,C, not {quoted(text)}.")
    *ends, last = text.split(":")
    count = limits.whole_number(
        options.count(last, "--vary"), "The COUNT in NAME=FIRST:LAST:COUNT", most=limits.SWEEP_POINTS
    )
    # In fractions, so that a grid meant to pass through 2 does.
    start, stop = (Fraction(repr(options.number(end, "--vary"))) for end in ends)
    return [float(start + (stop - start) * place / max(count - 1, 1)) for place in range(count)]


def sweep(
    source: options.Map,
    vary: Annotated[
        list[str],
        typer.Option(
            metavar="NAME=FIRST:LAST:COUNT", help="A parameter and its values, or NAME=A,B,C. May be repeated."
        ),
    ],
    stat: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME",
            help="lyapunov, mixing-rate, mean:FORMULA or variance:FORMULA. May be repeated. "
            "[default: lyapunov, mean:x]",
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder for the results. The same command resumes from it.")
    ] = Path("acim-sweep"),
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Local processes. [default: one for each core]")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ] = None,
    method: options.Method = "auto",
    bins: options.Bins = None,
    tol: options.Tol = None,
    normalize_on: options.NormalizeOn = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    as_json: options.Json = False,
    csv: options.Csv = None,
    plot: options.Plot = None,
) -> None:
    """Compute densities and statistics over parameter values."""
    from acim.plotting.figures import save
    from acim.plotting.studies import sweep_figure
    from acim.studies import sweeps
    from acim.studies.dask_cluster import dask_executor
    from acim.studies.journal import FILE_NAME

    grid = {name: _values(text) for name, text in options.assignments(vary, "--vary").items()}
    folder = make_folder(out)
    journal, csv, plot = folder / FILE_NAME, csv or folder / "sweep.csv", plot or folder / "sweep.png"
    options.check_outputs(source, journal, csv, plot=plot)
    resuming = f"The finished rows are in {journal}; the same command resumes."
    try:
        with (
            working("Sweeping") as (warnings, progress),
            dask_executor(scheduler) if scheduler else nullcontext() as executor,
        ):
            result = sweeps.sweep(
                source.strip(),
                grid,
                stat or sweeps.DEFAULT_STATISTICS,
                parameters=options.assignments(settings, "--set"),
                domain=domain,
                method=method,
                bins=options.count(bins, "--bins"),
                tol=tol,
                normalize_on=normalize_on,
                out=journal,
                workers=workers,
                executor=executor,
                progress=progress,
            )
            if result.not_computed:
                warnings.remove(result._why_unfinished())  # Here it is an error.
        result.to_csv(csv)
        if result.not_computed or len(result.failures) < len(result.rows):
            save(sweep_figure(result), plot)
    except KeyboardInterrupt:
        say(f"Interrupted. {resuming}")
        raise typer.Exit(130) from None
    if result.not_computed:
        raise NoAnswerError(f"{result._why_unfinished()} {resuming}")
    if len(result.failures) == len(result.rows):
        raise NoAnswerError(f"Every value failed; {csv} has the reasons. The first: {result.failures[0].failure}")
    if as_json:
        rows = [
            {
                **asdict(row),
                "statistics": {
                    name: {"value": each, "error_estimate": each.error_estimate}
                    for name, each in row.statistics.items()
                },
            }
            for row in result.rows
        ]
        print_json(
            {
                "map": result.name,
                "parameters": list(result.grid),
                "resumed": result.resumed,
                "rows": rows,
                "warnings": warnings,
            }
        )
        return
    failures = [("failed", f"{describe_values(result.grid, row.values)}: {row.failure}") for row in result.failures[:3]]
    noted = sum(bool(row.notes) for row in result.rows)
    notes = [("notes", f"a warning or a missing statistic in {noted} of the rows; the CSV file says which")] * bool(
        noted
    )
    print_table(result._summary() + failures + notes + [("wrote", str(path)) for path in (journal, csv, plot)])


def paper(
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the figures and tables.")] = Path(
        "paper-output"
    ),
    kind: Annotated[str, typer.Option("--format", metavar="NAME", help="png, svg or pdf.")] = "png",
    as_json: options.Json = False,
) -> None:
    """Reproduce the tables and figures of arXiv:2405.02729."""
    from acim.plotting.figures import check_picture_path, save
    from acim.plotting.paper import paper_figures
    from acim.studies.paper import PRINTED_DISTANCES, PRINTED_ERRORS, reproduce

    folder = make_folder(out)
    check_picture_path(folder / f"figure-1.{kind}")
    with working("Reproducing the paper") as (_, progress):
        results = reproduce()
        errors = [(n, k, PRINTED_ERRORS[n, k], error) for (n, k), error in results.errors.items()]
        uncut = [("all", k, "", error) for k, error in results.uncut_errors.items()]
        distances = [(*a, *b, PRINTED_DISTANCES[a, b], distance) for (a, b), distance in results.distances.items()]
        error_header, distance_header = (
            ("n", "k", "printed", "computed"),
            ("n1", "k1", "n2", "k2", "printed", "computed"),
        )
        write_csv(folder / "example-1.csv", error_header, [*errors, *uncut])
        write_csv(folder / "example-2.csv", distance_header, distances)
        figures = paper_figures(results)
        for number, figure in enumerate(figures, 1):
            save(figure, folder / f"figure-{number}.{kind}")
            progress(number, len(figures))
    if as_json:
        tables: dict[str, Any] = {
            "example_1": (error_header, [*errors, *uncut]),
            "example_2": (distance_header, distances),
        }
        print_json(
            {key: [dict(zip(header, row, strict=True)) for row in rows] for key, (header, rows) in tables.items()}
        )
        return
    print("Example 1: L1 distance from 2(1 - x) of Ulam's density for the map truncated at n, on k cells\n")
    print_table(
        [error_header, *((str(n), str(k), printed, f"{error:.12f}") for n, k, printed, error in [*errors, *uncut])]
    )
    print("\nThe rows with n = all are for the uncut map, which the paper does not compute.")
    print("The printed column agrees to about 1e-4, and its row (6, 1000) repeats its row (6, 100).")
    print("\nExample 2: L1 distances between the truncated maps' densities f(n, k)\n")
    rows = [(f"|f({a},{b}) - f({c},{d})|", printed, f"{distance:.9e}") for a, b, c, d, printed, distance in distances]
    print_table([("distance", "printed", "computed"), *rows])
    print(f"\nWrote {len(figures)} figures and 2 tables to {folder}")
