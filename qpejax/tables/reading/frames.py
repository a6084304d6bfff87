"""Take any kind of table apart into named columns."""

import collections
import difflib
import os
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from qpejax.tables.notes import listed

MAX_COLUMNS = 500  # The search's work grows with about the cube of this.
MAX_CELLS = 500_000_000  # 4 GB for each copy in float64.

# Where `read_table` leaves its notes in a DataFrame's `attrs`. They are text, since pandas saves
# `attrs` as JSON.
READING_NOTES = "qpejax.notes"
VALUE_CODES = "qpejax.codes"  # For each labelled column of a file, the label of each code.

Columns = dict[str, pd.Series]


def as_columns(table: Any) -> Columns:
    """Columns by name, all of one length. Rows pair up by position, as in the table."""
    if isinstance(table, str | os.PathLike):
        raise TypeError(
            "`table` must be the table itself, not a path; read it first, as with "
            "`qpejax.read_table`, or run `qpejax discover FILE`"
        )
    if isinstance(table, Mapping):
        return _from_mapping(table)
    if isinstance(table, pd.DataFrame):
        require_within_limits(*table.shape)
        return from_pandas(table)
    if "pyarrow" in sys.modules and isinstance(table, sys.modules["pyarrow"].RecordBatch):
        table = sys.modules["pyarrow"].Table.from_batches([table])
    import narwhals.stable.v2 as nw

    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, nw.DataFrame):
        require_within_limits(*frame.shape)
        return named(frame.columns, map(_from_narwhals, frame.iter_columns()))
    array = np.asanyarray(table)
    if array.dtype.names:
        return _from_mapping({name: array[name] for name in array.dtype.names})
    if array.ndim != 2:
        raise TypeError(
            "`table` must be a DataFrame, a dict of columns or an array of shape (n, d), "
            f"not a {type(table).__name__} of shape {array.shape}"
        )
    require_within_limits(*array.shape)
    array = np.asarray(array) if isinstance(array, np.matrix) else array
    return {f"x{index}": pd.Series(column) for index, column in enumerate(array.T)}


def column_names(table: Any) -> list[str]:
    """Those that can be told without converting the table."""
    named = table if isinstance(table, Mapping | pd.DataFrame) else getattr(table, "schema", None)
    return [str(name) for name in getattr(named, "keys", list)()]


def from_pandas(frame: pd.DataFrame) -> Columns:
    """A named index is a column, unless a column has that name already."""
    taken = {None, *frame.columns}
    levels = {
        name: frame.index.get_level_values(level).to_series(index=frame.index)
        for level, name in enumerate(frame.index.names)
        if name not in taken
    }
    columns = [*levels.values(), *(column for _, column in frame.items())]
    return named([*levels, *frame.columns], map(_as_series, columns))


def value_codes(table: Any) -> dict[str, dict[str, str]]:
    return dict(table.attrs.get(VALUE_CODES, {})) if isinstance(table, pd.DataFrame) else {}


def reading_notes(table: Any) -> list[str]:
    """The warnings that `read_table` raised, if the table came from there."""
    return list(table.attrs.get(READING_NOTES, ())) if isinstance(table, pd.DataFrame) else []


def _from_narwhals(column: Any) -> pd.Series:
    import narwhals.stable.v2 as nw

    if column.dtype.is_integer():  # Arrow refuses to round a large one to a float.
        return pd.Series(column.to_numpy())
    if column.dtype.is_numeric():
        return pd.Series(column.cast(nw.Float64).to_numpy())
    cells = pd.Series(column.to_list(), dtype=object)
    if column.dtype not in (nw.Categorical, nw.Enum):
        return cells
    declared = column.dtype.categories if column.dtype == nw.Enum else column.cat.get_categories()
    levels = pd.unique(np.array(list(declared), object))
    return cells.astype(pd.CategoricalDtype(levels, nw.is_ordered_categorical(column)))


def _from_mapping(table: Mapping[Any, Any]) -> Columns:
    for name, column in table.items():
        if np.ndim(column) != 1:
            raise ValueError(f"column {str(name)!r} must have shape (n,), not {np.shape(column)}")
    first = next(iter(table), None)
    rows = len(table[first]) if table else 0
    for name, column in table.items():
        if len(column) != rows:
            raise ValueError(
                f"column {str(name)!r} has {len(column):,} rows, but {str(first)!r} has {rows:,}"
            )
    require_within_limits(rows, len(table))
    indexed = [column for column in table.values() if isinstance(column, pd.Series)]
    if any(not column.index.equals(indexed[0].index) for column in indexed):
        raise ValueError("the columns have different indexes; align them with `pandas.DataFrame`")
    return named(table, map(_as_series, table.values()))


def _as_series(column: Any) -> pd.Series:
    """NumPy would forget the order of a category from Arrow or polars, so it is the last resort."""
    if isinstance(column, pd.api.extensions.ExtensionArray | pd.Index | list | tuple):
        column = pd.Series(column)
    if isinstance(column, pd.Series):
        if isinstance(column.dtype, pd.ArrowDtype) and _is_dictionary(column.dtype.pyarrow_dtype):
            return sys.modules["pyarrow"].array(column).to_pandas().set_axis(column.index)
        return column
    if _is_dictionary(getattr(column, "type", None)):
        return column.to_pandas()
    import narwhals.stable.v2 as nw

    series = nw.from_native(column, series_only=True, pass_through=True)
    if isinstance(series, nw.Series):
        return _from_narwhals(series)
    return pd.Series(np.asanyarray(column))


def _is_dictionary(dtype: Any) -> bool:
    """Whether this is Arrow's type for a category."""
    return "pyarrow" in sys.modules and isinstance(dtype, sys.modules["pyarrow"].DictionaryType)


def named(labels: Iterable[Any], columns: Iterable[pd.Series]) -> Columns:
    names = [str(label) for label in labels]
    repeated = [name for name, count in collections.Counter(names).items() if count > 1]
    if repeated:
        raise ValueError(f"column names must differ, but these repeat: {listed(repeated)}")
    return dict(zip(names, columns, strict=True))


def require_within_limits(rows: int, columns: int) -> None:
    require_few_columns(columns, "select the variables of interest")
    require_few_cells(rows * columns)


def require_few_columns(columns: int, remedy: str) -> None:
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"the table has {columns:,} columns, and the limit is {MAX_COLUMNS}; {remedy}, or "
            "transpose the table if its rows are the variables"
        )


def require_few_cells(cells: int) -> None:
    if cells > MAX_CELLS:
        raise ValueError(
            f"the table has {cells:,} cells, and the limit is {MAX_CELLS:,}; "
            "take a random sample of its rows"
        )


def as_names(argument: str, names: Any) -> tuple[str, ...]:
    """Several names, or a single one."""
    if isinstance(names, str):
        return (names,)
    if not isinstance(names, Iterable):
        raise TypeError(f"`{argument}` must be a list of names, not {names!r}")
    return tuple(map(str, names))


def require_column(name: str, names: Iterable[str], asker: str) -> None:
    known = list(names)
    if name not in known:
        near = difflib.get_close_matches(name, known, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"the columns are {listed(known)}"
        raise ValueError(f"{asker} names {name!r}, which is not a column; {hint}")
