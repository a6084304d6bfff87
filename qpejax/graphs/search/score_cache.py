"""The score cache: the parent sets scored so far for each column, and which to score next.

A set's local score is its log-likelihood ratio against no parents, less the cost of its edges.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.hashing import scramble
from qpejax.core.reachability import reached
from qpejax.graphs.search.local_scores import PER_COLUMN, LocalScores, Requests
from qpejax.graphs.search.rules import Rules

# Both bound the work of a step, since shapes are static. A column with a full cache scores no more.
_CAPACITY = 192  # Sets for each column.
_NEIGHBOURS = 8  # The edges of a column whose reversal it prepares for: the nearest in the order.
_PREPAID = 1.0  # The nat of an edge's cost that the models have already charged.


class ScoreCache(NamedTuple):
    """Sets are column indices, padded with d. Unused entries are empty, with a score of −∞."""

    sets: Int[Array, "... c s"]
    local_scores: Float[Array, "... c"]
    linear_gaussian: Bool[Array, "... c"]  # Whether that model fitted as well as any.
    suggestions: Int[Array, "... c h"]  # Columns worth adding, best first.
    pairs: Int[Array, "... c q 2"]  # Columns worth holding together, best first.
    weakest: Int[Array, "... c"]  # A parent worth dropping, or d.
    filled: Int[Array, "..."]


def empty_cache(requests: Requests, scores: LocalScores) -> ScoreCache:
    width = len(requests.target)

    def blank(like: Array, value: float) -> Array:
        return jnp.full((width, _CAPACITY, *like.shape[2:]), value, like.dtype)

    return ScoreCache(
        blank(requests.parents, width),
        blank(scores.local_score, -jnp.inf),
        blank(scores.linear_gaussian, False),
        blank(scores.suggestions, width),
        blank(scores.pairs, width),
        blank(scores.weakest, width),
        jnp.zeros(width, jnp.int32),
    )


def record(cache: ScoreCache, requests: Requests, scores: LocalScores, rules: Rules) -> ScoreCache:
    """Append a batch, in which each column's active requests must come first."""
    costs = jnp.pad(rules.costs - _PREPAID, ((0, 1), (0, 0)))
    spent = costs[requests.parents, requests.target[..., None]].sum(2)

    # Each entry looks up its request. A scatter would compile to a loop for each field.
    turn = jnp.arange(_CAPACITY, dtype=jnp.int32)[None] - cache.filled[:, None]
    added = requests.active.sum(1, dtype=jnp.int32)
    written = (turn >= 0) & (turn < added[:, None])

    def write(old: Array, new: Array) -> Array:
        axes = range(2, old.ndim)
        found = jnp.take_along_axis(new, jnp.expand_dims(turn.clip(0), axes), 1, mode="clip")
        return jnp.where(jnp.expand_dims(written, axes), found, old)

    return ScoreCache(
        write(cache.sets, requests.parents),
        write(cache.local_scores, scores.local_score - spent),
        write(cache.linear_gaussian, scores.linear_gaussian),
        write(cache.suggestions, scores.suggestions),
        write(cache.pairs, scores.pairs),
        write(cache.weakest, scores.weakest),
        cache.filled + added,
    )


def latest_member(cache: ScoreCache, position: Int[Array, " d"]) -> Int[Array, "d c"]:
    """The position of each set's last member in the order, or −1 for the empty set."""
    return jnp.append(position, -1)[cache.sets].max(2)


def local_scores_within(cache: ScoreCache, position: Int[Array, " d"]) -> Float[Array, "d c"]:
    """The local score of each set, or −∞ if a member does not come before its column."""
    usable = latest_member(cache, position) < position[:, None]
    return jnp.where(usable, cache.local_scores, -jnp.inf)


def best_graph(cache: ScoreCache, local_scores: Float[Array, "d c"]) -> Bool[Array, "d d"]:
    """The adjacency matrix in which each column has its best parent set."""
    width = len(local_scores)
    return members(cache.sets[jnp.arange(width), local_scores.argmax(1)], width).T


def is_linear(cache: ScoreCache, local_scores: Float[Array, "d c"]) -> Bool[Array, " d"]:
    """Whether the linear Gaussian model fits each column's best parent set."""
    return cache.linear_gaussian[jnp.arange(len(local_scores)), local_scores.argmax(1)]


def nonlinear_pairs(cache: ScoreCache, local_scores: Float[Array, "d c"]) -> Bool[Array, "d d"]:
    """The pairs that are not both linear and Gaussian. The linear stage has settled the others."""
    linear = is_linear(cache, local_scores)
    return ~(linear[:, None] & linear[None])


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


