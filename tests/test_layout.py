"""Imports point one way, and the manual's picture of the layout is true."""

import ast
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
# A package may import only those before it.
LAYERS = [
    *(
        "core",
        "tracing",
        "numerics",
        "columns",
        "flows",
        "scores",
        "effects",
        "span",
        "conditionals",
    ),
    *("pairs", "graphs", "models", "theory", "simulate", "metrics", "batching"),
    *("datasets", "plot", "tables", "cli"),
]


def imported_packages(source):
    """The parts of qpejax that the source imports anywhere. The top package counts as ""."""
    modules = []
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            modules += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0
            modules += [f"{node.module}.{alias.name}" for alias in node.names]
    paths = [module.split(".") for module in modules]
    return {"".join(path[1:2]) for path in paths if path[0] == "qpejax"} - {"__version__"}


def test_late_and_top_level_imports_are_seen():
    source = "import qpejax\ndef f():\n    from qpejax.plot.style import INK"
    assert imported_packages(source) == {"", "plot"}


@pytest.mark.parametrize("layer", LAYERS)
def test_imports_point_one_way(layer):
    allowed = set(LAYERS[: LAYERS.index(layer) + 1])
    for path in (ROOT / "qpejax" / layer).rglob("*.py"):
        assert imported_packages(path.read_text("utf-8")) <= allowed, path


def test_the_manual_lists_every_package_in_that_order():
    packages = {path.parent.name for path in (ROOT / "qpejax").glob("*/__init__.py")}
    manual = (ROOT / "CONTRIBUTING.md").read_text("utf-8")
    assert packages == set(LAYERS)
    assert re.findall(r"^  (\w+)/ ", manual, re.MULTILINE) == LAYERS
