"""The recommended way from a table to a graph."""

import dataclasses
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_count, as_setting, as_table
from qpejax.core.results import Graph, Ordering, void_unless_ok
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag
from qpejax.graphs.order.fisher import Estimator, fico
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.prune.kernel import kernel_test
from qpejax.graphs.prune.pruning import IndependenceTest, prune
from qpejax.graphs.search.climbing import MAX_PARENTS, MAX_ROWS, Found, search
from qpejax.numerics.standardize import standardize
from qpejax.scores import nystrom_scores, stein_scores
from qpejax.tracing.compile import compiled

_EXACT_ROWS = 2000


@unit_free
def causal_graph(
    data: Float[ArrayLike, "n d"],
    *,
    mask: Mask = None,
    alpha: ArrayLike = 1e-3,
    prior: Prior | None = None,
    estimator: Estimator | None = None,
    test: IndependenceTest = kernel_test,
    proxy_share: ArrayLike = 0.15,
    max_parents: int = MAX_PARENTS,
    max_rows: int = MAX_ROWS,
) -> Graph:
    """Find a causal graph: order with `fico`, improve the order as `refine` does, then `prune`.

    The search of `refine` also picks each column's parents S. A parent i is dropped as a proxy if
    I(Xⱼ; Xᵢ | X_S without i) < `proxy_share` · a · min(a, 1), where a = I(Xⱼ; Xᵢ) in nats. The
    others are the candidates for `prune`. The same data choose and test an edge, so `p_values`
    are optimistic.

    Args:
        data: Shape (n, d).
        mask: Shape (n,). The rows that count.
        alpha: The level of each edge's test.
        prior: From `make_prior`. It is always honoured.
        estimator: For `fico`. By default `stein_scores` if up to 2,000 rows count, and
            otherwise `nystrom_scores`.
        test: For `prune`.
        proxy_share: In [0, 1]. Zero keeps every parent, which suits data without measurement error.
        max_parents: The most parents that a column can have, besides required ones.
        max_rows: The search thins larger data to this many rows. The other steps use them all.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> jnp.argwhere(causal_graph(jnp.stack([x**2 + noise, x], axis=1)).adjacency).tolist()
        [[1, 0]]
    """
    table, counts = as_table(data, mask)
    level, known = as_setting("alpha", alpha), as_prior(prior, table.shape[1])
    share, tester = as_setting("proxy_share", proxy_share), as_callable("test", test)
    limits = as_count("max_parents", max_parents), as_count("max_rows", max_rows, MIN_ROWS)
    orderer = _orderer(estimator, len(table), masked=mask is not None)
    table = jnp.asarray(table)  # One copy on the device serves all stages.
    # The stages compile apart, since the compiler's memory grows with the size of a program.
    first = orderer(table, mask=counts, prior=known)
    found = _find_parents(table, counts, first, known, share, *limits)
    return _test_parents(table, counts, found, known, level, tester)


def _orderer(estimator: Estimator | None, rows: int, *, masked: bool) -> Callable[..., Ordering]:
    if estimator is not None:
        return partial(fico, estimator=as_callable("estimator", estimator))
    if rows <= _EXACT_ROWS:
        return partial(fico, estimator=stein_scores)
    return _fico_by_row_count if masked else partial(fico, estimator=nystrom_scores)


@compiled
def _fico_by_row_count(data: Array, *, mask: Array, prior: Prior) -> Ordering:
    """Choose the estimator by the rows that count, so that padding cannot change the answer."""

    def exact() -> Ordering:
        (rows,) = jnp.nonzero(mask, size=_EXACT_ROWS, fill_value=len(mask))
        return fico(data[rows], mask=rows < len(mask), estimator=stein_scores, prior=prior)

    def approximate() -> Ordering:
        return fico(data, mask=mask, estimator=nystrom_scores, prior=prior)

    return jax.lax.cond(mask.sum() <= _EXACT_ROWS, exact, approximate)


@compiled
def _find_parents(
    data: Array,
    mask: Array,
    first: Ordering,
    prior: Prior,
    proxy_share: Array,
    max_parents: int,
    max_rows: int,
) -> Found:
    values, share = standardize(data, mask).values, jnp.asarray(proxy_share, data.dtype)
    found = search(values, mask, first.order, prior, max_parents, max_rows, share)
    bad_share = flag(~((share >= 0) & (share <= 1)), Status.INVALID_SETTING)
    return found._replace(status=first_failure(first.status, bad_share, found.status))


@compiled
def _test_parents(
    data: Array, mask: Array, found: Found, prior: Prior, alpha: Array, test: IndependenceTest
) -> Graph:
    narrowed = dataclasses.replace(prior, forbidden=~(found.parents | prior.required))
    graph = prune(data, found.order, mask=mask, alpha=alpha, test=test, prior=narrowed)
    status = first_failure(found.status, graph.status)
    return Graph(*void_unless_ok(status, (graph.adjacency, graph.order, graph.p_values)), status)
