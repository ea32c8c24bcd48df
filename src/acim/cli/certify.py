"""acim certify"""

import math
from pathlib import Path
from typing import Annotated

from acim.cli import options
from acim.cli.commands import Argument, Option
from acim.cli.terminal import if_possible, print_json, print_table, working
from acim.errors import InputError
from acim.output import summary_of


def certify(
    source: Annotated[str | None, Argument(metavar="[MAP]", help=options.MAP_HELP)] = None,
    verify: Annotated[
        Path | None, Option(metavar="FILE", help="Prove a stored certificate again, in place of MAP.")
    ] = None,
    save: Annotated[
        Path | None, Option("--save", "--out", metavar="FILE", help="Store the certificate as JSON.")
    ] = None,
    observable: Annotated[
        list[str] | None, Option(metavar="FORMULA", help="Enclose this bounded function's mean. May be repeated.")
    ] = None,
    variance: Annotated[
        list[str] | None,
        Option(metavar="FORMULA", help="Enclose this analytic function's Birkhoff variance. May be repeated."),
    ] = None,
    pressure: Annotated[
        list[str] | None, Option(metavar="T", help="Enclose the pressure of -T log|slope|. May be repeated.")
    ] = None,
    second_eigenvalue: Annotated[
        bool, Option("--second-eigenvalue", help="Enclose that of the Gauss map's transfer operator.")
    ] = False,
    digits: Annotated[int | None, Option(metavar="D", help="Enclose each number to this many decimals.")] = None,
    method: options.Method = "auto",
    bins: options.Bins = None,
    tol: options.Tol = None,
    truncate: options.Truncate = None,
    iterate: options.Iterate = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    start: options.Start = None,
    leaky: options.Leaky = False,
    holes: options.Hole = None,
    noise: options.Noise = None,
    kind: options.NoiseKind = None,
    boundary: options.Boundary = None,
    as_json: options.Json = False,
) -> None:
    """Prove a bound on the L1 error of a density, and enclose the exponent; or an open map's dimension."""
    import acim
    from acim.certificates.certificate import read_digits
    from acim.checker.witness.rounding import as_data, as_text
    from acim.measures.density import read_observable

    if (source is None) == (verify is None):
        raise InputError("Give either a MAP to certify or --verify FILE.")
    if verify is not None and (
        method != "auto"
        or leaky
        or any(each is not None for each in (digits, bins, tol, truncate, iterate, settings, domain, start))
        or any(each is not None for each in (holes, noise, kind, boundary))
    ):
        raise InputError(
            "--verify takes the map and the density from the file, so options that choose them do not apply."
        )
    options.check_outputs(source or str(verify), save)
    with working("Proving") as (warnings, _):
        if verify is not None:
            certificate = acim.verify_certificate(verify)
        else:
            system = options.system(source or "", leaky, holes, noise, kind, boundary)
            tau = options.open_map(system, settings, domain, start, truncate, iterate)
            for formula in [*(observable or []), *(variance or [])]:
                read_observable(tau, formula)
            read_digits(tau.core, digits)
            if (method, bins, tol) == ("auto", None, None):
                certificate = acim.certify(tau, digits=digits)
            elif tau.core.is_open:
                raise InputError(
                    "The proof for an open map has no density, so --method, --bins and --tol do not apply."
                )
            else:
                density = acim.invariant_density(tau, method, options.count(bins, "--bins"), tol)
                certificate = acim.certify(density, digits=digits)
        certificate = certificate.with_means(observable or []).with_claims(
            pressures=pressure or [], variances=variance or [], second_eigenvalue=second_eigenvalue
        )
        if save is not None:
            certificate.save(save)
        has_density = math.isfinite(certificate.l1_bound)
        exponent = if_possible(certificate.lyapunov_exponent) if has_density else None
    if as_json:
        content = {
            "map": certificate.map.name,
            "definition": certificate.definition,
            "as_read": certificate.as_read,
            "truncated_at": certificate.map.truncated_at,
            "verified": verify is not None,
        }
        print_json(
            content
            | {
                "l1_bound": certificate.l1_bound if has_density else None,
                "constants": certificate.constants,
                "theorem": certificate.theorem,
                "lyapunov_exponent": exponent and as_data(exponent),
                "means": {text: as_data(pair) for text, pair in certificate.means.items()},
                "claims": {label: as_data(pair) for label, pair in certificate.claims.items()},
                "warnings": warnings,
            }
        )
    else:
        verified = [("verified", f"{verify}: proved again from its map and coefficients")] * (verify is not None)
        exponents = [] if exponent is None else [("Lyapunov exponent", f"proved in {as_text(exponent)}")]
        print_table(verified + summary_of(certificate) + exponents + [("wrote", str(save))] * (save is not None))
