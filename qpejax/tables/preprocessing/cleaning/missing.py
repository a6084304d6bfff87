"""Empty and constant columns, empty rows, and notes on the gaps that remain."""

import numpy as np

from qpejax.core.status import MIN_ROWS
from qpejax.tables.notes import Note, NoteKind, Reason, listed, worded
from qpejax.tables.preprocessing.draft import Draft
from qpejax.tables.statistics import is_constant, present

# A column is mostly empty if it has values in fewer than this share of the rows, and in fewer
# than `_FEW_ROWS` rows. With more, it can be modelled however large the table is.
_LEAST_FILLED = 0.5
_FEW_ROWS = 100


def set_aside_uninformative(draft: Draft) -> None:
    # Blank rows say nothing about how empty any one column is.
    occupied = int((~np.isnan(draft.matrix(list(draft.variables)))).any(1).sum())
    least = np.clip(_LEAST_FILLED * occupied, min(MIN_ROWS, occupied), _FEW_ROWS)
    for name, variable in list(draft.variables.items()):
        values = present(variable.values)
        if len(values) == 0:
            draft.set_aside(name, Reason.EMPTY)
        elif len(values) < least:
            draft.set_aside(name, Reason.MOSTLY_EMPTY, count=len(values), total=occupied)
        elif is_constant(values):
            draft.set_aside(name, Reason.CONSTANT)


def drop_empty_rows(draft: Draft, measured: list[str]) -> None:
    require_two_columns(draft)
    filled = (~np.isnan(draft.matrix(measured or list(draft.variables)))).any(1)
    if filled.sum() < MIN_ROWS:
        raise ValueError(
            f"too few rows: {filled.sum()} hold a value, and at least {MIN_ROWS} are needed"
        )
    if not filled.all():
        draft.notes.append(Note(NoteKind.EMPTY_ROWS, count=(~filled).sum(), total=len(filled)))
        draft.keep_rows(filled)


def require_two_columns(draft: Draft) -> None:
    if len(draft.variables) < 2:
        left = f"only {listed(draft.variables)} is left" if draft.variables else "there are none"
        reasons = "".join(f"; {sentence}" for sentence in worded(draft.dropped.values()))
        raise ValueError(f"too few usable columns: two are needed, and {left}{reasons}")


def notes_on_gaps(names: list[str], data: np.ndarray) -> list[Note]:
    notes, gaps = [], np.isnan(data)
    if gaps.any():
        worst = [names[index] for index in np.argsort(-gaps.sum(0)) if gaps[:, index].any()]
        count = gaps.any(1).sum()
        notes.append(Note(NoteKind.INCOMPLETE_ROWS, *worst, count=count, total=len(data)))
        seen = (~gaps).astype(np.float32)
        if len(pairs := np.argwhere(np.triu(seen.T @ seen < MIN_ROWS, 1))):
            notes.append(Note(NoteKind.NEVER_TOGETHER, *(names[index] for index in pairs[0])))
    if len(data) < _FEW_ROWS:
        notes.append(Note(NoteKind.FEW_ROWS, count=len(data)))
    return notes
