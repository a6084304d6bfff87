"""Rows and values that look wrong, and may be real: they stay, and a note says what they do.

A guess that suits the graph search must not move an effect. Visitors who buy nothing have equal
rows, and a few large claims may be the whole of what a sprinkler changes.
"""

from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from qpejax.tables.notes import Note, NoteKind, listed
from qpejax.tables.preprocessing.draft import Cleaning
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.responses.question import Question, check_columns
from qpejax.tables.responses.result import Response
from qpejax.tables.responses.text import as_text

# What each option may drop, by the kinds of note that tell of it.
_SUSPECTS = {
    "duplicates": (NoteKind.REPEATED_ROWS,),
    "outliers": (NoteKind.OUTLIERS, NoteKind.MISSING_CODES, NoteKind.IMPUTED_VALUES),
}


def as_cleaning(duplicates: Any, outliers: Any) -> Cleaning:
    for name, choice in zip(Cleaning._fields, (duplicates, outliers), strict=True):
        if not isinstance(choice, bool | None):
            raise TypeError(f"`drop_{name}` must be True, False or None, not {choice!r}")
    return Cleaning(duplicates, outliers)


def kept_and_cleaned(
    load: Callable[..., Preprocessed], wanted: Cleaning
) -> tuple[Preprocessed, Preprocessed]:
    """The table for the effect, and the same without all that the user left open."""
    try:
        cleaned = load(cleaning=Cleaning(*(choice is not False for choice in wanted)))
    except ValueError:  # Too little may be left. Any other fault is raised again here.
        kept = load(cleaning=wanted)
        return kept, kept
    open_kinds = [
        kind for name in _SUSPECTS if getattr(wanted, name) is None for kind in _SUSPECTS[name]
    ]
    is_suspect = any(note.kind in open_kinds for note in cleaned.notes)
    return load(cleaning=wanted) if is_suspect else cleaned, cleaned


def about_suspects(
    question: Question,
    cleaned: Preprocessed,
    used: Collection[str],
    respond: Callable[[Question, None, list[Note]], Response],
) -> list[Note]:
    """A note with the answer from `cleaned`, if that lacks rows or values which the answer uses."""
    kept, suspects = question.table, {}
    if surplus := len(kept.data) - len(cleaned.data) - cleaned.dropped_rows + kept.dropped_rows:
        suspects["duplicates"] = f"{surplus:,} rows that repeat another exactly"
    before, after = (_blanked(each, used) for each in (kept, cleaned))
    if names := [name for name, count in after.items() if count > before.get(name, 0)]:
        count = sum(after.values()) - sum(before.values())
        suspects["outliers"] = (
            f"{count:,} of the values in {listed(names)}, which stand apart from the rest"
        )
    if not suspects:
        return []
    options = " and ".join(f"drop_{name}=True (--drop-{name})" for name in suspects)
    try:
        check_columns(cleaned, question.causes, question.outcome)
        other = respond(
            question._replace(table=cleaned, rows=np.ones(len(cleaned.data), bool)), None, []
        )
        first = next(iter(other.shares.values()), other)
        change, low, high = (as_text(float(x), 3) for x in (first.change, *first.interval))
        without = f"the change would be {change} ({low} to {high})"
    except ValueError:
        without = "there would be no answer"
    what = ", and ".join(suspects.values())
    return [Note(NoteKind.KEPT_SUSPECTS, what=what, without=without, options=options)]


def _blanked(table: Preprocessed, used: Collection[str]) -> dict[str, int]:
    counts: dict[str, int] = {}
    for note in table.notes:
        if note.kind in _SUSPECTS["outliers"] and (name := note.columns[0]) in used:
            counts[name] = counts.get(name, 0) + note.facts["count"]
    return counts
