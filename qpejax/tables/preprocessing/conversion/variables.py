"""Turn columns of any type into variables, or say why that cannot be done."""

import collections
from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api import types

from qpejax.core.status import MAX_LEVELS
from qpejax.tables.notes import brief, listed
from qpejax.tables.preprocessing.conversion import categories, dates
from qpejax.tables.preprocessing.draft import Draft, Format, Variable
from qpejax.tables.reading import numerals
from qpejax.tables.reading.frames import Columns

Remarks = dict[str, dict[str, str]]  # By kind of remark, and then by column.


def convert(draft: Draft, columns: Columns, categorical: Collection[str]) -> None:
    """Each column becomes one of the draft's variables, or is set aside."""
    plain = {name: _without_categories(column) for name, column in columns.items()}
    readings = numerals.read_columns({n: c for n, c in plain.items() if n not in categorical})
    remarks: Remarks = collections.defaultdict(dict)
    for name, column in plain.items():
        if name in categorical:
            found = _labelled(draft, name, column, remarks, demanded=True)
        elif name in readings:
            found = _from_text(name, column, readings[name], remarks)
        else:
            found = _typed(column) or _labelled(draft, name, column, remarks)
        if isinstance(found, str):
            draft.set_aside(name, found)
        else:
            finite = np.where(np.isfinite(found.values), found.values, np.nan)
            draft.variables[name] = found._replace(values=finite)
    draft.notes += [note for notes in remarks.values() for note in brief(notes)]


def _without_categories(column: pd.Series) -> pd.Series:
    """The categorical type says something only about a few levels, or about ordered labels."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    used = column.cat.remove_unused_categories()
    if used.cat.ordered:
        keeps_type = not types.is_numeric_dtype(used.cat.categories)
    else:
        keeps_type = len(used.cat.categories) <= MAX_LEVELS
    return used if keeps_type else used.astype(object)


def _typed(column: pd.Series) -> Variable | str | None:
    """None if the column holds labels with no order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = tuple(map(str, column.cat.categories))
        ranks = categories.as_values(column.cat.codes.to_numpy())
        return Variable(ranks, Format.ORDERED, labels) if column.cat.ordered else None
    kind = types.infer_dtype(column, skipna=True)
    if kind == "complex":
        return "it holds complex numbers"
    if kind == "boolean":
        return Variable(
            column.to_numpy(np.float64, na_value=np.nan), Format.TRUTH, ("False", "True")
        )
    if kind in ("timedelta", "timedelta64"):
        column = pd.to_timedelta(column).dt.total_seconds()
    if types.is_numeric_dtype(column):
        return Variable(column.to_numpy(np.float64, na_value=np.nan))
    if kind in dates.DATE_KINDS or dates.looks_like_date(_example(column)):
        days = dates.as_days(column)
        return None if days is None else Variable(days, Format.DATE)
    return None


def _from_text(name: str, column: pd.Series, read: numerals.Numbers, remarks: Remarks) -> Variable:
    if read.ambiguity:
        raise ValueError(f"column {name!r} {read.ambiguity}")
    if read.unread.any():
        remarks["unread"][name] = (
            f"treated {read.unread.sum():,} of the cells in {name!r} as missing, since they are "
            f"not numbers; the first is {str(column[read.unread].iloc[0])[:40]!r}"
        )
    return Variable(read.values)


def _labelled(
    draft: Draft, name: str, column: pd.Series, remarks: Remarks, *, demanded: bool = False
) -> Variable | str:
    levels = categories.find_levels(column)
    variable = categories.as_truth(levels) or categories.as_category(levels)
    if variable is None:
        count = f"{len(levels.labels):,} levels"
        limit = f"a category may have {MAX_LEVELS} once its rare levels are pooled"
        if demanded:
            raise ValueError(f"`categorical` names {name!r}, which has {count}; {limit}")
        draft.identifiers[name] = levels.codes
        return f"it holds text, such as {_example(column)[:40]!r}, with {count}; {limit}"
    if levels.respelled:
        remarks["respelled"][name] = f"merged spellings in {name!r}, reading {levels.respelled}"
    if variable.labels[-1:] == (categories.POOLED,):
        rare = [label[:40] for label in levels.labels if label not in variable.labels]
        remarks["pooled"][name] = f"pooled the rare levels of {name!r}: {listed(rare, 3)}"
    return variable


def _example(column: pd.Series) -> str:
    cells = (str(cell).strip() for cell in column.dropna())
    return next((cell for cell in cells if not numerals.is_missing(cell)), "")
