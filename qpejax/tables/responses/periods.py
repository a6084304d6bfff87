"""Time as a second grouping: which column holds a panel's periods, and when treatment starts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Int

from qpejax.tables.preprocessing.dependence.groups import is_nested
from qpejax.tables.preprocessing.dependence.time_columns import is_named_as_time
from qpejax.tables.preprocessing.dependence.timeline import Clock, has_repeats
from qpejax.tables.responses.question import Question
from qpejax.tables.statistics import distinct


class Periods(NamedTuple):
    name: str
    codes: Int[np.ndarray, " n"]  # In time order.


def periods_of(question: Question, adjusted: tuple[str, ...]) -> Periods | None:
    """The column that `time` names, or in a panel one that is adjusted for and tells the time.

    Rows must share their periods, and the cause must vary within them.
    """
    table, rows = question.table, question.complete()
    is_panel = table.grouped_by is not None and table.groups is not None
    own, lagged = table.timing.clock, table.timing.timeline is not None
    clocks = [own] if own.name and (question.time or is_panel and lagged) else []
    if is_panel:
        others = [Clock(name, question.column(name)) for name in adjusted if name in table.names]
        groups: Any = table.groups
        named = [each for each in others if each.name == own.name or _is_a_date(each)]
        # Whatever its name, a period comes once in each unit. A year of birth never changes.
        once = [each for each in others if not has_repeats(each, groups)]
        changing = [each for each in named + once if not is_nested(groups, each.values)]
        clocks += sorted(
            changing, key=lambda each: (each.name != own.name, has_repeats(each, groups))
        )
    for clock in clocks:
        codes = pd.factorize(clock.values, sort=True, use_na_sentinel=False)[0]
        varies = not any(is_nested(codes[rows], question.column(n)[rows]) for n in question.causes)
        if varies and 2 <= distinct(clock.values[rows]) <= rows.sum() / 2:
            return Periods(str(clock.name), codes)
    return None


def _is_a_date(clock: Clock) -> bool:
    """A measured duration may be called `time` too, but it is not whole."""
    return is_named_as_time(str(clock.name)) and bool((clock.values % 1 == 0).all())


def treated_value(question: Question, periods: Periods) -> float | None:
    """For a panel with a yes/no cause, the value that units take up and then keep.

    If the question is about the treated, they may also give it up again.
    """
    table, rows, values = question.table, question.complete(), question.values.numbers[:, 0]
    if table.grouped_by is None or table.groups is None or table.timing.timeline is not None:
        return None
    cause = question.column(question.causes[0])[rows]
    if len(question.causes) > 1 or len(values) != 2 or set(cause) != set(values):
        return None
    if is_nested(table.groups[rows], cause):
        return None
    if question.population == "treated":
        return float(values[-1])
    times = pd.Series(periods.codes[rows])
    for value in values[::-1]:
        start = times.where(cause == value).groupby(table.groups[rows]).transform("min")
        if not ((times >= start) & (cause != value)).any():
            return float(value)
    return None
