"""acim stats"""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated, Any

from acim.cli import options
from acim.cli.commands import Option
from acim.cli.questions import entropy_report, power_spectrum_report
from acim.cli.terminal import estimate_as_json, estimate_row, if_possible, print_json, print_table, with_error, working
from acim.errors import InputError, NoAnswerError, warn
from acim.output import summary_of

if TYPE_CHECKING:
    from acim.density.result import Density
    from acim.estimate import Estimate
    from acim.maps.interval_map import IntervalMap
    from acim.statistics.averages import Frequencies
    from acim.statistics.correlation import Correlations
    from acim.statistics.eigenvalues import Spectrum

_LISTED = 8


def _array_rows(
    spectrum: Spectrum | None, correlations: Correlations | None, visits: Frequencies | None
) -> list[tuple[str, str, str]]:
    rows = []
    for place, value in enumerate(spectrum or []):
        assert spectrum is not None
        error = spectrum.error_estimate[place]
        label, real, shown_error = estimate_row(f"eigenvalue {place + 1}", value.real, error)
        imaginary = (
            f" {'+' if value.imag > 0 else '-'} {with_error(abs(value.imag), error)}i"
            if abs(value.imag) > error
            else ""
        )
        rows.append((label, real + imaginary, shown_error) if spectrum.resolved[place] else (label, "unresolved", ""))
    if correlations is not None:
        lags = sorted({*range(min(4, len(correlations))), len(correlations) - 1})
        rows += [
            estimate_row(
                f"correlation at lag {lag}", correlations[lag], correlations.error_estimate[lag], correlations.method
            )
            for lag in lags
        ]
    if visits is None:
        return rows
    listed = zip(visits.labels[:_LISTED], visits.values, visits.error_estimate, strict=False)
    return rows + [estimate_row(f"frequency of {label}", value, error, visits.method) for label, value, error in listed]


def _of_lift(tau: IntervalMap, density: Density | None) -> dict[str, Estimate | None]:
    """Nothing unless it is a circle map. One with infinitely many branches, as gauss, is seldom meant as such."""
    import acim
    from acim.maps.lifts import is_wrapped

    core = tau.core
    is_listed = not core.domain.infinite and all(each.count is not None for each in core.pieces)
    if core.leaky or not (core.recurrence.circle if core.recurrence else is_listed and is_wrapped(core)):
        return {}
    verbs = [acim.rotation_number] if core.kind or core.phases else [acim.rotation_number, acim.diffusion_coefficient]
    try:
        return {verb.__name__: if_possible(verb, density or tau) for verb in verbs}
    except InputError:  # It has no lift after all, as with reflected noise.
        return {}


def _lift_rows(found: dict[str, Estimate | None]) -> list[tuple[str, str, str]]:
    return [
        estimate_row(key.replace("_", " "), value)
        if (fraction := getattr(value, "fraction", None)) is None
        else (key.replace("_", " "), str(fraction), "exact")
        for key, value in found.items()
    ]


def _lift_as_json(found: dict[str, Estimate | None]) -> dict[str, Any]:
    content: dict[str, Any] = {key: estimate_as_json(value) for key, value in found.items()}
    if (fraction := getattr(found.get("rotation_number"), "fraction", None)) is not None:
        content["rotation_number"]["fraction"] = str(fraction)
    return content


def _density_if_any(tau: IntervalMap, needed: bool, **how: Any) -> Density | NoAnswerError | None:
    """The refusal comes back where statistics may do without a density. Orbits need none."""
    import acim
    from acim.schemes.settings import read_settings

    if not needed and (how["method"].strip().lower() == "orbit" or how["steps"] is not None):
        read_settings(**how)
        return None
    try:
        return acim.invariant_density(tau, **how)
    except NoAnswerError as error:
        if needed:
            raise
        return error


