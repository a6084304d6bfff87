"""The recommended way from a table to a graph."""

import dataclasses
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_count, as_numeric, as_setting
from qpejax.core.results import Graph, Ordering, make_graph
from qpejax.core.status import MIN_ROWS, Status, first_failure, flag
from qpejax.graphs.arranging import Arranged, Arrangement, arrange
from qpejax.graphs.cells import CellMask, ColumnMask, as_cells
from qpejax.graphs.order.fisher import Estimator, fico
from qpejax.graphs.prior import Prior, as_prior
from qpejax.graphs.prune.pruning import IndependenceTest, prune
from qpejax.graphs.search.climbing import Climb, climb
from qpejax.graphs.search.confidence import confidence
from qpejax.graphs.search.problem import MAX_PARENTS, MAX_ROWS, Problem, pose
from qpejax.graphs.search.review import Review, p_values, review
from qpejax.numerics.hashing import scramble
from qpejax.scores.nystrom import nystrom_scores
from qpejax.tracing.compile import compiled

_KEEP_ALL = 2.0  # A level that no p-value reaches.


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
    alpha: ArrayLike = 1e-3,
    prior: Prior | None = None,
    estimator: Estimator | None = None,
    test: IndependenceTest | None = None,
    proxy_share: ArrayLike = 0.15,
    max_parents: int = MAX_PARENTS,
    max_rows: int = MAX_ROWS,
) -> Graph:
    """Find a causal graph among columns of any kind, and say how sure each arrow is.

    From `fico`'s order, it searches for the graph with the highest Σⱼ n·I(Xⱼ; X_S) − |S| log n,
    where S is the parents of j and I is measured by a model that suits column j. A parent i is
    dropped if its test fails, or as a proxy if I(Xⱼ; Xᵢ | X_S without i) < `proxy_share` · a ·
    min(a, 1), where a = I(Xⱼ; Xᵢ) in nats. The same data choose and test an edge, so `p_values`
    are optimistic.

    Args:
        data: Shape (n, d).
        mask: Shape (n,). The rows that count.
        observed: Shape (n, d). The cells that hold a value. The others may hold anything.
        intervened: Shape (n, d). The cells that an experiment set. They count as causes only.
        categorical: Shape (d,). The columns of whole-number codes without an order.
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
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
        >>> jnp.argwhere(causal_graph(jnp.stack([x**2 + noise, x], axis=1)).decided).tolist()
        [[1, 0]]
    """
    cells = as_cells(data, mask, observed, intervened, categorical, columns)
    width, dtype = cells.values.shape[1], cells.values.dtype
    known, factors = as_prior(prior, width), _as_inflation(inflation, width, dtype)
    level, share = as_setting("alpha", alpha), as_setting("proxy_share", proxy_share)
    parents, rows = as_count("max_parents", max_parents), as_count("max_rows", max_rows, MIN_ROWS)
    estimator = nystrom_scores if estimator is None else as_callable("estimator", estimator)
    test = None if test is None else as_callable("test", test)

    arranged = arrange(cells, rows)
    first = _first_order(arranged.sample, known, estimator)
    problem = pose(arranged.sample, first.order, known, factors, parents)
    found = climb(problem)
    reviewed = review(problem, found, level if test is None else _KEEP_ALL, share)
    graph = _graph(problem, found, reviewed, arranged.status, first, level, share)
    return graph if test is None else _retested(graph, arranged, known, level, test)


def _as_inflation(inflation: ArrayLike, width: int, dtype: np.dtype) -> Any:
    factors = as_numeric("inflation", inflation)
    if factors.shape not in ((), (width, width)):
        raise ValueError(f"`inflation` must have shape () or {(width, width)}, not {factors.shape}")
    return factors.astype(dtype) + np.zeros((width, width), dtype)


def _filled(table: Arranged) -> Float[Array, "n d"]:
    """Columns that are blank get a pattern of their own, since `fico` and `prune` refuse them."""
    width, rows = table.values.shape
    pattern = scramble(jnp.arange(width * rows).reshape(width, rows)).astype(table.values.dtype)
    return jnp.where((table.values != 0).any(1, keepdims=True), table.values, pattern).T


@compiled
def _first_order(sample: Arranged, prior: Prior, estimator: Estimator) -> Ordering:
    # Columns that do not count leave first, after which the rounds are as they would be without.
    pairs, last = (
        sample.columns[:, None] & sample.columns[None],
        sample.columns[:, None] & ~sample.columns[None],
    )
    padded = Prior(prior.required & pairs, prior.forbidden, (prior.precedes & pairs) | last)
    first = fico(_filled(sample), mask=sample.present.any(0), estimator=estimator, prior=padded)
    # The search goes on after a failure, and is quickest on columns in their own order.
    own = jnp.arange(len(pairs), dtype=first.order.dtype)
    return dataclasses.replace(first, order=jnp.where(first.status == 0, first.order, own))


@compiled
def _graph(
    problem: Problem,
    found: Climb,
    reviewed: Review,
    status: Array,
    first: Ordering,
    alpha: Array,
    proxy_share: Array,
) -> Graph:
    settings = jnp.stack(
        [jnp.asarray(value, problem.rules.rows.dtype) for value in (alpha, proxy_share)]
    )
    valid = ((settings >= 0) & (settings <= 1)).all() & (problem.rules.inflation >= 1).all()
    unsolved = flag(jnp.isnan(found.catalogue.gains).any(), Status.SOLVE_FAILED)
    status = first_failure(status, first.status, flag(~valid, Status.INVALID_SETTING), unsolved)
    back = jnp.argsort(first.order)
    matrices = (
        reviewed.edges,
        p_values(reviewed.evidence, problem.rules),
        confidence(problem, found, reviewed),
    )
    edges, tested, sure = (matrix[back][:, back] for matrix in matrices)
    return make_graph(edges, first.order[jnp.argsort(found.best.place)], tested, sure, status)


@compiled
def _retested(
    graph: Graph, arranged: Arrangement, prior: Prior, alpha: Array, test: IndependenceTest
) -> Graph:
    whole = arranged.whole
    complete = (whole.present | ~whole.columns[:, None]).all(0)
    required = prior.required & graph.adjacency
    narrowed = Prior(required, ~graph.adjacency, jnp.zeros_like(required))
    pruned = prune(
        _filled(whole), graph.order, mask=complete, alpha=alpha, test=test, prior=narrowed
    )
    status = first_failure(graph.status, pruned.status)
    return make_graph(pruned.adjacency, graph.order, pruned.p_values, graph.confidence, status)
