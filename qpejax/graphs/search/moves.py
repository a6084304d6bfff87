"""Local search over orders, on the parent sets that have been scored."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.reachability import reached
from qpejax.graphs.search.score_cache import (
    ScoreCache,
    best_graph,
    local_scores_within,
    nonlinear_pairs,
)

_ROUNDING = 0.01  # Moves that differ by fewer nats than this are tied, and the first is taken.


class OrderPass(NamedTuple):
    position: Int[Array, " d"]
    local_scores: Float[Array, "d c"]  # Those that this order allows.
    pending: Bool[Array, "d d"]  # The pairs still to try.
    margins: Float[Array, "d d"]  # The nats that putting j before i would lose, where it was tried.


def reorder(
    cache: ScoreCache,
    position: Int[Array, " d"],
    precedes: Bool[Array, "d d"],
    least_improvement: Float[Array, ""],
) -> OrderPass:
    """Try once to reverse each linked pair, and do so if the total score rises by enough.

    A negative `least_improvement` accepts losses, which perturbs the order.
    """
    width = len(position)

    def try_pair(state: OrderPass) -> OrderPass:
        early, late = jnp.divmod(state.pending.argmax(), width)
        edges = best_graph(cache, state.local_scores) | precedes
        positions = _swaps(state.position, edges, early, late)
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

    usable = local_scores_within(cache, position)
    edges = best_graph(cache, usable)
    # Also try the pairs in which the earlier column's best set of all holds the later one.
    wanted = best_graph(cache, cache.local_scores).T & ~edges
    pending = ((edges & nonlinear_pairs(cache, usable)) | wanted) & (
        position[:, None] < position[None]
    )
    start = OrderPass(
        position, usable, pending & ~precedes, jnp.full((width, width), jnp.inf, usable.dtype)
    )
    return loops.while_loop(lambda state: state.pending.any(), try_pair, start)


def _swaps(position: Array, edges: Array, early: Array, late: Array) -> Int[Array, "4 d"]:
    """Four orders with `late` before `early`.

    Either `late` moves up, with its ancestors or alone, or `early` moves down, with its descendants
    or alone.
    """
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
