"""Read one sheet of a workbook."""

import io

import pandas as pd

from qpejax.core.extras import require
from qpejax.tables.notes import Note, NoteKind, listed
from qpejax.tables.reading.headers import (
    Rows,
    find_header,
    name_columns,
    sample_rows,
    used_width,
)
from qpejax.tables.reading.packed import ZIP_MARK
from qpejax.tables.reading.source import Selection, Source, failing_as

WORKBOOK_MARKS = (ZIP_MARK, b"\xd0\xcf\x11\xe0")


def read_workbook(content: bytes, sheet: str | None, selection: Selection) -> Source:
    notes: list[Note] = []
    cells = _sheet(content, sheet, notes)
    rows = _as_text(cells.head(sample_rows(cells.shape[1])))
    header = find_header(rows, notes, selection.header)
    selection.check_size(len(cells) - header.start, used_width(rows, header))
    return Source(name_columns(cells.iloc[header.start :], header, selection, notes), notes)


def rows_of_workbook(content: bytes) -> Rows:
    """Those of the largest sheet, as text."""
    return _as_text(_sheet(content, None, []))


def _as_text(cells: pd.DataFrame) -> Rows:
    return [["" if pd.isna(cell) else str(cell) for cell in row] for row in cells.to_numpy()]


def _sheet(content: bytes, sheet: str | None, notes: list[Note]) -> pd.DataFrame:
    require("python_calamine", "files", "reading Excel")
    with failing_as("cannot read the file as a workbook"):
        book = pd.ExcelFile(io.BytesIO(content), engine="calamine")
    with book:
        chosen = _largest_sheet(book, notes) if sheet is None else sheet
        cells = _cells(book, chosen) if chosen in book.sheet_names else pd.DataFrame()
        if cells.empty:
            filled = [name for name in book.sheet_names if _may_have_cells(book, name)]
            raise ValueError(
                f"--sheet names {sheet!r}, but the sheets with cells are {listed(filled) or 'none'}"
            )
    return cells


def _largest_sheet(book: pd.ExcelFile, notes: list[Note]) -> str:
    """By its filled cells, since one far-off cell gives a sheet a large area."""
    counts = {name: _count_cells(book, name) for name in book.sheet_names}
    filled = [name for name, count in counts.items() if count]
    if not filled:
        raise ValueError("the workbook is empty")
    chosen = max(filled, key=lambda name: counts[name])
    if len(filled) > 1:
        notes.append(Note(NoteKind.GUESSED_SHEET, sheet=chosen, sheets=filled))
    return chosen


def _count_cells(book: pd.ExcelFile, name: str) -> int:
    with failing_as(_failure(book, name)):
        sheet = book.book.get_sheet_by_name(name)
        return sum(len(row) - row.count("") for row in sheet.iter_rows()) if sheet.height else 0


def _may_have_cells(book: pd.ExcelFile, name: str) -> bool:
    try:
        return _count_cells(book, name) > 0
    except ValueError:
        return True


def _cells(book: pd.ExcelFile, name: str) -> pd.DataFrame:
    with failing_as(_failure(book, name)):
        return pd.read_excel(
            book, name, header=None, dtype=object, keep_default_na=False, na_values=[""]
        )


def _failure(book: pd.ExcelFile, name: str) -> str:
    others = [other for other in book.sheet_names if other != name]
    remedy = f" (--sheet can name {listed(others)} instead)" if others else ""
    return f"cannot read the sheet {name!r}, which is damaged or has a far-off cell{remedy}"
