"""Local search over orders, on the parent sets that have been scored."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.catalogue import Catalogue, best_sets, gains_within, members, unsettled
from qpejax.numerics.reachability import reached
from qpejax.tracing import loops

_ROUNDING = 0.01  # In nats.


class Pass(NamedTuple):
    place: Int[Array, " d"]
    gains: Float[Array, "d c"]
    pending: Bool[Array, "d d"]
    margins: Float[Array, "d d"]  # The nats that putting j before i would lose, where it was tried.


def reorder(
    catalogue: Catalogue,
    place: Int[Array, " d"],
    precedes: Bool[Array, "d d"],
    least_gain: Float[Array, ""],
) -> Pass:
    """Try once to swap each pair of linked columns, and do so if that gains enough.

    `place` is each column's position. A negative `least_gain` accepts losses.
    """
    width = len(place)

    def graph_of(gains: Array) -> Bool[Array, "d d"]:
        return members(best_sets(catalogue, gains), width).T

    def try_pair(state: Pass) -> Pass:
        early, late = jnp.divmod(state.pending.argmax(), width)
        places = _swaps(state.place, graph_of(state.gains) | precedes, early, late)
        options = jax.vmap(gains_within, (None, 0))(catalogue, places)
        legal = ~(precedes[None] & (places[:, :, None] > places[:, None])).any((1, 2))
        change = jnp.where(legal, (options.max(2) - state.gains.max(1)[None]).sum(1), -jnp.inf)
        best = (change > change.max() - _ROUNDING).argmax()
        wins = change[best] > least_gain
        place = jnp.where(wins, places[best], state.place)
        return Pass(
            place,
            jnp.where(wins, options[best], state.gains),
            state.pending.at[early, late].set(False) & (place[:, None] < place[None]),
            state.margins.at[early, late].set(-change[best]),
        )

    gains = gains_within(catalogue, place)
    wished = graph_of(catalogue.gains).T & ~graph_of(gains)
    pending = (graph_of(gains) & unsettled(catalogue, gains)) | wished
    pending &= place[:, None] < place[None]
    start = Pass(place, gains, pending, jnp.full((width, width), jnp.inf, gains.dtype))
    return loops.while_loop(lambda state: state.pending.any(), try_pair, start)


def _swaps(place: Array, edges: Array, early: Array, late: Array) -> Int[Array, "4 d"]:
    """Ways to put `late` before `early`: either one jumps, with its relatives or alone."""
    columns, others = jnp.arange(len(place)), edges.at[early, late].set(False)
    is_early, is_late = columns == early, columns == late
    below, above = jax.vmap(reached)(
        jnp.stack([is_early, is_late])[:, None], jnp.stack([others, others.T])
    )[:, 0]
    ahead = jnp.stack([(above & ~below) | is_late, ~below | is_late, is_late, ~is_early])
    between = (place >= place[early]) & (place <= place[late])
    # Within the stretch between the two, one group goes ahead. Both keep their inner order.
    behind = (~ahead & between[None]) | (place > place[late])[None]
    keys = jnp.where(behind, place[None] + len(place), place[None])
    return (keys[:, None] < keys[:, :, None]).sum(2, dtype=place.dtype)
