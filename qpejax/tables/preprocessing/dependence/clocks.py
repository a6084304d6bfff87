"""Choose what orders the rows in time: the column that the user named, a date or a counter."""

from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Int

from qpejax.tables.notes import Reason
from qpejax.tables.preprocessing.conversion.dates import as_days
from qpejax.tables.preprocessing.dependence.time_columns import is_named_as_time
from qpejax.tables.preprocessing.dependence.timeline import Clock, has_repeats
from qpejax.tables.preprocessing.draft import Draft, Format
from qpejax.tables.reading.frames import require_column


def index_clock(table: Any) -> Clock | None:
    """The dates in a DataFrame's index."""
    index = table.index if isinstance(table, pd.DataFrame) else None
    if not isinstance(index, pd.DatetimeIndex | pd.PeriodIndex):
        return None
    days = as_days(pd.Series(index))
    return None if days is None else Clock(str(index.name or "index"), days, True)


def choose_clock(
    draft: Draft,
    times: dict[str, Reason | None],
    time: str | None,
    index: Clock | None,
    groups: Int[np.ndarray, " n"],
) -> Clock:
    """`times` are from `find_time_columns`. No row of the draft may have been dropped yet."""
    if time is not None:
        return _named(draft, time, index)
    clocks = [_clock_of(draft, name) for name in times]
    dates = [each for each in (*clocks, index) if each is not None and each.is_date]
    named = [
        _clock_of(draft, name)
        for name, variable in draft.variables.items()
        if variable.format is Format.NUMBER and is_named_as_time(name)
    ]
    # A measured duration may be called `time` too, but it is neither whole nor on a grid.
    counters = [
        clock
        for clock in named
        if clock.name in times
        or ((clock.values == clock.values.round()).all() and not has_repeats(clock, groups))
    ]
    for candidates in (dates, counters, clocks):
        if candidates:
            return min(candidates, key=lambda clock: has_repeats(clock, groups))
    return Clock(None, pd.Series(groups).groupby(groups).cumcount().to_numpy(float))


def _named(draft: Draft, time: str, index: Clock | None) -> Clock:
    if index is not None and time == index.name and time not in draft.variables:
        return index
    require_column(time, [*draft.variables, *draft.dropped], "`time`")
    if time in draft.dropped:
        raise ValueError(
            f"`time` names {time!r}, which holds no dates or numbers to order the rows by: "
            f"{draft.dropped[time].clause}"
        )
    if draft.variables[time].format is Format.CATEGORY:
        raise ValueError(f"`time` names {time!r}, which holds labels, and no dates or numbers")
    return _clock_of(draft, time)


def _clock_of(draft: Draft, name: str) -> Clock:
    variable = draft.variables[name]
    return Clock(name, variable.values, variable.format is Format.DATE)
