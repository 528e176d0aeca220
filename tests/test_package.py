"""The package as a whole: its public names, its dependencies, its stubs and what a small run imports."""

import ast
import inspect
import os
import re
import sys
import tomllib
from importlib import import_module
from pathlib import Path

import pytest
from support import run, run_altered

import fastloc
from fastloc._kernels import builds, cpu

ROOT, PACKAGE = Path(__file__).parents[1], Path(fastloc.__file__).parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
HEAVY = {"h5py", "matplotlib", "mpi4py", "numpy", "obspy", "pandas", "pyarrow", "scipy"}
SYNTH = "--depth-km 5 --distance-km 10 --azimuth-deg 0 --moment-tensor 1,1,1,0,0,0 --dt 0.1 --samples 64"


def imported_by(path):
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = [each.name for node in nodes if isinstance(node, ast.Import) for each in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    return {name.split(".")[0] for name in names} - sys.stdlib_module_names - {"fastloc"}


def packages_used_by(path):
    """Late imports and those for types count too."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            for name in (f"{node.module}.{each.name}" for each in node.names):
                if name.startswith("fastloc.") and name != "fastloc.__version__":
                    yield name.split(".")[1]


def names_of(requirements):
    return {re.match(r"[\w-]+", requirement)[0] for requirement in requirements}


def test_every_public_name_is_there_after_a_bare_import():
    script = "import fastloc, sys; assert 'numpy' not in sys.modules; from fastloc import *; fastloc.synth.Source"
    run(sys.executable, "-c", script)
    assert fastloc.__version__ == PROJECT["version"] and not hasattr(fastloc, "nothing")


def test_the_declared_dependencies_are_those_imported():
    needed = names_of(PROJECT["dependencies"])
    assert set().union(*map(imported_by, PACKAGE.rglob("*.py"))) == needed
    tests = list((ROOT / "tests").rglob("*.py"))
    allowed = needed | names_of(PROJECT["optional-dependencies"]["test"]) | {path.stem for path in tests}
    assert set().union(*map(imported_by, tests)) <= allowed


def test_imports_run_down_the_layers_of_the_architecture_page():
    rows = re.findall(r"^\| (`.*?) \|", (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"), re.MULTILINE)
    order = [name.removesuffix(".py") for row in rows for name in re.findall(r"`(.*?)`", row)]
    upward = [
        (str(path.relative_to(PACKAGE)), used)
        for path in PACKAGE.rglob("*.py")
        if not (home := path.relative_to(PACKAGE).parts[0].removesuffix(".py")).startswith("__")
        for used in packages_used_by(path)
        if order.index(used) < order.index(home)
    ]
    assert not upward


@pytest.mark.parametrize(("library", "home"), [("h5py", "store"), ("mpi4py", "parallel")])
def test_a_library_is_used_in_one_place(library, home):
    # The type of a communicator may be named anywhere.
    use = re.compile(rf"^\s*(import {library}|from {library}(?!\.MPI import Intracomm$))", re.MULTILINE)
    users = {path.parent.name for path in PACKAGE.rglob("*.py") if use.search(path.read_text(encoding="utf-8"))}
    assert users == {home}


@pytest.mark.parametrize(
    ("line", "needed"),
    [
        ("--help", set()),
        ("relocate --help", set()),
        ("locate {inputs} -o run.csv", {"numpy"}),
        ("relocate {inputs} -o run.csv", {"numpy"}),
        ("relocate {inputs} --method jhd -o run.h5", {"numpy", "h5py"}),
        ("synth --model {simulated}/model.csv " + SYNTH + " -o run.h5", {"numpy", "h5py"}),
    ],
)
def test_a_small_run_imports_no_heavy_library_in_vain(inputs, simulated, tmp_path, line, needed):
    setup = "import atexit, sys; atexit.register(lambda: print(*sys.modules))"
    done = run_altered(setup, *line.format(inputs=inputs, simulated=simulated).split(), cwd=tmp_path)
    assert set(done.stdout.splitlines()[-1].split()) & HEAVY == needed


def test_the_kernels_check_bounds_exactly_when_built_to():
    assert cpu.is_bounds_checked() == (os.environ.get("FASTLOC_CHECKED", "0") != "0")


def stated(scope):
    """The public names of a stub or of a class in it, each with its parameters or its members."""
    found = {}
    for node in scope.body:
        if isinstance(node, ast.ClassDef):
            found[node.name] = stated(node)
        elif isinstance(node, ast.FunctionDef) and not node.name.startswith("_"):
            found[node.name] = None if node.decorator_list else [each.arg for each in node.args.args]
        elif isinstance(node, ast.AnnAssign):
            found[node.target.id] = None
    return found


def compiled(scope, module):
    found = {}
    for name, value in vars(scope).items():
        if name.startswith("_") or inspect.ismodule(value) or getattr(value, "__module__", module) != module:
            continue
        if inspect.isclass(value):
            found[name] = compiled(value, module)
        else:
            found[name] = list(inspect.signature(value).parameters) if callable(value) else None
    return found


@pytest.mark.parametrize("name", sorted(path.stem for path in (ROOT / "cython").glob("*.pyx")))
def test_each_stub_matches_every_build_of_its_kernel(name):
    assert (PACKAGE / "py.typed").exists()
    stub = ast.parse((PACKAGE / "_kernels" / f"{name}.pyi").read_text())
    for module in builds(name).values():
        assert stated(stub) == compiled(import_module(module), module), "run scripts/stubs.py"
