"""`lagged_graph`: from time series to the links at each lag."""

from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.data import ColumnMask, as_data
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import CellMask, Mask, as_count, as_numeric, as_setting
from qpejax.core.results import Graph, Result, pytree
from qpejax.core.status import MIN_ROWS
from qpejax.graphs.pipeline import ALPHA, MAX_ROWS, Settings, search, within_step
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.search.lags import check_lags
from qpejax.graphs.search.rules import MAX_PARENTS, background_of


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
        >>> import jax, jax.numpy as jnp
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> found = lagged_graph(jnp.stack([x, jnp.roll(x, 2) + noise], axis=1), lags=2)
        >>> jnp.argwhere(found.lagged).tolist()  # After two steps, 0 acts on 1.
        [[1, 0, 1]]
    """
    data = as_data(
        as_numeric("series", series, 2), mask, observed, intervened, categorical, columns
    )
    lags, (steps, width) = as_count("lags", lags), data.values.shape
    check_lags(lags, width, steps - lags, steps)
    known = background_of(as_prior(prior, width), data.values.dtype, lags)
    settings = Settings(
        alpha=as_setting("alpha", alpha),
        max_parents=as_count("max_parents", max_parents),
        max_rows=as_count("max_rows", max_rows, MIN_ROWS),
    )
    return _by_lag(search(data.padded(settings.max_rows), known, settings).graph, width, lags)


@compiled
def _by_lag(stacked: Graph, series: int, lags: int) -> LaggedGraph:
    def lagged(matrix: Array) -> Array:
        return matrix[series : series * (lags + 1), :series].reshape(lags, series, series)

    return LaggedGraph(
        lagged=lagged(stacked.adjacency),
        lagged_confidence=lagged(stacked.confidence),
        lagged_p_values=lagged(stacked.p_values),
        **vars(within_step(stacked, series)),
    )
