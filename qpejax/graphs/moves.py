"""Local search over orders, on the parent sets that have been scored."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from qpejax.core.linalg import matmul
from qpejax.graphs.parent_sets import Catalogue, best_edges, gains_within

_MARGIN = 2.0
_MAX_PASSES = 8


def _descendants(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    def extend(_: int, reach: Array) -> Array:
        steps = reach.astype(jnp.float32)
        return matmul(steps, steps) > 0

    itself = jnp.eye(len(edges), dtype=bool)
    return jax.lax.fori_loop(0, len(edges).bit_length(), extend, edges | itself)


def reorder(catalogue: Catalogue, place: Int[Array, " d"], precedes: Array) -> Int[Array, " d"]:
    """Swap linked columns while that raises the total gain. `place` is each column's position."""
    width = len(place)
    columns = jnp.arange(width, dtype=jnp.int32)
    wished = best_edges(catalogue, catalogue.gains)

    def try_pair(state):
        place, gains, pending = state
        pair = pending.argmax().astype(jnp.int32)
        early, late = pair // width, pair % width
        edges = best_edges(catalogue, gains) | precedes
        reach = _descendants(edges.at[early, late].set(False))
        between = (place >= place[early]) & (place <= place[late])
        # Either column jumps the other, alone or with the relatives that lie between them.
        ahead = (
            jnp.stack(
                [
                    reach[:, late] & ~reach[early] | (columns == late),
                    ~reach[early] | (columns == late),
                    columns == late,
                    columns != early,
                ]
            )
            & between[None]
        )
        behind = ~ahead & between[None]
        start = place[early]
        passed = (place[None] < place[:, None])[None]
        rank = lambda group: (passed & group[:, None]).sum(2, dtype=jnp.int32)
        places = jnp.where(
            ahead,
            start + rank(ahead),
            jnp.where(
                behind,
                start + ahead.sum(1, keepdims=True, dtype=jnp.int32) + rank(behind),
                place[None],
            ),
        )
        options = jax.vmap(gains_within, (None, 0))(catalogue, places)
        change = (options.max(2) - gains.max(1)[None]).sum(1)
        legal = ~(precedes[None] & (places[:, :, None] > places[:, None])).any((1, 2))
        change = jnp.where(legal, change, -jnp.inf)
        best = (change > change.max() - 1e-2).argmax()
        wins = change[best] > _MARGIN
        place = jnp.where(wins, places[best], place)
        pending = pending.at[early, late].set(False) & (place[:, None] < place[None])
        return place, jnp.where(wins, options[best], gains), pending

    def one_pass(state):
        place, _, passes = state
        gains = gains_within(catalogue, place)
        pending = (best_edges(catalogue, gains) | wished.T) & (place[:, None] < place[None])
        moved = jax.lax.while_loop(lambda s: s[2].any(), try_pair, (place, gains, pending))[0]
        return moved, (moved != place).any(), passes + 1

    return jax.lax.while_loop(lambda s: s[1] & (s[2] < _MAX_PASSES), one_pass, (place, True, 0))[0]
