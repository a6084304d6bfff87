"""Check the arguments `group`, `interventions` and `categorical` against the table."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qpejax.tables.notes import Reason
from qpejax.tables.preprocessing.conversion.categories import find_levels, level_key
from qpejax.tables.reading.frames import Columns, as_names, require_column
from qpejax.tables.reading.numerals import TRUTHS

_FLAGS = {"0": "0", "1": "1"} | TRUTHS


class Declarations(NamedTuple):
    group: str | None
    group_codes: np.ndarray | None  # −1 for a row in no group.
    interventions: dict[str, np.ndarray]
    categorical: tuple[str, ...]
    markers: dict[str, Reason]  # The columns that describe the rows, and so are not variables.

    def for_rows(self, rows: np.ndarray) -> "Declarations":
        return self._replace(
            group_codes=None if self.group_codes is None else self.group_codes[rows],
            interventions={name: flags[rows] for name, flags in self.interventions.items()},
        )


def declare(
    columns: Columns,
    group: Any,
    interventions: Mapping[Any, Any] | None,
    categorical: Iterable[Any],
) -> Declarations:
    markers, codes, settings = {}, None, {}
    if group is not None:
        group = str(group)
        require_column(group, columns, "`group`")
        levels = find_levels(columns[group])
        if len(levels.labels) < 2:
            raise ValueError(f"`group` names {group!r}, which does not tell two groups apart")
        markers[group], codes = Reason.MARKS_GROUPS, levels.codes
    if not isinstance(interventions, Mapping | None):
        raise TypeError("`interventions` must map each column's name to the rows where it was set")
    for name, rows in (interventions or {}).items():
        require_column(str(name), columns, "`interventions`")
        if isinstance(rows, str):
            require_column(rows, columns, "`interventions`")
            markers[rows], rows = Reason.MARKS_INTERVENTIONS, columns[rows]
        settings[str(name)] = _as_flags(str(name), rows, columns[str(name)])
    names = as_names("categorical", categorical)
    for name in names:
        require_column(name, columns, "`categorical`")
    return Declarations(group, codes, settings, names, markers)


def _as_flags(name: str, rows: Any, column: pd.Series) -> np.ndarray:
    if np.shape(rows) != column.shape:
        raise ValueError(
            f"`interventions` must give {name!r} one flag a row, of shape {column.shape}, "
            f"not {np.shape(rows)}"
        )
    # Flags worked out before the table was shuffled would mark the wrong rows in silence.
    if (
        isinstance(rows, pd.Series)
        and rows.index.is_unique
        and column.index.isin(rows.index).all()
        and column.index.is_unique
    ):
        rows = rows.reindex(column.index)
    levels = find_levels(pd.Series(np.asarray(rows)))
    keys = [level_key(label) for label in levels.labels]
    if strange := [key for key in keys if key not in _FLAGS]:
        raise ValueError(
            f"`interventions` must mark the rows of {name!r} as true or false, not {strange[0]!r}"
        )
    return np.array([*(_FLAGS[key] == "1" for key in keys), False])[levels.codes]
