"""Split text into columns, at whatever separator it uses."""

import csv
import io
import itertools
import re
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd

from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.reading.frames import Columns
from qpejax.tables.reading.headers import SAMPLE_ROWS, Rows, find_header, name_columns, usual_width
from qpejax.tables.reading.numerals import is_number, read_cells

_GAPS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"]


class Source(NamedTuple):
    """What a file holds, before its text is read as numbers."""

    columns: Columns
    notes: list[Note]
    decimal_comma: bool = False


def _sample(text: str, delimiter: str) -> tuple[Rows, list[int]]:
    """The first rows, and the number of lines above each. A quoted cell may span lines."""
    lines = (match[0] for match in re.finditer(r".*\n|.+", text))
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, above = [], [0]
    try:
        for row in itertools.islice(reader, SAMPLE_ROWS):
            rows.append(row)
            above.append(reader.line_num)
    except csv.Error:
        pass  # An unclosed quote. The rows so far will do, and the full reading reports it.
    return rows, above


def _choose_delimiter(text: str) -> str:
    width, share = usual_width(_sample(text, ",")[0])
    comma_share = share if width > 1 else 0
    # Commas and spaces also occur inside numbers and names, so the other separators are tried
    # first. One must split at least as many rows to a common width as the comma does, since a
    # character that occurs only inside cells misses the header.
    for delimiter in "\t;|":
        width, share = usual_width(_sample(text, delimiter)[0])
        if width > 1 and share > 0.5 and share >= comma_share:
            return delimiter

    def numeric_share(delimiter: str) -> float:
        rows = _sample(text, delimiter)[0]
        cells = [cell for row in rows[-20:] for cell in row]
        return sum(map(is_number, cells)) / len(cells) if usual_width(rows)[0] > 1 else -1

    # Labels such as "Group 1" hold spaces and digits too, but are not mostly numbers.
    if comma_share > 0.9 and numeric_share(" ") <= 0.5:
        return ","
    return max(", ", key=numeric_share)


def _has_decimal_commas(rows: Rows, delimiter: str, notes: list[Note]) -> bool:
    """If every number reads both ways, go by the separator: semicolons come with decimal commas."""
    cells = [cell for row in rows for cell in row]
    parses = read_cells(pd.Series(cells, dtype=object))
    differ = np.flatnonzero(np.abs(parses.point - parses.comma) > 0)
    doubtful = [index for index in differ if "," in cells[index]]
    if parses.comma_votes or not doubtful:
        return parses.comma_votes > 0
    first, decimal = doubtful[0], delimiter == ";"
    value = (parses.comma if decimal else parses.point)[first]
    notes.append(Note(NoteKind.GUESSED_COMMA, cell=cells[first], value=value))
    return decimal


def read_text(text: str, notes: list[Note]) -> Source:
    if text.startswith("```"):  # Copied from Markdown. Its opening is skipped as a title.
        text = text.rstrip().removesuffix("```")
    if not text or text.isspace():
        raise ValueError("the file is empty")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|<[?!]|<html|<table)', text):
        raise ValueError("the file holds JSON, XML or HTML; save it as CSV, Parquet or Excel")
    delimiter = _choose_delimiter(text)
    rows, above = _sample(text, delimiter)
    header = find_header(rows, notes)
    decimal_comma = _has_decimal_commas(rows[header.start :], delimiter, notes)
    # Blank lines stand in for the header, so that errors give the file's own line numbers.
    skipped = above[header.start]
    rest = "\n" * skipped + "".join(text.split("\n", skipped)[skipped:])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            body = pd.read_csv(
                io.BytesIO(rest.encode()),
                sep=r"\s+" if delimiter == " " else delimiter,
                names=range(header.width),
                index_col=False,
                skipinitialspace=True,
                keep_default_na=False,  # "None" may be a label.
                na_values=_GAPS,
                # Where commas are decimal, 1.234 is over a thousand, which pandas cannot know.
                dtype=object if decimal_comma else None,
            )
    except pd.errors.ParserWarning:
        raise ValueError(f"line {skipped + 1} has more than {header.width} cells") from None
    except pd.errors.ParserError as error:
        cause = str(error).rpartition("error: ")[2].strip()
        raise ValueError(
            f"cannot split the file at {delimiter!r}: {cause}; look there for a stray quote or "
            "separator"
        ) from None
    return Source(name_columns(body, header, notes), notes, decimal_comma)
