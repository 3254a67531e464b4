import ast
import functools
import graphlib
import re
import sys
from pathlib import Path

import pytest

import anynoise as an
from helpers import python
from public_surface import MODULES

ROOT = Path(__file__).parents[1]
LAYERS = [
    ["_version"],
    ["core"],
    ["numerics"],
    ["estimate", "fitting"],
    ["models"],
    ["generator"],
    ["series"],
    ["fields"],
    ["ascan", "background", "compose"],
    ["atmosphere", "conditioning"],
    ["files", "mos", "compat"],
    ["reports"],
    ["lookalike", "checking"],
    ["__init__"],
    ["cli"],
    ["__main__"],
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names}
USED_FROM_OUTSIDE = {
    "anynoise.compat.Recursive",  # by subclasses that were written for the first release
    "anynoise.files.writing.stores.cluster.serve",  # by the command that starts a cluster's process
}


class Names:
    """Those that a module imports in full, reads plainly or as attributes, and defines at its top level."""

    def __init__(self, path):
        tree = ast.parse(path.read_text(encoding="utf-8"))
        self.imported, self.read, self.attributes = set(), set(), set()
        self.defined = {name for node in tree.body for name in defined_by(node) if not name.startswith("__")}
        for node in ast.walk(tree):
            if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Load):
                self.read.add(node.id)
            elif isinstance(node, ast.Attribute):
                self.attributes.add(node.attr)
            elif isinstance(node, ast.Import):
                self.imported.update(alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert not node.level, f"{path} has a relative import"
                self.imported.update(f"{node.module}.{alias.name}" for alias in node.names)


names_in = functools.cache(Names)


def defined_by(node):
    """Not what a decorator hands to Typer, JAX or Numba."""
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        if not any(re.search(r"\.command|\.def|register", ast.unparse(item)) for item in node.decorator_list):
            yield node.name
    elif isinstance(node, ast.Assign | ast.AnnAssign):
        yield from (name.id for name in ast.walk(node) if isinstance(name, ast.Name) and type(name.ctx) is ast.Store)


def imported(path):
    return names_in(path).imported


def test_imports_run_one_way():
    for path in ROOT.glob("anynoise/**/*.py"):
        own = path.relative_to(ROOT / "anynoise").parts[0].removesuffix(".py")
        for name in imported(path):
            package, part, *_ = [*name.split("."), "__init__"]
            assert package != "anynoise" or part == own or RANK[part] < RANK[own], f"{path} imports {name}"
    for path in ROOT.glob("backends/**/*.py"):
        assert not any(name.split(".")[0] == "anynoise" for name in imported(path)), path


def module_name(path):
    parts = path.relative_to(ROOT).with_suffix("").parts
    return ".".join(part for part in parts if part not in ("backends", "__init__"))


def modules():
    return {module_name(path): path for folder in ("anynoise", "backends") for path in ROOT.glob(f"{folder}/**/*.py")}


def test_no_module_imports_itself_however_indirectly():
    """Imports inside functions and for type checking count too."""
    paths = modules()
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imported(path)} & paths.keys()
        for module, path in paths.items()
    }
    assert len(graph) > 100
    graphlib.TopologicalSorter(graph).prepare()


def test_every_function_class_and_constant_is_used():
    """By its own module, by an import, as an attribute of anything, or by users. A use in a test does not count."""
    found = {module: names_in(path) for module, path in modules().items()}
    attributes = set().union(*(names.attributes for names in found.values()))
    imports = set().union(*(names.imported for names in found.values()))
    exported = {f"{module.__name__}.{name}" for module in MODULES for name in module.__all__}
    idle = {f"{module}.{name}" for module, names in found.items() for name in names.defined - names.read - attributes}
    assert idle - imports - exported == USED_FROM_OUTSIDE


def test_a_folder_is_about_a_dozen_files():
    for folder in [ROOT / "anynoise", *ROOT.glob("anynoise/**/")]:
        assert len(list(folder.glob("[!_]*.py"))) <= 14, folder


def test_importing_loads_no_extra_and_not_numba():
    loaded = set(python("import sys, anynoise; print(*{name.split('.')[0] for name in sys.modules})").split())
    assert not loaded & {
        "numba",
        "scipy",
        "jax",
        "cupy",
        "torch",
        "pyarrow",
        "fsspec",
        "matplotlib",
        "pandas",
        "xarray",
        "zarr",
        "dask",
        "sklearn",
        "typer",
    }


def test_a_missing_extra_gives_the_install_command(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(ImportError, match=r"h5py: .*pip install .*\[io\]"):
        an.write(an.Spectral(an.PowerLaw(1), 8), tmp_path / "a.nc")


@pytest.mark.thorough
def test_kernels_run_where_no_cache_can_be_written():
    code = """
from numba.core import caching
def refuse(self): raise PermissionError
caching._CacheLocator.ensure_cache_path = refuse
import anynoise as an
print(an.normal(2, rng=0).tolist())
"""
    assert python(code) == str(an.normal(2, rng=0).tolist())