def stats(
    source: options.Map,
    observable: Annotated[str, Option(metavar="FORMULA", help="The function of x to average and correlate.")] = "x",
    lags: Annotated[int, Option(metavar="N", help="The last lag of the correlations.")] = 20,
    eigenvalues: Annotated[int, Option(metavar="N", help="How many eigenvalues to compute.")] = 4,
    interval: Annotated[str | None, Option(metavar="A,B", help="An interval to give the measure of.")] = None,
    quantiles: Annotated[str, Option(metavar="Q,Q,...", help="The levels of the quantiles.")] = "0.25,0.5,0.75",
    frequencies: Annotated[
        str | None, Option(metavar="W", help="Give only the power spectrum at these: a list, or FIRST:LAST:COUNT.")
    ] = None,
    topological_entropy: Annotated[bool, Option(help="Give only that, which needs no density.")] = False,
    samples: Annotated[int, Option(metavar="N", help="How many points to draw from the density.")] = 0,
    seed: options.Seed = 0,
    method: options.Method = "auto",
    bins: options.Bins = None,
    tol: options.Tol = None,
    steps: options.Steps = None,
    normalize_on: options.NormalizeOn = None,
    truncate: options.Truncate = None,
    iterate: options.Iterate = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    start: options.Start = None,
    noise: options.Noise = None,
    noise_kind: options.NoiseKind = None,
    boundary: options.Boundary = None,
    as_json: options.Json = False,
    plot: options.Plot = None,
) -> None:
    """Compute means, entropy, correlations and eigenvalues."""
    import numpy as np

    import acim
    from acim.branches.reading.written import read_end
    from acim.formula.text.ranges import split_list
    from acim.formula.text.reading import reading
    from acim.measures.density import read_observable

    options.check_outputs(source, plot=plot)
    cells = options.count(bins, "--bins")
    levels = options.numbers(quantiles, "--quantiles")
    ends = None if interval is None else split_list(interval)
    if ends is not None and len(ends) != 2:
        raise InputError("--interval takes two numbers, as in 0,1/2.")
    with working("Computing statistics") as (warnings, _):
        tau = options.open_map(
            options.system(source, False, None, noise, noise_kind, boundary), settings, domain, start, truncate, iterate
        )
        read_observable(tau, observable)
        if topological_entropy:
            if frequencies or plot:
                raise InputError("--topological-entropy gives one number, with no --frequencies and no --plot.")
            entropy_report(tau).deliver(warnings, as_json, None, None)
            return
        if frequencies is not None:
            asked = options.values(frequencies, "--frequencies")
            report = power_spectrum_report(tau, observable, asked, method=method, bins=cells, tol=tol)
            report.deliver(warnings, as_json, None, plot)
            return
        for end in ends or ():
            with reading("--interval"):
                read_end(end, tau.core.parameters)
        how = {"method": method, "bins": cells, "tol": tol, "steps": options.count(steps, "--steps"), "seed": seed}
        density = _density_if_any(tau, bool(samples or normalize_on), normalize_on=normalize_on, **how)
        f, refusal = (None, density) if isinstance(density, NoAnswerError) else (density, None)
        subject, how = (tau, how) if f is None else (f, {})
        of_lift = _of_lift(tau, f)
        scalars = {
            "mean": if_possible(acim.mean, subject, observable, **how),
            "birkhoff_variance": if_possible(acim.birkhoff_variance, subject, observable, **how),
            "lyapunov_exponent": if_possible(acim.lyapunov_exponent, subject, **how),
        }
        if f is None and all(value is None for value in (scalars | of_lift).values()):
            refusal = refusal or NoAnswerError(warnings[-1])
            warnings.clear()
            raise refusal
        if refusal is not None:
            warn(str(refusal))
        on_cycle = getattr(scalars["mean"], "method", None) == "cycle"
        spectrum = if_possible(acim.spectrum, subject, eigenvalues) if on_cycle or (f and f.method != "orbit") else None
        scalars["mixing_rate"] = None if spectrum is None else spectrum.mixing_rate
        if ends is not None:
            scalars["measure"] = if_possible(acim.measure, subject, ends[0], ends[1], **how)
        correlations = if_possible(acim.correlations, subject, observable, lags, **how)
        listed = not (tau.core.choices or tau.core.phases or any(piece.unsplit for piece in tau.core.pieces))
        visits = if_possible(acim.branch_frequencies, subject, 5, **how) if listed else None
        found = [if_possible(acim.quantile, subject, level, **how) for level in levels]
        draws = f.sample(samples, seed) if f and samples else np.empty(0)
        if plot is not None:
            from acim.plotting.figures import map_title, save
            from acim.plotting.statistics import spectrum_beside_correlations

            save(spectrum_beside_correlations(map_title(tau), observable, spectrum, correlations), plot)
    if as_json:
        content: dict[str, Any] = {
            "map": tau.name,
            "domain": tau.domain,
            "truncated_at": tau.truncated_at,
            "method": f.method if f else next((each.method for each in scalars.values() if each is not None), None),
            "error_estimate": f and f.error_estimate,
            "observable": observable,
        }
        content |= {key: estimate_as_json(value) for key, value in scalars.items()} | _lift_as_json(of_lift)
        content["eigenvalues"] = spectrum and {
            "real": spectrum.values.real,
            "imag": spectrum.values.imag,
            "error_estimate": spectrum.error_estimate,
            "resolved": spectrum.resolved,
        }
        content["correlations"] = correlations and vars(correlations)
        content["branch_frequencies"] = visits and vars(visits)
        content["quantiles"] = [
            {"level": level, **(estimate_as_json(each) or {})} for level, each in zip(levels, found, strict=True)
        ]
        print_json(content | {"samples": draws, "warnings": warnings})
        return
    labels = {
        "mean": f"mean of {observable}",
        "birkhoff_variance": f"Birkhoff variance of {observable}",
        "lyapunov_exponent": "Lyapunov exponent" + " (entropy)" * (tau.core.kind is None and f is not None),
        "mixing_rate": "mixing rate",
        "measure": f"measure of [{interval}]",
    }
    rows = [estimate_row(labels[key], value) for key, value in scalars.items()] + _lift_rows(of_lift)
    rows += _array_rows(spectrum, correlations, visits)
    if (rate := scalars["mixing_rate"]) is not None and rate > 1 - rate.error_estimate:
        rows.append(("mixing", "no: an eigenvalue besides 1 has modulus 1", ""))
    rows += [estimate_row(f"quantile {level:g}", each) for level, each in zip(levels, found, strict=True)]
    print_table(
        [row for row in summary_of(f or tau) if row[0] != "warning"] + [("wrote", str(plot))] * (plot is not None)
    )
    print()
    print_table([("statistic", "value", "error estimate"), *rows])
    if samples:
        print("\nsamples", *draws.tolist(), sep="\n")
