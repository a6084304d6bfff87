"""Improve an order by local search on the likelihood of each column given its parents."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.data import Cells, as_cells
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_count
from qpejax.core.padding import on_host
from qpejax.core.results import Ordering, void_unless_ok
from qpejax.core.standardize import standardize
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag
from qpejax.graphs.order.given import as_order, comes_before, raise_if_against
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.running import padded_cells, run_search
from qpejax.graphs.search.canonical import arrange
from qpejax.graphs.search.hill_climb import SearchState, hill_climb
from qpejax.graphs.search.problem import MAX_PARENTS, MAX_ROWS, set_up
from qpejax.graphs.search.score_cache import latest_member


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
    cells = as_cells(*on_host(data, mask))
    width = cells.values.shape[1]
    start, known = as_order(order, width), as_prior(prior, width)
    raise_if_against(start, known)
    parents, rows = as_count("max_parents", max_parents), as_count("max_rows", max_rows, MIN_ROWS)
    return run_search(_refine, padded_cells(cells, rows), start, known, parents, rows)


def _refine(cells: Cells, start: Array, known: Prior, parents: int, rows: int) -> Ordering:
    width, arranged = len(start), arrange(cells, rows)
    problem = set_up(
        arranged.sample, start, known, np.ones((width, width), cells.values.dtype), parents
    )
    return _ordering(hill_climb(problem), problem.rules.rows, start, known, cells)


@compiled
def _ordering(
    found: SearchState, rows: Array, start: Array, prior: Prior, cells: Cells
) -> Ordering:
    position, cache = found.best.position, found.cache
    remaining = jnp.arange(len(position), 1, -1, dtype=jnp.int32)[:, None]
    within = latest_member(cache, position)[None] < remaining[..., None]
    local_scores = jnp.where(within, cache.local_scores[None], -jnp.inf).max(2)
    statistics = jnp.where(position[None] < remaining, -local_scores / rows, jnp.nan)[
        :, jnp.argsort(start)
    ]
    unsolved = flag(jnp.isnan(cache.local_scores).any(), Status.SOLVE_FAILED)
    status = standardize(cells.values, cells.mask).status
    status = first_failure(status, comes_before(start, prior)[1], unsolved)
    return Ordering(*void_unless_ok(status, (start[jnp.argsort(position)], statistics)), status)
