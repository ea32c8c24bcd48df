"""The command line. Commands import the library only when they run, so that --help is quick."""

import atexit
import gc
import importlib
import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Any, NoReturn

import click

from acim import __version__
from acim.cli.commands import command_of
from acim.cli.terminal import checked_output, say, showing_notices
from acim.errors import AcimError, InputError, plain

_COMMANDS = {
    **{"density": "density", "check": "maps", "stats": "stats", "attractors": "attractors", "orbit": "attractors"},
    **{"escape": "weights", "pressure": "weights", "response": "weights", "certify": "certify", "converge": "studies"},
    **{"sweep": "sweeps", "bifurcation": "sweeps", "explore": "explore", "paper": "studies", "maps": "maps"},
}
"""Each with its module."""
_YOUNG_OBJECTS = 100_000
"""Imports make many objects and no garbage, so the collector may wait for this many."""
_HELP = """Invariant densities of interval maps.

A MAP is a catalogue name (see `acim maps`), the path of a TOML or CSV file, or one line such as "1/x mod 1".

Exit status: 0 done, 2 bad input or failed output, 3 no trustworthy answer.
"""


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except KeyboardInterrupt:  # Click would exit with 1.
            sys.exit(130)


def _app(words: Sequence[str]) -> click.Group:
    """With only the command that is asked for, since each takes time to import."""
    app = _Commands(help=_HELP, context_settings={"help_option_names": ["-h", "--help"]})
    for name in [word for word in words[:1] if word in _COMMANDS] or _COMMANDS:
        app.add_command(command_of(getattr(importlib.import_module(f"acim.cli.{_COMMANDS[name]}"), name)))
    return click.version_option(__version__, message="acim %(version)s", help="Show the version.")(app)


def _fail(message: str, status: int) -> NoReturn:
    say("error: " + "\n".join(map(plain, message.split("\n"))))
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
    if arguments is None:  # The process is ours.
        gc.set_threshold(_YOUNG_OBJECTS)
        atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # A formula such as "-log(x) mod 1" is no option.
    words = [
        f" {word}" if re.match(r"-[^-]*x", word) else word
        for word in (sys.argv[1:] if arguments is None else arguments)
    ]
    try:
        with checked_output(), showing_notices():
            _app(words)(words, prog_name="acim")
    except KeyboardInterrupt:
        sys.exit(130)
    except AcimError as error:
        _fail(str(error), 2 if isinstance(error, InputError) else 3)
    except MemoryError:
        _fail("There is not enough memory. Use fewer cells.", 3)
    except Exception as error:
        if os.environ.get("ACIM_TRACEBACK"):
            raise
        if isinstance(error, OSError):
            _fail(f"The operating system stopped the work: {error}", 3)
        _fail(
            f"acim failed on this input ({type(error).__name__}: {error}). That is a bug; ACIM_TRACEBACK=1 shows "
            "where.",
            3,
        )
