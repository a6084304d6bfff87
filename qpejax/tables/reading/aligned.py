"""Keep the values of a table that is separated by spaces in their columns.

Splitting at spaces skips a blank cell and cuts a phrase in two. Either moves the later values.
"""

import re
from collections.abc import Sequence

import numpy as np

from qpejax.tables.reading.headers import Rows, find_header
from qpejax.tables.reading.numerals import is_number
from qpejax.tables.reading.separators import SPACES, cells_of, first_rows, split_rows

_RULE = re.compile(r"[-=_ ]*[-=_]{3}[-=_ ]*")  # A line drawn under the header or the table.


def with_cells_marked(text: str) -> tuple[str, str]:
    """The text and its delimiter: spaces if they split it correctly, and otherwise tabs."""
    sample = first_rows(text, SPACES)
    header = find_header(cells_of(sample), [])
    if header.start >= len(sample):
        return text, SPACES
    top = sample[header.start].above
    rows = (row for row in split_rows(text, SPACES) if row.above >= top)
    uneven = next((row for row in rows if len(row.cells) != header.width), None)
    if uneven is None and header.start == 0:
        return text, SPACES
    lines = text.split("\n")
    above = [row.above for row in sample[: header.start]]
    if uneven is None and header.names:
        # Even rows can still be out of step with the names, as when a whole column is blank.
        placed = _by_position([lines[row.above] for row in sample[header.start - 1 :]], named=True)
        if placed is None or placed[0] == header.names:
            return text, SPACES
    # A header that is much longer than the usual row passes for a title, so each line is tried.
    for first in above[-1:] if header.names else [*above, top]:
        table = [line for line in lines[first:] if line.strip()]
        cells = _at_single_spaces(table) or _by_position(table, named=first < top)
        if cells:
            marked = iter("\t".join(row) for row in cells)
            body = [next(marked) if line.strip() else "" for line in lines[first:]]
            return "\n".join([*lines[:first], *body]), "\t"
    if uneven is None:
        return text, SPACES
    raise ValueError(
        f"line {uneven.above + 1} has {len(uneven.cells)} cells in place of {header.width}, and "
        "the columns are not aligned well enough to place them; write NA in each blank cell and "
        "quotes around text with spaces, or separate the cells with commas"
    )


def _at_single_spaces(lines: list[str]) -> Rows | None:
    """The cells, if one space parts them and a blank cell is nothing, as pandas writes it."""
    rows = [re.findall(r'(?:^| )("(?:[^"]|"")*"|[^ ]*)', line) for line in lines]
    same_width = len({len(row) for row in rows}) == 1
    return rows if same_width and any(all(row) for row in rows) and "\t" not in lines[0] else None


def _by_position(lines: list[str], *, named: bool) -> Rows | None:
    """The cells, if blank gutters run through all the lines and part every two values."""
    lines = ["" if _RULE.fullmatch(line) else line.expandtabs() for line in lines]
    inked = np.zeros(max(map(len, lines)) + 1, bool)
    for line in lines:
        inked[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), "<u4") != ord(" ")
    spans = np.flatnonzero(np.diff(inked, prepend=False)).reshape(-1, 2).tolist()
    if named:
        spans = _one_for_each_name(spans, lines[0])
    rows = [[line[start:end].strip() for start, end in spans] for line in lines]
    names, body = (rows[0], rows[1:]) if named else ([""] * len(spans), rows)
    # Only an index may lack a name.
    if len(spans) < 2 or (named and not all(names[1:])):
        return None
    columns = zip(*body, strict=True)
    return None if any(map(_holds_two_columns, names, columns)) else rows


def _one_for_each_name(spans: list[list[int]], header: str) -> list[list[int]]:
    """Join the words of cells such as `Group 1`, where only one stands below the name."""
    heads = [header[start:end].ljust(end - start) for start, end in spans]
    flush_right = all(head[-1] != " " for head in heads if head.strip())
    joined = spans[:1]
    for index in range(1, len(spans)):
        start, end = spans[index]
        # A nameless word belongs to the name on its right, or else to the one on its left.
        loose = index - 1 if flush_right else index
        if loose > 0 and heads[loose].isspace() and start == joined[-1][1] + 1:
            joined[-1] = [joined[-1][0], end]
        else:
            joined.append([start, end])
    return joined


def _holds_two_columns(name: str, cells: Sequence[str]) -> bool:
    phrases = [cell.split() for cell in set(cells) if " " in cell]
    if not phrases:
        return False
    if " " in name or any(is_number(words[0]) for words in phrases):
        return True
    # `Group 1` is one cell, but only below a name and among other labels.
    has_numbers = any(is_number(word) for words in phrases for word in words)
    return has_numbers and (not name or any(map(is_number, set(cells))))
