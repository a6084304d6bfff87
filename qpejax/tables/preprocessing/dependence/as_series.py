"""What preprocessing does differently when the user asks for lags."""

import numpy as np
from jaxtyping import Int

from qpejax.core.status import MIN_ROWS
from qpejax.tables.notes import Note, NoteKind, Reason
from qpejax.tables.preprocessing.conversion.declarations import Declarations
from qpejax.tables.preprocessing.dependence.assessment import Dependence
from qpejax.tables.preprocessing.dependence.groups import is_nested, with_singletons
from qpejax.tables.preprocessing.dependence.series import time_blocks
from qpejax.tables.preprocessing.dependence.timeline import Clock, Timeline
from qpejax.tables.preprocessing.draft import Draft


def set_aside_time_and_levels(
    draft: Draft, times: dict[str, Reason | None], clock: Clock, groups: Int[np.ndarray, " n"]
) -> None:
    """Columns that only tell the time or the group are no series."""
    order = np.lexsort((clock.values, groups))
    same_group, several = np.diff(groups[order]) == 0, np.ptp(groups) > 0
    for name, variable in list(draft.variables.items()):
        rising = name in times and not (np.diff(variable.values[order])[same_group] < 0).any()
        if name == clock.name:
            draft.set_aside(name, Reason.ORDERS_STEPS)
        elif name in times and (times[name] or rising):
            draft.set_aside(name, Reason.OTHER_TIME)
        elif several and is_nested(groups, variable.values):
            draft.set_aside(name, Reason.LEVEL_OF_GROUP)


def drop_unplaced_rows(draft: Draft, clock: Clock, groups: Int[np.ndarray, " n"]) -> None:
    """`clock` and `groups` are for the whole table."""
    placed = (~np.isnan(clock.values) & (groups >= 0))[draft.rows]
    if placed.sum() < MIN_ROWS:
        raise ValueError(f"too few rows: only {placed.sum()} have a time and a group")
    if not placed.all():
        draft.notes.append(Note(NoteKind.UNPLACED_ROWS, count=(~placed).sum()))
        draft.keep_rows(placed)


def dependence_of(
    draft: Draft, timeline: Timeline, clock: Clock, declared: Declarations
) -> Dependence:
    """Each model holds its series' own past, which leaves no dependence to discount."""
    inflation = np.ones((len(draft.variables),) * 2)
    if declared.group_codes is not None:
        codes = with_singletons(declared.group_codes[draft.rows])
        return Dependence(inflation, codes, (), declared.group)
    if clock.name is None:  # The rows of several subjects would pass for one series.
        repeating = [n for n, c in draft.identifiers.items() if 2 * len(np.unique(c)) <= len(c)]
        draft.notes += [Note(NoteKind.MAYBE_GROUPS, name) for name in repeating]
    return Dependence(inflation, time_blocks(timeline.position), ())
