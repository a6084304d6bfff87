"""The recommended way from a table to a graph."""

from typing import Any

import numpy as np
from jaxtyping import ArrayLike, Float

from qpejax.core.blas import with_serial_blas
from qpejax.core.data import CellMask, ColumnMask, as_cells
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_count, as_numeric, as_setting
from qpejax.core.padding import on_host
from qpejax.core.results import Graph
from qpejax.core.status import MIN_ROWS
from qpejax.graphs.order.fisher import Estimator
from qpejax.graphs.pipeline import ALPHA, PROXY_SHARE, Options, find_graph, starting_scores
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.prune.pruning import IndependenceTest
from qpejax.graphs.running import padded_cells, run_search
from qpejax.graphs.search.problem import MAX_PARENTS, MAX_ROWS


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
    proxy_share: ArrayLike = PROXY_SHARE,
    max_parents: int = MAX_PARENTS,
    max_rows: int = MAX_ROWS,
) -> Graph:
    """Find a causal graph among columns of any kind, and say how sure each arrow is.

    From `fico`'s order, it searches for the graph with the highest Σⱼ n·I(Xⱼ; X_S) − |S|·c,
    where S is the parents of j, c = log max(n, d²), and I is measured by a model that suits column
    j. A parent i is dropped if its test fails, or as a proxy if I(Xⱼ; Xᵢ | X_S without i) <
    `proxy_share` · a · min(a, 1), where a = I(Xⱼ; Xᵢ) in nats. The same data choose and test an
    edge, so `p_values` are optimistic.

    Args:
        data: Shape (n, d). An outlier counts as a gap: see docs/columns.md.
        mask: Shape (n,). The rows that count.
        observed: Shape (n, d). The cells that hold a value. The others may hold anything.
        intervened: Shape (n, d). The cells that an experiment set. They count as causes only.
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
        proxy_share: In [0, 1]. Zero keeps every parent, which suits data without measurement error.
        max_parents: The most parents that a column can have, besides required ones.
        max_rows: The row-wise score thins larger data to this many rows.

    Example:
        >>> import jax, jax.numpy as jnp
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> jnp.argwhere(causal_graph(jnp.stack([x**2 + noise, x], axis=1)).decided).tolist()
        [[1, 0]]
    """
    cells = as_cells(*on_host(data, mask, observed, intervened, categorical, columns))
    width = cells.values.shape[1]
    options = Options(
        prior=as_prior(prior, width),
        inflation=_as_inflation(inflation, width, cells.values.dtype),
        alpha=as_setting("alpha", alpha),
        proxy_share=as_setting("proxy_share", proxy_share),
        estimator=starting_scores if estimator is None else as_callable("estimator", estimator),
        test=None if test is None else as_callable("test", test),
        max_parents=as_count("max_parents", max_parents),
        max_rows=as_count("max_rows", max_rows, MIN_ROWS),
    )
    if estimator is not None:  # It may call LAPACK, which the default never does.
        return with_serial_blas(run_search, find_graph, cells, options).graph
    if test is None:  # A function of the user's sees the rows as given.
        cells = padded_cells(cells, options.max_rows)
    return run_search(find_graph, cells, options).graph


def _as_inflation(inflation: ArrayLike, width: int, dtype: np.dtype) -> Any:
    factors = as_numeric("inflation", inflation)
    if factors.shape not in ((), (width, width)):
        raise ValueError(f"`inflation` must have shape () or {(width, width)}, not {factors.shape}")
    return factors.astype(dtype) + np.zeros((width, width), dtype)
