"""Improve an order by local search under a location-scale model."""

from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_count, as_table
from qpejax.core.results import Ordering, void_unless_ok
from qpejax.core.status import MIN_ROWS, first_failure
from qpejax.graphs.order.given import as_order, comes_before, raise_if_against
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.search.climbing import MAX_PARENTS, MAX_ROWS, search
from qpejax.numerics.standardize import standardize
from qpejax.tracing.compile import compiled


@unit_free
def refine(
    data: Float[ArrayLike, "n d"],
    order: Int[ArrayLike, " d"],
    *,
    mask: Mask = None,
    prior: Prior | None = None,
    max_parents: int = MAX_PARENTS,
    max_rows: int = MAX_ROWS,
) -> Ordering:
    """Move columns in `order` to raise Σⱼ max over S before j of [n·I(Xⱼ; X_S) − 1.5 |S| log n].

    The mutual information I is that of the model g(Xⱼ) = μ(X_S) + σ(X_S)·U, whose quantile partial
    effect lies in span(1, g). The noise U has any density, g is the identity or the normal score,
    and μ and σ may hold interactions. Columns keep their order unless a move wins clearly.

    Args:
        data: Shape (n, d).
        order: Shape (d,). A first order, roots first, such as `fico(data).order`.
        mask: Shape (n,). The rows that count.
        prior: From `make_prior`. `order` must agree with it, and so will the result.
        max_parents: The most columns in S.
        max_rows: Larger data are thinned to this many rows, evenly in distance from the mean.

    Returns:
        An `Ordering`. `statistics[r, j]` is minus the best gain a row, in nats, that was found
        for column j with parents among the first d − r of the new order.

    Example:
        >>> import jax, jax.numpy as jnp
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> refine(jnp.stack([x**2 + noise, x], axis=1), [0, 1]).order.tolist()
        [1, 0]
    """
    table, counts = as_table(data, mask)
    indices, known = as_order(order, table.shape[1]), as_prior(prior, table.shape[1])
    raise_if_against(indices, known)
    limits = as_count("max_parents", max_parents), as_count("max_rows", max_rows, MIN_ROWS)
    return _refine(table, indices, counts, known, *limits)


@compiled
def _refine(
    data: Array, order: Array, mask: Array, prior: Prior, max_parents: int, max_rows: int
) -> Ordering:
    values, _, _, status = standardize(data, mask)
    found = search(values, mask, order, prior, max_parents, max_rows)
    status = first_failure(status, comes_before(order, prior)[1], found.status)
    return Ordering(*void_unless_ok(status, (found.order, found.statistics)), status)
