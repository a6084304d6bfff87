"""Local search over orders, on the parent sets that have been scored."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.score_cache import (
    ScoreCache,
    best_sets,
    local_scores_within,
    members,
    nonlinear_pairs,
)
from qpejax.numerics.reachability import reached
from qpejax.tracing import loops

_ROUNDING = 0.01  # In nats.


class OrderPass(NamedTuple):
    position: Int[Array, " d"]
    local_scores: Float[Array, "d c"]
    pending: Bool[Array, "d d"]
    margins: Float[Array, "d d"]  # The nats that putting j before i would lose, where it was tried.


def reorder(
    cache: ScoreCache,
    position: Int[Array, " d"],
    precedes: Bool[Array, "d d"],
    least_improvement: Float[Array, ""],
) -> OrderPass:
    """Try once to swap each pair of linked columns, and do so if that gains enough.

    `position` is each column's position. A negative `least_improvement` accepts losses.
    """
    width = len(position)

    def graph_of(local_scores: Array) -> Bool[Array, "d d"]:
        return members(best_sets(cache, local_scores), width).T

    def try_pair(state: OrderPass) -> OrderPass:
        early, late = jnp.divmod(state.pending.argmax(), width)
        positions = _swaps(state.position, graph_of(state.local_scores) | precedes, early, late)
        options = jax.vmap(local_scores_within, (None, 0))(cache, positions)
        legal = ~(precedes[None] & (positions[:, :, None] > positions[:, None])).any((1, 2))
        change = jnp.where(
            legal, (options.max(2) - state.local_scores.max(1)[None]).sum(1), -jnp.inf
        )
        best = (change > change.max() - _ROUNDING).argmax()
        wins = change[best] > least_improvement
        position = jnp.where(wins, positions[best], state.position)
        return OrderPass(
            position,
            jnp.where(wins, options[best], state.local_scores),
            state.pending.at[early, late].set(False) & (position[:, None] < position[None]),
            state.margins.at[early, late].set(-change[best]),
        )

    local_scores = local_scores_within(cache, position)
    wished = graph_of(cache.local_scores).T & ~graph_of(local_scores)
    pending = (graph_of(local_scores) & nonlinear_pairs(cache, local_scores)) | wished
    pending &= position[:, None] < position[None]
    start = OrderPass(
        position, local_scores, pending, jnp.full((width, width), jnp.inf, local_scores.dtype)
    )
    return loops.while_loop(lambda state: state.pending.any(), try_pair, start)


def _swaps(position: Array, edges: Array, early: Array, late: Array) -> Int[Array, "4 d"]:
    """Ways to put `late` before `early`: either one jumps, with its relatives or alone."""
    columns, others = jnp.arange(len(position)), edges.at[early, late].set(False)
    is_early, is_late = columns == early, columns == late
    below, above = jax.vmap(reached)(
        jnp.stack([is_early, is_late])[:, None], jnp.stack([others, others.T])
    )[:, 0]
    ahead = jnp.stack([(above & ~below) | is_late, ~below | is_late, is_late, ~is_early])
    between = (position >= position[early]) & (position <= position[late])
    # Within the stretch between the two, one group goes ahead. Both keep their inner order.
    behind = (~ahead & between[None]) | (position > position[late])[None]
    keys = jnp.where(behind, position[None] + len(position), position[None])
    return (keys[:, None] < keys[:, :, None]).sum(2, dtype=position.dtype)
