"""The cheap first stage: an order and parents under a linear model, from correlations alone.

Each column in turn moves to its best place (BOSS, Andrews et al. 2023), and parents are picked by
partial Cholesky updates (FLOP, Wienöbst et al. 2025).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.problem import Rules
from qpejax.numerics.linalg import matmul
from qpejax.tracing import loops
from qpejax.tracing.compile import compiled

_NEIGHBOURS = 64  # A move is judged by its effect on this many columns, so wide tables stay cheap.
_MAX_PASSES = 10
_ROUNDING = 0.05  # In nats.
_LEAST_VARIANCE = 1e-4  # Less than this is lost in a float32 correlation matrix.


class Selection(NamedTuple):
    gain: Float[Array, ""]
    parents: Int[Array, " s"]  # Padded with d, in no order.


class _Forward(NamedTuple):
    parents: Int[Array, " s"]
    slopes: Float[Array, "s d"]  # Of every column on the parents.
    inverse: Float[Array, "s s"]  # Of the parents' correlations.
    variances: Float[Array, " d"]  # Given the parents, as are the covariances with the target.
    covariances: Float[Array, " d"]
    grows: Bool[Array, ""]


class _Backward(NamedTuple):
    parents: Int[Array, " s"]
    slopes: Float[Array, " s"]
    inverse: Float[Array, "s s"]
    variance: Float[Array, ""]
    shrinks: Bool[Array, ""]


def select(
    correlation: Float[Array, "d d"], rules: Rules, target: Array, pool: Bool[Array, " d"]
) -> Selection:
    """Add parents from `pool` while that pays, then drop those that no longer do."""
    width, costs = len(pool), rules.costs[:, target]
    slots, columns = jnp.arange(rules.slots, dtype=jnp.int32), jnp.arange(width, dtype=jnp.int32)
    pool = pool & rules.allowed[:, target]

    def nats(before: Array, after: Array) -> Array:
        return (
            rules.rows
            / 2
            * jnp.log(jnp.maximum(before, _LEAST_VARIANCE) / jnp.maximum(after, _LEAST_VARIANCE))
        )

    def add(state: _Forward) -> _Forward:
        usable, left = pool & (state.variances > _LEAST_VARIANCE), state.variances[target]
        explained = jnp.where(usable, state.covariances**2 / state.variances, 0)
        best, size = (
            (explained / costs).argmax().astype(jnp.int32),
            (state.parents < width).sum(dtype=jnp.int32),
        )
        enters = (nats(left, left - explained[best]) > costs[best]) & (size < rules.max_parents)
        given = jnp.where(state.parents < width, correlation[best][state.parents], 0)
        fresh = correlation[best] - (given[:, None] * state.slopes).sum(0)
        precision = jnp.where(enters, 1 / state.variances[best], 0)
        change = jnp.where(slots == size, 1, -state.slopes[:, best])
        return _Forward(
            jnp.where(enters & (slots == size), best, state.parents),
            state.slopes + precision * change[:, None] * fresh[None],
            state.inverse + precision * change[:, None] * change[None],
            jnp.where(enters & (columns == best), 0, state.variances - precision * fresh**2),
            state.covariances - precision * fresh[target] * fresh,
            enters,
        )

    def drop(state: _Backward) -> _Backward:
        own = jnp.where(state.parents < width, jnp.diagonal(state.inverse), 1)
        losses = state.slopes**2 / own
        worth = nats(state.variance + losses, state.variance) - costs[state.parents]
        worst = jnp.where(state.parents < width, worth, jnp.inf).argmin().astype(jnp.int32)
        leaves = (state.parents[worst] < width) & (worth[worst] < 0)
        change = jnp.where(leaves, state.inverse[worst] / own[worst], 0)
        return _Backward(
            jnp.where(leaves & (slots == worst), width, state.parents),
            state.slopes - change * state.slopes[worst],
            state.inverse - change[:, None] * state.inverse[worst][None],
            state.variance + jnp.where(leaves, losses[worst], 0),
            leaves,
        )

    zeros = jnp.zeros((rules.slots, width), costs.dtype), jnp.zeros((rules.slots,) * 2, costs.dtype)
    empty = _Forward(
        jnp.full_like(slots, width),
        *zeros,
        jnp.ones_like(costs),
        correlation[target],
        jnp.array(True),
    )
    full = loops.while_loop(lambda state: state.grows, add, empty)
    start = _Backward(
        full.parents, full.slopes[:, target], full.inverse, full.variances[target], jnp.array(True)
    )
    end = loops.while_loop(lambda state: state.shrinks, drop, start)
    spent = jnp.where(end.parents < width, costs[end.parents], 0).sum()
    return Selection(nats(jnp.ones_like(end.variance), end.variance) - spent, end.parents)


class _Walk(NamedTuple):
    place: Int[Array, " d"]
    parents: Int[Array, "d s"]
    moves: Int[Array, ""]
    idle: Int[Array, ""]  # Moves since the last one that gained.


@compiled
def linear_search(
    correlation: Float[Array, "d d"], rules: Rules
) -> tuple[Int[Array, " d"], Int[Array, "d s"]]:
    """Each column's place and parents. The columns start in their own order."""
    width = len(correlation)
    columns, real = jnp.arange(width, dtype=jnp.int32), rules.columns.sum(dtype=jnp.int32)

    def step(walk: _Walk) -> _Walk:
        mover = walk.moves % real
        place, parents, gained = _reinsert(correlation, rules, walk, mover)
        return _Walk(
            place,
            walk.parents.at[mover].set(parents),
            walk.moves + 1,
            jnp.where(gained, 0, walk.idle + 1),
        )

    def unsettled(walk: _Walk) -> Array:
        return (walk.idle < real) & (walk.moves < _MAX_PASSES * real)

    start = _Walk(
        columns, jnp.full((width, rules.slots), width, jnp.int32), jnp.int32(0), jnp.int32(0)
    )
    end = loops.while_loop(unsettled, step, start)
    return end.place, end.parents


