"""Add edges too faint to show in the search's subsample, from the correlations of all rows."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.inflation import thinned_inflation
from qpejax.core.linalg import matmul
from qpejax.core.reachability import joined, reached
from qpejax.graphs.search.canonical import Canonical
from qpejax.graphs.search.elimination import TestedEdges
from qpejax.graphs.search.linear_gaussian import (
    LinearFit,
    add_parent,
    empty_fit,
    explained_variance,
    information,
)
from qpejax.graphs.search.link_tests import evidence_of
from qpejax.graphs.search.problem import pairwise_correlation
from qpejax.graphs.search.rules import Rules

# An edge worth this many times its cost on the subsample is too strong to have been missed by
# chance. If the graph lacks it, the search rejected it, for instance as a proxy.
_VISIBLE = 3
_ROUNDING = 0.01  # Gains that differ by fewer nats than this are tied.


class _AllRows(NamedTuple):
    correlation: Float[Array, "d d"]
    rows: Float[Array, "d d"]  # In which both columns are observational.
    inflation: Float[Array, "d d"]
    costs: Float[Array, "d d"]  # The nats that an edge must gain on those rows.
    linear: Bool[Array, "d d"]  # The pairs for which a partial correlation is a valid test.


class _Additions(NamedTuple):
    edges: Bool[Array, "d d"]
    fits: LinearFit  # One for each column.
    unfitted: Bool[Array, "d d"]  # Edges that `fits` do not hold yet.
    nats: Float[Array, "d d"]  # What each added edge gained.


@compiled
def add_faint_edges(
    whole: Canonical, start: Int[Array, " d"], rules: Rules, found: TestedEdges, alpha: Any
) -> TestedEdges:
    """Add the best edge for as long as one raises the linear Gaussian score of all rows."""
    data = _all_rows(whole, start, rules, found, alpha)
    columns = jnp.arange(len(start), dtype=jnp.int32)
    empty = jax.vmap(partial(empty_fit, slots=rules.slots))(columns, data.correlation)
    # The diagonal is never fitted. It makes the loop run once even if the graph has no edge.
    unfitted = found.edges | jnp.eye(len(start), dtype=bool)
    grown = loops.while_loop(
        lambda state: state.unfitted.any(),
        partial(_add_best_edge, data, rules),
        _Additions(found.edges, empty, unfitted, jnp.zeros_like(data.rows)),
    )

    added, own_slopes = grown.nats > 0, jax.vmap(LinearFit.slopes)(grown.fits, columns)
    slopes = jnp.zeros_like(data.rows).at[grown.fits.parents, columns[:, None]].set(own_slopes)
    evidence = evidence_of(grown.nats, data.rows, data.costs, data.inflation)
    return found._replace(
        edges=grown.edges,
        evidence=jax.tree.map(partial(jnp.where, added), evidence, found.evidence),
        # The search never tried to reverse these edges, so nothing speaks for their direction.
        margins=jnp.where(added, 0, found.margins),
        linear_slopes=jnp.where(added, slopes, jnp.nan),
    )


def _all_rows(
    whole: Canonical, start: Int[Array, " d"], rules: Rules, found: TestedEdges, alpha: Any
) -> _AllRows:
    """With the columns numbered as in `start`."""
    weights = whole.observational.astype(whole.values.dtype)
    means = (whole.values * weights).sum(1) / (weights.sum(1) + 1e-9)
    values = weights * (whole.values - means[:, None])
    correlation = pairwise_correlation(values, whole.observational)[start][:, start]
    # This count ignores gaps in the other parents, but a column with gaps never counts as linear.
    rows = matmul(weights, weights.T)[start][:, start]
    growth = jnp.maximum(rows / rules.rows, 1)
    inflation = thinned_inflation(rules.inflation, growth)
    # The penalty grows as log n, and the edge must pass its test at the level `alpha` too.
    least = -jnp.log(jnp.asarray(alpha, rows.dtype))
    costs = inflation * jnp.maximum(rules.costs / rules.inflation + jnp.log(growth), least)
    # A category's codes are no line, however well its contrasts fit.
    linear = found.linear & ~(found.edges & whole.categorical[start][:, None]).any(0)
    return _AllRows(correlation, rows, inflation, costs, linear[:, None] & linear[None])


def _add_best_edge(data: _AllRows, rules: Rules, state: _Additions) -> _Additions:
    edges, itself = state.edges, jnp.eye(len(state.edges), dtype=bool)
    fits = _with_parents(state.fits, state.unfitted & ~itself, data.correlation)
    explained = jax.vmap(explained_variance, out_axes=1)(fits)
    per_row = information(explained, jnp.diagonal(fits.variances)[None] - explained)

    # A partial correlation is a valid test only if the parents act linearly, or if the two columns
    # have no common ancestor, whose nonlinear effects a linear fit would leave in both residuals.
    ancestry = reached(itself, edges | rules.same_series)
    testable = data.linear | ~joined(ancestry.T, ancestry)
    acyclic = ~reached(itself, edges | rules.precedes).T
    room = edges.sum(0, dtype=jnp.int32) < rules.max_parents
    candidates = testable & rules.allowed & rules.in_question & ~edges & acyclic & room[None]
    # If the search rejected an edge into a column, relatives of that cause would stand in for it.
    rejected = (candidates & (rules.rows * per_row > _VISIBLE * rules.costs)).any(0)
    candidates &= ~rejected[None] & (data.rows > rules.rows)

    nats = data.rows * per_row
    surplus = jnp.where(candidates, nats - data.costs, 0)
    # Two columns with the same parents tie for both directions. The starting order then chooses.
    best = (surplus > jnp.maximum(surplus.max() - _ROUNDING, 0)).argmax()
    new = (jnp.arange(nats.size) == best).reshape(nats.shape) & (surplus > 0)
    return _Additions(edges | new, fits, new, jnp.where(new, nats, state.nats))


def _with_parents(fits: LinearFit, edges: Bool[Array, "d d"], correlation: Array) -> LinearFit:
    """Add these edges to the fits of all columns, one parent of each column at a time."""
    columns = jnp.arange(len(edges), dtype=jnp.int32)

    def add_one(state: tuple[LinearFit, Array]) -> tuple[LinearFit, Array]:
        fits, left = state
        parents = left.argmax(0).astype(jnp.int32)
        slots = (fits.parents != columns[:, None]).sum(1, dtype=jnp.int32)
        fits = jax.vmap(add_parent)(
            fits, columns, slots, parents, correlation[parents], left.any(0)
        )
        return fits, left & (columns[:, None] != parents[None])

    return loops.while_loop(lambda state: state[1].any(), add_one, (fits, edges))[0]
