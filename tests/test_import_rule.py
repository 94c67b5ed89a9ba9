import ast
import graphlib
import re
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
MAY_USE = {
    "kernels": {"kernels"},
    "conf": {"conf"},
    "pipeline": {"pipeline", "kernels", "conf"},
    "jobs": {"jobs", "pipeline", "kernels", "conf"},
}
ONLY_LIBRARIES = {"kernels": {"llvmlite", "numba", "numpy"}, "conf": {"pyteomics"}}
# Within a layer, each package imports only those before it.
PACKAGES = {
    "pipeline": [
        "_io",
        "_tables",
        "_peptides",
        "_spectra",
        "_prediction",
        "_likelihood",
        "_simulation",
        "_candidates",
        "_scoring",
        "_confidence",
        "_quantification",
        "_exports",
        "_report",
    ],
    "jobs": ["_runtime", "_stages", "_commands", "_cli"],
}
ORDER = [f"peplik.{layer}.{name}" for layer, names in PACKAGES.items() for name in names]
MODULES = {
    ".".join(["peplik", *path.relative_to(ROOT).with_suffix("").parts]).removesuffix(
        ".__init__"
    ): path
    for layer in MAY_USE
    for path in (ROOT / layer).rglob("*.py")
}
DASK = {"dask", "dask_jobqueue", "distributed"}


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


def is_allowed(package, name):
    top, _, rest = name.partition(".")
    if top == "peplik":
        return rest.partition(".")[0] in MAY_USE[package]
    if top in sys.stdlib_module_names:
        return True
    if package in ONLY_LIBRARIES:
        return top in ONLY_LIBRARIES[package]
    return top not in {"", "pandas", "scipy", *MAY_USE} and (package == "jobs" or top not in DASK)


@pytest.mark.parametrize("package", MAY_USE)
def test_imports_flow_one_way(package):
    paths = list((ROOT / package).rglob("*.py"))
    found = [(path, name) for path in paths for name in imports(path.read_bytes())]
    assert found
    assert [(path.name, name) for path, name in found if not is_allowed(package, name)] == []


@pytest.mark.parametrize(
    ("package", "source"),
    [
        ("kernels", "import pyarrow"),
        ("kernels", "from peplik.conf._errors import InputError"),
        ("conf", "import numpy as np"),
        ("pipeline", "def late():\n    import dask.bag"),
        ("pipeline", "from peplik import jobs"),
        ("jobs", "from ._cli import main"),
    ],
)
def test_the_rule_catches(package, source):
    assert not all(is_allowed(package, name) for name in imports(source))


@pytest.mark.parametrize("package", MAY_USE)
def test_every_module_is_private(package):
    assert [path.name for path in (ROOT / package).rglob("[!_]*.py")] == []


def imported_modules(source):
    """The modules of peplik that `source` imports, at the top or inside a function."""
    names = (name if name in MODULES else name.rpartition(".")[0] for name in imports(source))
    return {name for name in names if name in MODULES}


def package_of(module):
    return next((each for each in ORDER if f"{module}.".startswith(f"{each}.")), None)


def keeps_the_order(importer, imported):
    ours, theirs = package_of(importer), package_of(imported)
    if theirs in (None, ours):
        return True
    return imported == theirs and (ours is None or ORDER.index(theirs) < ORDER.index(ours))


def test_packages_import_earlier_ones_and_only_through_their_init():
    wrong = [
        (module, imported)
        for module, path in MODULES.items()
        for imported in imported_modules(path.read_bytes())
        if not keeps_the_order(module, imported)
    ]
    assert wrong == []


@pytest.mark.parametrize(
    ("importer", "source"),
    [
        ("peplik.pipeline._io._text", "from peplik.pipeline._tables import PSM_SCHEMA"),
        ("peplik.pipeline._scoring._prior", "from peplik.pipeline._io._text import read_lines"),
        ("peplik.pipeline._scoring._prior", "from peplik.pipeline._io import _text"),
        ("peplik.jobs._stages._refit", "def late():\n    from peplik.jobs._commands import search"),
    ],
)
def test_the_order_catches(importer, source):
    (imported,) = imported_modules(source)
    assert not keeps_the_order(importer, imported)


def test_there_is_no_cycle():
    graph = {module: imported_modules(path.read_bytes()) for module, path in MODULES.items()}
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) == len(MODULES)


@pytest.mark.parametrize("layer", PACKAGES)
def test_every_module_is_in_a_package_that_says_what_goes_in_and_comes_out(layer):
    entries = {path.name for path in (ROOT / layer).glob("_[!_]*")}
    assert entries == set(PACKAGES[layer])
    for name in entries:
        text = ast.get_docstring(ast.parse((ROOT / layer / name / "__init__.py").read_bytes()))
        assert re.search(r"In: .*Out: ", text, re.DOTALL), name
