"""Lay a preprocessed table out for the search: its columns, their context, and its steps."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from qpejax.core.data import Data, as_data
from qpejax.core.padding import pad
from qpejax.core.status import MAX_CAUSE_LEVELS, MAX_LEVELS
from qpejax.graphs.prior import Prior
from qpejax.graphs.search.rules import Background
from qpejax.tables import statistics
from qpejax.tables.discovery.knowledge import Knowledge, background_by_name
from qpejax.tables.pair import pair_odds
from qpejax.tables.preprocessing.dependence.groups import is_nested
from qpejax.tables.preprocessing.draft import Format, Variable
from qpejax.tables.preprocessing.pipeline import Preprocessed
from qpejax.tables.to_core import by_row, search_width, to_data, with_spare


class SearchInput(NamedTuple):
    table: Preprocessed  # The user's own columns, as the search gets them.
    data: Data
    known: Background
    places: np.ndarray | None  # Of the table's rows in `data`, if they are steps in time.

    def on_rows(self, rows: np.ndarray) -> Data:
        return self.data._replace(mask=by_row(rows, self.places))


def lay_out(table: Preprocessed, knowledge: Knowledge, lags: int) -> SearchInput:
    context, places, width = table.timing.context, None, search_width(*table.data.shape)
    if (timeline := table.timing.timeline) is not None:
        timeline.require_steps(lags, len(table.names))
        table, panel = _as_panel(table)
        context, places, width = context | panel, timeline.position, len(table.names)
    whole = table.with_roots(context)
    names = [*with_spare(table.names, width), *whole.names[len(table.names) :]]
    data = as_data(*to_data(whole, names, places))
    known: Any = background_by_name(table, knowledge, lags, data.values.dtype)
    is_open = not (known.prior.required | known.prior.forbidden | known.prior.precedes).any()
    if is_open and not lags and (odds := pair_odds(table)) is not None:
        known.direction[[0, 1], [1, 0]] = odds, -odds
    return SearchInput(table, data, _widened(known, width), places)


def _widened(known: Any, width: int) -> Background:
    def widen(array: np.ndarray, fill: float = 0) -> Any:
        return pad(array, (*array.shape[:-2], width, width), fill)

    return Background(
        Prior(*map(widen, (known.prior.required, known.prior.forbidden, known.prior.precedes))),
        widen(known.required_lags),
        widen(known.forbidden_lags),
        widen(known.inflation, 1),
        widen(known.direction, np.nan),
    )


def _as_panel(table: Preprocessed) -> tuple[Preprocessed, dict[str, Variable]]:
    """Allow for each unit's own level, and for the shocks that all units share in a period.

    Either grouping is context if it has few enough levels. Else its means are taken out here. So
    are those of the units in any case, or each series' past would tell its level. Centring would
    turn a column of a few levels into one of many, so that is the last resort for those.
    """
    if table.grouped_by is None or table.groups is None:
        return table, {}
    data, context = table.data, {}
    discrete = np.array([statistics.distinct(column) <= MAX_LEVELS for column in data.T])
    kept = table.categorical.copy()
    if table.groups.max() < MAX_CAUSE_LEVELS:
        context["group"] = Variable(table.groups.astype(float), Format.CATEGORY)
        kept |= discrete
    data = np.where(kept[None], data, statistics.within(data, table.groups))
    periods = pd.factorize(table.timing.clock.values, sort=True)[0]
    if table.timing.clock.name is not None and 2 * (periods.max() + 1) < len(periods):
        if periods.max() < MAX_CAUSE_LEVELS:
            context["period"] = Variable(periods.astype(float), Format.CATEGORY)
        elif not any(is_nested(periods, column) for column in table.data.T):
            data = np.where((kept | discrete)[None], data, statistics.within(data, periods))
    return table._replace(data=data), context
