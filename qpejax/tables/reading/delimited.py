"""Split text into columns, at whatever separator it uses."""

import io
import re
import warnings

import numpy as np
import pandas as pd

from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.reading.aligned import with_cells_marked
from qpejax.tables.reading.comments import without_comments
from qpejax.tables.reading.headers import Header, Rows, find_header, name_columns, used_width
from qpejax.tables.reading.numerals import read_cells
from qpejax.tables.reading.quotes import require_paired_quotes
from qpejax.tables.reading.separators import SPACES, cells_of, first_rows
from qpejax.tables.reading.source import Selection, Source

_GAPS = ["", "NA", "N/A", "n/a", "NaN", "nan", "NULL", "null", "#N/A", "<NA>"]
_LONG_STRETCH = 1000


def _has_decimal_commas(rows: Rows, delimiter: str, notes: list[Note]) -> bool:
    """If every number reads both ways, go by the separator: semicolons come with decimal commas."""
    # A cell with no comma and at most one point gives no sign that commas are decimal.
    cells = [cell for row in rows for cell in row]
    if not any("," in cell or cell.count(".") > 1 for cell in cells):
        return False
    parses = read_cells(pd.Series(cells, dtype=object))
    differ = np.flatnonzero(np.abs(parses.point - parses.comma) > 0)
    doubtful = [index for index in differ if "," in cells[index]]
    if parses.comma_votes or not doubtful:
        return parses.comma_votes > 0
    first, decimal = doubtful[0], delimiter == ";"
    value = (parses.comma if decimal else parses.point)[first]
    notes.append(Note(NoteKind.GUESSED_COMMA, cell=cells[first], value=value))
    return decimal


def read_text(text: str, selection: Selection, notes: list[Note]) -> Source:
    if text.startswith("```"):  # Copied from Markdown. Its opening is skipped as a title.
        text = text.rstrip().removesuffix("```")
    text = _without_padding(text)
    if not text or text.isspace():
        raise ValueError("the file is empty")
    if re.match(r'\s*(\{\s*"|\[\s*[\[{]|<[?!]|<html|<table)', text):
        raise ValueError(
            "the file holds one JSON, XML or HTML document; save it as CSV, Parquet or JSON lines"
        )
    text, delimiter = without_comments(text, notes)
    require_paired_quotes(text, delimiter)
    if delimiter == SPACES:
        text, delimiter = with_cells_marked(text)
    sample = first_rows(text, delimiter)
    rows = cells_of(sample)
    header = find_header(rows, notes, selection.header)
    skipped = sample[header.start - 1].end if header.start else 0
    selection.check_size(text.count("\n") - skipped, used_width(rows, header))
    decimal_comma = _has_decimal_commas(rows[header.start :], delimiter, notes)
    body = _split(text, skipped, delimiter, header, decimal_comma)
    return Source(name_columns(body, header, selection, notes), notes, decimal_comma)


def _without_padding(text: str) -> str:
    """Very long stretches of blank lines or of empty cells hold nothing, and would take minutes."""
    if any(separator * _LONG_STRETCH in text for separator in ",;|\t"):
        text = re.sub(rf"(?m)^[,;|\t]{{{_LONG_STRETCH},}}+$", "", text)
    blank = "\n" * _LONG_STRETCH
    return re.sub(f"{blank}+", blank, text) if blank in text else text


def _split(
    text: str, skipped: int, delimiter: str, header: Header, decimal_comma: bool
) -> pd.DataFrame:
    """All the columns, since pandas overlooks a row with too many cells when given `usecols`."""
    # Blank lines stand in for the header, so that errors give the file's own line numbers.
    rest = "\n" * skipped + "".join(text.split("\n", skipped)[skipped:])
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", pd.errors.ParserWarning)
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            return pd.read_csv(
                io.BytesIO(rest.encode()),
                sep=r"\s+" if delimiter == SPACES else delimiter,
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
