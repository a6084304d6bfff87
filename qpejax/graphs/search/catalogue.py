"""The parent sets that have been scored for each column, and which to score next."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.problem import Rules
from qpejax.graphs.search.scoring import PER_COLUMN, Requests, Scores
from qpejax.numerics.hashing import scramble
from qpejax.numerics.reachability import reached

CAPACITY = 192
_NEIGHBOURS = 8
_PREPAID = 1.0  # The nat of an edge's cost that the models have already charged.


class Catalogue(NamedTuple):
    """Sets are column indices, padded with d. Unused entries are empty, with a gain of −∞."""

    sets: Int[Array, "... c s"]
    gains: Float[Array, "... c"]  # Less the cost of the edges.
    plain: Bool[Array, "... c"]
    suggestions: Int[Array, "... c h"]
    weakest: Int[Array, "... c"]
    filled: Int[Array, "..."]


def empty_catalogue(requests: Requests, scores: Scores) -> Catalogue:
    width = len(requests.target)

    def blank(like: Array, value: float) -> Array:
        return jnp.full((width, CAPACITY, *like.shape[2:]), value, like.dtype)

    return Catalogue(
        blank(requests.parents, width),
        blank(scores.gain, -jnp.inf),
        blank(scores.plain, False),
        blank(scores.suggestions, width),
        blank(scores.weakest, width),
        jnp.zeros(width, jnp.int32),
    )


def record(catalogue: Catalogue, requests: Requests, scores: Scores, rules: Rules) -> Catalogue:
    """Each column's active requests come first."""
    costs = jnp.pad(rules.costs - _PREPAID, ((0, 1), (0, 0)))
    spent = costs[requests.parents, requests.target[..., None]].sum(2)
    gains = jnp.where(requests.active, scores.gain - spent, -jnp.inf)

    def write(old: Array, new: Array) -> Array:
        return jax.vmap(jax.lax.dynamic_update_slice_in_dim, (0, 0, 0, None))(
            old, new, catalogue.filled, 0
        )

    return Catalogue(
        write(catalogue.sets, requests.parents),
        write(catalogue.gains, gains),
        write(catalogue.plain, scores.plain),
        write(catalogue.suggestions, scores.suggestions),
        write(catalogue.weakest, scores.weakest),
        catalogue.filled + requests.active.sum(1, dtype=jnp.int32),
    )


def latest_member(catalogue: Catalogue, place: Int[Array, " d"]) -> Int[Array, "d c"]:
    return jnp.append(place, -1)[catalogue.sets].max(2)


def gains_within(catalogue: Catalogue, place: Int[Array, " d"]) -> Float[Array, "d c"]:
    """The gain of each set, or −∞ if a member does not come before its column."""
    return jnp.where(latest_member(catalogue, place) < place[:, None], catalogue.gains, -jnp.inf)


def best_sets(catalogue: Catalogue, gains: Float[Array, "d c"]) -> Int[Array, "d s"]:
    return catalogue.sets[jnp.arange(len(gains)), gains.argmax(1)]


def unsettled(catalogue: Catalogue, gains: Float[Array, "d c"]) -> Bool[Array, "d d"]:
    """The pairs that are not both linear and Gaussian. The linear stage has settled the others."""
    plain = catalogue.plain[jnp.arange(len(gains)), gains.argmax(1)]
    return ~(plain[:, None] & plain[None])


def members(sets: Int[Array, "q s"], width: int) -> Bool[Array, "q d"]:
    """Sets as rows of flags. For one set a column, the transpose is an adjacency matrix."""
    return (sets[:, None] == jnp.arange(width, dtype=sets.dtype)[None, :, None]).any(2)


def as_sets(flags: Bool[Array, "q d"], slots: int) -> Int[Array, "q s"]:
    """The inverse of `members`, with each set ascending."""
    passed = jnp.cumsum(flags, axis=1, dtype=jnp.int32)
    return (passed[:, None] <= jnp.arange(slots, dtype=jnp.int32)[None, :, None]).sum(
        2, dtype=jnp.int32
    )


