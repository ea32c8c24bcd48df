"""The manual runs, and the code keeps its shape."""

import ast
import doctest
import graphlib
import inspect
import math
import re
import shlex
import subprocess
from collections import defaultdict
from operator import attrgetter
from pathlib import Path

import numpy as np
import pytest
from examples import EXAMPLE, printed_by
from matplotlib import pyplot

import acim

ROOT = Path(__file__).parents[1]
SOURCE = ROOT / "src" / "acim"
LOOSE = [path.stem for path in SOURCE.glob("*.py")]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LAYERS = re.findall(r"(?m)^\| `([\w/]+)/` \|", (ROOT / "docs" / "architecture.md").read_text())


def examples(page):
    found = EXAMPLE.finditer(page.read_text())
    return [each for each in found if each["kind"] != "sh" or "\nacim " in f"\n{each['code']}"]


SLOW_PAGES = ("certificates", "commands", "gallery", "questions", "weights")


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, id=page.name, marks=[pytest.mark.long] * (page.stem in SLOW_PAGES))
        for page in PAGES
        if examples(page)
    ],
)
def test_every_example_runs_and_prints_what_is_shown(page, run):
    """A TOML block starts with a comment that names its file."""
    names = {}
    for example in examples(page):
        kind, code = example["kind"], example["code"]
        if kind == "python":
            printed = printed_by(code, page, names)
            assert example["printed"] in (None, printed)
            assert pyplot.get_fignums() or "gallery" not in (example["picture"] or "")
            pyplot.close("all")
        elif kind == "toml":
            path = Path(code.split("\n")[0].removeprefix("# "))
            path.write_text(code)
            assert acim.load_map(path).branch_count > 1
        else:
            for line in (line for line in code.splitlines() if line.startswith("acim ")):
                assert run(*shlex.split(line, comments=True)[1:]).status == 0, line


HOW_TO = re.findall(r"(?m)^\| [^|`]+ \| `([^|]+)` \|([^|]*)\|$", (ROOT / "docs" / "howto.md").read_text())


@pytest.mark.long
@pytest.mark.parametrize(("line", "value"), HOW_TO, ids=[line for line, _ in HOW_TO])
def test_each_line_of_the_how_to_page_runs(line, value):
    logistic, tau = acim.load_map("3.9x(1-x)"), acim.load_map("gauss")
    names = {"acim": acim, "math": math, "np": np, "tau": tau, "logistic": logistic, "f": acim.invariant_density(tau)}
    found = eval(line, names)
    pyplot.close("all")
    if re.fullmatch(r"[\d.]+", shown := value.strip()):
        assert f"{found:.{len(shown) - 2}f}" == shown
    assert found is not None


METHODS = {
    "IntervalMap": "from_points from_series orbit truncate iterate with_hole with_noise",
    "Density": "sample l1_distance",
    "Certificate": "mean",
}
VERBS = [name for name in acim.__all__ if name.islower() or name.endswith("Map")]
VERBS += [f"{owner}.{method}" for owner, methods in METHODS.items() for method in methods.split()]


@pytest.mark.parametrize("name", VERBS)
def test_a_verb_explains_its_arguments_and_errors(name):
    verb = attrgetter(name)(acim)
    assert all(f"\n    {each}: " in verb.__doc__ for each in inspect.signature(verb).parameters if each != "self")
    assert "\nRaises:\n" in verb.__doc__


@pytest.mark.parametrize("name", [*VERBS, "Branch", "BranchFamily"])
def test_a_docstring_has_an_example_that_holds(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(attrgetter(name)(acim).__doc__, {"acim": acim}, name, None, 0)
    result = doctest.DocTestRunner().run(example)
    assert (result.failed, result.attempted > 0) == (0, True)


@pytest.mark.long
def test_the_site_builds():
    assert subprocess.run(["make", "docs"], cwd=ROOT).returncode == 0
    assert "<math" in (ROOT / "build" / "site" / "proofs.html").read_text()
    # What stands before a colon in an attribute's first line would be shown as its type.
    assert ">Type<" not in (ROOT / "build" / "site" / "api.html").read_text()


def test_links_in_the_manual_lead_somewhere():
    for page in PAGES:
        for target in re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), (page.name, target)


def test_every_public_name_exists_and_is_documented():
    reference = (ROOT / "docs" / "api.md").read_text()
    for name in acim.__all__:
        assert getattr(acim, name).__doc__
        assert f":: acim.{name}\n" in reference


