"""From what a user calls a map (a catalogue name, a path or one line) to the map."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from acim import limits
from acim.branches.written import overridden
from acim.errors import InputError, LimitError, plain, quoted, suggestion
from acim.formula.reading import Constant, reading
from acim.formula.tokens import canonical_name, normalise
from acim.formula.vocabulary import CONSTANTS, FUNCTIONS
from acim.maps.decoding import read_table
from acim.maps.interval_map import STEPS, IntervalMap, from_written, replayed
from acim.output import PathLike, read_path

MapSource = IntervalMap | PathLike
"""A map, or what `load_map` makes one from."""

CATALOGUE = Path(__file__).with_name("catalogue")
_MAP_KEYS = ("name", "domain", "start", "parameters", "map", "branch")
_BRANCH_KEYS = ("interval", "formula", "inverse", "index")


def catalogue_names() -> list[str]:
    return sorted(path.stem for path in CATALOGUE.glob("*.toml"))


def _known_keys(table: object, keys: Sequence[str], where: str) -> dict[str, Any]:
    if not isinstance(table, dict):
        raise InputError(f"Expected a table of keys {where}, not {quoted(table)}.")
    result: dict[str, Any] = {}
    for written, value in table.items():
        key = written.strip().lower()
        if key not in keys:
            hint = suggestion(key, keys) or " Keys of the whole map go above the first [[branch]]." * (key in _MAP_KEYS)
            raise InputError(f"Unknown key {quoted(written)} {where}.{hint} The keys there: {', '.join(keys)}.")
        if key in result and not (key == "branch" and isinstance(value, list) and isinstance(result[key], list)):
            raise InputError(f"The key '{key}' is given twice {where}.")
        result[key] = result[key] + value if key in result else value
    return result


def _checked(table: object, where: str = "at the top", keys: Sequence[str] = _MAP_KEYS) -> dict[str, Any]:
    written = _known_keys(table, keys, where)
    parameters = written.get("parameters", {})
    if not isinstance(parameters, dict):
        raise InputError("'parameters' must be a table: write [parameters], then a line such as beta = 1.8.")
    if misplaced := [key for key in parameters if key.lower() in ("map", "domain")]:
        raise InputError(f"The key '{misplaced[0].lower()}' stands under [parameters]. Move it above that line.")
    if "map" not in written and "branch" not in written:
        raise InputError(
            f"It {'defines no map' if written else 'is empty'}. "
            'Give one line, such as map = "2*x mod 1", or [[branch]] tables.'
        )
    if "map" in written and "branch" in written:
        raise InputError('Give either one line, map = "...", or [[branch]] tables, and not both.')
    if not isinstance(written.get("map", ""), str):
        raise InputError(f"The key 'map' must hold a formula in quotes, not {quoted(written['map'])}.")
    if written.get("name") is None:
        written.pop("name", None)
    elif not isinstance(written["name"], str | list | dict):
        written["name"] = str(written["name"])
    if "branch" in written:
        tables = written["branch"] if isinstance(written["branch"], list) else [written["branch"]]
        written["branch"] = [_known_keys(each, _BRANCH_KEYS, f"in branch {k}") for k, each in enumerate(tables, 1)]
        for position, branch in enumerate(written["branch"], 1):
            if missing := [key for key in ("interval", "formula") if key not in branch]:
                raise InputError(f"The key '{missing[0]}' is missing in branch {position}.")
    return written


def read_limited(path: Path, most_bytes: int) -> bytes:
    """The bytes of a regular file, or an error that says why not."""
    shown = plain(str(path))
    try:
        if not path.exists():
            siblings = [entry.name for entry in path.parent.iterdir()] if path.parent.is_dir() else []
            raise InputError(f"The file {shown} does not exist.{suggestion(path.name, siblings[:5000], 0.7)}")
        if not path.is_file():
            raise InputError(f"{shown} is {'a folder' if path.is_dir() else 'a device or pipe'}, not a file.")
        if path.stat().st_size > most_bytes:
            raise LimitError(f"The size of the file {shown} is past the limit of {most_bytes:,} bytes.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read the file {shown[:200]}: {error.strerror}.") from None


def _is_file(text: str) -> bool:
    try:
        return Path(text).expanduser().is_file()
    except (OSError, ValueError, RuntimeError):
        return False


def _looks_like_formula(text: str, parameters: Mapping[str, Constant]) -> bool:
    """False for words such as 'gaus' or 'maps/tent', where most names are unknown and no x stands."""
    spelled = normalise(text)[0]
    if re.search(r"\.[A-Za-z]{3,4}\s*$|^\s*(?:~|\.{0,2}/|[A-Za-z]:\\)", spelled):
        return False
    if not re.fullmatch(r"[\w\-./\\ ]*", spelled):
        return True
    words = {canonical_name(word) for word in re.findall(r"[^\W\d_]+", spelled)}
    known = {*FUNCTIONS, *CONSTANTS, *(canonical_name(str(name)).lower() for name in parameters)}
    return (
        "mod" in spelled.lower().split()
        or any(word.lower() in ("x", "pix") for word in words)
        or all(word.lower() in known or word.lower().removesuffix("x") in known for word in words)
    )


def _path_for(source: str, parameters: Mapping[str, Constant]) -> Path | None:
    """The file that a MAP names, or None if it is a one-line map."""
    if len(source) > limits.FORMULA_LENGTH:
        return None
    name = normalise(source)[0].strip().lower().replace("_", "-")
    if name in catalogue_names():
        return CATALOGUE / f"{name}.toml"
    if _is_file(source):
        return Path(source).expanduser()
    if _looks_like_formula(source, parameters):
        return None
    if re.search(r"[./\\]", source) or _is_file(source + ".toml"):
        return read_path(source)
    raise InputError(
        f"{quoted(source)} is not a name in the catalogue, nor a file.{suggestion(name, catalogue_names())} "
        "`acim maps` lists the catalogue; a formula must use x."
    )


def written_map(
    source: str | PathLike,
    parameters: Mapping[str, Constant],
    domain: Sequence[Constant] | None,
    start: Constant | None = None,
) -> dict[str, Any]:
    """The table of a map file for any MAP, with the caller's changes, before any formula is read."""
    if not isinstance(parameters, Mapping):
        raise InputError(f"The parameters must be a dict of names and values, not {quoted(parameters)}.")
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"A map is a catalogue name, the path of a file or a formula, not {quoted(source)}.")
    path = _path_for(source, parameters) if isinstance(source, str) else read_path(source)
    if path is None:
        written: dict[str, Any] = {"map": source, "parameters": dict(parameters)}
        _check_used(written, [domain, start])
    else:
        data = read_limited(path, limits.MAP_FILE_BYTES)
        with reading(f"The file {plain(str(path))}"):
            written = {"name": path.stem, **_checked(read_table(data))}
        written["parameters"] = overridden(written.get("parameters", {}), parameters)
    return placed(written, domain, start)


