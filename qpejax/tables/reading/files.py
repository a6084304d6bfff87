"""Read a table from a file, going by what it holds rather than by its name."""

import os
import re
import sys
from collections.abc import Iterable

import pandas as pd

from qpejax.tables.notes import Note, warn, worded
from qpejax.tables.reading.arrays import read_npy
from qpejax.tables.reading.arrow import read_feather, read_parquet
from qpejax.tables.reading.decoding import decode
from qpejax.tables.reading.delimited import read_text
from qpejax.tables.reading.frames import READING_NOTES, VALUE_CODES, as_names, named, reading_notes
from qpejax.tables.reading.numerals import read_columns
from qpejax.tables.reading.packed import read_at_most, require_size, unpack
from qpejax.tables.reading.records import holds_records, read_records
from qpejax.tables.reading.source import Selection, Source
from qpejax.tables.reading.statistical import read_statistical, statistical_format
from qpejax.tables.reading.workbooks import WORKBOOK_MARKS, read_workbook

MAX_BYTES = 2_000_000_000  # The file is held in memory several times over while it is parsed.
_FEATHER_MARKS = (b"ARROW1", b"FEA1", b"\xff\xff\xff\xff")
_NOT_READ = {
    rb"\x80[\x02-\x05]": "a pickle, which could run code if it were opened",
    rb"RD[XAB][23]\n|X\n\x00\x00\x00[\x02\x03]": "in R's own format",
    rb"\x89HDF|MATLAB \d\.\d MAT-file": "in HDF5 or MATLAB's format",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a": "packed with zstd, 7z or RAR, which are not read",
}


def read_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sheet: str | None = None,
    columns: Iterable[str] | None = None,
    header: bool | None = None,
) -> pd.DataFrame:
    """Read a table from a file, such as CSV, Excel, Parquet or Stata, as the command reads it.

    It also reads SPSS, SAS, Feather, `.npy` and JSON lines, and unpacks a compressed file.
    The format, encoding, separator, header and decimal mark are told from the content. Each guess
    raises a `TableWarning`, and travels with the table into the notes of `discover`.

    Args:
        path: The file, or "-" for standard input.
        encoding: Of the file's text, if the guess is wrong.
        sheet: Of a workbook, by name. The default is the largest.
        columns: Read only these, in this order. The default is all.
        header: Whether the first row of a text file or sheet names the columns, if the guess is
            wrong. A title above the table is skipped either way.

    Raises:
        ValueError: The file is damaged, too large or of another kind, or lacks one of `columns`.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "farm.csv")
        ...     _ = path.write_text("site;rain\\nnorth;1,5\\neast;2,25\\n")
        ...     read_table(path).to_dict("list")
        ...     read_table(path, columns=["rain"]).to_dict("list")
        {'site': ['north', 'east'], 'rain': [1.5, 2.25]}
        {'rain': [1.5, 2.25]}
    """
    names = None if columns is None else as_names("columns", columns)
    if names == ():
        raise ValueError("`columns` is empty; leave it out to read every column")
    if not isinstance(header, bool | None):
        raise TypeError(f"`header` must be True, False or None, not {header!r}")
    frame = read_selection(path, Selection(names, header=header), encoding, sheet)
    warn(reading_notes(frame))
    return frame


def read_selection(
    path: str | os.PathLike[str], selection: Selection, encoding: str | None, sheet: str | None
) -> pd.DataFrame:
    """The table with its notes in `attrs`, for the caller to raise."""
    content = unpack(_read_bytes(os.fspath(path)), MAX_BYTES)
    source = _read_source(content, selection, encoding, sheet)
    rows = len(next(iter(source.columns.values()), ()))
    chosen = selection.choose(list(source.columns), rows)
    columns = named(chosen, (source.columns[name].reset_index(drop=True) for name in chosen))
    for name, read in read_columns(columns, decimal_comma=source.decimal_comma).items():
        # What is not plainly a number stays as it was written, for `discover` to report.
        if not read.ambiguity:
            numbers = pd.Series(read.values)
            kept = columns[name].astype(object)
            columns[name] = kept.where(read.unread, numbers) if read.unread.any() else numbers
    frame = pd.DataFrame(columns).infer_objects()
    if notes := list(worded(source.notes)):
        frame.attrs[READING_NOTES] = notes
    if source.codes:
        frame.attrs[VALUE_CODES] = source.codes
    return frame


def _read_bytes(file: str) -> bytes:
    if file == "-":
        content = read_at_most(sys.stdin.buffer, MAX_BYTES)
    else:
        with open(os.path.expanduser(file), "rb") as stream:
            require_size(os.fstat(stream.fileno()).st_size, MAX_BYTES)
            content = read_at_most(stream, MAX_BYTES)
    require_size(len(content), MAX_BYTES)
    return content


def _read_source(
    content: bytes, selection: Selection, encoding: str | None, sheet: str | None
) -> Source:
    if content.startswith(WORKBOOK_MARKS):
        return read_workbook(content, sheet, selection)
    if sheet is not None:
        raise ValueError("--sheet is for workbooks, and the file is not one")
    # A text may begin with the same letters, but holds no zero byte.
    if content.startswith(b"PAR1") and b"\x00" in content:
        return read_parquet(content, selection)
    if content.startswith(_FEATHER_MARKS) and b"\x00" in content:
        return read_feather(content, selection)
    if content.startswith(b"\x93NUMPY"):
        return read_npy(content, selection)
    if found := statistical_format(content):
        return read_statistical(content, *found, encoding, selection)
    for mark, kind in _NOT_READ.items():
        if re.match(mark, content):
            raise ValueError(f"the file is {kind}; save the table as CSV or Parquet")
    notes: list[Note] = []
    text = decode(content, encoding, notes)
    if holds_records(text):
        return read_records(text, selection)._replace(notes=notes)
    return read_text(text, selection, notes)
