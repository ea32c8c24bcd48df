"""The files that the checker imports. Run it to write their table into certificates.md."""

import ast
import re
from itertools import groupby
from pathlib import Path

SOURCE = Path(__file__).parents[1] / "src"
PAGE = Path(__file__).with_name("certificates.md")
HEAD = "| folder | files | lines |\n|---|---|---|\n"
TABLE = re.compile(rf"{re.escape(HEAD)}(?:\|.*\n)*")


def imports_of(path):
    """Those inside functions count too, and so does each name that may be a module."""
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = "." * node.level + (node.module or "")
            yield from (module, *(f"{module}.{alias.name}" for alias in node.names))


def files_of(module):
    """Its own and those of the packages around it, but for that of `acim`, which only defers its imports."""
    parts = module.split(".")
    for length in range(2, len(parts) + 1):
        stem = SOURCE.joinpath(*parts[:length])
        yield from (path for path in (stem.with_suffix(".py"), stem / "__init__.py") if path.exists())


def trusted_files():
    found = set((SOURCE / "acim" / "checker").rglob("*.py"))
    pending = list(found)
    while pending:
        new = {path for module in imports_of(pending.pop()) for path in files_of(module)} - found
        found |= new
        pending += new
    return sorted(found, key=lambda path: (path.parent, path.name))


def rows():
    """For each folder, its files and their lines. An `__init__` is named only if it has code."""
    found = {}
    for folder, group in groupby(trusted_files(), lambda path: path.parent):
        texts = {path.stem: path.read_text() for path in group}
        names = [f"`{name}`" for name, text in texts.items() if name != "__init__" or len(ast.parse(text).body) > 1]
        found[f"`{folder.relative_to(SOURCE).as_posix()}/`"] = ", ".join(names), "".join(texts.values()).count("\n")
    return found | {"all": ("", sum(lines for _, lines in found.values()))}


if __name__ == "__main__":
    table = "".join(f"| {folder} | {names} | {round(lines, -1):,} |\n" for folder, (names, lines) in rows().items())
    PAGE.write_text(TABLE.sub(lambda _: HEAD + table, PAGE.read_text()))
