"""A table while it is being mended."""

import dataclasses
import enum
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int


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


class Identity(NamedTuple):
    """Columns of which one is worked out from the others."""

    names: tuple[str, ...]  # The last adds nothing to the others.
    relation: str


@dataclasses.dataclass
class Draft:
    """Each step of mending changes this in place.

    Attributes:
        rows: The positions in the table of the rows that are left.
        keep: Columns that the user named. Only a flaw that makes one useless sets it aside.
        identifiers: Codes of the columns with too many labels to be variables, for every row of
            the table. They may yet mark groups.
        dropped: The columns that were set aside, each with the reason.
        explained: Those of them that need no note of their own.
    """

    rows: Int[np.ndarray, " n"]
    keep: frozenset[str]
    variables: dict[str, Variable] = dataclasses.field(default_factory=dict)
    identifiers: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)
    dropped: dict[str, str] = dataclasses.field(default_factory=dict)
    explained: set[str] = dataclasses.field(default_factory=set)
    notes: list[str] = dataclasses.field(default_factory=list)

    def set_aside(self, name: str, reason: str) -> None:
        self.variables.pop(name, None)
        self.dropped[name] = reason

    def keep_rows(self, kept: np.ndarray) -> None:
        self.rows = self.rows[kept]
        for name, variable in self.variables.items():
            self.variables[name] = variable._replace(values=variable.values[kept])

    def matrix(self, names: list[str]) -> Float[np.ndarray, "n d"]:
        columns = [self.variables[name].values for name in names]
        return np.column_stack(columns) if columns else np.empty((len(self.rows), 0))
