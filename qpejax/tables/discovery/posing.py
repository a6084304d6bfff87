"""Pose a preprocessed table to the core's search: as independent rows, or as series."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
import pandas as pd

from qpejax.core.data import Cells, as_cells
from qpejax.core.padding import pad
from qpejax.core.status import MAX_CAUSE_LEVELS, MAX_LEVELS
from qpejax.graphs.pipeline import FinishedSearch, Options, find_graph
from qpejax.graphs.prior import Prior
from qpejax.graphs.running import run_search, search_work
from qpejax.graphs.series.stacking import stacking_of
from qpejax.graphs.series.stages import find_lagged_graph
from qpejax.tables import statistics
from qpejax.tables.padding import padded_height, padded_shape
from qpejax.tables.preprocessing.draft import Format, Variable
from qpejax.tables.preprocessing.pipeline import Preprocessed


class Posed(NamedTuple):
    """A search that is ready to run.

    Attributes:
        table: The columns of the search. The user's own come first, and then their lags.
        search_rows: Searches the rows in a mask. Every mask shares one compiled program.
        work: The size of the search, for `quickly_compiled`.
    """

    table: Preprocessed
    search_rows: Callable[[np.ndarray], FinishedSearch]
    work: int


def pose_rows(prepared: Preprocessed, prior: Prior, alpha: float) -> Posed:
    table = prepared.with_roots(prepared.timing.context)
    rows, columns = table.data.shape
    height, width = padded_shape(rows, columns)
    cells, pairs = _cells(table, np.arange(rows), (height, width)), (width, width)
    inflation: Any = pad(table.inflation, pairs, 1).astype(cells.values.dtype)
    options = Options(_with_context(prior, columns, width), inflation, alpha)

    def search_rows(mask: np.ndarray) -> FinishedSearch:
        padded: Any = pad(mask, (height,))
        return run_search(find_graph, cells._replace(mask=padded), options)

    return Posed(table, search_rows, search_work(height, width))


def pose_series(prepared: Preprocessed, prior: Prior, alpha: float, lags: int) -> Posed:
    timeline, series = prepared.timing.timeline, len(prepared.names)
    assert timeline is not None
    timeline.require_steps(lags, series)
    data, levels = _within_groups(prepared)
    table = prepared._replace(data=data).with_roots(prepared.timing.context | levels)
    height, width = padded_height(int(timeline.position.max()) + 1), len(table.names)
    cells = _cells(table, timeline.position, (height, width))
    options = Options(prior, np.ones((series, series), cells.values.dtype), alpha)  # type: ignore[arg-type]
    at_lags = ~(prior.forbidden | prior.precedes.T)

    def search_rows(mask: np.ndarray) -> FinishedSearch:
        placed = cells._replace(mask=_placed(mask, timeline.position, (height,)))
        return run_search(find_lagged_graph, placed, options, at_lags, lags, copies=lags + 2)

    source = stacking_of(series, width - series, lags).source
    copies = {
        f"{table.names[column]} ({copy})": Variable(table.data[:, column], table.formats[column])
        for copy, column in enumerate(source[series:])
    }
    stacked = prepared._replace(data=data).with_roots(copies)
    return Posed(stacked, search_rows, search_work(height, (lags + 2) * width))


def _with_context(prior: Prior, columns: int, width: int) -> Prior:
    """The columns past the prior's, up to `columns`, come first and have no causes."""
    index = np.arange(width)
    own, context = index < len(prior.required), (index >= len(prior.required)) & (index < columns)
    padded = jax.tree.map(lambda matrix: pad(matrix, (width, width)), prior)
    forbidden, precedes = padded.forbidden | context[None], padded.precedes | np.outer(context, own)
    return Prior(padded.required, forbidden, precedes)


def _cells(table: Preprocessed, places: np.ndarray, shape: tuple[int, int]) -> Cells:
    return as_cells(
        _placed(table.data, places, shape),
        _placed(np.ones(len(places), bool), places, shape[:1]),
        observed=_placed(table.observed, places, shape),
        intervened=_placed(table.intervened, places, shape),
        categorical=pad(table.categorical, shape[1:]),
        columns=np.arange(shape[1]) < len(table.names),
    )


def _placed(rows: np.ndarray, places: np.ndarray, shape: tuple[int, ...]) -> Any:
    """An array of zeros, with each of the rows at its place."""
    spread = np.zeros((places.max() + 1, *rows.shape[1:]), rows.dtype)
    spread[places] = rows
    return pad(spread, shape)


def _within_groups(prepared: Preprocessed) -> tuple[np.ndarray, dict[str, Variable]]:
    """The data less each group's level, and the group as context for the columns that keep it.

    Centring would turn a column of a few levels into one of many, so it gets an intercept instead.
    """
    groups = prepared.groups
    if prepared.grouped_by is None or groups is None:
        return prepared.data, {}
    kept = prepared.categorical.copy()
    few_groups = groups.max() < MAX_CAUSE_LEVELS
    if few_groups:
        kept |= [statistics.distinct(column) <= MAX_LEVELS for column in prepared.data.T]
    means = pd.DataFrame(prepared.data).groupby(groups).transform("mean").to_numpy()
    context = {"group": Variable(groups.astype(float), Format.CATEGORY)}
    return np.where(kept[None], prepared.data, prepared.data - means), context if few_groups else {}
