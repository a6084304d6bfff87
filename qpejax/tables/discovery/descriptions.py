"""Describe the columns and edges that the search fitted, in words and in the table's units."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from qpejax.columns.types import kind_name
from qpejax.conditionals.partial_effects import PartialEffect
from qpejax.graphs.edge_effects import edge_effects
from qpejax.graphs.pipeline import FinishedSearch
from qpejax.tables import statistics
from qpejax.tables.discovery.curves import Curve, EdgeKey, deviation, in_table_units
from qpejax.tables.preprocessing.draft import Format
from qpejax.tables.preprocessing.pipeline import Preprocessed

TRENDS = RISES, FALLS, BENDS, SPREAD, DIFFERS, UNCLEAR = (
    "rises",
    "falls",
    "bends",
    "spread only",
    "differs",
    "unclear",
)
# A curve that goes back by less than this share of its travel is described by its main direction.
_LEAST_TURN = 0.15


class Descriptions(NamedTuple):
    """See `Discovery` for these fields."""

    kinds: dict[str, str]
    strength: Float[np.ndarray, "d d"]
    slope: Float[np.ndarray, "d d"]
    trend: np.ndarray
    curves: dict[EdgeKey, Curve]

    def among(self, names: tuple[str, ...], lags: int) -> "Descriptions":
        """For the first of the columns, without the lags and the context that follow them."""
        own = np.s_[: len(names), : len(names)]
        kinds = {name: self.kinds[name] for name in names}
        curves: dict[EdgeKey, Curve] = {}
        for (cause, effect, *_), curve in self.curves.items():
            lag, series = divmod(list(self.kinds).index(cause), len(names))
            if lag <= lags:
                curves[(names[series], effect, lag) if lag else (cause, effect)] = curve
        return Descriptions(kinds, self.strength[own], self.slope[own], self.trend[own], curves)


def describe(prepared: Preprocessed, search: FinishedSearch) -> Descriptions:
    columns = [statistics.present(column) for column in prepared.data.T]
    kinds = np.asarray(search.problem.table.targets.type.kind)[np.argsort(search.start)]
    shape = (len(columns), len(columns))
    found = Descriptions(
        dict(zip(prepared.names, map(kind_name, kinds, columns), strict=True)),
        np.zeros(shape),
        np.full(shape, np.nan),
        np.full(shape, "", object),
        {},
    )
    units = [
        np.nan if written in (Format.CATEGORY, Format.ORDERED) else deviation(column)
        for written, column in zip(prepared.formats, columns, strict=True)
    ]
    for cause, effect, information, mean, curves in edge_effects(search):
        # The size of the partial correlation that carries as much, in a linear Gaussian system.
        found.strength[cause, effect] = np.sqrt(-np.expm1(-2 * information))
        found.slope[cause, effect] = float(mean.slope) * units[effect] / units[cause]
        found.trend[cause, effect] = _trend(mean, *prepared.categorical[[cause, effect]])
        if curves is not None:
            edge = prepared.names[cause], prepared.names[effect]
            found.curves[edge] = in_table_units(curves, prepared, cause, effect)
    return found


def _trend(mean: PartialEffect, categorical_cause: bool, categorical_effect: bool) -> str:
    travel = mean.rise + mean.fall
    if not categorical_effect and travel == 0 and mean.moves_spread:
        return SPREAD
    if categorical_cause or categorical_effect:
        return DIFFERS
    if travel == 0:
        return UNCLEAR
    if min(mean.rise, mean.fall) > _LEAST_TURN * travel:
        return BENDS
    return RISES if mean.rise > mean.fall else FALLS
