"""A Click command from a function's annotations. Typer does this too, but adds a quarter to the start-up time."""

import inspect
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from types import UnionType
from typing import Any, get_args, get_origin, get_type_hints

import click


class Option:
    """With no flags, it takes the parameter's name."""

    def __init__(self, *flags: str, help: str, metavar: str | None = None) -> None:
        self.flags, self.help, self.metavar = flags, help, metavar


@dataclass(frozen=True)
class Argument:
    metavar: str
    help: str


def _whole_number(text: str | int) -> int:
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise click.BadParameter(f"{text!r} is not a whole number.")


_READERS: dict[Any, Any] = {str: str, float: float, int: _whole_number, Path: Path}


def _parameter(name: str, kind: Any, mark: Option | Argument, default: Any) -> click.Parameter:
    required = default is inspect.Parameter.empty
    if isinstance(mark, Argument):
        return click.Argument([name], metavar=mark.metavar, required=required)
    names = [*(mark.flags or [f"--{name.replace('_', '-')}"]), name]
    if kind is bool:
        return click.Option(names, is_flag=True, help=mark.help)
    kind = get_args(kind)[0] if isinstance(kind, UnionType) else kind
    settings: dict[str, Any] = {"metavar": mark.metavar, "help": mark.help, "required": required}
    if get_origin(kind) is list:
        return click.Option(names, multiple=True, callback=lambda *given: [*given[2]] or None, **settings)
    settings |= {} if required else {"default": default, "show_default": True}
    return click.Option(names, type=_READERS[kind], **settings)


def command_of(function: Callable[..., None]) -> click.Command:
    """Each parameter is `Annotated` with its `Option` or `Argument`."""
    hints = {name: get_args(hint) for name, hint in get_type_hints(function, include_extras=True).items()}
    written = inspect.signature(function).parameters
    parameters = [_parameter(name, hints[name][0], hints[name][1], each.default) for name, each in written.items()]
    marks = [hints[name][1] for name in written]
    arguments = [f"{mark.metavar.strip('[]')}: {mark.help}" for mark in marks if isinstance(mark, Argument)]
    text = inspect.getdoc(function) or ""
    return click.Command(
        function.__name__,
        callback=function,
        params=parameters,
        help="\n\n".join([text, *arguments]),
        short_help=text.split("\n")[0],
    )
