"""Tell the user, briefly, what was done to a table."""

import warnings
from collections.abc import Iterable

_MOST_SINGLE_NOTES = 3


class TableWarning(UserWarning):
    """A table was mended, the method may not suit it, or an export had to change a name."""


def warn(notes: Iterable[str]) -> None:
    """Raise each note as a warning, at the line that called the public function."""
    for note in notes:
        warnings.warn(note, TableWarning, stacklevel=3)


def listed(names: Iterable[str], most: int = 8) -> str:
    quoted = [repr(name) for name in names]
    return ", ".join(quoted[:most]) + (f" and {len(quoted) - most} more" * (len(quoted) > most))


def brief(notes: dict[str, str]) -> list[str]:
    """Notes of one kind, by column. If there are many, the first stands for them all."""
    if len(notes) <= _MOST_SINGLE_NOTES:
        return list(notes.values())
    first, *others = notes
    return [f"{notes[first]}; likewise {listed(others)}"]