def _reinsert(
    correlation: Array, rules: Rules, walk: _Walk, mover: Array
) -> tuple[Array, Array, Array]:
    """The places after the mover has gone to its best one, its parents there, and if that gained."""
    place, columns = walk.place, jnp.arange(len(walk.place), dtype=jnp.int32)
    linked = (walk.parents == mover).any(1) | (columns[:, None] == walk.parents[mover][None]).any(1)
    nearness = jnp.where(
        columns == mover, -1, jnp.abs(correlation[mover]) + linked.astype(correlation.dtype)
    )
    others = jax.lax.top_k(nearness, min(_NEIGHBOURS, len(place) - 1))[1]

    # The mover may stay, go first, or follow one of the others. Each of those has it or has not.
    behind = jnp.concatenate([place[mover][None], jnp.full(1, -1, jnp.int32), place[others]])
    ahead = (place[None] <= behind[:, None]) & (columns != mover)[None]
    earlier = (place[None] < place[others][:, None]) & (columns != mover)[None]
    targets = jnp.concatenate([jnp.full_like(behind, mover), others, others])
    pools = jnp.concatenate([ahead, earlier, earlier | (columns == mover)[None]])
    found = jax.vmap(select, (None, None, 0, 0))(correlation, rules, targets, pools)
    own, without, within = jnp.split(found.gain, [len(behind), len(behind) + len(others)])
    totals = own + matmul((~ahead[:, others]).astype(own.dtype), within - without)

    broken = jnp.where(ahead, rules.precedes[mover][None], rules.precedes[:, mover][None]).any(1)
    totals = jnp.where(broken, -jnp.inf, totals)
    best = (totals > totals.max() - _ROUNDING).argmax()
    spot = ahead[best].sum(dtype=jnp.int32)
    closed = jnp.where(place > place[mover], place - 1, place)
    moved = jnp.where(columns == mover, spot, jnp.where(closed >= spot, closed + 1, closed))
    return moved, found.parents[best], best > 0
