"""Execute the notebooks, each in a fresh kernel, and fail if any cell does."""

import argparse
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

_CELL_SECONDS = 1800


def execute(path: Path, output: Path | None) -> bool:
    notebook = nbformat.read(path, as_version=4)
    # With no folders to search, the kernel is this interpreter rather than one a user registered.
    kernel = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    try:
        with tempfile.TemporaryDirectory() as scratch:
            if sys.platform != "win32":  # Open no port where a private socket will do.
                kernel.transport, kernel.ip = "ipc", f"{scratch}/kernel"
            client = NotebookClient(notebook, kernel, timeout=_CELL_SECONDS)
            client.execute(cwd=str(path.resolve().parent), cleanup_kc=True)
    except CellExecutionError as error:
        print(f"{path.name} failed:\n{error}", file=sys.stderr)
        return False
    if output is not None:
        output.mkdir(parents=True, exist_ok=True)
        nbformat.write(notebook, output / path.name)
    print(f"{path.name} ran", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m notebooks.run", description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="the default is all of them")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="keep executed copies here")
    options = parser.parse_args()
    paths = options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    for path in paths:
        if not path.is_file():
            parser.error(f"there is no notebook {path}")
        if options.output and options.output.resolve() == path.resolve().parent:
            parser.error("--output would overwrite the notebooks themselves")
    passed = [execute(path, options.output) for path in paths]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
