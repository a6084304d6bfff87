"""Columns that say how many units each row stands for: counts, and sampling weights."""

import re

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from pandas.api import types

from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.reading import numerals
from qpejax.tables.reading.frames import MAX_CELLS, Columns, require_column

_COUNT = re.compile(r"(.*[ _.])?(n|counts?|freq|frequency|number)", re.IGNORECASE)
# Where chance would give this many pairs of equal rows, it gives none in under 1% of tables.
_EXPECTED_TIES = 5


def unit_counts(columns: Columns, name: str) -> Int[np.ndarray, " n"]:
    require_column(name, columns, "`counts`")
    counts = _as_numbers(name, columns[name])
    faults = {
        "is missing or not a number": np.isnan(counts),
        "is negative": counts < 0,
        "is not a whole number": np.isinf(counts) | (counts != counts.round()),
    }
    for fault, rows in faults.items():
        if rows.any():
            raise ValueError(
                f"`counts` names {name!r}, which {fault} in {rows.sum():,} of {len(rows):,} rows, "
                f"such as {str(columns[name].iloc[rows.argmax()])!r:.40}; a count is 0, 1, 2, …"
            )
    if (total := counts.sum()) * max(len(columns) - 1, 1) > MAX_CELLS:
        raise ValueError(
            f"`counts` names {name!r}, whose total of {total:,.0f} rows is past the limit of "
            f"{MAX_CELLS:,} cells; take a random sample of the units, as with a binomial draw "
            "from each count"
        )
    return counts.astype(int)


def sampling_weights(columns: Columns, name: str) -> Float[np.ndarray, " n"]:
    require_column(name, columns, "`weights`")
    weights = _as_numbers(name, columns[name])
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        example = str(columns[name].iloc[bad.argmax()])
        raise ValueError(
            f"`weights` names {name!r}, which is missing, negative or not a number in "
            f"{bad.sum():,} of {len(bad):,} rows, such as {example!r:.40}"
        )
    return weights


def _as_numbers(name: str, column: pd.Series) -> Float[np.ndarray, " n"]:
    if types.is_numeric_dtype(column) and not types.is_complex_dtype(column):
        return column.to_numpy(np.float64, na_value=np.nan)
    cells = column.astype(object)
    read = numerals.read_columns({name: cells}).get(name)
    if read is None:
        return pd.to_numeric(cells.map(str), errors="coerce").to_numpy(np.float64, na_value=np.nan)
    if read.ambiguity:
        raise ValueError(f"column {name!r} {read.ambiguity}")
    return read.values


def notes_on_counts(columns: Columns) -> list[Note]:
    """A note if the table lists each combination of its other columns once, beside a count."""
    keys, others = {}, []
    for name, column in columns.items():
        try:
            codes, levels = pd.factorize(column, use_na_sentinel=False)
        except (TypeError, NotImplementedError):  # Cells such as lists have no hash.
            return []
        if 2 * len(levels) <= len(codes):
            keys[name] = codes
        elif not _labels_rows(column):
            others.append(name)
        if len(others) > 2:  # The count may have a percentage beside it.
            return []
    named = [name for name in columns if _COUNT.fullmatch(name)]
    unnamed = [] if len(others) > 1 else others or list(keys)[::-1]
    for name in dict.fromkeys(named + unnamed):
        factors = [codes for key, codes in keys.items() if key != name and codes.any()]
        if _could_count(columns[name]) and _lists_each_once(factors, name in named):
            return [Note(NoteKind.FREQUENCY_TABLE, name)]
    return []


def _labels_rows(column: pd.Series) -> bool:
    values = pd.to_numeric(column.astype(object).head(100), errors="coerce").to_numpy()
    return bool((values[1:] == values[:-1] + 1).all())


def _could_count(column: pd.Series) -> bool:
    if types.is_bool_dtype(column) or _labels_rows(column):
        return False
    try:
        values = _as_numbers("", column)
    except ValueError:  # Conversion reports a comma that could mean two things.
        return False
    return bool(((values >= 0) & (values == values.round())).all() and values.max() > 1)


def _lists_each_once(factors: list[np.ndarray], named_as_count: bool) -> bool:
    """Whether no two rows agree in all the factors, although by chance some would."""
    if len(factors) < 2:
        return False
    rows = len(factors[0])
    chance = np.prod([np.sum((np.bincount(codes) / rows) ** 2) for codes in factors])
    complete = np.prod([codes.max() + 1.0 for codes in factors]) == rows
    telling = complete or chance * rows**2 / 2 >= (1 if named_as_count else _EXPECTED_TIES)
    return bool(telling and not pd.DataFrame(np.column_stack(factors)).duplicated().any())
