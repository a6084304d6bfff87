"""The stages of `causal_graph`. Each compiles on its own, which is quicker than all as one."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.data import Cells
from qpejax.core.hashing import scramble
from qpejax.core.reachability import causal_order
from qpejax.core.results import Graph, Ordering, make_graph
from qpejax.core.status import Status, first_failure, flag
from qpejax.graphs.order.criteria import fisher_criterion
from qpejax.graphs.order.fisher import Estimator, remove_leaves
from qpejax.graphs.orientation.confidence import Findings, Orientation, gather_findings, orient
from qpejax.graphs.orientation.terms import Matrices
from qpejax.graphs.orientation.weights import WEIGHTS, OrientationWeights
from qpejax.graphs.prior import Prior, with_roots
from qpejax.graphs.prune.pruning import IndependenceTest, prune
from qpejax.graphs.search.canonical import Arranged, arrange
from qpejax.graphs.search.elimination import KEEP_ALL, Elimination, backward_elimination, p_values
from qpejax.graphs.search.faint import add_faint_edges
from qpejax.graphs.search.hill_climb import SearchState, hill_climb
from qpejax.graphs.search.problem import MAX_PARENTS, MAX_ROWS, Problem, set_up
from qpejax.scores.nystrom import nystrom_scores

ALPHA = 1e-3
PROXY_SHARE = 0.15


def starting_scores(data: Array, *, mask: Array, columns: Array) -> Float[Array, "n d"]:
    """Nyström's scores, unless very heavy tails defeat them. The search does not need a good start.

    Then the squares stand in, which makes the column with the lightest tails the leaf.
    """
    estimate = nystrom_scores(data, mask=mask, columns=columns)
    return jnp.where(estimate.status == Status.OK, estimate.score, data**2)


class Options(NamedTuple):
    """Checked arguments of `causal_graph`."""

    prior: Prior
    inflation: Float[Array, "d d"]
    alpha: Any = ALPHA
    proxy_share: Any = PROXY_SHARE
    estimator: Estimator = starting_scores
    test: IndependenceTest | None = None
    max_parents: int = MAX_PARENTS
    max_rows: int = MAX_ROWS


class FinishedSearch(NamedTuple):
    """A graph, with the column types and the evidence that it rests on."""

    graph: Graph
    start: Int[Array, " d"]  # The table's index for each column of `problem` and `elimination`.
    flipped: Bool[Array, " d"]  # The table's columns whose sign is reversed in those.
    problem: Problem
    elimination: Elimination
    findings: Findings
    orientation: Orientation


def find_graph(cells: Cells, options: Options) -> FinishedSearch:
    whole, sample, flipped, status = arrange(cells, options.max_rows)
    first = first_order(sample, options.prior, options.estimator)
    problem = set_up(sample, first.order, options.prior, options.inflation, options.max_parents)
    found = hill_climb(problem)
    level = options.alpha if options.test is None else KEEP_ALL
    elimination = backward_elimination(problem, found, level, options.proxy_share)
    if len(cells.mask) > options.max_rows:
        elimination = add_faint_edges(whole, first.order, problem.rules, elimination, level)
    graph, findings, orientation = conclude(
        problem, found, elimination, WEIGHTS, first, status, options.alpha, options.proxy_share
    )
    if options.test is not None:
        graph = _retested(graph, whole, options.prior, options.alpha, options.test)
    return FinishedSearch(graph, first.order, flipped, problem, elimination, findings, orientation)


def _filled(table: Arranged) -> Float[Array, "n d"]:
    """Columns that are blank get a pattern of their own, since `fico` and `prune` refuse them."""
    width, rows = table.values.shape
    pattern = scramble(jnp.arange(width * rows).reshape(width, rows)).astype(table.values.dtype)
    return jnp.where((table.values != 0).any(1, keepdims=True), table.values, pattern).T


@compiled
def first_order(sample: Arranged, prior: Prior, estimator: Estimator) -> Ordering:
    # Columns that do not count leave first, after which the rounds are as they would be without.
    pairs, last = (
        sample.columns[:, None] & sample.columns[None],
        sample.columns[:, None] & ~sample.columns[None],
    )
    prior = with_roots(prior, sample.many_levels)
    padded = Prior(prior.required & pairs, prior.forbidden, (prior.precedes & pairs) | last)
    first = remove_leaves(
        _filled(sample), sample.present.any(0), fisher_criterion, estimator, {}, padded
    )
    # The search goes on after a failure, and is quickest on columns in their own order.
    own = jnp.arange(len(pairs), dtype=first.order.dtype)
    return dataclasses.replace(first, order=jnp.where(first.status == 0, first.order, own))


@compiled
def conclude(
    problem: Problem,
    found: SearchState,
    elimination: Elimination,
    weights: OrientationWeights,
    first: Ordering,
    status: Int[Array, ""],
    alpha: Array,
    proxy_share: Array,
    more_terms: Matrices | None = None,
) -> tuple[Graph, Findings, Orientation]:
    """The graph, with the columns in the table's order again."""
    rules = problem.rules
    shares = jnp.stack([jnp.asarray(value, rules.rows.dtype) for value in (alpha, proxy_share)])
    valid = ((shares >= 0) & (shares <= 1)).all() & (rules.inflation >= 1).all()
    unsolved = flag(jnp.isnan(found.cache.local_scores).any(), Status.SOLVE_FAILED)
    status = first_failure(status, first.status, flag(~valid, Status.INVALID_SETTING), unsolved)

    findings = gather_findings(problem, elimination)
    findings = findings._replace(terms=findings.terms | (more_terms or {}))
    edges, confidence, _ = orientation = orient(findings, weights)
    tested, turned = p_values(elimination.evidence, rules), edges & ~elimination.edges
    tested = jnp.where(turned, tested.T, jnp.where(turned.T, 1, tested))
    order = first.order[causal_order(edges | rules.precedes, found.best.position)]
    back = jnp.argsort(first.order)
    edges, tested, confidence = (matrix[back][:, back] for matrix in (edges, tested, confidence))
    return make_graph(edges, order, tested, confidence, status), findings, orientation


@compiled
def _retested(
    graph: Graph, whole: Arranged, prior: Prior, alpha: Array, test: IndependenceTest
) -> Graph:
    complete = (whole.present | ~whole.columns[:, None]).all(0)
    # A test takes numbers, so it cannot judge a category of many levels.
    required = (prior.required | whole.many_levels[:, None]) & graph.adjacency
    narrowed = Prior(required, ~graph.adjacency, jnp.zeros_like(required))
    pruned = prune(
        _filled(whole), graph.order, mask=complete, alpha=alpha, test=test, prior=narrowed
    )
    status = first_failure(graph.status, pruned.status)
    return make_graph(pruned.adjacency, graph.order, pruned.p_values, graph.confidence, status)
