"""What `python -m notebooks.run --in-place` keeps of a notebook's outputs."""

import base64
import io
import sys

import pytest
from PIL import Image

nbformat = pytest.importorskip("nbformat")
run = pytest.importorskip("notebooks.run")


def test_saved_outputs_hold_no_progress_paths_or_large_images():
    png, new = io.BytesIO(), nbformat.v4
    Image.new("RGBA", (2200, 600), "red").save(png, "png")
    outputs = [
        new.new_output("stream", name="stderr", text="\r 50%"),
        new.new_output("stream", name="stdout", text="\rqpejax: finding...\r    "),
        new.new_output("stream", name="stdout", text=f"\rread {sys.prefix}/table.csv"),
        new.new_output("display_data", {"image/png": base64.b64encode(png.getvalue()).decode()}),
    ]
    cell = new.new_code_cell(outputs=outputs, metadata={"execution": {"started": "noon"}})
    notebook = new.new_notebook(cells=[cell])
    run.tidy(notebook)

    [cell] = notebook.cells
    text, figure = cell.outputs
    assert (text.text, cell.metadata) == ("read …/table.csv", {})
    image = Image.open(io.BytesIO(base64.b64decode(figure.data["image/png"]))).convert("RGB")
    assert (image.size, image.getpixel((0, 0))) == ((1100, 300), (255, 0, 0))
