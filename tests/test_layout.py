"""Imports point one way, class names are unique, and the tests and the guide match the layout."""

import ast
import collections
import functools
import graphlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
LAYERS = [
    *("core", "columns", "flows", "scores", "effects", "span", "conditionals", "pairs", "graphs"),
    *("interventions", "theory", "simulate", "metrics", "batching", "datasets", "layout", "plot"),
    *("tables", "cli"),
]
# The subfolders of each folder that has any. One may import only those before it.
SUBFOLDERS = {
    "qpejax": LAYERS,
    "qpejax/graphs": ["order", "search", "orientation", "prune"],
    "qpejax/interventions": ["scm", "treatment"],
    "qpejax/tables": [
        "reading",
        "preprocessing",
        "exports",
        "graph_files",
        "discovery",
        "checking",
        "responses",
    ],
    "qpejax/tables/preprocessing": ["conversion", "cleaning", "dependence"],
}


@functools.cache
def syntax(path):
    return ast.parse(path.read_text("utf-8"))


def imported_parts(tree, folder):
    """The files and subfolders of `folder` that are imported anywhere. Its own name gives ""."""
    modules = []
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            modules += [f"{node.module}.{alias.name}" for alias in node.names]
    prefix, paths = folder.split("/"), [module.split(".") for module in modules]
    inside = [path[len(prefix) :] for path in paths if path[: len(prefix)] == prefix]
    return {"".join(path[:1]) for path in inside} - {"__version__"}


def folders(top, pattern):
    """Those below `top` that hold a matching file, at any depth."""
    files = (path.relative_to(ROOT / top) for path in (ROOT / top).rglob(pattern))
    return {folder.as_posix() for path in files for folder in path.parents} - {"."}


def test_late_and_top_level_imports_are_seen():
    tree = ast.parse("import qpejax\ndef f():\n    from qpejax.plot.style import INK")
    assert imported_parts(tree, "qpejax") == {"", "plot"}
    assert imported_parts(tree, "qpejax/plot") == {"style"}


def test_every_folder_has_a_place_in_the_order():
    listed = {f"{folder}/{name}" for folder, names in SUBFOLDERS.items() for name in names}
    assert listed == {f"qpejax/{folder}" for folder in folders("qpejax", "*.py")}


@pytest.mark.parametrize(
    ("folder", "name"), [(folder, name) for folder, names in SUBFOLDERS.items() for name in names]
)
def test_imports_point_one_way(folder, name):
    order = SUBFOLDERS[folder]
    files = {path.stem for path in (ROOT / folder).glob("*.py")}
    allowed = {*order[: order.index(name) + 1], *files}
    for path in (ROOT / folder / name).rglob("*.py"):
        assert imported_parts(syntax(path), folder) <= allowed, path


@pytest.mark.parametrize("folder", SUBFOLDERS)
def test_no_cycle_runs_through_the_files_beside_the_subfolders(folder):
    imports = collections.defaultdict(set)
    for path in (ROOT / folder).rglob("*.py"):
        part = path.relative_to(ROOT / folder).with_suffix("").parts[0]
        imports[part] |= imported_parts(syntax(path), folder) - {part}
    assert set(graphlib.TopologicalSorter(imports).static_order()) >= set(SUBFOLDERS[folder])


def test_no_two_classes_share_a_name():
    homes = collections.defaultdict(list)
    for path in sorted((ROOT / "qpejax").rglob("*.py")):
        for node in ast.walk(syntax(path)):
            if isinstance(node, ast.ClassDef):
                homes[node.name].append(path.relative_to(ROOT).as_posix())
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_the_tests_mirror_the_folders():
    assert folders("tests", "test_*.py") == folders("qpejax", "*.py")


def test_the_manual_lists_every_package_in_that_order():
    packages = {path.parent.name for path in (ROOT / "qpejax").glob("*/__init__.py")}
    manual = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    assert packages == set(LAYERS)
    assert re.findall(r"^  (\w+)/ ", manual, re.MULTILINE) == LAYERS
