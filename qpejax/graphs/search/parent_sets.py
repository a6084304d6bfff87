"""A catalogue of scored parent sets for each column, grown where a change of order needs it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.tracing import loops

_CAPACITY = 192
_PER_ROUND = 48
_NEIGHBOURS = 8
# A column is worth adding if its hint is above the first, and dropping if below the second.
_PROMISING = 18.0
_DOUBTFUL = 80.0

# (target, parents) → (gain, a hint for each column)
Scorer = Callable[[Array, Array], tuple[Array, Array]]


class Catalogue(NamedTuple):
    """Sets are ascending column indices, padded with d. Unused entries are empty with gain −∞."""

    sets: Int[Array, "... c s"]
    gains: Float[Array, "... c"]
    hints: Float[Array, "... c d"]
    filled: Int[Array, "..."]


def empty_catalogue(width: int, max_parents: int, dtype: jnp.dtype) -> Catalogue:
    return Catalogue(
        jnp.full((width, _CAPACITY, max_parents), width, jnp.int32),
        jnp.full((width, _CAPACITY), -jnp.inf, dtype),
        jnp.zeros((width, _CAPACITY, width), dtype),
        jnp.zeros(width, jnp.int32),
    )


def gains_within(catalogue: Catalogue, place: Array) -> Float[Array, "d c"]:
    """The gain of each set, or −∞ if a member does not come before its column."""
    latest = jnp.append(place, -1)[catalogue.sets].max(2)
    return jnp.where(latest < place[:, None], catalogue.gains, -jnp.inf)


def best_edges(catalogue: Catalogue, gains: Float[Array, "d c"]) -> Bool[Array, "d d"]:
    """The graph in which each column has the set with the highest of `gains`."""
    columns = jnp.arange(len(gains), dtype=jnp.int32)
    return (catalogue.sets[columns, gains.argmax(1)][None] == columns[:, None, None]).any(2)


def explore(score: Scorer, catalogue: Catalogue, place: Array, forbidden: Array) -> Catalogue:
    """Score what each column could use where it is, or if one of its edges were turned round."""
    edges = best_edges(catalogue, gains_within(catalogue, place))
    columns = jnp.arange(len(place), dtype=jnp.int32)

    def for_column(target: Array, own: Catalogue) -> Catalogue:
        linked = edges[target] | edges[:, target]
        distance = jnp.where(linked, jnp.abs(place - place[target]), len(place))
        nearest = jnp.argsort(distance)[:_NEIGHBOURS]
        earlier = place < place[target]
        neighbour = nearest[:, None] == columns[None].astype(nearest.dtype)
        # A pool is what would come before the target if a neighbour jumped it, or it a neighbour.
        toggled = earlier[None] ^ neighbour
        passed = (place[None] < place[nearest, None]) | (neighbour & ~earlier[None])
        pools = jnp.stack([toggled, passed], axis=1)
        pools = jnp.where(linked[nearest, None, None], pools, earlier[None, None])
        pools = jnp.concatenate(
            [earlier[None], pools.reshape(-1, len(place)), (columns >= 0)[None]]
        )
        allowed = (columns != target) & ~forbidden[:, target]
        return _extend(lambda parents: score(target, parents), own, pools & allowed[None])

    return jax.lax.map(lambda pair: for_column(*pair), (columns, catalogue))


def _extend(
    score: Callable[[Array], tuple[Array, Array]], own: Catalogue, pools: Array
) -> Catalogue:
    limit = jnp.minimum(own.filled + _PER_ROUND, _CAPACITY)

    def add(state: tuple[Catalogue, Array, Array]) -> tuple[Catalogue, Array, Array]:
        own, parents, _ = state
        gain, hints = score(parents)
        own = Catalogue(
            own.sets.at[own.filled].set(parents),
            own.gains.at[own.filled].set(gain),
            own.hints.at[own.filled].set(hints),
            own.filled + 1,
        )
        return own, *_next_set(own, pools)

    start = own, *_next_set(own, pools)
    return loops.while_loop(lambda state: state[2] & (state[0].filled < limit), add, start)[0]


def _next_set(own: Catalogue, pools: Bool[Array, "q d"]) -> tuple[Int[Array, " s"], Array]:
    """A set not yet scored that is one step from the best within some pool, if there is one."""
    width, slots = pools.shape[1], own.sets.shape[1]
    columns = jnp.arange(width, dtype=jnp.int32)
    inside = jnp.pad(pools, ((0, 0), (0, 1)), constant_values=True).T[own.sets].all(1)
    best = jnp.where(inside, own.gains[:, None], -jnp.inf).argmax(0)
    base = (own.sets[best][:, :, None] == columns[None, None]).any(1)
    hints = own.hints[best]

    def pick(values: Array, wanted: Array) -> Array:
        chosen = jnp.where(wanted, values, -jnp.inf).argmax(1).astype(jnp.int32)
        return wanted & (columns[None] == chosen[:, None])

    promising = pools & ~base & (hints > _PROMISING) & (base.sum(1, keepdims=True) < slots)
    first = pick(hints, promising)
    second = pick(hints[:1], promising[:1] & ~first[:1])
    weakest = pick(-hints, base & (hints < _DOUBTFUL))
    steps = jnp.stack([base[:1] & pools, base | first, base & ~weakest], axis=1)
    proposals = jnp.concatenate([steps.reshape(-1, width), base[:1] | second])

    # Sets are compared by a sum of scrambled indices. A collision would only skip a proposal.
    codes = (columns.astype(jnp.uint32) + 1) * jnp.uint32(2654435761)
    codes = (codes ^ (codes >> 15)) * jnp.uint32(2246822519)
    codes = codes ^ (codes >> 13)
    known = jnp.append(codes, jnp.uint32(0))[own.sets].sum(1, dtype=jnp.uint32)
    proposed = jnp.where(proposals, codes[None], 0).sum(1, dtype=jnp.uint32)
    # Unused entries look like the empty set, which is the first to be scored.
    new = ~(proposed[:, None] == known[None]).any(1) | (own.filled == 0)
    parents = jnp.nonzero(proposals[new.argmax()], size=slots, fill_value=width)[0]
    return parents.astype(jnp.int32), new.any()
