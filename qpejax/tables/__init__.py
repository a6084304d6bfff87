"""From a table with named columns to a named graph."""

from qpejax.tables.discovering import discover
from qpejax.tables.notes import TableWarning
from qpejax.tables.reading.files import read_table
from qpejax.tables.result import Discovery

__all__ = ["Discovery", "TableWarning", "discover", "read_table"]
