"""The notes that say when not to trust an estimate."""

import numpy as np
from jaxtyping import Bool, Float

from qpejax.tables.notes import Note, NoteKind
from qpejax.tables.preprocessing.draft import Format
from qpejax.tables.responses.question import Question
from qpejax.tables.responses.text import setting_text

_MOST_UNSUPPORTED = 0.2  # The share of rows for which the answer may rest on the model alone.


def about_outcome(question: Question) -> list[Note]:
    table, outcome = question.table, question.outcome
    labels = table.labels.get(outcome, ())
    if len(labels) > 2 and not question.has_shares:
        return [Note(NoteKind.OUTCOME_IN_LEVELS, outcome, labels=list(labels))]
    is_date = table.formats[table.names.index(outcome)] is Format.DATE
    return [Note(NoteKind.OUTCOME_IN_DAYS, outcome)] * is_date


def about_range(question: Question) -> list[Note]:
    outside = _outside(question)
    if not outside.any():
        return []
    return [Note(NoteKind.OUTSIDE_THE_DATA, *question.causes, values=_named(question, outside))]


def about_overlap(
    question: Question, adjusted: list[str], unsupported: Float[np.ndarray, " v"]
) -> list[Note]:
    poor = (unsupported > _MOST_UNSUPPORTED) & ~_outside(question)
    if not (poor.any() and adjusted):
        return []
    facts = {"values": _named(question, poor), "share": unsupported[poor].max()}
    return [Note(NoteKind.LITTLE_OVERLAP, *question.causes, adjusted=adjusted, **facts)]


def _outside(question: Question) -> Bool[np.ndarray, " v"]:
    seen = np.column_stack([question.column(name) for name in question.causes])
    seen, values = seen[question.complete()], question.values.numbers
    return ((values < seen.min(0)) | (values > seen.max(0))).any(1)


def _named(question: Question, chosen: np.ndarray) -> str:
    return ", ".join(map(setting_text, question.values.shown[chosen]))
