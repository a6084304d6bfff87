"""The cheap first stage: an order and parents under the linear Gaussian model, from correlations.

Each column in turn moves to its best position, as in BOSS (Andrews et al. 2023) and FLOP (Wienöbst
et al. 2025).
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.compile import hot_stage
from qpejax.core.hashing import scramble
from qpejax.core.linalg import matmul
from qpejax.graphs.search.rules import Rules
from qpejax.graphs.search.stepwise import Neighbourhoods, neighbourhoods, select

# Budgets, which bound the time. A restart begins only while the moves so far, times the largest
# number of parents, are fewer than `_RESTART_WORK`, so small and sparse graphs get the most.
_MAX_PASSES = 20  # For each start.
_MAX_RESTARTS = 8
_RESTART_WORK = 3500
# A climb ends after this many passes without a gain: one in which columns stay, then one in which
# they drift towards each end of the order.
_IDLE_PASSES = 3
_ROUNDING = 0.05  # Positions that differ by fewer nats are tied, as Markov equivalent ones are.


class LinearSolution(NamedTuple):
    position: Int[Array, " d"]
    parents: Int[Array, "d s"]
    local_scores: Float[Array, " d"]


class _Walk(NamedTuple):
    now: LinearSolution
    best: LinearSolution
    moves: Int[Array, ""]
    idle: Int[Array, ""]  # Moves since the last gain. It is negative while perturbing.
    restarts: Int[Array, ""]


@hot_stage
def linear_search(correlation: Float[Array, "d d"], rules: Rules) -> LinearSolution:
    """Climb from the columns' own order, then from perturbed ones, and keep the best.

    Once no move gains, columns drift among equally good positions, which often lets one gain.
    """
    width, real = len(correlation), rules.columns.sum(dtype=jnp.int32)
    movers, near = rules.modelled.sum(dtype=jnp.int32), neighbourhoods(correlation, rules)

    def step(walk: _Walk) -> _Walk:
        perturbing, (passes, turn) = walk.idle < 0, jnp.divmod(walk.moves, movers)
        mover = real - movers + jnp.where(perturbing, _scrambled(walk.moves) % movers, turn)
        goal = jnp.where(walk.idle < movers, walk.now.position[mover], passes % 2 * real - 1)
        goal = jnp.where(perturbing, _scrambled(-walk.moves) % real - 1, goal)
        now, improved = _reinsert(near, rules, walk.now, mover, goal, perturbing)
        idle = jnp.where(improved & ~perturbing, 0, walk.idle + 1)
        # After a pass without a move, every column's parents and score are those of this order.
        lead = (now.local_scores - walk.best.local_scores).sum()
        better = (idle == movers) & (lead > 10 * _ROUNDING)  # A sum rounds worse than its terms.
        best = jax.tree.map(lambda new, old: jnp.where(better, new, old), now, walk.best)
        work = walk.moves * (best.parents < width).sum(1, dtype=jnp.int32).max()
        again = (
            (idle == _IDLE_PASSES * movers)
            & (work < _RESTART_WORK)
            & (walk.restarts < _MAX_RESTARTS)
        )
        now = jax.tree.map(lambda kept, own: jnp.where(again, kept, own), best, now)
        restarts = jnp.where(again, walk.restarts + 1, walk.restarts)
        return _Walk(now, best, walk.moves + 1, jnp.where(again, -movers, idle), restarts)

    def unfinished(walk: _Walk) -> Array:
        return (walk.idle < _IDLE_PASSES * movers) & (
            walk.moves < (walk.restarts + 1) * _MAX_PASSES * movers
        )

    none, zero = jnp.full((width, rules.slots), width, jnp.int32), jnp.int32(0)
    start = LinearSolution(
        jnp.arange(width, dtype=jnp.int32),
        none,
        jnp.where(rules.modelled, -jnp.inf, 0 * rules.rows),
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
    """Move a column to its best position, and say whether the score rose.

    Among tied positions it takes the one nearest `goal`. If `forced`, all legal ones count as tied.
    """
    position, parents, local_scores = solution
    is_mover = jnp.arange(len(position), dtype=jnp.int32) == mover
    others = near.members[mover, 1:]

    # The mover may stay, go first, or follow a neighbour. Its parents are selected for each of
    # those positions, and each neighbour's with and without the mover among its predecessors.
    behind = jnp.concatenate([position[mover][None], jnp.full(1, -1, jnp.int32), position[others]])
    ahead = (position[None] <= behind[:, None]) & ~is_mover[None]
    earlier = (position[None] < position[others][:, None]) & ~is_mover[None]
    targets = jnp.concatenate([jnp.full(len(behind), mover), others, others])
    pools = jnp.concatenate([ahead, earlier, earlier | is_mover[None]])
    found = select(near, rules, targets, pools)
    own, without, within = jnp.split(found.local_score, [len(behind), len(behind) + len(others)])
    totals = own + matmul((~ahead[:, others]).astype(own.dtype), within - without)

    broken = jnp.where(ahead, rules.precedes[mover][None], rules.precedes[:, mover][None]).any(1)
    legal = ~broken & ~(ahead & ~rules.columns[None]).any(1)
    tied = legal & (forced | (totals > jnp.where(legal, totals, -jnp.inf).max() - _ROUNDING))
    best = jnp.where(tied, jnp.abs(behind - goal), 2 * len(position)).argmin()
    spot = ahead[best].sum(dtype=jnp.int32)
    closed = jnp.where(position > position[mover], position - 1, position)
    moved = jnp.where(is_mover, spot, jnp.where(closed >= spot, closed + 1, closed))
    parents = parents.at[mover].set(found.parents[best])
    return LinearSolution(moved, parents, local_scores.at[mover].set(own[best])), ~tied[0]
