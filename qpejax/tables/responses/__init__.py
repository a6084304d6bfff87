"""From a table and a question to an effect: `what_if` and its `Response`."""

from qpejax.tables.responses.pipeline import what_if
from qpejax.tables.responses.result import Response

__all__ = ["Response", "what_if"]
