"""Try each edge on its own: test it, drop it if it is a proxy, and weigh it against its reverse.

When a cause is measured with error, each of its effects says a little more about it, and so about
the other effects. No test removes those proxies, since the dependence is real.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.graphs.search.climbing import SearchState
from qpejax.graphs.search.problem import Problem, Rules
from qpejax.graphs.search.score_cache import (
    as_sets,
    best_sets,
    local_scores_within,
    members,
    nonlinear_pairs,
)
from qpejax.graphs.search.scoring import LocalScores, Requests, score
from qpejax.tracing import loops
from qpejax.tracing.compile import compiled


class EdgeEvidence(NamedTuple):
    """On an edge i → j, with Z the other parents of j. Gains are in nats, on shared rows."""

    forward: Float[Array, "..."]  # What i tells about j, given Z.
    backward: Float[Array, "..."]  # What j tells about i, given Z.
    error: Float[Array, "..."]  # The standard error of their difference, across rows.
    alone: Float[Array, "..."]  # What i tells about j without Z, scaled to the same rows.
    rows: Float[Array, "..."]
    forward_misfit: Float[Array, "..."]
    backward_misfit: Float[Array, "..."]


class _Trials(NamedTuple):
    """The requests behind one `EdgeEvidence`, or their scores. They fill a column of a batch."""

    effect_with: Any
    effect_without: Any
    effect_alone: Any
    cause_with: Any
    cause_without: Any


class Elimination(NamedTuple):
    edges: Bool[Array, "d d"]
    proxies: Bool[Array, "d d"]  # Edges that were dropped although they passed their test.
    evidence: EdgeEvidence  # Of shape (d, d). An edge that was dropped keeps its last.
    waiting: Bool[Array, "d d"]
    two_way: Bool[Array, "d d"]  # The others are linear and Gaussian, and so alike both ways.
    margins: Float[Array, "d d"]  # The nats that the search would lose by turning an edge round.
    requests: Requests
    busy: Bool[Array, ""]


def backward_elimination(
    problem: Problem, found: SearchState, alpha: Any, proxy_share: Any
) -> Elimination:
    """Drop each column's worst parent while one fails, trying the others again each time."""

    def step(state: Elimination) -> Elimination:
        return _advance(
            state, score(problem.table, state.requests), problem.rules, alpha, proxy_share
        )

    return loops.eager_while_loop(lambda state: state.busy, step, _begin(found, problem.rules))


def p_values(evidence: EdgeEvidence, rules: Rules) -> Float[Array, "d d"]:
    """A likelihood ratio passes 1 / p with a chance of at most p, if the edge adds nothing."""
    # The models charge a nat for the one coefficient that they fit at least.
    nats = jnp.where(evidence.forward > 0, evidence.forward + 1, 0)
    return jnp.exp(-nats / rules.inflation)


@compiled
def _begin(found: SearchState, rules: Rules) -> Elimination:
    local_scores = local_scores_within(found.cache, found.best.position)
    sets, two_way = best_sets(found.cache, local_scores), nonlinear_pairs(found.cache, local_scores)
    edges = members(sets, len(sets)).T | rules.required
    blank = EdgeEvidence(*[jnp.zeros_like(rules.costs)] * len(EdgeEvidence._fields))
    return Elimination(
        edges,
        jnp.zeros_like(edges),
        blank,
        edges,
        two_way,
        found.best.margins,
        _next_trials(edges, edges, two_way, rules),
        edges.any(),
    )


def _next_trials(edges: Array, waiting: Array, two_way: Array, rules: Rules) -> Requests:
    width = len(edges)
    effect, cause = jnp.arange(width, dtype=jnp.int32), waiting.argmax(0).astype(jnp.int32)
    others = as_sets(edges.T & (effect[None] != cause[:, None]), rules.slots)
    active, shared = waiting.any(0), (others < width).any(1)
    reverse = active & two_way[cause, effect]

    def with_one(extra: Array, rest: Array) -> Array:
        return jnp.concatenate([extra[:, None], rest[:, :-1]], axis=1)

    trials = _Trials(
        effect_with=Requests(effect, with_one(cause, others), cause, active),
        effect_without=Requests(effect, others, cause, active & shared),
        effect_alone=Requests(
            effect, with_one(cause, jnp.full_like(others, width)), cause, active & shared
        ),
        cause_with=Requests(cause, with_one(effect, others), effect, reverse),
        cause_without=Requests(cause, others, effect, reverse & shared),
    )
    return jax.tree.map(lambda *parts: jnp.stack(parts, axis=1), *trials)


def _weigh(scores: LocalScores, requests: Requests) -> EdgeEvidence:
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
        forward.sum(1),
        backward.sum(1),
        jnp.sqrt(squares),
        jnp.where(tried.effect_alone, alone, forward.sum(1)),
        rows,
        trials.effect_with.misfit,
        jnp.where(tried.cause_with, trials.cause_with.misfit, trials.effect_with.misfit),
    )


@compiled
def _advance(
    state: Elimination, scores: LocalScores, rules: Rules, alpha: Array, proxy_share: Array
) -> Elimination:
    causes = jnp.arange(len(state.edges))[:, None]
    tried = state.waiting & (causes == state.waiting.argmax(0)[None])
    weighed = _weigh(scores, state.requests)
    evidence = jax.tree.map(
        lambda new, old: jnp.where(tried, new[None], old), weighed, state.evidence
    )
    waiting = state.waiting & ~tried

    # Only a close relative makes a good proxy, so the share shrinks below 1 nat a row.
    alone = jnp.maximum(evidence.alone, 1)
    added = evidence.forward / (alone * jnp.minimum(alone / jnp.maximum(evidence.rows, 1), 1))
    by_chance = p_values(evidence, rules) >= alpha
    fails = ((added < proxy_share) & (proxy_share > 0)) | by_chance
    fails &= state.edges & ~rules.required & ~waiting.any(0)[None]
    dropped = fails & (causes == jnp.where(fails, added, jnp.inf).argmin(0)[None])
    edges = state.edges & ~dropped
    waiting = jnp.where(dropped.any(0)[None], edges, waiting)
    return Elimination(
        edges,
        state.proxies | (dropped & ~by_chance),
        evidence,
        waiting,
        state.two_way,
        state.margins,
        _next_trials(edges, waiting, state.two_way, rules),
        waiting.any(),
    )
