"""Find the table among the rows of a file: below any title, and above any totals."""

import collections
import re
import unicodedata
from typing import NamedTuple

import numpy as np
import pandas as pd

from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.reading.frames import Columns, named
from qpejax.tables.reading.numerals import is_missing, is_number
from qpejax.tables.reading.source import Selection

_SAMPLE_ROWS = 200  # The layout is told from these: enough to outnumber the lines of a title.
_SAMPLE_CELLS, _FEWEST_SAMPLE_ROWS = 100_000, 12  # A very wide table gives fewer, to save time.
_YEARS = range(1800, 2200)
_DATE = re.compile(
    r"\s*(\d{1,4}[-/.]\d{1,2}\b|\d{1,2}:\d\d|\d{4}-?[QMW]\d|\d{1,2}[- ][a-z]{3,9}[- ]\d\d"
    r"|[a-z]{3,9}\.?[- ](\d{1,2},? )?(19|20)\d\d)",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|summe|gesamt|mean|average)\b:?", re.IGNORECASE)

Rows = list[list[str]]


class Header(NamedTuple):
    names: list[str] | None
    start: int  # The first row of data.
    width: int


def sample_rows(width: int) -> int:
    """How many rows to tell the layout from."""
    return min(max(_SAMPLE_CELLS // max(width, 1), _FEWEST_SAMPLE_ROWS), _SAMPLE_ROWS)


def usual_width(rows: Rows) -> tuple[int, float]:
    """The commonest number of cells in a row that is not blank, and the share of such rows."""
    widths = collections.Counter(len(row) for row in rows if _filled(row))
    width, count = max(widths.items(), key=lambda item: item[::-1], default=(0, 0))
    return width, count / max(widths.total(), 1)


def _filled(row: list[str]) -> int:
    return sum(bool(cell.strip()) for cell in row)


def numeric_columns(rows: Rows) -> list[int]:
    width, _ = usual_width(rows)
    body = [row for row in rows if len(row) == width and _filled(row)]
    return [index for index in range(width) if _is_numeric([row[index] for row in body])]


def holds_data(row: list[str], numeric: list[int]) -> bool:
    """Whether most of the numeric columns have a number in this row, and the rest a gap."""
    cells = [row[index] for index in numeric if index < len(row) and not is_missing(row[index])]
    return 2 * len(cells) > len(numeric) and all(map(is_number, cells))


def used_width(rows: Rows, header: Header) -> int:
    """How many columns have a name or a value. A spreadsheet may add thousands with neither."""
    table = [header.names or [], *rows[header.start :]]
    return len({index for row in table for index, cell in enumerate(row) if cell.strip()})


def find_header(rows: Rows, notes: list[Note], declared: bool | None = None) -> Header:
    """The header is the first full row above the data, which start where the numbers do."""
    width, _ = usual_width(rows)
    body = [row for row in rows if len(row) == width and _filled(row)]
    numeric = numeric_columns(rows)
    first = next((index for index, row in enumerate(rows) if holds_data(row, numeric)), len(rows))
    used = sum(any(row[index].strip() for row in body) for index in range(width))
    # An index column has no name, so a header may be one short. A row of units comes after it.
    fullness = {
        index: _filled(row) + (not row[0].strip())
        for index, row in enumerate(rows[:first])
        if 2 * _filled(row) > used and _filled(row) <= width + 1 and not _holds_no_word(row)
    }
    full = [
        index for index, count in fullness.items() if count >= min(max(fullness.values()), used)
    ]
    at, has_header = full[0] if full else first, declared
    if declared is None:
        has_header = bool(full) or _is_numbered(rows[at:], numeric) or _has_a_word(rows[at:])
        if not has_header:
            notes.append(Note(NoteKind.NO_HEADER))
        elif _could_be_data(rows[at:]):
            notes.append(Note(NoteKind.GUESSED_HEADER, cell=rows[at][0].strip()))
    # A row with many gaps may stand above the first full one.
    if not has_header:
        while at and _filled(rows[at - 1]) and _holds_no_word(rows[at - 1]):
            at -= 1
    elif declared and not full and at and len(rows[at - 1]) == width:
        at -= 1
    if above := [row for row in rows[:at] if _filled(row)]:
        notes.append(Note(NoteKind.SKIPPED_TITLE, title=" ".join(above[0]).strip()))
    if not has_header or at == len(rows):
        return Header(None, at, width)
    names = [unicodedata.normalize("NFC", cell).strip() for cell in rows[at]]
    # R leaves the cell above its row names out.
    if len(names) == width - 1 and used == width:
        names = ["", *names]
    return Header(names + [""] * (width - len(names)), at + 1, max(width, len(names)))


def _is_numeric(cells: list[str]) -> bool:
    present = [cell for cell in cells if not is_missing(cell)]
    return 2 * sum(map(is_number, present)) >= len(present) > len(cells) / 2


def _holds_no_word(row: list[str]) -> bool:
    return all(is_missing(cell) or is_number(cell) for cell in row)


def _has_a_word(rows: Rows) -> bool:
    """Whether the first row has a word above a column of dates or numbers."""

    def is_value(cell: str) -> bool:
        return is_number(cell) or bool(_DATE.match(cell))

    for index, top in enumerate(rows[0] if rows else []):
        below = [row[index] for row in rows[1:] if index < len(row) and not is_missing(row[index])]
        if below and all(map(is_value, below)) and not (is_missing(top) or is_value(top)):
            return True
    return False


def _could_be_data(rows: Rows) -> bool:
    """Among labels alone, a first row that has one of the labels below it may be no header."""
    recurs = any(a and a == b for row in rows[1:] for a, b in zip(rows[0], row, strict=False))
    return recurs and not _has_a_word(rows) and not numeric_columns(rows)


def _is_numbered(rows: Rows, numeric: list[int]) -> bool:
    """Whether the first row names the columns 0, 1, 2, … or by years, unlike the rows below."""

    def whole(row: list[str]) -> list[int]:
        return [int(row[i]) for i in numeric if i < len(row) and row[i].strip().isdecimal()]

    if len(rows) < 2:
        return False
    labels = whole(rows[0])
    if len(labels) < max(len(numeric), 2) or (np.diff(labels) != 1).any():
        return False
    below = [whole(row) for row in rows[1:10]]
    if labels[0] in _YEARS:
        return not any(row and all(cell in _YEARS for cell in row) for row in below)
    return len(labels) == _filled(rows[0]) and all(len(row) < len(labels) for row in below)


def _is_summary(label: str, column: pd.Series) -> bool:
    """The label must occur only once, since "Average" may be a level beside "Good" and "Poor"."""
    return bool(_SUMMARY.fullmatch(label)) and (column.astype(str).str.strip() == label).sum() == 1


def name_columns(
    body: pd.DataFrame, header: Header, selection: Selection, notes: list[Note]
) -> Columns:
    """The chosen columns by name, without the blank rows and columns or a closing row of totals."""
    body = body.dropna(how="all")
    last = body.iloc[-1].dropna().map(lambda cell: str(cell).strip()) if len(body) else pd.Series()
    if len(last) and _is_summary(last.iloc[0], body[last.index[0]]):
        notes.append(Note(NoteKind.SKIPPED_TOTALS, label=last.iloc[0]))
        body = body.iloc[:-1]
    labels = header.names or [""] * header.width
    kept = [index for index, label in enumerate(labels) if label or body[index].notna().any()]
    if header.names is None:
        names = [f"x{place}" for place in range(len(kept))]
    else:
        names = [labels[index] or f"Unnamed: {index}" for index in kept]
    chosen = set(selection.choose(names, len(body)))
    wanted = [(name, index) for name, index in zip(names, kept, strict=True) if name in chosen]
    return named((name for name, _ in wanted), (body[index] for _, index in wanted))