def requests_for(sets: Int[Array, "d q s"], active: Bool[Array, "d q"]) -> Requests:
    targets = jnp.broadcast_to(jnp.arange(len(sets), dtype=jnp.int32)[:, None], active.shape)
    return Requests(targets, jnp.where(active[..., None], sets, len(sets)), targets, active)


def propose(catalogue: Catalogue, place: Int[Array, " d"], rules: Rules) -> Requests:
    """New sets that each column could use where it is, or if one of its edges were turned round."""
    gains = gains_within(catalogue, place)
    edges, doubted = members(best_sets(catalogue, gains), len(place)).T, unsettled(catalogue, gains)
    widest = jnp.diagonal(doubted)[:, None] | ~reached(edges, edges)

    def for_column(
        own: Catalogue, at: Array, linked: Array, widest: Array, allowed: Array
    ) -> tuple[Array, Array]:
        pools = jnp.concatenate([_pools(place, at, linked), widest[None]])
        return _next_sets(own, pools & allowed[None], rules)

    sets, new = jax.vmap(for_column)(
        catalogue, place, (edges | edges.T) & doubted, widest, rules.allowed.T
    )
    return requests_for(sets, new & (catalogue.filled + PER_COLUMN <= CAPACITY)[:, None])


def _pools(place: Array, at: Array, linked: Bool[Array, " d"]) -> Bool[Array, "q d"]:
    """What comes before a column, and what would if a neighbour jumped it or it a neighbour."""
    distance = jnp.where(linked, jnp.abs(place - at), len(place))
    nearest = jnp.argsort(distance)[:_NEIGHBOURS].astype(jnp.int32)
    earlier, neighbour = (place < at)[None], members(nearest[:, None], len(place))
    passed = (place[None] < place[nearest, None]) | (neighbour & ~earlier)
    pools = jnp.where(
        linked[nearest, None, None], jnp.stack([earlier ^ neighbour, passed], 1), earlier[None]
    )
    return jnp.concatenate([earlier, pools.reshape(-1, len(place))])


def _next_sets(own: Catalogue, pools: Bool[Array, "q d"], rules: Rules) -> tuple[Array, Array]:
    """The first few sets not yet scored that are one step from the best within some pool."""
    width, fenced = pools.shape[1], jnp.pad(pools, ((0, 0), (0, 1)), constant_values=True)
    best = jnp.where(fenced.T[own.sets].all(1), own.gains[:, None], -jnp.inf).argmax(0)
    base, suggested = members(own.sets[best], width), own.suggestions[best]
    usable = jnp.take_along_axis(fenced, suggested, 1, mode="clip") & (suggested < width)
    usable &= base.sum(1, keepdims=True, dtype=jnp.int32) < rules.max_parents
    turn = jnp.where(usable, jnp.cumsum(usable, axis=1), 0)
    first, second = (
        members(jnp.where(turn == k, suggested, width).min(1, keepdims=True), width) for k in (1, 2)
    )
    weakest = members(own.weakest[best][:, None], width)
    steps = jnp.stack([base[:1] & pools, base | first, base & ~weakest], axis=1)
    proposals = jnp.concatenate([steps.reshape(-1, width), (base | second)[:1]])

    # Sets are compared by a sum of scrambled indices. A collision would only skip a proposal.
    codes = scramble(jnp.arange(width))
    known = jnp.append(codes, jnp.uint32(0))[own.sets].sum(1, dtype=jnp.uint32)
    proposed = jnp.where(proposals, codes[None], 0).sum(1, dtype=jnp.uint32)
    repeated = jnp.tril(proposed[:, None] == proposed[None], -1).any(1)
    new = ~(proposed[:, None] == known[None]).any(1) & ~repeated
    chosen = as_sets(new[None], PER_COLUMN)[0]
    return as_sets(proposals[chosen], rules.slots), chosen < len(proposals)
