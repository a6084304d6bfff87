"""Backward elimination: test each edge given the other parents, and drop those that fail."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.conditionals.column_model import ColumnModel
from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.masked import row_count
from qpejax.graphs.search.hill_climb import SearchState
from qpejax.graphs.search.link_tests import Evidence, Links, link_test
from qpejax.graphs.search.problem import Problem
from qpejax.graphs.search.proxies import SUSPECT_SHARE, kept_share, tetrads_vanish
from qpejax.graphs.search.score_cache import as_sets, best_graph, is_linear, local_scores_within

KEEP_ALL = 2.0  # A level that no p-value reaches.


class TestedEdges(NamedTuple):
    """`[i, j]` is the edge i → j, with columns numbered as in the `Problem`."""

    edges: Bool[Array, "d d"]
    proxies: Bool[Array, "d d"]  # Edges that were dropped although they passed their test.
    suspects: Bool[Array, "d d"]  # Those that add as little as a proxy does.
    evidence: Evidence  # Of shape (d, d). A dropped edge keeps that of its last test.
    linear: Bool[Array, " d"]  # The columns that are linear in their parents, and Gaussian.
    margins: Float[Array, "d d"]  # The nats that the search's graph would lose by a reversal.
    # For an edge from `add_faint_edges`, its standardized slope on all rows given the other
    # parents, with the signs of the canonical columns. NaN for every other pair.
    linear_slopes: Float[Array, "d d"]
    # The score test for adding i to the final parents of j. NaN if j never had any.
    z_scores: Float[Array, "d d"]

    @property
    def nonlinear(self) -> Bool[Array, "d d"]:
        """The pairs that may fit better one way round than the other."""
        return ~(self.linear[:, None] & self.linear[None])


class _Progress(NamedTuple):
    found: TestedEdges
    waiting: Bool[Array, "d d"]  # Edges not yet tested against the present parents.
    links: Links
    busy: Bool[Array, ""]


def backward_elimination(
    problem: Problem, found: SearchState, model: ColumnModel, alpha: Any, proxy_share: Any
) -> TestedEdges:
    """While a column has parents that fail, drop the weakest and test the others again.

    Without a `proxy_share`, a proxy is dropped only where tetrads show measurement error.
    """
    return eliminate(problem, _search_graph(problem, found), model, alpha, proxy_share)


def measure_edges(problem: Problem, edges: Bool[Array, "d d"], model: ColumnModel) -> Evidence:
    """The evidence for each edge of any DAG, in the programs that the search has compiled."""
    start = untested(edges, np.ones(len(edges), bool), problem.rules.costs)
    return eliminate(problem, start, model, KEEP_ALL, None, dropping=False).evidence


def eliminate(
    problem: Problem,
    start: TestedEdges,
    model: ColumnModel,
    alpha: Any,
    proxy_share: Any,
    dropping: bool = True,
) -> TestedEdges:
    may_drop: Any = np.array(dropping)  # An array, so that both uses share one program.

    def step(state: _Progress) -> _Progress:
        tests = link_test(problem, state.links, model)
        return _advance(state, *tests, problem, alpha, proxy_share, may_drop)

    return loops.eager_while_loop(lambda state: state.busy, step, _begin(start, problem)).found


@compiled
def untested(edges: Any, linear: Any, like: Float[Array, "d d"]) -> TestedEdges:
    zeros, unknown = jnp.zeros_like(like), jnp.full_like(like, jnp.nan)
    evidence = Evidence(*[zeros] * len(Evidence._fields))._replace(p_value=zeros + 1)
    none = jnp.zeros_like(edges)
    return TestedEdges(edges, none, none, evidence, linear, zeros, unknown, unknown)


@compiled
def _search_graph(problem: Problem, found: SearchState) -> TestedEdges:
    rules, usable = problem.rules, local_scores_within(found.cache, found.best.position)
    edges = best_graph(found.cache, usable) | rules.required
    # The search scaled its scores up from the common rows, which alone are evidence.
    margins = found.best.margins * row_count(problem.table.common, rules.rows) / rules.rows
    return untested(edges, is_linear(found.cache, usable), margins)._replace(margins=margins)


@compiled
def _begin(found: TestedEdges, problem: Problem) -> _Progress:
    return _next_links(found, found.edges, problem)


def _next_links(found: TestedEdges, waiting: Array, problem: Problem) -> _Progress:
    """Test the first waiting edge into each column."""
    rules = problem.rules
    target, source = jnp.arange(len(waiting), dtype=jnp.int32), waiting.argmax(0).astype(jnp.int32)
    # The effect of a column that was set must show within runs, or it may be a drift between them.
    given = found.edges.T | (rules.set_within_runs[source, None] & rules.is_run[None])
    given = as_sets(given & (target[None] != source[:, None]), rules.slots)
    active = waiting.any(0)
    reverse = active & found.nonlinear[source, target] & rules.modelled[source]
    # What an experiment set is no proxy for anything, so its evidence alone is not needed.
    alone = active & ~rules.set_within_runs[source]
    return _Progress(
        found, waiting, Links(source, target, given, active, alone, reverse), active.any()
    )


@compiled
def _advance(
    state: _Progress,
    latest: Evidence,
    z_scores: Array,
    problem: Problem,
    alpha: Array,
    proxy_share: Array | None,
    dropping: Array,
) -> _Progress:
    """Record a batch. Each column whose parents are all tested drops its weakest failing one."""
    found, rules = state.found, problem.rules
    sources = jnp.arange(len(found.edges), dtype=jnp.int32)[:, None]
    tested = state.waiting & (sources == state.links.source[None])
    evidence = jax.tree.map(
        lambda new, old: jnp.where(tested, new[None], old), latest, found.evidence
    )
    waiting, share = state.waiting & ~tested, kept_share(evidence)

    if proxy_share is None:
        suspects = share < SUSPECT_SHARE
        is_proxy = suspects & tetrads_vanish(problem.correlation, found.edges, rules.slots)
    else:
        suspects = is_proxy = (share < proxy_share) & (proxy_share > 0)
    by_chance = evidence.p_value >= alpha
    fails = (by_chance | (is_proxy & rules.in_question)) & found.edges & ~rules.required
    fails &= ~waiting.any(0)[None] & dropping
    weakest = jnp.where(fails, share, jnp.inf).argmin(0).astype(jnp.int32)
    dropped = fails & (sources == weakest[None])
    found = found._replace(
        edges=found.edges & ~dropped,
        proxies=found.proxies | (dropped & ~by_chance),
        suspects=suspects & found.edges,
        evidence=evidence,
        z_scores=jnp.where(tested.any(0)[None], z_scores.T, found.z_scores),
    )
    return _next_links(found, jnp.where(dropped.any(0)[None], found.edges, waiting), problem)
