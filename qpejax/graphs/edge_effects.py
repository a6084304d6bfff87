"""What each edge of a graph does, read from the column models that found it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.design import regressors_for
from qpejax.conditionals.partial_effects import LocalEffects, PartialEffect, partial_effect
from qpejax.core.compile import compiled
from qpejax.graphs.edge_curves import Curves, FittedColumn, curves_of, functions_of, straight_line
from qpejax.graphs.pipeline import FinishedSearch
from qpejax.graphs.search.elimination import measure_edges
from qpejax.graphs.search.local_scores import shared_rows
from qpejax.graphs.search.problem import Table


class EdgeEffect(NamedTuple):
    """For standardized columns that have the table's own signs.

    In `curves`, a category's values are the ranks of its codes in the table.
    """

    cause: int
    effect: int
    information: float  # I(cause; effect | the other parents), in nats.
    mean: PartialEffect
    curves: Curves | None


def edge_effects(search: FinishedSearch) -> list[EdgeEffect]:
    """One for each edge. This loops over the edges in Python, so it cannot be traced."""
    start, flipped, elimination = jax.device_get((search.start, search.flipped, search.elimination))
    edges = np.asarray(search.graph.adjacency)[np.ix_(start, start)]
    faint = np.isfinite(elimination.linear_slopes)
    evidence = elimination.evidence
    if (edges != elimination.edges).any():  # A reversed edge changes the parents at both its ends.
        evidence = jax.device_get(measure_edges(search.problem, edges))

    found, slots = [], search.problem.rules.slots
    table = search.problem.table
    columns = _columns(table, flipped[start])
    for cause, effect in np.argwhere(edges):
        if faint[cause, effect] or faint[effect, cause]:
            # Only the linear fit to all rows can see such an edge. It has no slope in reverse.
            at = (cause, effect) if faint[cause, effect] else (effect, cause)
            slope, source = elimination.linear_slopes[at], elimination.evidence
            own = elimination.linear_slopes[cause, effect]
            fields: Any = own, max(slope, 0), max(-slope, 0), False
            mean = PartialEffect(*fields)
            sign = -1 if flipped[start[cause]] != flipped[start[effect]] else 1
            curves = straight_line(columns[cause], columns[effect], sign * float(own))
        else:
            others = np.setdiff1d(np.flatnonzero(edges[:, effect]), cause)
            parents = np.concatenate([[cause], others, np.full(slots, len(edges))])[:slots]
            functions = functions_of(columns[effect]).astype(table.targets.values.dtype)
            fitted = _fitted(table, *jax.device_put((parents, effect, functions)))
            at, source, (mean, local, rows) = (cause, effect), evidence, jax.device_get(fitted)
            curves = curves_of(columns[cause], columns[effect], local, rows)
        if flipped[start[cause]] != flipped[start[effect]]:
            mean = mean._replace(slope=-mean.slope, rise=mean.fall, fall=mean.rise)
        information = max(source.forward[at], 0) / max(source.rows[at], 1)
        found.append(EdgeEffect(start[cause], start[effect], float(information), mean, curves))
    return found


def _columns(table: Table, flipped: np.ndarray) -> list[FittedColumn]:
    targets, present, codes = jax.device_get((table.targets, table.present, table.predictors.codes))
    shown = np.where(flipped[:, None], -targets.values, targets.values)
    shown = np.where(targets.type.ordered[:, None], shown, codes)
    fields = targets.values, shown, present, targets.type.discrete, targets.type.ordered
    return [FittedColumn(*each) for each in zip(*fields, strict=True)]


@compiled
def _fitted(
    table: Table, parents: Int[Array, " s"], effect: Int[Array, ""], functions: Float[Array, "t n"]
) -> tuple[PartialEffect, LocalEffects, Bool[Array, " n"]]:
    """The partial effect of the first of the parents, and the rows that it is fitted on."""
    values, rows = table.targets.values, shared_rows(table, effect, parents)
    regressors = regressors_for(table.predictors, parents)
    x, y = values[parents[0]], values[effect]
    return *partial_effect(regressors, parents[0], x, y, functions, rows), rows
