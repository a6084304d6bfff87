"""From a table with named columns to a named graph."""

from qpejax.tables.discovery.graph import read_graph
from qpejax.tables.discovery.pipeline import discover
from qpejax.tables.discovery.result import Discovery
from qpejax.tables.notes import TableWarning
from qpejax.tables.reading.files import read_table

__all__ = ["Discovery", "TableWarning", "discover", "read_graph", "read_table"]