def imported_modules(path):
    """Every name that may be a module of acim, except what a `plot` method hands off to."""
    tree = ast.parse(path.read_text())
    hand_offs = {
        node for method in ast.walk(tree) if getattr(method, "name", "") == "plot" for node in ast.walk(method)
    }
    for node in set(ast.walk(tree)) - hand_offs:
        if isinstance(node, ast.ImportFrom) and node.module.startswith("acim."):
            yield from (node.module, *(f"{node.module}.{alias.name}" for alias in node.names))


def layer_of(module):
    """None for a module beside the packages, or for a package's own `__init__`, which its parts may import."""
    path = SOURCE.joinpath(*module.split(".")[1:]).with_suffix(".py")
    return path.parent.relative_to(SOURCE).as_posix() if path.exists() and path.parent != SOURCE else None


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_run_one_way(layer):
    for path in (SOURCE / layer).glob("*.py"):
        for module in imported_modules(path):
            assert layer_of(module) not in LAYERS[LAYERS.index(layer) + 1 :], (path.name, module)
            assert module.split(".")[1] in (layer.split("/")[0], *LAYERS[: LAYERS.index(layer)], *LOOSE), path.name


def test_statistics_know_no_scheme_and_neither_knows_the_kind_of_map():
    for path in (SOURCE / "statistics").glob("*.py"):
        assert not [name for name in imported_modules(path) if name.split(".")[1] in ("schemes", "ulam")], path.name
    for path in (*(SOURCE / "statistics").glob("*.py"), *(SOURCE / "schemes").rglob("*.py")):
        asked = {node.attr for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.Attribute)}
        assert not asked & {"kind", "leaky", "choices", "noise", "require_plain"}, path.name


def test_every_package_is_a_layer():
    folders = (path.parent.relative_to(SOURCE).as_posix() for path in SOURCE.glob("*/**/__init__.py"))
    assert sorted(LAYERS) == sorted(folders)


def test_no_modules_import_each_other():
    """Imports inside functions and for the type checker count too."""
    source = ROOT / "src"
    paths = {".".join(path.relative_to(source).with_suffix("").parts): path for path in source.rglob("*.py")}
    needs = {name: set(imported_modules(path)) & paths.keys() for name, path in paths.items()}
    assert len(list(graphlib.TopologicalSorter(needs).static_order())) == len(paths)


def test_no_name_is_used_for_two_classes():
    homes = defaultdict(list)
    for path in SOURCE.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.ClassDef):
                homes[node.name.lstrip("_")].append(path.relative_to(SOURCE).as_posix())
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def own_private_names(tree):
    """The methods, fields and attributes that its classes define."""
    for owner in (node for node in ast.walk(tree) if isinstance(node, ast.ClassDef)):
        yield from (getattr(node, "name", None) or ast.unparse(getattr(node, "target", node)) for node in owner.body)
        stored = (node for node in ast.walk(owner) if isinstance(getattr(node, "ctx", None), ast.Store))
        yield from (node.attr for node in stored if isinstance(node, ast.Attribute))


def private_names_asked_of_others(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Attribute) and ast.unparse(node.value) not in ("self", "cls", "super()"):
            yield node.attr
        elif isinstance(node, ast.keyword) and node.arg:
            yield node.arg
        elif isinstance(node, ast.Call) and ast.unparse(node.func) in ("getattr", "hasattr", "setattr"):
            yield str(getattr(node.args[1], "value", ""))
        elif isinstance(node, ast.ImportFrom):
            yield from (alias.name for alias in node.names)


def test_no_package_reads_the_private_names_of_another():
    trees = {path.relative_to(SOURCE): ast.parse(path.read_text()) for path in SOURCE.rglob("*.py")}
    own = defaultdict(set)
    for path, tree in trees.items():
        own[path.parts[0]].update(own_private_names(tree))
    # Of named tuples, SymPy and Numba.
    foreign = {"_replace", "_asdict", "_fields", "_field_defaults", "_make", "_prec", "_cache", "_nrt"}
    assert [
        (path.as_posix(), name)
        for path, tree in trees.items()
        for name in set(private_names_asked_of_others(tree)) - own[path.parts[0]] - foreign
        if re.match("_[a-zA-Z]", name)
    ] == []
