"""`lagged_graph`: from time series to the links at each lag."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.data import CellMask, ColumnMask, as_cells
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import MAX_COLUMNS, Mask, as_count, as_numeric, as_setting
from qpejax.core.padding import on_host
from qpejax.core.results import Graph, Result, pytree
from qpejax.core.status import MIN_ROWS
from qpejax.graphs.pipeline import ALPHA, Options
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.running import padded_cells, run_search
from qpejax.graphs.search.problem import MAX_PARENTS, MAX_ROWS
from qpejax.graphs.series.stages import find_lagged_graph

_ROWS_PER_LAG = 4


@pytree
class LaggedGraph(Result):
    """The links between time series.

    Attributes:
        lagged: `[k - 1, i, j]` is true if i acts on j after k steps. A series can act on itself.
        lagged_confidence: For each of those links, the probability that it is direct. Else 0.
        lagged_p_values: The test of each. It is 1 where there is no link.
        adjacency: The DAG within one step. It and the fields below are as in a `Graph`.
        order: Column indices, roots first.
        p_values: For `adjacency`.
        confidence: For `adjacency`.
        decided: For `adjacency`.
        status: A `Status`. Unless it is OK, there are no links.
    """

    lagged: Bool[Array, "... lags d d"]
    lagged_confidence: Float[Array, "... lags d d"]
    lagged_p_values: Float[Array, "... lags d d"]
    adjacency: Bool[Array, "... d d"]
    order: Int[Array, "... d"]
    p_values: Float[Array, "... d d"]
    confidence: Float[Array, "... d d"]
    decided: Bool[Array, "... d d"]
    status: Int[Array, "..."]


@unit_free
def lagged_graph(
    series: Float[ArrayLike, "t d"],
    *,
    lags: int,
    mask: Mask = None,
    observed: CellMask = None,
    intervened: CellMask = None,
    categorical: ColumnMask = None,
    columns: ColumnMask = None,
    alpha: ArrayLike = ALPHA,
    prior: Prior | None = None,
    max_parents: int = MAX_PARENTS,
    max_rows: int = MAX_ROWS,
) -> LaggedGraph:
    """Find which series act on which, at each lag and within one step.

    It is the search of `causal_graph`, with the local score n·I(Xⱼ(t); parents) − |parents|·c for
    the present alone. Any series up to `lags` steps back can be a parent, so a past value may
    move the mean, the spread or the levels of the present. See docs/series.md.

    Args:
        series: Shape (t, d). A row for each step, in order and evenly spaced.
        lags: How many steps back a cause may lie.
        mask: Shape (t,). The rows that count. No lag reaches across another row, so one masked
            row can separate two series.
        observed: As for `causal_graph`, like `intervened`, `categorical`, `columns`, `alpha`,
            `max_parents` and `max_rows`.
        prior: From `make_prior`. What it forbids, or puts in a later tier, is no cause at any
            lag. What it requires is an edge within one step.

    Example:
        >>> import jax
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> found = lagged_graph(jnp.stack([x, jnp.roll(x, 2) + noise], axis=1), lags=2)
        >>> jnp.argwhere(found.lagged).tolist()  # After two steps, 0 acts on 1.
        [[1, 0, 1]]
    """
    data = as_numeric("series", series, 2)
    cells = as_cells(*on_host(data, mask, observed, intervened, categorical, columns))
    lags, (steps, width) = as_count("lags", lags), data.shape
    check_lags(lags, width, steps - lags, steps)
    known = as_prior(prior, width)
    options = Options(
        prior=known,
        inflation=np.ones((width, width), cells.values.dtype),  # type: ignore[arg-type]
        alpha=as_setting("alpha", alpha),
        max_parents=as_count("max_parents", max_parents),
        max_rows=as_count("max_rows", max_rows, MIN_ROWS),
    )
    cells, at_lags = padded_cells(cells, options.max_rows), ~(known.forbidden | known.precedes.T)
    search = run_search(find_lagged_graph, cells, options, at_lags, lags, copies=lags + 2)
    return by_lag(search.graph, width, lags)


def check_lags(lags: int, series: int, rows: int, steps: int, horizon: int = 0) -> None:
    """`rows` counts the steps that have their whole past, and `steps` the longest series."""
    needed = max(MIN_ROWS, _ROWS_PER_LAG * lags)
    if rows < needed:
        raise ValueError(
            f"`lags` is {lags}{f' and `horizon` is {horizon}' * bool(horizon)}, which is too many "
            f"for series of up to {steps:,} unbroken steps: {max(rows, 0):,} rows would be left, "
            f"and {needed:,} are needed"
        )
    if series * (lags + 2) > MAX_COLUMNS:
        raise ValueError(
            f"`lags` is {lags}, which is too many for {series} series: series × (lags + 2) may "
            f"be {MAX_COLUMNS:,}"
        )


@compiled
def by_lag(stacked: Graph, series: int, lags: int) -> LaggedGraph:
    def split(matrix: Array) -> Array:
        return matrix[: series * (lags + 1), :series].reshape(lags + 1, series, series)

    edges, confidence, p_values = map(
        split, (stacked.adjacency, stacked.confidence, stacked.p_values)
    )
    return LaggedGraph(
        lagged=edges[1:],
        lagged_confidence=confidence[1:],
        lagged_p_values=p_values[1:],
        adjacency=edges[0],
        order=stacked.order[jnp.argsort(stacked.order >= series)[:series]],
        p_values=p_values[0],
        confidence=confidence[0],
        decided=split(stacked.decided)[0],
        status=stacked.status,
    )
