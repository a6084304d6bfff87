"""What the readers of all formats share: the columns asked of them, and what they give back."""

import contextlib
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from qpejax.tables.notes import Note
from qpejax.tables.reading.frames import (
    Columns,
    require_column,
    require_few_cells,
    require_few_columns,
)


class Source(NamedTuple):
    """What a file holds, before its text is read as numbers."""

    columns: Columns
    notes: list[Note]
    decimal_comma: bool = False
    codes: dict[str, dict[str, str]] = {}  # For each labelled column, the label of each code.


class Selection(NamedTuple):
    """The columns to read. A reader consults it before it loads the rows.

    Attributes:
        names: These, in this order, or None for all.
        extras: Also read, after `names`, if the file has them.
        asker: What an error says named a column that is not there.
        too_wide: The remedy for more columns than an analysis takes, or None to allow any number.
        header: Whether the first row names the columns, or None to tell that from the rows.
    """

    names: Sequence[str] | None = None
    extras: Sequence[str | None] = ()
    asker: str = "`columns`"
    too_wide: str | None = None
    header: bool | None = None

    def choose(self, available: Sequence[str], rows: int) -> list[str]:
        """The names to read, from a file that has these columns and this many rows."""
        chosen = list(available)
        if self.names is not None:
            known = dict.fromkeys(available)
            for name in self.names:
                if name not in known:
                    require_column(name, known, self.asker)
            extras = [name for name in known if name in self.extras and name not in self.names]
            chosen = [*self.names, *extras]
        self._require_fit(rows, len(chosen))
        return chosen

    def check_size(self, rows: int, columns: int) -> None:
        """For a reader that knows the size of its table before the names."""
        self._require_fit(rows, columns if self.names is None else len(self.names))

    def _require_fit(self, rows: int, columns: int) -> None:
        if self.too_wide:
            require_few_columns(columns, self.too_wide)
        require_few_cells(rows * columns)


@contextlib.contextmanager
def failing_as(failure: str) -> Iterator[None]:
    """Libraries raise many kinds of error for a damaged file. Make each one a `ValueError`."""
    try:
        yield
    except MemoryError:
        raise
    except Exception as error:
        raise ValueError(f"{failure}: {error}") from None
