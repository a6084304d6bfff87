"""Read the files of Stata, SPSS and SAS, with their value labels and missing codes."""

import collections
import io
import re
from typing import Any

import pandas as pd

from qpejax.core.extras import require
from qpejax.tables.reading.source import Selection, Source, failing_as

# How a file begins, the program that writes it, and pyreadstat's reader.
_FORMATS = (
    (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00", "Stata", "read_dta"),
    (rb"\$FL[23]@\(#\)", "SPSS", "read_sav"),
    (rb".{0,200}ASCII SPSS PORT FILE", "SPSS", "read_por"),
    (rb"\x00{12}\xc2\xea\x81\x60", "SAS", "read_sas7bdat"),
    (rb"HEADER RECORD\*{7}LIB", "SAS", "read_xport"),
)


def statistical_format(content: bytes) -> tuple[str, str] | None:
    """The program that wrote the file and the name of its reader, or None."""
    for mark, program, reader in _FORMATS:
        if re.match(mark, content, re.DOTALL):
            return program, reader
    return None


def read_statistical(
    content: bytes, program: str, reader: str, encoding: str | None, selection: Selection
) -> Source:
    require("pyreadstat", "files", f"reading {program}")
    import pyreadstat

    # pyreadstat would return the rows up to the cut. Such a file is made of 80-byte records.
    if reader == "read_xport" and len(content) % 80:
        raise ValueError("cannot read the SAS file: it was cut short")

    def read(**options: Any) -> tuple[pd.DataFrame, Any]:
        if encoding:
            options["encoding"] = encoding
        with failing_as(f"cannot read the {program} file"):
            return getattr(pyreadstat, reader)(io.BytesIO(content), **options)

    _, about = read(metadataonly=True)
    chosen = selection.choose(about.column_names, about.number_rows or 0)
    # pyreadstat knows Stata's plain date formats, but not those that say how to show the date.
    shown = {each for each in about.original_variable_types.values() if each}
    frame, about = read(
        usecols=None if selection.names is None else chosen,
        extra_date_formats=[each for each in shown if re.match("%-?t?d", each)],
        extra_datetime_formats=[each for each in shown if re.match("%-?t[cC]", each)],
    )
    columns, codes = dict(frame.items()), {}
    for name, labels in about.variable_value_labels.items():
        if name in columns:
            columns[name] = _labelled(columns[name], labels, about.variable_measure.get(name))
            if columns[name].dtype == "category":
                shown_codes = map(_as_text, sorted(frame[name].dropna().unique()))
                codes[name] = dict(zip(shown_codes, columns[name].cat.categories, strict=True))
    return Source(columns, [], codes=codes)


def _as_text(code: Any) -> str:
    return f"{code:.15g}" if isinstance(code, float) else str(code)


def _labelled(column: pd.Series, labels: dict[Any, str], measure: str | None) -> pd.Series:
    """A category in the order of its codes, or the column itself if the labels only annotate it."""
    codes = sorted(column.dropna().unique())
    # A rating with words at its ends, or an age with a label on 99, is still a number.
    if 3 * sum(code in labels for code in codes) <= 2 * len(codes):
        return column
    shown = {code: _as_text(code) for code in codes}
    words = {code: labels.get(code) or shown[code] for code in codes}
    uses = collections.Counter(words.values())
    levels = [
        word if uses[word] == 1 else f"{word} ({shown[code]})" for code, word in words.items()
    ]
    # Only SPSS says whether codes have an order. Those of an indicator say which is the baseline.
    ordered = measure in ("ordinal", "scale") or codes == [0, 1]
    places = pd.Index(codes).get_indexer(column)
    return pd.Series(pd.Categorical.from_codes(places, levels, ordered))