def placed(written: Mapping[str, Any], domain: Sequence[Constant] | None, start: Constant | None) -> dict[str, Any]:
    """With the caller's domain and start in the place of the map's own. Branches keep the domain that they tile."""
    given = {key: value for key, value in (("domain", domain), ("start", start)) if value is not None}
    dropped = ("start", "domain")[: 1 + ("map" in written)] if given else ()
    return {key: value for key, value in written.items() if key in given or key not in dropped} | given


def _check_used(written: Mapping[str, Any], settings: object) -> None:
    """A parameter that a one-line map never uses is a slip of the pen."""
    texts = [written["map"], str(settings).replace("None", ""), *map(str, written["parameters"].values())]
    spelled = canonical_name(" ".join(normalise(text[: limits.FORMULA_LENGTH])[0] for text in texts))
    words = re.findall(r"[^\W\d]\w*", re.sub(r"(?<=_)[{\\]+", "", spelled).replace("Capital", ""))
    words += [word.lower() for word in words if f"\\[{word}]" in spelled]
    for name in (canonical_name(str(name)) for name in written["parameters"]):
        if not any(name in word for word in words):
            raise InputError(f"The map does not use the parameter {quoted(name)}.{suggestion(name, words)}")


def load_map(
    source: str | PathLike,
    *,
    parameters: Mapping[str, Constant] | None = None,
    domain: Sequence[Constant] | None = None,
    start: Constant | None = None,
) -> IntervalMap:
    """The map with this catalogue name, in this TOML file, or given by this one line.

    `parameters` and `domain` take the place of the map's own; an end of the domain may be "inf" or "-inf". With
    `start`, the domain is an invariant interval around the place where that point's orbit ends up, within `domain` if
    that is given too.
    """
    return from_written(written_map(source, {} if parameters is None else parameters, domain, start))


def as_map(source: MapSource) -> IntervalMap:
    if isinstance(source, str | os.PathLike):
        return load_map(source)
    if not isinstance(source, IntervalMap):
        raise InputError(f"Expected a map, not {quoted(source)}. Make one with acim.load_map or acim.IntervalMap.")
    return source


def from_definition(definition: Any) -> IntervalMap:
    """The map that a saved density or certificate holds."""
    if (
        not isinstance(definition, dict)
        or not isinstance(definition.get("steps"), list)
        or len(definition["steps"]) > 20
    ):
        raise InputError("Its map is missing or damaged.")
    written = _checked(definition.get("source"), "in its map", (*_MAP_KEYS, "restricted_to"))
    for step in definition["steps"]:
        if not isinstance(step, list) or len(step) != 2 or step[0] not in STEPS:
            raise InputError(f"Its map has an unknown step {quoted(step)}.")
    return replayed(written, definition["steps"])
