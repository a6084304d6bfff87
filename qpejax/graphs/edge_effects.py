"""What each edge of a graph does, read from the column models that found it."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Int

from qpejax.conditionals.design import regressors_for
from qpejax.conditionals.partial_effects import PartialEffect, partial_effect
from qpejax.graphs.search.elimination import measure_edges
from qpejax.graphs.search.problem import Table
from qpejax.graphs.search.scoring import shared_rows
from qpejax.graphs.stages import FinishedSearch
from qpejax.tracing.compile import compiled


class EdgeEffect(NamedTuple):
    """`mean` is for standardized columns that have the table's own signs."""

    cause: int
    effect: int
    information: float  # I(cause; effect | the other parents), in nats.
    mean: PartialEffect


def edge_effects(search: FinishedSearch) -> list[EdgeEffect]:
    """One for each edge. This loops over the edges in Python, so it cannot be traced."""
    start, flipped, elimination = jax.device_get((search.start, search.flipped, search.elimination))
    edges = np.asarray(search.graph.adjacency)[np.ix_(start, start)]
    faint = np.isfinite(elimination.linear_slopes)
    evidence = elimination.evidence
    if (edges != elimination.edges).any():  # A reversed edge changes the parents at both its ends.
        evidence = jax.device_get(measure_edges(search.problem, edges))

    found, slots = [], search.problem.rules.slots
    for cause, effect in np.argwhere(edges):
        if faint[cause, effect] or faint[effect, cause]:
            # Only the linear fit to all rows can see such an edge. It has no slope in reverse.
            at = (cause, effect) if faint[cause, effect] else (effect, cause)
            slope, source = elimination.linear_slopes[at], elimination.evidence
            own = elimination.linear_slopes[cause, effect]
            fields: Any = own, max(slope, 0), max(-slope, 0), False
            mean = PartialEffect(*fields)
        else:
            others = np.setdiff1d(np.flatnonzero(edges[:, effect]), cause)
            parents = np.concatenate([[cause], others, np.full(slots, len(edges))])[:slots]
            fitted = _fitted(search.problem.table, *jax.device_put((parents, effect)))
            at, source, mean = (cause, effect), evidence, jax.device_get(fitted)
        if flipped[start[cause]] != flipped[start[effect]]:
            mean = mean._replace(slope=-mean.slope, rise=mean.fall, fall=mean.rise)
        information = max(source.forward[at], 0) / max(source.rows[at], 1)
        found.append(EdgeEffect(start[cause], start[effect], float(information), mean))
    return found


@compiled
def _fitted(table: Table, parents: Int[Array, " s"], effect: Int[Array, ""]) -> PartialEffect:
    """The partial effect of the first of the parents."""
    values, rows = table.targets.values, shared_rows(table, effect, parents)
    regressors = regressors_for(table.predictors, parents)
    return partial_effect(regressors, parents[0], values[parents[0]], values[effect], rows)
