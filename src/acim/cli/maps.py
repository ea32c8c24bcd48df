"""acim check and acim maps"""

from dataclasses import asdict

from acim.cli import options
from acim.cli.terminal import print_json, print_table, working


def check(
    source: options.Map,
    truncate: options.Truncate = None,
    iterate: options.Iterate = None,
    settings: options.Set = None,
    domain: options.Domain = None,
    start: options.Start = None,
    as_json: options.Json = False,
) -> None:
    """List a map's branches and test whether it is piecewise convex."""
    from acim.convex import hypotheses

    with working("Checking the map") as (warnings, _):
        report = hypotheses.check(options.open_map(source, settings, domain, start, truncate, iterate))
    if as_json:
        print_json({"in_class": report.in_class, "numerical": True, **asdict(report), "warnings": warnings})
    else:
        print(report)


def maps(as_json: options.Json = False) -> None:
    """List the maps of the catalogue."""
    from acim.maps.core import as_text
    from acim.maps.files import CATALOGUE, catalogue_names, written_map

    entries = {name: as_text(written_map(name, {}, None)) for name in catalogue_names()}
    if as_json:
        print_json(entries)
        return
    rows = [("name", "map", "formula")]
    for name, entry in entries.items():
        formula = entry.get("map") or "; ".join(branch["formula"] for branch in entry["branch"])
        rows.append(
            (
                name,
                entry["name"],
                ", ".join([formula, *(f"{key} = {value}" for key, value in entry["parameters"].items())]),
            )
        )
    print_table(rows)
    print(f"\nEach is an ordinary map file in {CATALOGUE}")
