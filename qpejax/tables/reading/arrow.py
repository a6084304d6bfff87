"""Read Parquet and Feather files."""

from typing import Any

from qpejax.core.extras import require
from qpejax.tables.reading.frames import from_pandas
from qpejax.tables.reading.source import Selection, Source, failing_as

_PARQUET, _FEATHER = "cannot read the Parquet file", "cannot read the Feather file"


def read_parquet(content: bytes, selection: Selection) -> Source:
    require("pyarrow", "files", "reading Parquet")
    import pyarrow.parquet

    with failing_as(_PARQUET):
        file = pyarrow.parquet.ParquetFile(pyarrow.BufferReader(content))
        schema = file.schema_arrow
    fields = _chosen_fields(schema, file.metadata.num_rows, selection)
    with failing_as(_PARQUET):
        frame = file.read(fields, use_pandas_metadata=True).to_pandas()
    return Source(from_pandas(frame), [])


def read_feather(content: bytes, selection: Selection) -> Source:
    """Either version of Feather, or an Arrow stream."""
    require("pyarrow", "files", "reading Feather")
    import pyarrow.dataset
    import pyarrow.feather

    with failing_as(_FEATHER):
        buffer = pyarrow.py_buffer(content)
        if content.startswith(b"ARROW1"):
            data = pyarrow.dataset.IpcFileFormat().make_fragment(buffer)
            schema = data.physical_schema
        else:  # These two have no footer that tells their size.
            first_version = content.startswith(b"FEA1")
            data = pyarrow.dataset.dataset(
                pyarrow.feather.read_table(pyarrow.BufferReader(buffer))
                if first_version
                else pyarrow.ipc.open_stream(buffer).read_all()
            )
            schema = data.schema
        rows = data.count_rows()
    fields = _chosen_fields(schema, rows, selection)
    with failing_as(_FEATHER):
        table = data.to_table(columns=fields)
        # A damaged offset would otherwise send the conversion outside the buffer.
        table.validate(full=True)
        frame = table.to_pandas()
    return Source(from_pandas(frame), [])


def _chosen_fields(schema: Any, rows: int, selection: Selection) -> list[str] | None:
    """None stands for all. pandas saves an index as a field, or only its range if it has one."""
    indexes = (schema.pandas_metadata or {}).get("index_columns", [])
    ranges = [str(each["name"]) for each in indexes if isinstance(each, dict) and each["name"]]
    fields = [name for name in schema.names if not name.startswith("__index_level_")]
    chosen = set(selection.choose([*ranges, *fields], rows))
    return None if selection.names is None else [name for name in fields if name in chosen]
