"""Hill climbing over orders, for the highest sum of local scores.

It alternates between scoring batches of parent sets, which is costly, and passes over the order,
which only read the score cache.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.column_model import ColumnModel, Table
from qpejax.core import loops
from qpejax.core.compile import compiled, hot_stage
from qpejax.core.status import Status, flag
from qpejax.graphs.search.linear import LinearSolution, linear_search
from qpejax.graphs.search.local_scores import PER_COLUMN, LocalScores, Requests, score
from qpejax.graphs.search.moves import reorder
from qpejax.graphs.search.problem import Problem, context_categories
from qpejax.graphs.search.rules import Rules
from qpejax.graphs.search.score_cache import (
    ScoreCache,
    as_sets,
    empty_cache,
    local_scores_within,
    members,
    propose,
    record,
    requests_for,
)

# Budgets, which bound the time. Past the first, the search goes on with the cache alone.
_MAX_BATCHES = 70
_BATCHES_A_ROUND = 6  # The most between two passes over the order.
_ROUNDS_A_CLIMB = 10
# The nats by which a move must win. Markov equivalent orders differ by about this much by chance.
_LEAST_IMPROVEMENT = 2.0
# The nats that a move may lose in each perturbation: a few times an edge's cost, then many times.
_PERTURBATION_LOSSES = (30.0, 120.0)


class BestOrder(NamedTuple):
    """The best order so far."""

    position: Int[Array, " d"]
    margins: Float[Array, "d d"]  # The nats that reversing each edge would lose.


class SearchState(NamedTuple):
    cache: ScoreCache
    requests: Requests
    position: Int[Array, " d"]
    best: BestOrder
    batches: Int[Array, ""]
    recent_batches: Int[Array, ""]  # Batches since the last pass over the order.
    rounds: Int[Array, ""]  # Passes since the last perturbation.
    perturbations: Int[Array, ""]
    busy: Bool[Array, ""]

    @property
    def status(self) -> Int[Array, ""]:
        return flag(jnp.isnan(self.cache.local_scores).any(), Status.SOLVE_FAILED)


def hill_climb(problem: Problem, model: ColumnModel) -> SearchState:
    """Climb to a local optimum, then perturb the best order so far and climb again, twice."""
    table, rules, correlation = problem

    def step(state: SearchState) -> SearchState:
        return _advance(state, score(table, state.requests, model), rules)

    start = _begin(table, rules, linear_search(correlation, rules), model)
    return loops.eager_while_loop(lambda state: state.busy, step, start)


@compiled
def _begin(table: Table, rules: Rules, solution: LinearSolution, model: ColumnModel) -> SearchState:
    """Each column starts with no parents, and with the linear stage's and what that held fixed."""
    position, parents = solution.position, solution.parents
    width, slot = len(position), jnp.arange(PER_COLUMN)[None]
    held = context_categories(table, rules)[None] & rules.allowed.T
    linear = as_sets(members(parents, width) | held, rules.slots)
    sets = jnp.where(slot[..., None] == 1, linear[:, None], width)
    requests = requests_for(sets, (slot == 0) | ((slot == 1) & (linear[:, :1] < width)))
    cache = empty_cache(requests, jax.eval_shape(lambda: score(table, requests, model)))
    zero, best = jnp.int32(0), BestOrder(position, jnp.zeros_like(rules.costs))
    return SearchState(cache, requests, position, best, zero, zero, zero, zero, rules.columns.any())


@hot_stage
def _advance(state: SearchState, scores: LocalScores, rules: Rules) -> SearchState:
    """Record a batch, and pass over the order until there is more to score or nothing to do."""

    def look_ahead(loop: tuple[SearchState, Array]) -> tuple[SearchState, Array]:
        state, first = loop
        due = ~first | (state.recent_batches >= _BATCHES_A_ROUND) | (state.batches >= _MAX_BATCHES)
        state = loops.switch(due, (lambda same, _: same, _one_round), state, rules)
        return state._replace(requests=propose(state.cache, state.position, rules)), first & False

    def idle(loop: tuple[SearchState, Array]) -> Array:
        state, first = loop
        return first | (state.busy & _nothing_to_score(state))

    cache = record(state.cache, state.requests, scores, rules)
    state = state._replace(
        cache=cache, batches=state.batches + 1, recent_batches=state.recent_batches + 1
    )
    return loops.while_loop(idle, look_ahead, (state, jnp.array(True)))[0]


def _nothing_to_score(state: SearchState) -> Bool[Array, ""]:
    return ~state.requests.active.any() | (state.batches >= _MAX_BATCHES)


def _one_round(state: SearchState, rules: Rules) -> SearchState:
    """One pass over the order. If it ends a climb, the next starts from the best order so far."""
    losses = jnp.array([0.0, *_PERTURBATION_LOSSES], rules.rows.dtype)
    perturbing = (state.rounds == 0) & (state.perturbations > 0)
    least_improvement = jnp.where(perturbing, -losses[state.perturbations], _LEAST_IMPROVEMENT)
    moved = reorder(state.cache, state.position, rules.precedes, least_improvement)
    still = (moved.position == state.position).all() & _nothing_to_score(state)
    settled = (still & ~perturbing) | (state.rounds + 1 == _ROUNDS_A_CLIMB)

    to_beat = local_scores_within(state.cache, state.best.position).max(1)
    change = (moved.local_scores.max(1) - to_beat).sum()
    wins = settled & ((change > _LEAST_IMPROVEMENT) | (state.perturbations == 0))
    best = jax.tree.map(
        partial(jnp.where, wins), BestOrder(moved.position, moved.margins), state.best
    )
    perturbations = jnp.where(settled, state.perturbations + 1, state.perturbations)
    return state._replace(
        position=jnp.where(settled, best.position, moved.position),
        best=best,
        recent_batches=0 * state.recent_batches,
        rounds=jnp.where(settled, 0, state.rounds + 1),
        perturbations=perturbations,
        busy=perturbations < len(losses),
    )
