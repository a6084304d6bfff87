"""The cheap first stage: an order and parents under a linear model, from correlations alone.

Each column in turn moves to its best place (BOSS, Andrews et al. 2023; FLOP, Wienöbst et al. 2025).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.problem import Rules
from qpejax.graphs.search.stepwise import Neighbourhoods, neighbourhoods, select
from qpejax.numerics.hashing import scramble
from qpejax.numerics.linalg import matmul
from qpejax.tracing import loops
from qpejax.tracing.compile import compiled

_MAX_PASSES = 20
# The search starts again from a shaken order while moves times parents stay below this.
_RESTART_WORK = 3500
_MAX_RESTARTS = 8
_ROUNDING = 0.05  # In nats.


class LinearSolution(NamedTuple):
    position: Int[Array, " d"]
    parents: Int[Array, "d s"]
    local_scores: Float[Array, " d"]


class _Walk(NamedTuple):
    now: LinearSolution
    best: LinearSolution
    moves: Int[Array, ""]
    idle: Int[Array, ""]  # Moves since the last one that gained, or less than 0 while shaking.
    restarts: Int[Array, ""]


@compiled
def linear_search(correlation: Float[Array, "d d"], rules: Rules) -> LinearSolution:
    """Climb from the columns' own order, then from shaken ones, and keep the best.

    Once no move gains, columns drift among equally good places, which often opens a way up.
    """
    width, real = len(correlation), rules.columns.sum(dtype=jnp.int32)
    near = neighbourhoods(correlation, rules)

    def step(walk: _Walk) -> _Walk:
        shaking, (passes, turn) = walk.idle < 0, jnp.divmod(walk.moves, real)
        mover = jnp.where(shaking, _scrambled(walk.moves) % real, turn)
        goal = jnp.where(walk.idle < real, walk.now.position[mover], passes % 2 * real - 1)
        goal = jnp.where(shaking, _scrambled(-walk.moves) % real - 1, goal)
        now, improved = _reinsert(near, rules, walk.now, mover, goal, shaking)
        idle = jnp.where(improved & ~shaking, 0, walk.idle + 1)
        # After a pass without a move, every column's parents and gain are those of this order.
        better = (idle == real) & (
            (now.local_scores - walk.best.local_scores).sum() > 10 * _ROUNDING
        )
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), now, walk.best)
        work = walk.moves * (best.parents < width).sum(1, dtype=jnp.int32).max()
        again = (idle == 3 * real) & (work < _RESTART_WORK) & (walk.restarts < _MAX_RESTARTS)
        now = jax.tree.map(lambda kept, own: jnp.where(again, kept, own), best, now)
        restarts = jnp.where(again, walk.restarts + 1, walk.restarts)
        return _Walk(now, best, walk.moves + 1, jnp.where(again, -real, idle), restarts)

    def unfinished(walk: _Walk) -> Array:
        return (walk.idle < 3 * real) & (walk.moves < (walk.restarts + 1) * _MAX_PASSES * real)

    none, zero = jnp.full((width, rules.slots), width, jnp.int32), jnp.int32(0)
    start = LinearSolution(
        jnp.arange(width, dtype=jnp.int32), none, jnp.where(rules.columns, -jnp.inf, 0 * rules.rows)
    )
    end = loops.while_loop(unfinished, step, _Walk(start, start, zero, zero, zero))
    settled = jnp.isfinite(end.best.local_scores).all()
    return jax.tree.map(lambda best, last: jnp.where(settled, best, last), end.best, end.now)


def _scrambled(number: Int[Array, ""]) -> Int[Array, ""]:
    return (scramble(number) >> 8).astype(jnp.int32)


def _reinsert(
    near: Neighbourhoods,
    rules: Rules,
    solution: LinearSolution,
    mover: Array,
    goal: Array,
    forced: Array,
) -> tuple[LinearSolution, Bool[Array, ""]]:
    """Move a column to the best place nearest `goal`, or if `forced` to any. Say if it gained."""
    position, parents, local_scores = solution
    is_mover = jnp.arange(len(position), dtype=jnp.int32) == mover
    others = near.members[mover, 1:]

    # The mover may stay, go first, or follow one of the others. Each of those has it or has not.
    behind = jnp.concatenate([position[mover][None], jnp.full(1, -1, jnp.int32), position[others]])
    ahead = (position[None] <= behind[:, None]) & ~is_mover[None]
    earlier = (position[None] < position[others][:, None]) & ~is_mover[None]
    targets = jnp.concatenate([jnp.full(len(behind), mover), others, others])
    pools = jnp.concatenate([ahead, earlier, earlier | is_mover[None]])
    found = jax.vmap(select, (None, None, 0, 0))(near, rules, targets, pools)
    own, without, within = jnp.split(found.local_score, [len(behind), len(behind) + len(others)])
    totals = own + matmul((~ahead[:, others]).astype(own.dtype), within - without)

    broken = jnp.where(ahead, rules.precedes[mover][None], rules.precedes[:, mover][None]).any(1)
    legal = ~broken & ~(ahead & ~rules.columns[None]).any(1)
    tied = legal & (forced | (totals > jnp.where(legal, totals, -jnp.inf).max() - _ROUNDING))
    best = jnp.where(tied, jnp.abs(behind - goal), 2 * len(position)).argmin()
    spot = ahead[best].sum(dtype=jnp.int32)
    closed = jnp.where(position > position[mover], position - 1, position)
    moved = jnp.where(is_mover, spot, jnp.where(closed >= spot, closed + 1, closed))
    own_parents, own_score = (
        parents.at[mover].set(found.parents[best]),
        local_scores.at[mover].set(own[best]),
    )
    return LinearSolution(moved, own_parents, own_score), ~tied[0]
