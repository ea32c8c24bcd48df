"""The checker imports only what the manual says that it does."""

import subprocess
import sys

import pytest
from trusted import PAGE, SOURCE, TABLE, imports_of, rows, trusted_files

GRAMMAR = {"grammar", "tokens", "dialects", "headings", "languages", "latex", "logic", "ranges", "__init__"}
ALLOWED = {
    "acim": {"errors", "limits", "memory"},
    "acim/formula": {"expression", "calculus", "conditions", "vocabulary", "printing", "balls", "__init__"},
    "acim/formula/text": GRAMMAR,
}


def test_the_checker_imports_only_the_grammar_the_balls_and_flint():
    for path in trusted_files():
        folder = path.parent.relative_to(SOURCE).as_posix()
        assert folder.startswith("acim/checker") or path.stem in ALLOWED.get(folder, ()), path
        packages = {module.split(".")[0] for module in imports_of(path)}
        assert packages <= {"acim", "flint", *sys.stdlib_module_names} - {"importlib"}, path


def test_importing_it_loads_nothing_else():
    """This also sees a public name, such as `from acim import load_map`, which is loaded on demand."""
    modules = {".".join(path.relative_to(SOURCE).with_suffix("").parts) for path in trusted_files()}
    modules = {name.removesuffix(".__init__") for name in modules}
    script = f"import sys, {', '.join(modules)}; print(*sys.modules)"
    loaded = set(subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout.split())
    assert {name for name in loaded if name.startswith("acim.")} == modules
    assert not loaded & {"numpy", "scipy", "numba", "sympy", "mpmath"}


def test_the_manual_lists_the_trusted_files():
    """`python docs/trusted.py` writes the table again."""
    cells = [
        [cell.strip() for cell in line.split("|")[1:-1]] for line in TABLE.search(PAGE.read_text())[0].splitlines()
    ]
    listed, true = {folder: (names, int(size.replace(",", ""))) for folder, names, size in cells[2:]}, rows()
    assert {folder: names for folder, (names, _) in listed.items()} == {each: row[0] for each, row in true.items()}
    assert [listed[each][1] for each in true] == pytest.approx([size for _, size in true.values()], rel=0.1, abs=10)
