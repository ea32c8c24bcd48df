"""Output: files that are written whole or not at all, and tables as text."""

import csv
import html
import io
import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from textwrap import shorten
from typing import IO, Protocol

from acim.errors import InputError, plain, quoted

PathLike = str | os.PathLike[str]


def read_path(path: object) -> Path:
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the path of a file, not {quoted(path)}.")
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's version raises for an unknown user)


def _temporary_beside(path: Path) -> Path:
    return path.with_name(f".acim-{os.urandom(6).hex()}.tmp")


@contextmanager
def reporting_write_errors(path: PathLike, advice: str = "") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {plain(str(path))}: {error.strerror or error}. {advice}".rstrip()) from None


def check_writable(path: PathLike) -> Path:
    """The file that `path` names, after a trial write in its folder."""
    shown = plain(str(path))
    with reporting_write_errors(path):
        target = read_path(path).resolve()
        if target.is_dir():
            raise InputError(f"Cannot write {shown}: it is a folder. Give a file name.")
        if target.exists() and not target.is_file():
            raise InputError(f"Cannot write {shown}: it is not a regular file.")
        if not target.parent.is_dir():
            raise InputError(f"Cannot write {shown}: its folder does not exist. Create the folder first.")
        trial = _temporary_beside(target)
        trial.touch()
        trial.unlink()
    return target


def make_folder(path: PathLike) -> Path:
    folder = read_path(path)
    with reporting_write_errors(path):
        folder.mkdir(parents=True, exist_ok=True)
    check_writable(folder / "trial")
    return folder


@contextmanager
def whole_file(path: PathLike) -> Iterator[IO[bytes]]:
    """A stream whose bytes replace `path` only if the block ends without an error."""
    target = check_writable(path)
    temporary = _temporary_beside(target)
    try:
        with reporting_write_errors(path):
            with temporary.open("wb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            temporary.replace(target)
    finally:
        with suppress(OSError):  # The error that matters is the one on its way.
            temporary.unlink()


def write_text(path: PathLike, text: str) -> None:
    with whole_file(path) as stream:
        stream.write(text.encode())


def _inert(cell: object) -> object:
    # A spreadsheet would run text that starts like a formula.
    if not isinstance(cell, str):
        return cell
    text = plain(cell).strip()
    return "'" + text if text.startswith(("=", "+", "-", "@")) else text


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with whole_file(path) as stream:
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(_inert, header))
        writer.writerows(map(_inert, row) for row in rows)
        text.detach()


def describe_values(names: Iterable[str], values: Iterable[float | str]) -> str:
    shown = (
        shorten(plain(each), 60, placeholder=" ...)") if isinstance(each, str) else f"{each:.10g}" for each in values
    )
    return ", ".join(f"{name} = {value}" for name, value in zip(names, shown, strict=True))


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Rows of text as left-aligned columns."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


class Summarised(Protocol):
    """A map or a result. The underscore keeps the method from users; the packages call `summary_of`."""

    def _summary(self) -> list[tuple[str, str]]: ...


def summary_of(result: Summarised) -> list[tuple[str, str]]:
    """The labelled rows that a terminal or a notebook shows."""
    return result._summary()


def html_table(title: str, rows: Sequence[Sequence[str]], header: Sequence[str] = ()) -> str:
    """A table for a notebook. Its classes keep MathJax away from a $ in a name."""

    def line(cells: Sequence[str], tag: str) -> str:
        return (
            "<tr>" + "".join(f'<{tag} style="text-align:left">{html.escape(cell)}</{tag}>' for cell in cells) + "</tr>"
        )

    body = line(header, "th") * bool(header) + "".join(line(row, "td") for row in rows)
    return f'<table class="tex2jax_ignore mathjax_ignore"><caption>{html.escape(title)}</caption>{body}</table>'
