"""Edges too faint for the thinned rows to show, from the correlations of all rows."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.arranging import Arranged
from qpejax.graphs.search.elimination import Elimination
from qpejax.graphs.search.problem import Rules, pairwise_correlation
from qpejax.graphs.search.score_cache import as_sets
from qpejax.numerics.linalg import matmul, ridge_solve
from qpejax.numerics.reachability import joined, reached
from qpejax.tracing import loops
from qpejax.tracing.compile import compiled

# An edge that would earn this many times its cost on the thinned rows was seen, and turned down.
_VISIBLE = 3
_RIDGE = 1e-6
_LEAST_VARIANCE = 1e-4  # Less than this is lost in a float32 correlation matrix.


class _Growth(NamedTuple):
    edges: Bool[Array, "d d"]
    nats: Float[Array, "d d"]
    grew: Bool[Array, ""]


@compiled
def add_faint_edges(
    whole: Arranged, start: Int[Array, " d"], rules: Rules, elimination: Elimination, alpha: Any
) -> Elimination:
    """Add the best edge while one pays its cost on all rows.

    A partial correlation is a fair test only if the parents act linearly, or if the two columns
    have no common ancestor through which a curve could leak.
    """
    # With gaps, the count is that of the pair alone, but then no column counts as linear.
    observational = whole.observational.astype(whole.values.dtype)
    values = observational * (
        whole.values
        - ((whole.values * observational).sum(1) / (observational.sum(1) + 1e-9))[:, None]
    )
    correlation = pairwise_correlation(values, whole.observational)[start][:, start]
    rows = matmul(observational, observational.T)[start][:, start]
    price = rules.costs + rules.inflation * jnp.log(jnp.maximum(rows / rules.rows, 1))
    price = jnp.maximum(price, -rules.inflation * jnp.log(jnp.asarray(alpha, rows.dtype)))
    itself = jnp.eye(len(rows), dtype=bool)

    def grow(state: _Growth) -> _Growth:
        edges = state.edges
        information = jax.vmap(_information, (None, 0, 0), 1)(
            correlation, jnp.arange(len(rows)), as_sets(edges.T, rules.slots)
        )
        lineage = reached(itself, edges)
        fair = ~elimination.two_way | ~joined(lineage.T, lineage)
        room = edges.sum(0, dtype=jnp.int32) < rules.max_parents
        free = rules.allowed & ~edges & ~reached(itself, edges | rules.precedes).T & room[None]
        # If an edge into a column was turned down, the cause's relatives must not stand in.
        refused = (fair & free & (rules.rows * information > _VISIBLE * rules.costs)).any(0)
        open_pairs = fair & free & ~refused[None] & (rows > rules.rows)
        surplus = jnp.where(open_pairs, rows * information - price, 0)
        new = (jnp.arange(rows.size) == surplus.argmax()).reshape(rows.shape) & (surplus > 0)
        return _Growth(edges | new, jnp.where(new, rows * information, state.nats), new.any())

    begin = _Growth(elimination.edges, 0 * rows, jnp.array(True))
    edges, nats, _ = loops.while_loop(lambda state: state.grew, grow, begin)
    alike = jax.tree.map(jnp.zeros_like, elimination.evidence)
    alike = alike._replace(forward=nats, backward=nats, alone=nats, rows=rows)
    evidence = jax.tree.map(
        lambda new, old: jnp.where(nats > 0, new, old), alike, elimination.evidence
    )
    # Nothing has tried these edges the other way round, so they have no margin.
    margins, two_way = jnp.where(nats > 0, 0, elimination.margins), elimination.two_way | (nats > 0)
    return elimination._replace(edges=edges, evidence=evidence, two_way=two_way, margins=margins)


def _information(
    correlation: Array, target: Array, parents: Int[Array, " s"]
) -> Float[Array, " d"]:
    """The nats a row that each column adds about the target, under a linear model."""
    real = parents < len(correlation)
    cross = jnp.where(real[:, None], correlation[parents], 0)
    among = jnp.where(real[None], cross[:, parents], 0) + jnp.diag((~real).astype(cross.dtype))
    slopes = ridge_solve(among, cross, _RIDGE)
    variances = 1 - (slopes * cross).sum(0)
    covariances = correlation[target] - matmul(slopes[:, target], cross)
    usable = jnp.minimum(variances, variances[target]) > _LEAST_VARIANCE
    return jnp.where(usable, -jnp.log1p(-(covariances**2) / (variances * variances[target])) / 2, 0)
