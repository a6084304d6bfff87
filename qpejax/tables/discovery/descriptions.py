"""Describe the columns and edges that the search fitted, in words and in the table's units."""

from typing import Any, NamedTuple

import jax
import numpy as np

from qpejax.columns.types import kind_name
from qpejax.conditionals.column_model import column_model
from qpejax.conditionals.partial_effects import PartialEffect, partial_effect
from qpejax.core.threads import thread_map
from qpejax.graphs.pipeline import Search
from qpejax.graphs.search.elimination import measure_edges
from qpejax.graphs.search.problem import Problem
from qpejax.tables import statistics
from qpejax.tables.discovery.curves import (
    Curve,
    FittedColumn,
    Lines,
    deviation,
    in_table_units,
    lines_of,
    straight_line,
)
from qpejax.tables.discovery.reasons import reasons_for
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


class DescribedEdge(NamedTuple):
    """See `Discovery` for these fields."""

    cause: int  # In the table.
    effect: int
    lag: int
    at: tuple[int, int]  # In the search's graph.
    link_confidence: float
    strength: float
    slope: float
    trend: str
    curve: Curve | None
    reasons: tuple[str, ...]


def kinds_of(table: Preprocessed, search: Search) -> dict[str, str]:
    kinds = np.asarray(search.problem.table.targets.type.kind)[np.argsort(search.start)]
    columns = map(statistics.present, table.data.T)
    return dict(zip(table.names, map(kind_name, kinds, columns), strict=False))


def describe_edges(table: Preprocessed, search: Search) -> list[DescribedEdge]:
    """All but those from the context, read from the column models that found them."""
    problem = search.problem
    start, found, findings, oriented, rules = jax.device_get(
        (search.start, search.found, search.findings, search.orientation, problem.rules)
    )
    columns, evidence = _fitted_columns(search), found.evidence
    if (oriented.edges != found.edges).any():  # A reversed edge changes the parents at both ends.
        evidence = jax.device_get(measure_edges(problem, search.orientation.edges, column_model))
    units = [
        np.nan
        if written in (Format.CATEGORY, Format.ORDERED)
        else deviation(statistics.present(column))
        for written, column in zip(table.formats, table.data.T, strict=True)
    ]

    def describe(edge: np.ndarray) -> DescribedEdge:
        i, j = edge
        cause, effect = int(rules.source[i]), int(rules.source[j])
        tested = (i, j) if found.edges[i, j] else (j, i)
        if np.isfinite(found.linear_slopes[tested]):  # Only the linear fit to all rows can see it.
            mean, lines = _linear_effect(
                columns[i], columns[j], found.linear_slopes, (i, j), tested
            )
            information = found.evidence.nats[tested] / found.evidence.rows[tested]
        else:
            mean, lines = _fitted_effect(problem, oriented.edges, columns, i, j)
            information = evidence.nats[i, j] / max(evidence.rows[i, j], 1)
        if columns[i].sign != columns[j].sign:
            mean = mean._replace(slope=-mean.slope, rise=mean.fall, fall=mean.rise)
        return DescribedEdge(
            cause=cause,
            effect=effect,
            lag=int(rules.lag[i]),
            at=(int(start[i]), int(start[j])),
            link_confidence=float(oriented.direct[tested]),
            strength=strength_of(information),
            slope=float(mean.slope) * units[effect] / units[cause],
            trend=_trend(mean, *table.categorical[[cause, effect]]),
            curve=None if lines is None else in_table_units(lines, table, cause, effect),
            reasons=reasons_for(
                findings, oriented, tested, table.names[cause], table.names[effect]
            ),
        )

    return list(thread_map(describe, np.argwhere(oriented.edges & (rules.lag >= 0)[:, None])))


def description_stages(search: Search) -> None:
    """Those that `describe_edges` runs for any edge, for `compile_ahead`."""
    indices: Any = np.zeros(search.problem.rules.slots, np.int32), np.array(0, np.int32)
    partial_effect(search.problem.table, *indices)


def strength_of(information: float) -> float:
    """The size of the partial correlation that carries so many nats a row."""
    return float(np.sqrt(np.abs(np.expm1(-2 * max(information, 0)))))


def _fitted_columns(search: Search) -> list[FittedColumn]:
    table = search.problem.table
    values, types, present, codes = jax.device_get(
        (table.values, table.targets.type, table.present, table.predictors.codes)
    )
    signs = np.where(np.asarray(search.flipped)[np.asarray(search.start)], -1, 1)
    shown = np.where(types.ordered[:, None], signs[:, None].astype(values.dtype) * values, codes)
    fields = values, shown, present, signs.tolist(), types.discrete, types.ordered
    return [FittedColumn(*each) for each in zip(*fields, strict=True)]


def _fitted_effect(
    problem: Problem, edges: np.ndarray, columns: list[FittedColumn], cause: int, effect: int
) -> tuple[PartialEffect, Lines | None]:
    others, slots = np.setdiff1d(np.flatnonzero(edges[:, effect]), cause), problem.rules.slots
    parents = np.concatenate([[cause], others, np.full(slots, len(edges))])[:slots]
    indices: Any = parents.astype(np.int32), np.array(effect, np.int32)
    mean, curves = jax.device_get(partial_effect(problem.table, *indices))
    return mean, lines_of(columns[cause], columns[effect], curves)


def _linear_effect(
    cause: FittedColumn,
    effect: FittedColumn,
    slopes: Any,
    edge: tuple[int, int],
    tested: tuple[int, int],
) -> tuple[PartialEffect, Lines | None]:
    """If the edge was tested the other way round, it has a sign and no slope."""
    fields: Any = slopes[edge], max(slopes[tested], 0), max(-slopes[tested], 0), False
    return PartialEffect(*fields), straight_line(
        cause, effect, cause.sign * effect.sign * float(slopes[edge])
    )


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
