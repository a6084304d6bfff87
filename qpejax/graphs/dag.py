"""`causal_graph` and `refine`: the search, for a table of independent rows."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.conditionals.column_model import ColumnModel, column_model
from qpejax.core.blas import with_serial_blas
from qpejax.core.compile import compiled
from qpejax.core.data import ColumnMask, Data, as_data
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import CellMask, Mask, as_callable, as_count, as_numeric, as_setting
from qpejax.core.results import Graph, Ordering, make_graph, void_unless_ok
from qpejax.core.standardize import standardize
from qpejax.core.status import MIN_ROWS, first_failure
from qpejax.graphs.order.fisher import Estimator
from qpejax.graphs.order.given import as_order, comes_before, raise_if_against
from qpejax.graphs.pipeline import (
    ALPHA,
    MAX_ROWS,
    Settings,
    effort_for,
    prepare,
    search,
    starting_scores,
    within_step,
)
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.prune.pruning import IndependenceTest, prune
from qpejax.graphs.search.canonical import canonical_form, filled
from qpejax.graphs.search.hill_climb import SearchState, hill_climb
from qpejax.graphs.search.rules import MAX_PARENTS, background_of
from qpejax.graphs.search.score_cache import latest_member


@unit_free
def causal_graph(
    data: Float[ArrayLike, "n d"],
    *,
    mask: Mask = None,
    observed: CellMask = None,
    intervened: CellMask = None,
    categorical: ColumnMask = None,
    columns: ColumnMask = None,
    inflation: ArrayLike = 1.0,
    alpha: ArrayLike = ALPHA,
    prior: Prior | None = None,
    estimator: Estimator | None = None,
    test: IndependenceTest | None = None,
    model: ColumnModel = column_model,
    proxy_share: ArrayLike | None = None,
    max_parents: int = MAX_PARENTS,
    max_rows: int = MAX_ROWS,
) -> Graph:
    """Find a causal graph among columns of any kind, and say how sure each arrow is.

    From `fico`'s order, it searches for the graph with the highest Σⱼ n·I(Xⱼ; X_S) − |S|·c,
    where S is the parents of j, c = log max(n, d²), and I is measured by a model that suits column
    j. A parent is dropped if its test fails, or if tetrads show it to be a proxy for a cause that
    was measured with error. The same data choose and test an edge, so `p_values` are optimistic.

    Args:
        data: Shape (n, d). An outlier counts as a gap: see docs/columns.md.
        mask: Shape (n,). The rows that count.
        observed: Shape (n, d). The cells that hold a value. The others may hold anything.
        intervened: Shape (n, d). The cells that an experiment set. They count as causes only.
            Rows with the same such columns are one run, which may shift any column.
        categorical: Shape (d,). The columns of whole-number codes without an order. One with
            17 to 200 levels can be a cause, and no effect.
        columns: Shape (d,). The columns that count. The others get no edges and come last.
        inflation: A number or shape (d, d), at least 1. The factor by which dependence among the
            rows overstates the evidence for a link.
        alpha: The level of each edge's test.
        prior: From `make_prior`. It is always honoured.
        estimator: For `fico`'s starting order. The default is `nystrom_scores`.
        test: As for `prune`, on the complete rows. The default is the likelihood ratio of the
            column's own model, with and without the edge.
        model: Of a column given its parents. See `graphs.column_model`.
        proxy_share: In [0, 1]. If given, parent i is dropped as a proxy whenever it adds less than
            `proxy_share` · a · min(a, 1) nats a row to the other parents, where a = I(Xⱼ; Xᵢ).
        max_parents: The most parents that a column can have, besides required ones.
        max_rows: The row-wise score thins larger data to this many rows.

    Example:
        >>> import jax, jax.numpy as jnp
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> jnp.argwhere(causal_graph(jnp.stack([x**2 + noise, x], axis=1)).decided).tolist()
        [[1, 0]]
    """
    table = as_data(data, mask, observed, intervened, categorical, columns)
    width, dtype = len(table.columns), table.values.dtype
    known = background_of(as_prior(prior, width), dtype)
    known = known._replace(inflation=_as_inflation(inflation, width, dtype))
    settings = Settings(
        alpha=as_setting("alpha", alpha),
        proxy_share=None if proxy_share is None else as_setting("proxy_share", proxy_share),
        eliminate=test is None,
        estimator=starting_scores if estimator is None else as_callable("estimator", estimator),
        model=as_callable("model", model),
        max_parents=as_count("max_parents", max_parents),
        max_rows=as_count("max_rows", max_rows, MIN_ROWS),
    )
    if estimator is None:
        graph = search(table.padded(settings.max_rows), known, settings).graph
    else:  # It sees the rows as given. It may also call LAPACK, which the default never does.
        graph = with_serial_blas(search, table, known, settings).graph
    graph = graph if intervened is None else within_step(graph, width)
    if test is None:
        return graph
    with effort_for(table, known):
        return _retested(graph, table, known.prior, settings.alpha, as_callable("test", test))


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
    """Move columns to raise Σⱼ max over S before j of [n·I(Xⱼ; X_S) − |S| log max(n, d²)].

    This is the search of `causal_graph`. For a continuous column, the mutual information I is that
    of the model g(Xⱼ) = μ(X_S) + σ(X_S)·U, whose quantile partial effect lies in span(1, g).
    Discrete columns have models of their own. Columns keep their order unless a move wins.

    Args:
        data: Shape (n, d).
        order: Shape (d,). A first order, roots first, such as `fico(data).order`.
        mask: Shape (n,). The rows that count.
        prior: From `make_prior`. `order` must agree with it, and so will the result.
        max_parents: The most columns in S.
        max_rows: Larger data are thinned to this many rows, evenly in distance from the mean.

    Returns:
        An `Ordering`. `statistics[r, j]` is minus the best local score found for column j, in
        nats a row, with parents among the first d − r of the new order.

    Example:
        >>> import jax, jax.numpy as jnp
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> refine(jnp.stack([x**2 + noise, x], axis=1), [0, 1]).order.tolist()
        [1, 0]
    """
    table = as_data(data, mask)
    width = len(table.columns)
    start, known = as_order(order, width), background_of(as_prior(prior, width), table.values.dtype)
    raise_if_against(start, known.prior)
    settings = Settings(
        max_parents=as_count("max_parents", max_parents),
        max_rows=as_count("max_rows", max_rows, MIN_ROWS),
    )
    table = table.padded(settings.max_rows)
    with effort_for(table, known):
        problem = prepare(table, known, settings, start).problem
        found = hill_climb(problem, settings.model)
        return _ordering(found, problem.rules.rows, start, known.prior, table)


def _as_inflation(inflation: ArrayLike, width: int, dtype: np.dtype) -> Any:
    factors = as_numeric("inflation", inflation)
    if factors.shape not in ((), (width, width)):
        raise ValueError(f"`inflation` must have shape () or {(width, width)}, not {factors.shape}")
    return factors.astype(dtype) + np.zeros((width, width), dtype)


@compiled
def _retested(
    graph: Graph, data: Data, prior: Prior, alpha: Array, test: IndependenceTest
) -> Graph:
    whole = canonical_form(data, MIN_ROWS).whole
    complete = (whole.present | ~whole.columns[:, None]).all(0)
    # A test takes numbers, so it cannot judge a category of many levels.
    required = (prior.required | whole.many_levels[:, None]) & graph.adjacency
    narrowed = Prior(required, ~graph.adjacency, jnp.zeros_like(required))
    pruned = prune(
        filled(whole), graph.order, mask=complete, alpha=alpha, test=test, prior=narrowed
    )
    status = first_failure(graph.status, pruned.status)
    return make_graph(pruned.adjacency, graph.order, pruned.p_values, graph.confidence, status)


@compiled
def _ordering(found: SearchState, rows: Array, start: Array, prior: Prior, data: Data) -> Ordering:
    position, cache = found.best.position, found.cache
    remaining = jnp.arange(len(position), 1, -1, dtype=jnp.int32)[:, None]
    within = latest_member(cache, position)[None] < remaining[..., None]
    local_scores = jnp.where(within, cache.local_scores[None], -jnp.inf).max(2)
    statistics = jnp.where(position[None] < remaining, -local_scores / rows, jnp.nan)[
        :, jnp.argsort(start)
    ]
    status = standardize(data.values, data.mask).status
    status = first_failure(status, comes_before(start, prior)[1], found.status)
    return Ordering(*void_unless_ok(status, (start[jnp.argsort(position)], statistics)), status)
