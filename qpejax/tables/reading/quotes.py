"""Refuse a stray quote, which would make one cell of all that lies before the next quote."""

import re

from qpejax.tables.reading.headers import holds_data, numeric_columns, usual_width
from qpejax.tables.reading.numerals import is_number
from qpejax.tables.reading.separators import SPACES, cells_of, first_rows, split_line

_QUOTED = re.compile(r'"((?:[^"]++|"")*+)"')


def require_paired_quotes(text: str, delimiter: str) -> None:
    if '"' not in text:
        return
    sample = cells_of(first_rows(text, delimiter))
    marks = " \t" if delimiter == SPACES else delimiter
    cell_end = re.compile(rf" *(?:[{marks}\n]|\Z)")
    # Plain text, and cells that are properly quoted within a line. This skips most of any file.
    ordinary = re.compile(
        rf'(?:[^"]++|(?<![^{marks}\n ])"(?:[^"\n]++|"")*+"(?={cell_end.pattern}))*+'
    )
    width, numeric = usual_width(sample)[0], numeric_columns(sample)
    at = 0
    while (at := _end_of(ordinary, text, at)) < len(text):
        if not _opens_cell(text, at, marks):  # As in 5" for five inches.
            at += 1
            continue
        cell = _QUOTED.match(text, at)
        if cell is None:
            raise _stray(text, at, "it is never closed")
        if cell_end.match(text, cell.end()):
            stray = _swallows_rows(text, cell, delimiter, width, numeric)
        else:
            stray = "\n" in cell[1] or cell[1].rstrip(" ").endswith(tuple(marks))
        if stray:
            last = text.count("\n", 0, cell.end()) + 1
            raise _stray(text, at, f"it joins all the cells up to the next quote, in line {last}")
        at = cell.end()


def _end_of(pattern: re.Pattern[str], text: str, start: int) -> int:
    match = pattern.match(text, start)
    return match.end() if match else start


def _opens_cell(text: str, at: int, marks: str) -> bool:
    while at and text[at - 1] == " " and " " not in marks:
        at -= 1
    return at == 0 or text[at - 1] in f"{marks}\n"


def _swallows_rows(
    text: str, cell: re.Match[str], delimiter: str, width: int, numeric: list[int]
) -> bool:
    """Whether the further lines of a cell are rows of the table, and not lines of prose."""
    start = text.rfind("\n", 0, cell.start()) + 1
    end = text.find("\n", cell.end())
    lines = text[start : cell.start()], cell[1], text[cell.end() : None if end < 0 else end]
    # A letter stands in for each of the two quotes, so that a cell of just a quote still counts.
    rows = [split_line(line, delimiter) for line in "x".join(lines).split("\n") if line.strip()]
    full = [row for row in rows if len(row) == width]
    if numeric:
        full = [
            row for row in full if holds_data(row, numeric) or row is rows[0] or row is rows[-1]
        ]
    if len(rows) == 2:
        # With so little to go by, both lines must be rows, with as many numbers as each other.
        counts = {sum(map(is_number, row)) for row in full}
        return len(full) == 2 and len(counts) == 1 and (width > 2 or counts != {0})
    return len(full) > max(len(rows) / 2, 2)


def _stray(text: str, at: int, harm: str) -> ValueError:
    line = text.count("\n", 0, at) + 1
    return ValueError(
        f"line {line} has a stray quote: {harm}; remove it, or put the cell in quotes and double "
        "the quote inside"
    )
