"""Backward elimination: test each edge given the other parents, and drop those that fail.

Proxies are dropped too. When a cause is measured with error, each of its effects says a little
more about it, and so about the other effects. No test removes those links, since the dependence
is real, so they are told by how small a share of their information the other parents leave.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.core import loops
from qpejax.core.compile import compiled
from qpejax.core.masked import row_count
from qpejax.graphs.search.hill_climb import SearchState
from qpejax.graphs.search.local_scores import LocalScores, Requests, score
from qpejax.graphs.search.problem import Problem, Rules, Table
from qpejax.graphs.search.score_cache import (
    as_sets,
    best_graph,
    local_scores_within,
    nonlinear_pairs,
)

KEEP_ALL = 2.0  # A level that no p-value reaches.


class EdgeEvidence(NamedTuple):
    """Log-likelihood ratios for an edge i → j, in nats. Z stands for the other parents of j."""

    forward: Float[Array, "..."]  # Of j given i and Z, against j given Z, on the same rows.
    backward: Float[Array, "..."]  # The same with i and j swapped, or `forward` if not `two_way`.
    error: Float[Array, "..."]  # The standard error of their difference, across rows.
    alone: Float[Array, "..."]  # Of j given i, against j alone, scaled to as many rows.
    rows: Float[Array, "..."]
    forward_misfit: Float[Array, "..."]  # A χ² for how far the QPE of j lies from its span.
    backward_misfit: Float[Array, "..."]


class _Trials(NamedTuple):
    """The five fits behind one `EdgeEvidence`. They are one column's share of a batch."""

    effect_with: Any
    effect_without: Any
    effect_alone: Any
    cause_with: Any
    cause_without: Any


class Elimination(NamedTuple):
    """`[i, j]` is the edge i → j, with columns numbered as in the `Problem`."""

    edges: Bool[Array, "d d"]
    proxies: Bool[Array, "d d"]  # Edges that were dropped although they passed their test.
    evidence: EdgeEvidence  # Of shape (d, d). A dropped edge keeps that of its last test.
    # The pairs that are fitted both ways round. Linear Gaussian ones would fit equally well.
    two_way: Bool[Array, "d d"]
    margins: Float[Array, "d d"]  # The nats that the whole graph would lose by reversing an edge.
    # For an edge from `add_faint_edges`, its standardized slope on all rows given the other
    # parents, with the signs of the arranged columns. NaN for every other pair.
    linear_slopes: Float[Array, "d d"]
    # The score test for adding i to the final parents of j. NaN if j never had any.
    z_scores: Float[Array, "d d"]
    waiting: Bool[Array, "d d"]  # Edges not yet tested against the present parents.
    requests: Requests
    busy: Bool[Array, ""]


def backward_elimination(
    problem: Problem, found: SearchState, alpha: Any, proxy_share: Any
) -> Elimination:
    """While a column has parents that fail, drop the weakest and test the others again."""
    return _eliminate(problem, _begin(found, problem.table, problem.rules), alpha, proxy_share)


def measure_edges(
    problem: Problem, edges: Bool[Array, "d d"], two_way: Bool[Array, "d d"] | None = None
) -> EdgeEvidence:
    """The evidence for each edge of any DAG, and zero for other pairs. No edge is dropped.

    Only the edges in `two_way` are also fitted in reverse. A fit holds at most `rules.slots`
    parents. It runs the programs of `backward_elimination`, so the scorer is not compiled again.
    """
    reverse = np.zeros(edges.shape, bool) if two_way is None else two_way
    return _eliminate(problem, _untested(edges, reverse, problem.rules), KEEP_ALL, 0.0).evidence


def p_values(evidence: EdgeEvidence, rules: Rules) -> Float[Array, "d d"]:
    """One over the likelihood ratio.

    If the edge adds nothing, the ratio exceeds 1 / p with a chance of at most p, by Markov's
    inequality.
    """
    # Give back the nat that every model charges for the edge's first coefficient.
    nats = jnp.where(evidence.forward > 0, evidence.forward + 1, 0)
    return jnp.exp(-nats / rules.inflation)


def _eliminate(problem: Problem, start: Elimination, alpha: Any, proxy_share: Any) -> Elimination:
    def step(state: Elimination) -> Elimination:
        scores = score(problem.table, state.requests)
        return _advance(state, scores, problem.rules, alpha, proxy_share)

    return loops.eager_while_loop(lambda state: state.busy, step, start)


@compiled
def _begin(found: SearchState, table: Table, rules: Rules) -> Elimination:
    usable = local_scores_within(found.cache, found.best.position)
    edges = best_graph(found.cache, usable) | rules.required
    two_way = nonlinear_pairs(found.cache, usable) & rules.modelled[:, None] & rules.modelled[None]
    start = _untested(edges, two_way, rules)
    # The search scaled its scores up from the common rows, which alone are evidence.
    share = row_count(table.common, rules.rows) / rules.rows
    return start._replace(margins=found.best.margins * share)


