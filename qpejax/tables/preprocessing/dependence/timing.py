"""Work out how a table's rows lie in time, and what that means for the search."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from qpejax.tables import statistics
from qpejax.tables.notes import Note, NoteKind, Reason
from qpejax.tables.preprocessing.dependence import rhythms
from qpejax.tables.preprocessing.dependence.lag_hint import MOST_ROWS, notes_on_lags
from qpejax.tables.preprocessing.dependence.sorting import find_sort, without_cycles
from qpejax.tables.preprocessing.dependence.timeline import Clock, Timeline, find_timeline
from qpejax.tables.preprocessing.draft import Draft, Variable


class Timing(NamedTuple):
    """What the time of the rows adds to a table.

    Attributes:
        context: Columns that stand for the rhythms, and with lags for the trend.
        calendar: The table's own columns that the time determines.
        deseasoned: The columns that follow a rhythm, without it.
        timeline: None unless the user asked for lags.
        clock: What tells the time.
    """

    context: dict[str, Variable]
    calendar: tuple[str, ...]
    deseasoned: dict[str, np.ndarray]
    timeline: Timeline | None
    clock: Clock


def find_timing(
    draft: Draft,
    times: dict[str, Reason | None],
    clock: Clock,
    groups: Int[np.ndarray, " n"],
    lagged: bool,
) -> Timing:
    """`clock` and `groups` are for the draft's rows."""
    names = [n for n, each in draft.variables.items() if n not in times and not each.many_levels]
    data, timeline, found, calendar = draft.matrix(names), None, [], tuple(times)
    if lagged:
        timeline, notes = find_timeline(clock, groups)
        draft.notes += notes
    if clock.is_date and names:
        found = rhythms.calendar_rhythms(data, clock.values)
        calendar += tuple(np.array(names, object)[rhythms.calendar_columns(data, clock.values)])
    elif timeline is not None and names:
        found = rhythms.periodic_rhythms(data, timeline.step)
    context = {} if timeline is None else {"trend": Variable(timeline.step)}
    for cycle, followers in found:
        context |= cycle.context()
        following = np.array(names, object)[followers]
        draft.notes.append(Note(NoteKind.RHYTHM, *following, cycle=cycle.name))
    left = rhythms.without_rhythms(data, found)
    if not (lagged or draft.counted or draft.in_runs):
        draft.notes += _hint_at_lags(names, left, clock, groups)
    return Timing(context, calendar, dict(zip(names, left.T, strict=True)), timeline, clock)


def _hint_at_lags(
    names: list[str], data: np.ndarray, clock: Clock, groups: np.ndarray
) -> list[Note]:
    if len(names) < 2 or (clock.name is None and find_sort(data).keys):
        return []  # In a sorted table, neighbours are alike without any lag.
    placed = ~np.isnan(clock.values) & (groups >= 0)
    try:
        timeline, _ = find_timeline(clock.for_rows(placed), groups[placed])
    except ValueError:  # The rows are no steps in time, and the user did not say that they are.
        return []
    early = timeline.position <= np.sort(timeline.position)[:MOST_ROWS][-1]
    timeline = Timeline(*(field[early] for field in timeline))
    placed[np.flatnonzero(placed)[~early]] = False
    ranks = without_cycles(data[placed], statistics.standardized_ranks(data[placed]))
    return notes_on_lags(names, statistics.within(ranks, groups[placed]), timeline)
