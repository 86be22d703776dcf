"""Imports run one way, and what is slow to load stays unloaded until it is needed."""

import ast
import functools
import graphlib
import importlib.util
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = "napari_nlmeans"
ROOT = Path(importlib.util.find_spec(PACKAGE).origin).parent
# A part may import only those in earlier rows.
LAYERS = [
    {"_version"},
    {"core"},
    {"io", "samples"},
    {"recipe"},  # it reads recipes from saved images
    {"batch"},
    {"__init__"},
    {"plugin"},
    {"cli"},  # its demo opens the plugin
    {"__main__"},
]
# Likewise within the core.
CORE_LAYERS = [
    "messages", "description", "fields", "arrays", "kernels", "filters", "threads", "network", "noise", "methods",
    "plan", "engine", "quality", "job", "api", "workbench", "__init__",
]  # fmt: skip
GUI = {"napari", "magicgui", "qtpy", "superqt", "pyqtgraph", "PyQt5", "PyQt6", "PySide2", "PySide6"}
FORMATS = {"tifffile", "zarr", "nibabel", "pydicom", "mrcfile", "imagecodecs"}


@functools.cache
def imports():
    """Each (file, its part of the package, the full name of something that it imports)."""
    found = []
    for path in ROOT.rglob("*.py"):
        file = path.relative_to(ROOT)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                names = [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                package = ".".join([PACKAGE, *file.parts[:-1]])
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                names = [f"{module}.{alias.name}" for alias in node.names]
            else:
                continue
            found += [(file.as_posix(), Path(file.parts[0]).stem, name.split(".")) for name in names]
    return found


def test_imports_run_one_way():
    rank = {part: index for index, layer in enumerate(LAYERS) for part in layer}
    wrong = [
        (file, ".".join(name))
        for file, part, name in imports()
        if name[0] == PACKAGE and name[1] != part and rank.get(name[1], rank["__init__"]) >= rank[part]
    ]
    assert wrong == []


def test_imports_run_one_way_within_the_core():
    def rank(file):
        return CORE_LAYERS.index(Path(file.split("/")[1]).stem)

    inner = [(file, imported_file(name)) for file, part, name in imports() if part == "core" and name[0] == PACKAGE]
    assert len(inner) > 100
    assert [(file, imported) for file, imported in inner if rank(imported) > rank(file)] == []


def imported_file(name):
    """The file of the package that a full name lies in."""
    for end in range(len(name), 0, -1):
        path = ROOT.joinpath(*name[1:end])
        for candidate in (path.with_suffix(".py"), path / "__init__.py"):
            if candidate.is_file():
                return candidate.relative_to(ROOT).as_posix()


def test_no_files_import_each_other_in_a_circle():
    graph = {}
    for file, _, name in imports():
        if name[0] == PACKAGE and imported_file(name) != file:
            graph.setdefault(file, set()).add(imported_file(name))
    assert "core/plan/settings.py" in graph["core/api.py"]
    graphlib.TopologicalSorter(graph).prepare()  # raises a CycleError that names the circle


def test_front_ends_take_only_the_core_s_public_names_its_workbench_and_its_ground_floor():
    taken = {imported_file(name) for _, part, name in imports() if name[:2] == [PACKAGE, "core"] and part != "core"}
    taken.discard("core/methods/__init__.py")  # a public function has that name
    rooms = {Path(file.split("/")[1]).stem for file in taken}
    assert rooms == {"__init__", "workbench", "arrays", "threads", "description", "fields", "messages"}


@pytest.mark.parametrize(
    ("libraries", "owners"),
    [
        (GUI, ("plugin/",)),
        (FORMATS, ("io/",)),
        ({"numba", "llvmlite"}, ("core/kernels/",)),
        ({"dask"}, ("core/engine/lazy.py", "plugin/")),
        ({"distributed"}, ("batch/cluster.py",)),
        ({"click", "tqdm"}, ("cli/",)),
    ],
)
def test_libraries_stay_with_their_owners(libraries, owners):
    assert [
        (file, name[0]) for file, _, name in imports() if name[0] in libraries and not file.startswith(owners)
    ] == []


def loaded_by(code):
    report = "import atexit, sys; atexit.register(lambda: print(*sys.modules))\n"
    printed = subprocess.run([sys.executable, "-c", report + code], capture_output=True, text=True, check=True).stdout
    return {name.partition(".")[0] for name in printed.splitlines()[-1].split()}


@pytest.mark.parametrize(
    "code",
    [
        "import napari_nlmeans; napari_nlmeans.methods()",
        "from napari_nlmeans.cli import main; main(['--help'])",
        "from napari_nlmeans.cli import main; main(['denoise', '--help'])",
    ],
)
def test_importing_and_help_are_light(code):
    loaded = loaded_by(code)
    assert PACKAGE in loaded
    assert loaded & {"numba", "scipy", "dask", "distributed", *GUI, *FORMATS} == set()


def test_plugin_discovery_loads_no_numba():
    code = (
        "import npe2; m = npe2.PluginManager.instance(); m.discover(); assert m['napari-nlmeans'].contributions.widgets"
    )
    assert "numba" not in loaded_by(code)
