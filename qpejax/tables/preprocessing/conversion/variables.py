"""Turn columns of any type into variables, or say why that cannot be done."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd
from pandas.api import types

from qpejax.core.status import MAX_CAUSE_LEVELS, MAX_LEVELS
from qpejax.tables.notes import Note, NoteKind, Reason
from qpejax.tables.preprocessing.conversion import categories, dates
from qpejax.tables.preprocessing.draft import Draft, Format, Variable
from qpejax.tables.reading import numerals
from qpejax.tables.reading.frames import Columns

_QUOTED_LETTERS = 40  # A cell may hold a whole paragraph, which a note should not repeat.
# Such a column says whose rows these are. It marks groups, unless the user names it.
_INDIVIDUAL = re.compile(
    r"(subject|patient|participant|person|family|household|cluster)?[ _.]?(id)?", re.IGNORECASE
)


def convert(draft: Draft, columns: Columns, categorical: Collection[str]) -> None:
    """Each column becomes one of the draft's variables, or is set aside."""
    plain = {name: _without_categories(column) for name, column in columns.items()}
    numbers = numerals.read_columns({n: c for n, c in plain.items() if n not in categorical})
    for name, column in plain.items():
        if name in categorical:
            found = _labelled(draft, name, column, declared=True)
        elif name in numbers:
            found = _from_text(draft, name, column, numbers[name])
        else:
            found = _typed(name, column) or _labelled(draft, name, column)
        if isinstance(found, Note):
            draft.dropped[name] = found
        else:
            finite = np.where(np.isfinite(found.values), found.values, np.nan)
            draft.variables[name] = found._replace(values=finite)


def _without_categories(column: pd.Series) -> pd.Series:
    """Drop pandas's categorical type, unless it holds ordered labels or a few unordered levels."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return column
    used = column.cat.remove_unused_categories()
    if used.cat.ordered:
        keeps_type = not types.is_numeric_dtype(used.cat.categories)
    else:
        keeps_type = len(used.cat.categories) <= MAX_LEVELS
    return used if keeps_type else used.astype(object)


def _typed(name: str, column: pd.Series) -> Variable | Note | None:
    """The variable that the column's type implies, or None for labels with no order."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        labels = tuple(map(str, column.cat.categories))
        ranks = categories.as_values(column.cat.codes.to_numpy())
        return Variable(ranks, Format.ORDERED, labels) if column.cat.ordered else None
    inferred = types.infer_dtype(column, skipna=True)
    if inferred == "complex":
        return Note(Reason.COMPLEX, name)
    if inferred == "boolean":
        return Variable(
            column.to_numpy(np.float64, na_value=np.nan), Format.TRUTH, ("False", "True")
        )
    if inferred in ("timedelta", "timedelta64"):
        column = pd.to_timedelta(column).dt.total_seconds()
    if types.is_numeric_dtype(column):
        return Variable(column.to_numpy(np.float64, na_value=np.nan))
    if inferred in dates.DATE_TYPES or dates.looks_like_date(_example(column)):
        days = dates.as_days(column)
        return None if days is None else Variable(days, Format.DATE)
    return None


def _from_text(draft: Draft, name: str, column: pd.Series, read: numerals.Numbers) -> Variable:
    if read.ambiguity:
        raise ValueError(f"column {name!r} {read.ambiguity}")
    if count := read.unread.sum():
        example = str(column[read.unread].iloc[0])[:_QUOTED_LETTERS]
        draft.notes.append(Note(NoteKind.NOT_NUMBERS, name, count=count, example=example))
    return Variable(read.values)


def _labelled(
    draft: Draft, name: str, column: pd.Series, *, declared: bool = False
) -> Variable | Note:
    levels = categories.find_levels(column)
    variable = categories.as_truth(levels) or categories.as_category(levels)
    if variable is None and (name in draft.keep or not _INDIVIDUAL.fullmatch(name)):
        most = draft.most_named_levels if name in draft.keep else draft.most_levels
        variable = categories.as_many_levels(levels, most)
    if variable is None:
        count, example = len(levels.labels), _example(column)[:_QUOTED_LETTERS]
        if declared:
            raise ValueError(
                f"`categorical` names {name!r}, which has {count:,} levels; a category may have "
                f"{MAX_LEVELS} once its rare levels are pooled. With more than two rows for each, "
                f"a search takes {MAX_CAUSE_LEVELS}, and an adjustment set any number"
            )
        draft.identifiers[name] = levels.codes
        if count <= draft.most_levels > MAX_LEVELS:
            return Note(Reason.IDENTIFIER, name, count=count)
        return Note(Reason.MANY_LEVELS, name, example=example, count=count, limit=draft.most_levels)
    if levels.respelled:
        spelling, label = levels.respelled
        draft.notes.append(Note(NoteKind.MERGED_SPELLINGS, name, spelling=spelling, label=label))
    if variable.labels[-1:] == (categories.POOLED,):
        rare = [label[:_QUOTED_LETTERS] for label in levels.labels if label not in variable.labels]
        draft.notes.append(Note(NoteKind.POOLED_LEVELS, name, levels=rare))
    return variable


def _example(column: pd.Series) -> str:
    cells = (str(cell).strip() for cell in column.dropna())
    return next((cell for cell in cells if not numerals.is_missing(cell)), "")
