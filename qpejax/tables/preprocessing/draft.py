"""A table while it is being preprocessed."""

import dataclasses
import enum
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from qpejax.core.status import MAX_LEVELS
from qpejax.tables.notes import Note, Reason


class Format(enum.Enum):
    """How a column was written, which says nothing about its distribution."""

    NUMBER = enum.auto()
    TRUTH = enum.auto()  # 0 for no, and 1 for yes.
    ORDERED = enum.auto()  # Codes 0, 1, … in the levels' own order.
    CATEGORY = enum.auto()  # Codes with no order.
    DATE = enum.auto()  # Days since 1970.


class Variable(NamedTuple):
    values: Float[np.ndarray, " n"]  # NaN in a gap.
    format: Format = Format.NUMBER
    labels: tuple[str, ...] = ()  # What each code stands for.

    @property
    def many_levels(self) -> bool:
        """Whether it is a category that can be a cause and no effect."""
        return self.format is Format.CATEGORY and len(self.labels) > MAX_LEVELS


class Identity(NamedTuple):
    """A deterministic relation: one of the columns is a function of the others."""

    names: tuple[str, ...]  # The last is a function of those before it.
    relation: str  # Such as "a sum".


class Cleaning(NamedTuple):
    """Whether to drop what looks wrong. None drops only what is beyond doubt."""

    duplicates: bool | None = True
    outliers: bool | None = True


@dataclasses.dataclass
class Draft:
    """The working copy of a table. Each step of preprocessing changes it in place.

    Attributes:
        rows: The positions in the table of the rows that are left.
        weights: Sampling weights, for every row of the table.
        filled_rows: How many rows gave a value, duplicates too.
        keep: Columns that the user named. One is set aside only if it is of no use at all.
        most_levels: The most that a category may have.
        most_named_levels: The same for one in `keep`.
        counted: Whether the rows are the units of a frequency table, so that equal ones are real.
        in_runs: Whether all rows that are equal lie side by side, which is no series.
        identifiers: Codes of the columns with too many labels to be variables, for every row of
            the table. They may still mark groups.
        dropped: The columns that were set aside, each with the reason.
    """

    rows: Int[np.ndarray, " n"]
    weights: Float[np.ndarray, " table"]
    most_levels: int = MAX_LEVELS
    most_named_levels: int = MAX_LEVELS
    keep: frozenset[str] = frozenset()
    filled_rows: int = 0
    counted: bool = False
    in_runs: bool = False
    variables: dict[str, Variable] = dataclasses.field(default_factory=dict)
    identifiers: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    dropped: dict[str, Note] = dataclasses.field(default_factory=dict)
    notes: list[Note] = dataclasses.field(default_factory=list)

    def set_aside(self, name: str, reason: Reason, **facts: Any) -> None:
        self.variables.pop(name, None)
        self.dropped[name] = Note(reason, name, **facts)

    def keep_rows(self, kept: np.ndarray) -> None:
        self.rows = self.rows[kept]
        for name, variable in self.variables.items():
            self.variables[name] = variable._replace(values=variable.values[kept])

    def matrix(self, names: list[str]) -> Float[np.ndarray, "n d"]:
        columns = [self.variables[name].values for name in names]
        return np.column_stack(columns) if columns else np.empty((len(self.rows), 0))
