"""The search behind `refine` and `causal_graph`: score parent sets, reorder, and repeat."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.catalogue import (
    Catalogue,
    as_sets,
    empty_catalogue,
    gains_within,
    members,
    propose,
    record,
    requests_for,
)
from qpejax.graphs.search.linear import Outline, linear_search
from qpejax.graphs.search.moves import reorder
from qpejax.graphs.search.problem import Problem, Rules, Table
from qpejax.graphs.search.scoring import PER_COLUMN, Requests, Scores, score
from qpejax.graphs.search.steps import while_busy
from qpejax.tracing import loops
from qpejax.tracing.compile import compiled

MAX_BATCHES = 70
_BATCHES_A_ROUND = 6  # Between two passes over the order.
_ROUNDS_A_CLIMB = 10
_LEAST_GAIN = 2.0  # The nats by which a move must win.
_KICKS = (30.0, 120.0)  # The nats that a move may lose in each kick out of a local optimum.


class Summit(NamedTuple):
    place: Int[Array, " d"]
    margins: Float[Array, "d d"]  # The nats that turning each edge round would lose.


class Climb(NamedTuple):
    catalogue: Catalogue
    requests: Requests
    place: Int[Array, " d"]
    best: Summit
    batches: Int[Array, ""]
    unused: Int[Array, ""]  # Batches since the last pass over the order.
    rounds: Int[Array, ""]  # Passes since the last kick.
    kicks: Int[Array, ""]
    busy: Bool[Array, ""]


def climb(problem: Problem) -> Climb:
    """Climb to a local optimum, then kick the best order so far and climb again, a few times."""
    table, rules, correlation = problem

    def step(state: Climb) -> Climb:
        return _advance(state, score(table, state.requests), rules)

    return while_busy(step, _begin(table, rules, linear_search(correlation, rules)))


@compiled
def _begin(table: Table, rules: Rules, outline: Outline) -> Climb:
    """Each column starts with no parents, and with those of the linear stage."""
    place, parents, _ = outline
    width, slot = len(place), jnp.arange(PER_COLUMN)[None]
    linear = as_sets(members(parents, width), rules.slots)
    sets = jnp.where(slot[..., None] == 1, linear[:, None], width)
    requests = requests_for(sets, (slot == 0) | ((slot == 1) & (linear[:, :1] < width)))
    catalogue = empty_catalogue(requests, jax.eval_shape(score, table, requests))
    zero, best = jnp.int32(0), Summit(place, jnp.zeros_like(rules.costs))
    return Climb(catalogue, requests, place, best, zero, zero, zero, zero, rules.columns.any())


@compiled
def _advance(state: Climb, scores: Scores, rules: Rules) -> Climb:
    """Record a batch, and pass over the order until there is more to score or nothing to do."""

    def look_ahead(loop: tuple[Climb, Array]) -> tuple[Climb, Array]:
        state, first = loop
        due = ~first | (state.unused >= _BATCHES_A_ROUND) | (state.batches >= MAX_BATCHES)
        state = loops.switch(due, (lambda same, _: same, _one_round), state, rules)
        return state._replace(requests=propose(state.catalogue, state.place, rules)), first & False

    def idle(loop: tuple[Climb, Array]) -> Array:
        state, first = loop
        return first | (
            state.busy & (~state.requests.active.any() | (state.batches >= MAX_BATCHES))
        )

    catalogue = record(state.catalogue, state.requests, scores, rules)
    state = state._replace(catalogue=catalogue, batches=state.batches + 1, unused=state.unused + 1)
    return loops.while_loop(idle, look_ahead, (state, jnp.array(True)))[0]


def _one_round(state: Climb, rules: Rules) -> Climb:
    losses = jnp.array([0.0, *_KICKS], rules.rows.dtype)
    kicking = (state.rounds == 0) & (state.kicks > 0)
    least_gain = jnp.where(kicking, -losses[state.kicks], _LEAST_GAIN)
    place, gains, _, margins = reorder(state.catalogue, state.place, rules.precedes, least_gain)
    still = (place == state.place).all() & (
        ~state.requests.active.any() | (state.batches >= MAX_BATCHES)
    )
    settled = (still & ~kicking) | (state.rounds + 1 == _ROUNDS_A_CLIMB)
    change = (gains.max(1) - gains_within(state.catalogue, state.best.place).max(1)).sum()
    wins = settled & ((change > _LEAST_GAIN) | (state.kicks == 0))
    best = jax.tree.map(
        lambda new, old: jnp.where(wins, new, old), Summit(place, margins), state.best
    )
    kicks = jnp.where(settled, state.kicks + 1, state.kicks)
    return state._replace(
        place=jnp.where(settled, best.place, place),
        best=best,
        unused=0 * state.unused,
        rounds=jnp.where(settled, 0, state.rounds + 1),
        kicks=kicks,
        busy=kicks < len(losses),
    )
