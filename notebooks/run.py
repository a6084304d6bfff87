"""Execute the notebooks, each in a fresh kernel, and fail if any cell does."""

import argparse
import base64
import io
import re
import sys
import tempfile
from pathlib import Path

import nbformat
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from PIL import Image

_CELL_SECONDS = 1800
_IMAGE_PIXELS = 1100  # The longer side. A notebook's column is about as wide.
_PROGRESS = re.compile(r"\r(qpejax: [^\r\n]*| +(?=\r|$))?")  # It is on standard output.
_LOCAL_FOLDERS = (
    tempfile.gettempdir(),
    sys.prefix,
    Path(__file__).resolve().parents[1],
    Path.home(),
)


def tidy(notebook: nbformat.NotebookNode) -> None:
    """Keep what a reader needs: no progress, warnings, timestamps, local paths or large images."""
    notebook.metadata.language_info = {"name": "python"}
    notebook.metadata.pop("widgets", None)
    for cell in notebook.cells:
        if cell.cell_type != "code":
            continue
        cell.metadata.pop("execution", None)
        for output in cell.outputs:
            if "text" in output:
                output.text = _PROGRESS.sub("", output.text)
        cell.outputs = [output for output in cell.outputs if not _is_progress(output)]
        for output in cell.outputs:
            if "text" in output:
                output.text = _without_folders(output.text)
            for kind, content in output.get("data", {}).items():
                if kind == "image/png":
                    output.data[kind] = _smaller(content)
                elif kind.startswith("text/"):
                    output.data[kind] = _without_folders(content)


def _is_progress(output: nbformat.NotebookNode) -> bool:
    is_widget = any("jupyter.widget" in kind for kind in output.get("data", ()))
    return is_widget or output.get("name") == "stderr" or output.get("text") == ""


def _without_folders(text: str) -> str:
    longest_first = sorted(map(str, _LOCAL_FOLDERS), key=len, reverse=True)
    return re.sub(rf"(?<![\w/])({'|'.join(map(re.escape, longest_first))})(?=[/\\])", "…", text)


def _smaller(png: str) -> str:
    image, packed = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    image.thumbnail((_IMAGE_PIXELS, _IMAGE_PIXELS))
    image.quantize(dither=Image.Dither.NONE).save(packed, "png", optimize=True)
    return base64.b64encode(packed.getvalue()).decode()


def execute(path: Path, output: Path | None, in_place: bool = False) -> bool:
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
    if in_place:
        tidy(notebook)
        nbformat.write(notebook, path)
    print(f"{path.name} ran", flush=True)
    return True


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m notebooks.run", description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path, help="the default is all of them")
    parser.add_argument("--output", type=Path, metavar="FOLDER", help="keep executed copies here")
    parser.add_argument("--in-place", action="store_true", help="save outputs in the notebooks")
    options = parser.parse_args()
    paths = options.notebooks or sorted(Path(__file__).parent.glob("*.ipynb"))
    for path in paths:
        if not path.is_file():
            parser.error(f"there is no notebook {path}")
        if options.output and options.output.resolve() == path.resolve().parent:
            parser.error("--output would overwrite the notebooks themselves; use --in-place")
    passed = [execute(path, options.output, options.in_place) for path in paths]
    return 0 if all(passed) else 1


if __name__ == "__main__":
    sys.exit(main())