@compiled
def _untested(edges: Array, two_way: Any, rules: Rules) -> Elimination:
    zeros = jnp.zeros_like(rules.costs)
    return Elimination(
        edges=edges,
        proxies=jnp.zeros_like(edges),
        evidence=EdgeEvidence(*[zeros] * len(EdgeEvidence._fields)),
        two_way=two_way,
        margins=zeros,
        linear_slopes=jnp.full_like(zeros, jnp.nan),
        z_scores=jnp.full_like(zeros, jnp.nan),
        waiting=edges,
        requests=_next_trials(edges, edges, two_way, rules),
        busy=edges.any(),
    )


def _next_trials(edges: Array, waiting: Array, two_way: Array, rules: Rules) -> Requests:
    """The fits that test the first waiting edge into each column."""
    width = len(edges)
    effect, cause = jnp.arange(width, dtype=jnp.int32), waiting.argmax(0).astype(jnp.int32)
    others = as_sets(edges.T & (effect[None] != cause[:, None]), rules.slots)
    active, has_others = waiting.any(0), (others < width).any(1)
    reverse = active & two_way[cause, effect]

    def with_one(extra: Array, rest: Array) -> Array:
        return jnp.concatenate([extra[:, None], rest[:, :-1]], axis=1)

    trials = _Trials(
        effect_with=Requests(effect, with_one(cause, others), cause, active),
        effect_without=Requests(effect, others, cause, active & has_others),
        effect_alone=Requests(
            effect, with_one(cause, jnp.full_like(others, width)), cause, active & has_others
        ),
        cause_with=Requests(cause, with_one(effect, others), effect, reverse),
        cause_without=Requests(cause, others, effect, reverse & has_others),
    )
    return jax.tree.map(lambda *parts: jnp.stack(parts, axis=1), *trials)


def _evidence(scores: LocalScores, requests: Requests) -> EdgeEvidence:
    def trial(index: int) -> LocalScores:
        return jax.tree.map(lambda part: part[:, index], scores)

    trials, tried = _Trials(*map(trial, range(len(_Trials._fields)))), _Trials(*requests.active.T)
    forward = trials.effect_with.log_ratios - trials.effect_without.log_ratios
    backward = trials.cause_with.log_ratios - trials.cause_without.log_ratios
    backward = jnp.where(tried.cause_with[:, None], backward, forward)
    rows, lead = jnp.maximum(trials.effect_with.rows, 1), forward - backward
    squares = jnp.maximum((lead**2).sum(1) - lead.sum(1) ** 2 / rows, 0)
    alone = trials.effect_alone.log_ratios.sum(1) * rows / jnp.maximum(trials.effect_alone.rows, 1)
    return EdgeEvidence(
        forward=forward.sum(1),
        backward=backward.sum(1),
        error=jnp.sqrt(squares),
        alone=jnp.where(tried.effect_alone, alone, forward.sum(1)),
        rows=rows,
        forward_misfit=trials.effect_with.misfit,
        backward_misfit=jnp.where(
            tried.cause_with, trials.cause_with.misfit, trials.effect_with.misfit
        ),
    )


@compiled
def _advance(
    state: Elimination, scores: LocalScores, rules: Rules, alpha: Array, proxy_share: Array
) -> Elimination:
    """Record a batch. Each column whose parents are all tested drops its weakest failing one."""
    causes = jnp.arange(len(state.edges))[:, None]
    tested = state.waiting & (causes == state.waiting.argmax(0)[None])
    latest = _evidence(scores, state.requests)
    evidence = jax.tree.map(
        lambda new, old: jnp.where(tested, new[None], old), latest, state.evidence
    )
    waiting = state.waiting & ~tested

    # The share of its information that an edge keeps, given the other parents. A proxy depends
    # strongly on its target, so below 1 nat a row a smaller share is enough to stay.
    alone = jnp.maximum(evidence.alone, 1)
    share = evidence.forward / (alone * jnp.minimum(alone / jnp.maximum(evidence.rows, 1), 1))
    by_chance = p_values(evidence, rules) >= alpha
    fails = ((share < proxy_share) & (proxy_share > 0)) | by_chance
    fails &= state.edges & ~rules.required & ~waiting.any(0)[None]
    dropped = fails & (causes == jnp.where(fails, share, jnp.inf).argmin(0)[None])
    edges = state.edges & ~dropped
    waiting = jnp.where(dropped.any(0)[None], edges, waiting)
    return state._replace(
        edges=edges,
        proxies=state.proxies | (dropped & ~by_chance),
        evidence=evidence,
        z_scores=jnp.where(tested.any(0)[None], scores.z_scores[:, 0].T, state.z_scores),
        waiting=waiting,
        requests=_next_trials(edges, waiting, state.two_way, rules),
        busy=waiting.any(),
    )
