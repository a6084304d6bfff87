"""Turn columns of any type into float64, or say why that cannot be done."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from qpejax.tables.columns import Columns
from qpejax.tables.numerals import Readings, choose_reading, is_number, read_cells

_LEAST_NUMERIC_SHARE = 0.8
_SAMPLED_CELLS = 1000
_DATE = re.compile(r"\d{1,4}[-/. ](\d{1,2}|[A-Za-z]{3})[-/. ]\d{1,4}(?!\d)|\d{1,2}:\d\d\b")
_DATE_KINDS = {"date", "datetime", "datetime64", "period", "time"}


class Converted(NamedTuple):
    numbers: dict[str, np.ndarray]  # NaN where a value is missing.
    dropped: dict[str, str]
    notes: list[str]


def convert(columns: Columns, *, decimal_comma: bool = False) -> Converted:
    """`decimal_comma` says that a file showed decimal commas, perhaps in other columns."""
    found = {name: _interpret(column) for name, column in columns.items()}
    lean = sum(each.lean for each in found.values() if isinstance(each, Readings))
    result = Converted({}, {}, [])
    for name, outcome in found.items():
        if isinstance(outcome, str):
            result.dropped[name] = outcome
        elif isinstance(outcome, Readings):
            values = choose_reading(name, columns[name], outcome, lean or decimal_comma)
            result.numbers[name] = values
            unread = np.flatnonzero(outcome.present & np.isnan(values))
            if len(unread):
                result.notes.append(
                    f"treated {len(unread):,} of the cells in {name!r} as missing, since they are "
                    f"not numbers; the first is {str(columns[name].iloc[unread[0]])[:40]!r}"
                )
        else:
            result.numbers[name] = outcome
    return result


def _interpret(column: pd.Series) -> np.ndarray | Readings | str:
    """Numbers, text that reads as numbers, or the reason why the column is of no use."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        column = column.astype(object)
    kind = types.infer_dtype(column, skipna=True)
    if kind in _DATE_KINDS:
        return "it holds dates or times"
    if kind == "complex":
        return "it holds complex numbers"
    if kind in ("timedelta", "timedelta64"):
        column = pd.to_timedelta(column).dt.total_seconds()
    if types.is_numeric_dtype(column) or types.is_bool_dtype(column):
        return column.to_numpy(np.float64, na_value=np.nan)
    # Judge by a sample, so that a million names need not be parsed to be rejected.
    filled = column.dropna()
    sample = filled.iloc[:: max(len(filled) // _SAMPLED_CELLS, 1)]
    point, comma, present = read_cells(sample)
    if (~np.isnan(point) | ~np.isnan(comma)).sum() >= _LEAST_NUMERIC_SHARE * present.sum():
        return read_cells(column)
    example = next(text for text in map(str, sample[present]) if not is_number(text)).strip()
    if _DATE.match(example):
        return "it holds dates or times"
    return f"it holds text, such as {example[:40]!r}"
