"""The recommended way from a table to a graph."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_callable, as_setting, as_table
from qpejax.core.masked import spread_rows
from qpejax.core.results import Graph, void_unless_ok
from qpejax.core.standardize import standardize
from qpejax.core.status import first_failure
from qpejax.graphs.additive import spline_test
from qpejax.graphs.ordering import fico
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.pruning import IndependenceTest, prune

_EXACT_ROWS = 2000


def causal_graph(
    data: Float[ArrayLike, "n d"],
    *,
    mask: Mask = None,
    alpha: ArrayLike = 1e-3,
    test: IndependenceTest = spline_test,
    prior: Prior | None = None,
) -> Graph:
    """Find a causal graph: `fico`, then `prune`.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> jnp.argwhere(causal_graph(jnp.stack([x**2 + noise, x], axis=1)).adjacency).tolist()
        [[1, 0]]
    """
    table, counts = as_table(data, mask)
    level, known = as_setting("alpha", alpha), as_prior(prior, table.shape[1])
    return _causal_graph(table, counts, level, as_callable("test", test), known)


@compiled
def _causal_graph(
    data: Array, mask: Array, alpha: Array, test: IndependenceTest, prior: Prior
) -> Graph:
    values, _, _, status = standardize(data, mask)
    rows, real = spread_rows(values, mask, _EXACT_ROWS)
    first = fico(values[rows], mask=real, prior=prior)
    graph = prune(values, first.order, mask=mask, alpha=alpha, test=test, prior=prior)
    status = first_failure(status, first.status, graph.status)
    return Graph(*void_unless_ok(status, (graph.adjacency, graph.order, graph.p_values)), status)
