"""Run a search so that its first answer comes soon, and its programs serve nearby sizes."""

from collections.abc import Callable
from typing import Any, TypeVar

from qpejax.core.compile import quickly_compiled
from qpejax.core.data import Cells
from qpejax.core.padding import with_spare_rows

R = TypeVar("R")


def padded_cells(cells: Cells, max_rows: int) -> Cells:
    """A table longer than `max_rows` is searched in another way, so none is padded past it."""
    values, mask, observed, intervened = with_spare_rows(
        cells.values, cells.mask, cells.observed, cells.intervened, limit=max_rows
    )
    return cells._replace(values=values, mask=mask, observed=observed, intervened=intervened)


def search_work(height: int, width: int) -> int:
    return max(height * width, width**3)  # In a wide table, the search over orders dominates.


def run_search(search: Callable[..., R], cells: Cells, *arguments: Any, copies: int = 1) -> R:
    """`copies` says how many columns the search makes of each."""
    height, width = cells.values.shape
    with quickly_compiled(search_work(height, copies * width)):
        return search(cells, *arguments)
