"""Tell which character separates the cells of a text, and split its rows there."""

import csv
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

from qpejax.tables.reading.headers import Rows, sample_rows, usual_width
from qpejax.tables.reading.numerals import is_number

SPACES = " "  # As a delimiter, any run of spaces and tabs.
LAYOUT_LINES = 20_000  # The table must begin within so many.
_MOST_CELLS = 250_000  # In a line.


class TextRow(NamedTuple):
    cells: list[str]
    above: int  # How many lines of the text come before it.
    end: int  # The number of its last line. A quoted cell may span lines.


def split_rows(text: str, delimiter: str, most_lines: int | None = None) -> Iterator[TextRow]:
    """The rows, without blank lines."""
    matches = itertools.islice(re.finditer(r".*\n|.+", text), most_lines)
    lines = (_of_usual_width(match[0]) for match in matches)
    if delimiter == SPACES:
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    above = 0
    try:
        for cells in reader:
            if cells:
                yield TextRow(cells, above, reader.line_num)
            above = reader.line_num
    except csv.Error:
        return  # A very long cell, as after an unclosed quote. The rows so far show the layout.


def _of_usual_width(line: str) -> str:
    if len(line) > _MOST_CELLS and max(map(line.count, ",;|\t ")) > _MOST_CELLS:
        raise ValueError(
            f"a line has over {_MOST_CELLS:,} cells; transpose the table if its rows are the "
            "variables, or save it as Parquet"
        )
    return line


def split_line(line: str, delimiter: str) -> list[str]:
    return next((row.cells for row in split_rows(line, delimiter)), [])


def first_rows(text: str, delimiter: str) -> list[TextRow]:
    """Enough rows to tell the layout from."""
    rows, width = [], 0
    for row in split_rows(text, delimiter, LAYOUT_LINES):
        rows.append(row)
        width = max(width, len(row.cells))
        if len(rows) >= sample_rows(width):
            break
    return rows


def cells_of(rows: list[TextRow]) -> Rows:
    return [row.cells for row in rows]


def choose_delimiter(text: str) -> str:
    def sample(delimiter: str) -> Rows:
        return cells_of(first_rows(text, delimiter))

    width, share = usual_width(sample(","))
    comma_share = share if width > 1 else 0
    # Commas and spaces also occur inside numbers and names, so the other separators are tried
    # first. One must split at least as many rows to a common width as the comma does, since a
    # character that occurs only inside cells misses the header.
    for delimiter in "\t;|":
        width, share = usual_width(sample(delimiter))
        if width > 1 and share > 0.5 and share >= comma_share:
            return delimiter

    def numeric_share(delimiter: str) -> float:
        rows = sample(delimiter)
        cells = [cell for row in rows[-20:] for cell in row]
        return sum(map(is_number, cells)) / len(cells) if usual_width(rows)[0] > 1 else -1

    # Labels such as "Group 1" hold spaces and digits too, but are not mostly numbers.
    if comma_share > 0.9 and numeric_share(SPACES) <= 0.5:
        return ","
    return max((",", SPACES), key=numeric_share)
