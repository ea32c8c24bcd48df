"""acim converge and acim paper"""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from acim.cli import options
from acim.cli.commands import Option
from acim.cli.terminal import print_json, print_table, working
from acim.output import make_folder, write_csv


def converge(
    source: options.Map,
    n: Annotated[
        str | None,
        Option(
            "--n", "--truncate", metavar="N,N,...", help='Numbers of branches to keep, or "all". [default: 10,100,all]'
        ),
    ] = None,
    bins: Annotated[str, Option("--bins", "--k", metavar="K,K,...", help="Numbers of cells.")] = "100,1000,10000",
    method: Annotated[str, Option("--method", metavar="NAME,...", help="ulam, markov, or both.")] = "ulam",
    exact: options.Exact = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    start: options.Start = None,
    as_json: options.Json = False,
    csv: options.Csv = None,
    latex: Annotated[Path | None, Option(metavar="FILE", help="Write the table in LaTeX.")] = None,
    plot: options.Plot = None,
) -> None:
    """Tabulate the error of Ulam's or the Markov method over n and k."""
    from acim.formula.text.ranges import split_list
    from acim.studies import convergence

    options.check_outputs(source, csv, latex, plot=plot)
    with working("Computing the table") as (warnings, progress):
        tau = options.open_map(source, settings, domain, start)
        words = split_list(n or ("10,100,all" if math.isinf(tau.branch_count) else "all"))
        cuts = [word if word.lower() == convergence.ALL else options.count(word, "--n") for word in words]
        sizes = [options.count(word, "--bins") for word in split_list(bins)]
        table = convergence.converge(tau, cuts, sizes, exact=exact, progress=progress, method=split_list(method))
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


def paper(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the figures and tables.")] = Path("paper-output"),
    kind: Annotated[str, Option("--format", metavar="NAME", help="png, svg or pdf.")] = "png",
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
