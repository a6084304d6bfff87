"""Read a table from a file, going by what it holds rather than by its name."""

import io
import os
import sys
from pathlib import Path

import pandas as pd

from qpejax.core.extras import require
from qpejax.tables.notes import Note, NoteKind, listed, warn, worded
from qpejax.tables.reading.decoding import decode
from qpejax.tables.reading.delimited import Source, read_text
from qpejax.tables.reading.frames import READING_NOTES, from_pandas
from qpejax.tables.reading.headers import SAMPLE_ROWS, find_header, name_columns
from qpejax.tables.reading.numerals import read_columns

MAX_BYTES = 2_000_000_000  # The file is held in memory several times over while it is parsed.
_WORKBOOK_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str], *, encoding: str | None = None, sheet: str | None = None
) -> pd.DataFrame:
    """Read a CSV, TSV, Parquet or Excel file as the command reads it.

    The encoding, separator, header and decimal mark are told from the content. Each guess raises a
    `TableWarning`, and travels with the table into the notes of `discover`.

    Args:
        path: The file, or "-" for standard input.
        encoding: Of a text file, if the guess is wrong.
        sheet: Of a workbook, by name. The default is the largest.

    Raises:
        ValueError: The file is damaged, too large or of another kind.

    Example:
        >>> import tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     _ = Path(folder, "farm.csv").write_text("site;rain\\nnorth;1,5\\neast;2,25\\n")
        ...     read_table(Path(folder, "farm.csv")).to_dict("list")
        {'site': ['north', 'east'], 'rain': [1.5, 2.25]}
    """
    source = _read_source(_read_bytes(os.fspath(path)), encoding, sheet)
    columns = {name: column.reset_index(drop=True) for name, column in source.columns.items()}
    for name, read in read_columns(columns, decimal_comma=source.decimal_comma).items():
        # What is not plainly a number stays as it was written, for `discover` to report.
        if not read.ambiguity:
            numbers = pd.Series(read.values)
            kept = columns[name].astype(object)
            columns[name] = kept.where(read.unread, numbers) if read.unread.any() else numbers
    frame = pd.DataFrame(columns).infer_objects()
    if notes := list(worded(source.notes)):
        frame.attrs[READING_NOTES] = notes
    warn(notes)
    return frame


def _read_source(content: bytes, encoding: str | None, sheet: str | None) -> Source:
    if content.startswith(_WORKBOOK_MARKS):
        return _read_workbook(content, sheet)
    if sheet is not None:
        raise ValueError("--sheet is for workbooks, and the file is not one")
    if content.startswith(b"PAR1") and b"\x00" in content:
        return _read_parquet(content)
    notes: list[Note] = []
    return read_text(decode(content, encoding, notes), notes)


def _read_bytes(file: str) -> bytes:
    content = b""
    if file == "-":
        content = sys.stdin.buffer.read(MAX_BYTES + 1)
    elif Path(file).stat().st_size <= MAX_BYTES:
        return Path(file).read_bytes()
    if file != "-" or len(content) > MAX_BYTES:
        raise ValueError(
            f"the file is larger than the limit of {MAX_BYTES / 1e9:g} GB; "
            "take a random sample of its rows"
        )
    return content


def _read_parquet(content: bytes) -> Source:
    require("pyarrow", "files", "reading Parquet")
    try:
        frame = pd.read_parquet(io.BytesIO(content))
    except Exception as error:  # The readers have many kinds of error for a damaged file.
        raise ValueError(f"cannot read the Parquet file: {error}") from None
    return Source(from_pandas(frame), [])


def _read_workbook(content: bytes, sheet: str | None) -> Source:
    require("python_calamine", "files", "reading Excel")
    try:
        sheets = pd.read_excel(
            io.BytesIO(content),
            sheet_name=None,
            header=None,
            dtype=object,
            keep_default_na=False,
            na_values=[""],
            engine="calamine",
        )
    except Exception as error:  # As above.
        raise ValueError(f"cannot read the file as a workbook: {error}") from None
    filled = [name for name, cells in sheets.items() if not cells.empty]
    if not filled:
        raise ValueError("the workbook is empty")
    if sheet is not None and sheet not in filled:
        raise ValueError(f"--sheet names {sheet!r}, but the sheets with cells are {listed(filled)}")
    notes = []
    chosen = sheet or max(filled, key=lambda name: sheets[name].size)
    if sheet is None and len(filled) > 1:
        notes.append(Note(NoteKind.GUESSED_SHEET, sheet=chosen, sheets=filled))
    cells = sheets[chosen]
    rows = [["" if pd.isna(c) else str(c) for c in row] for row in cells.values[:SAMPLE_ROWS]]
    header = find_header(rows, notes)
    return Source(name_columns(cells.iloc[header.start :], header, notes), notes)
