"""From a table with named columns to a named graph."""

from qpejax.tables.discovering import discover
from qpejax.tables.mending.mend import TableWarning
from qpejax.tables.result import Discovery

__all__ = ["Discovery", "TableWarning", "discover"]
