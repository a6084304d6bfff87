"""Run a notebook's first cell, and check what it leaves. It installs, so `.ci/colab` calls it."""

import ast
import importlib
import json
import sys
from importlib import metadata
from pathlib import Path


def installed() -> dict[str, str]:
    return {each.name.lower(): each.version for each in metadata.distributions()}


def run_imports(source: str) -> None:
    imports = [n for n in ast.parse(source).body if isinstance(n, ast.Import | ast.ImportFrom)]
    exec(compile(ast.Module(imports, []), "imports", "exec"), {})


def main(notebook: Path) -> None:
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    first, *later = ("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")
    before = installed()
    exec(first, {})
    changed = dict(sorted(installed().items() - before.items()))

    for source in later:
        run_imports(source)
    uses_distrax = "distrax" in sys.modules
    for package in ("qpejax", "qpejax.effects", "qpejax.flows", "qpejax.plot"):
        module = importlib.import_module(package)
        for name in module.__all__:
            getattr(module, name)  # Exports load on first use.

    protected = {"jax", "jaxlib", "numpy"} | (set() if uses_distrax else {"distrax", "tfp-nightly"})
    if touched := protected & {name.replace("_", "-") for name in changed}:
        sys.exit(f"{notebook.name} changed {sorted(touched)}")
    jax = sys.modules["jax"]
    x, noise = jax.random.normal(jax.random.key(0), (2, 200))
    sys.modules["qpejax"].qpe_k(x, x**2 + noise).check()
    print(f"{notebook.name} works on jax {jax.__version__}, after installing {changed}")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
