"""The command line. Commands import the library only when they run, so that --help is quick."""

import io
import os
import re
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from acim import __version__
from acim.cli import attractors, certify, density, maps, stats, studies, sweeps, weights
from acim.cli.terminal import checked_output, say, showing_notices
from acim.errors import AcimError, InputError, plain

app = typer.Typer(
    add_completion=False,
    no_args_is_help=True,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (
    density.density,
    maps.check,
    stats.stats,
    attractors.attractors,
    attractors.orbit,
    weights.escape,
    weights.pressure,
    weights.response,
    certify.certify,
    studies.converge,
    sweeps.sweep,
    sweeps.bifurcation,
    studies.paper,
    maps.maps,
):
    app.command()(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"acim {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[bool, typer.Option("--version", help="Show the version.", callback=_show_version)] = False,
) -> None:
    """Invariant densities of interval maps.

    A MAP is a catalogue name (see `acim maps`), the path of a TOML file, or one line such as "1/x mod 1".
    Exit status: 0 done, 2 bad input or failed output, 3 no trustworthy answer.
    """


def _fail(message: str, status: int) -> NoReturn:
    say("error: " + "\n".join(map(plain, message.split("\n"))))
    sys.exit(status)


def main(arguments: Sequence[str] | None = None) -> None:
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
            app(words, prog_name="acim")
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
