"""Local search over orders, on the parent sets that have been scored."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.parent_sets import Catalogue, best_edges, gains_within
from qpejax.numerics.linalg import matmul
from qpejax.tracing import loops

_MAX_PASSES = 8
_ROUNDING = 0.01  # In nats.

_State = tuple[Array, Array, Array]


def reorder(
    catalogue: Catalogue,
    place: Int[Array, " d"],
    precedes: Bool[Array, "d d"],
    margin: Float[Array, ""],
) -> Int[Array, " d"]:
    """Swap linked columns while that raises the total gain by more than `margin`.

    `place` is each column's position. A negative margin accepts losses, and makes one pass only.
    """
    width = len(place)
    wished = best_edges(catalogue, catalogue.gains)

    def try_pair(state: _State) -> _State:
        place, gains, pending = state
        early, late = jnp.divmod(pending.argmax(), width)
        places = _swaps(place, best_edges(catalogue, gains) | precedes, early, late)
        options = jax.vmap(gains_within, (None, 0))(catalogue, places)
        legal = ~(precedes[None] & (places[:, :, None] > places[:, None])).any((1, 2))
        change = jnp.where(legal, (options.max(2) - gains.max(1)[None]).sum(1), -jnp.inf)
        best = (change > change.max() - _ROUNDING).argmax()
        wins = change[best] > margin
        place = jnp.where(wins, places[best], place)
        pending = pending.at[early, late].set(False) & (place[:, None] < place[None])
        return place, jnp.where(wins, options[best], gains), pending

    def one_pass(state: _State) -> _State:
        place, _, passes = state
        gains = gains_within(catalogue, place)
        pending = (best_edges(catalogue, gains) | wished.T) & (place[:, None] < place[None])
        moved = loops.while_loop(lambda now: now[2].any(), try_pair, (place, gains, pending))[0]
        return moved, (moved != place).any() & (margin > 0) & (passes < _MAX_PASSES), passes + 1

    start = place, jnp.array(True), jnp.array(1)
    return loops.while_loop(lambda now: now[1], one_pass, start)[0]


def _swaps(place: Array, edges: Array, early: Array, late: Array) -> Int[Array, "4 d"]:
    """Ways to put `late` before `early`: either one jumps, with its relatives or alone."""
    columns = jnp.arange(len(place))
    reach = _descendants(edges.at[early, late].set(False))
    is_late = columns == late
    groups = [(reach[:, late] & ~reach[early]) | is_late, ~reach[early] | is_late, is_late]
    between = (place >= place[early]) & (place <= place[late])
    # Within the stretch between the two, one group goes ahead. Both keep their inner order.
    behind = ~jnp.stack([*groups, columns != early]) & between[None]
    keys = jnp.where(behind | (place > place[late])[None], place[None] + len(place), place[None])
    return (keys[:, None] < keys[:, :, None]).sum(2, dtype=place.dtype)


def _descendants(edges: Bool[Array, "d d"]) -> Bool[Array, "d d"]:
    def extend(_: int, reach: Array) -> Array:
        steps = reach.astype(jnp.float32)
        return matmul(steps, steps) > 0

    itself = jnp.eye(len(edges), dtype=bool)
    return loops.fori_loop(0, len(edges).bit_length(), extend, edges | itself)