def propose(cache: ScoreCache, position: Int[Array, " d"], rules: Rules) -> Requests:
    """New sets that each column could use in this order, or if one of its edges were reversed."""
    usable = local_scores_within(cache, position)
    edges, nonlinear = best_graph(cache, usable), nonlinear_pairs(cache, usable)
    # A nonlinear column may also try any parent at all, and a linear one any non-descendant.
    widest = jnp.diagonal(nonlinear)[:, None] | ~reached(edges, edges)

    def for_column(
        own: ScoreCache, at: Array, linked: Array, widest: Array, allowed: Array
    ) -> tuple[Array, Array]:
        pools = jnp.concatenate([_pools(position, at, linked), widest[None]])
        return _next_sets(own, pools & allowed[None], rules)

    sets, new = jax.vmap(for_column)(
        cache,
        position,
        (edges | edges.T) & nonlinear & rules.modelled[None],
        widest,
        rules.allowed.T,
    )
    return requests_for(sets, new & (cache.filled + PER_COLUMN <= _CAPACITY)[:, None])


def _pools(position: Array, at: Array, linked: Bool[Array, " d"]) -> Bool[Array, "q d"]:
    """Pools of possible parents for the column in position `at`.

    The first holds its predecessors. Each neighbour gives two more: the predecessors if that
    neighbour moved past the column, and if the column moved past that neighbour.
    """
    distance = jnp.where(linked, jnp.abs(position - at), len(position))
    nearest = jnp.argsort(distance)[:_NEIGHBOURS].astype(jnp.int32)
    earlier, neighbour = (position < at)[None], members(nearest[:, None], len(position))
    passed = (position[None] < position[nearest, None]) | (neighbour & ~earlier)
    pools = jnp.where(
        linked[nearest, None, None], jnp.stack([earlier ^ neighbour, passed], 1), earlier[None]
    )
    return jnp.concatenate([earlier, pools.reshape(-1, len(position))])


def _next_sets(own: ScoreCache, pools: Bool[Array, "q d"], rules: Rules) -> tuple[Array, Array]:
    """The first few unscored sets that are a step from a pool's best, and which slots they fill.

    The steps cut the present parents down to the pool, add a suggestion, drop the weakest, or
    add a pair that interacts.
    """
    width, padded = pools.shape[1], jnp.pad(pools, ((0, 0), (0, 1)), constant_values=True)
    best = jnp.where(padded.T[own.sets].all(1), own.local_scores[:, None], -jnp.inf).argmax(0)
    base, suggested = members(own.sets[best], width), own.suggestions[best]
    usable = jnp.take_along_axis(padded, suggested, 1, mode="clip") & (suggested < width)
    usable &= base.sum(1, keepdims=True, dtype=jnp.int32) < rules.max_parents
    turn = jnp.where(usable, jnp.cumsum(usable, axis=1), 0)
    first, second = (
        members(jnp.where(turn == k, suggested, width).min(1, keepdims=True), width) for k in (1, 2)
    )
    weakest = members(own.weakest[best][:, None], width)
    steps = jnp.stack([base[:1] & pools, base | first, base & ~weakest], axis=1)
    paired = _with_pair(base, own.pairs[best], pools, rules)
    proposals = jnp.concatenate([steps.reshape(-1, width), (base | second)[:1], paired])

    # Sets are compared by a sum of scrambled indices. A collision would only skip a proposal.
    codes = scramble(jnp.arange(width))
    known = jnp.append(codes, jnp.uint32(0))[own.sets].sum(1, dtype=jnp.uint32)
    proposed = jnp.where(proposals, codes[None], 0).sum(1, dtype=jnp.uint32)
    repeated = jnp.tril(proposed[:, None] == proposed[None], -1).any(1)
    new = ~(proposed[:, None] == known[None]).any(1) & ~repeated
    chosen = as_sets(new[None], PER_COLUMN)[0]
    return as_sets(proposals[chosen], rules.slots), chosen < len(proposals)


def _with_pair(
    base: Bool[Array, "q d"], pairs: Int[Array, "q p 2"], pools: Bool[Array, "q d"], rules: Rules
) -> Bool[Array, "q d"]:
    """Each set with the first pair that its pool allows, or as it is."""
    grown = base[:, None] | jax.vmap(members, (0, None))(pairs, base.shape[1])
    usable = ~(grown & ~pools[:, None]).any(2)
    usable &= grown.sum(2, dtype=jnp.int32) <= rules.max_parents
    first = usable & (jnp.cumsum(usable, axis=1) == 1)
    return base | (grown & first[..., None]).any(1)
