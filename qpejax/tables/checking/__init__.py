"""Test a given graph against a table."""

from qpejax.tables.checking.pipeline import check_graph
from qpejax.tables.checking.result import GraphCheck

__all__ = ["GraphCheck", "check_graph"]
