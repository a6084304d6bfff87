"""From an order to a graph, by testing each edge that the order allows."""

from collections.abc import Callable

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.columns.outliers import rows_without_outliers
from qpejax.core.compile import compiled
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_setting, as_table
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Graph, make_graph
from qpejax.core.standardize import standardize
from qpejax.core.status import Status, first_failure, flag
from qpejax.graphs.order.given import as_order, comes_before, raise_if_against
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.prune.additive import spline_test

IndependenceTest = Callable[..., Float[Array, "d d"]]


@unit_free
def prune(
    data: Float[ArrayLike, "n d"],
    order: Int[ArrayLike, " d"],
    *,
    mask: Mask = None,
    alpha: ArrayLike = 1e-3,
    test: IndependenceTest = spline_test,
    prior: Prior | None = None,
) -> Graph:
    """Keep i → j if i is before j, and p(Xᵢ ⫫ Xⱼ | j's other predecessors) < `alpha`.

    A row is left out if it holds an outlier, by the rule in docs/columns.md.

    Args:
        data: Shape (n, d).
        order: Shape (d,). Column indices, roots first.
        mask: Shape (n,). The rows that count.
        alpha: The level of each test. It is not corrected for their number.
        test: `test(data, candidates, mask=)` gives p-values of shape (d, d), for the edges marked
            in `candidates`. See `qpejax.graphs.spline_test` and `qpejax.graphs.kernel_test`.
        prior: From `make_prior`. Required edges are kept whatever their p-value, and forbidden
            ones are not candidates. `order` must agree with it.

    Example:
        >>> import jax
        >>> x, e, f = jax.random.normal(jax.random.key(0), (3, 300))
        >>> chain = jnp.stack([x, x**2 + e, x**2 + e + f], axis=1)
        >>> jnp.argwhere(prune(chain, [0, 1, 2]).adjacency).tolist()
        [[0, 1], [1, 2]]
    """
    table, counts = as_table(*on_host(data, mask))
    if test is spline_test:  # A test of the user's sees the rows as given.
        table, counts = with_spare_rows(table, counts)
    indices, known = as_order(order, table.shape[1]), as_prior(prior, table.shape[1])
    raise_if_against(indices, known)
    level = as_setting("alpha", alpha)
    return _prune(table, indices, counts, level, as_callable("test", test), known)


@compiled
def _prune(
    data: Array, order: Array, mask: Array, alpha: Array, test: IndependenceTest, prior: Prior
) -> Graph:
    mask = rows_without_outliers(data, mask)
    values, _, _, status = standardize(data, mask)
    before, order_status = comes_before(order, prior)
    candidates = before & ~prior.forbidden
    p_values = test(values, candidates, mask=mask)
    if getattr(p_values, "shape", None) != before.shape:
        raise ValueError(f"`test` must give an array of shape {before.shape}")
    p_values = jnp.where(candidates, p_values, 1)
    level = jnp.asarray(alpha).astype(p_values.dtype)
    status = first_failure(
        status,
        flag(~((level >= 0) & (level <= 1)), Status.INVALID_SETTING),
        order_status,
        flag(~jnp.isfinite(p_values).all(), Status.SOLVE_FAILED),
    )
    adjacency = (p_values < level) | prior.required
    # The order was given, so nothing here says how sure an edge's direction is.
    confidence = jnp.where(prior.required, 1, jnp.full_like(p_values, jnp.nan))
    return make_graph(adjacency, order, p_values, confidence, status)
