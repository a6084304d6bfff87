"""Drop parents that mostly repeat what the other parents tell.

When a cause is measured with error, each of its effects says a little more about it, and so about
the other effects. No independence test removes those edges, since the dependence is real.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.search.parent_sets import Scorer
from qpejax.tracing import loops


class _Review(NamedTuple):
    parents: Int[Array, " s"]
    gain: Float[Array, ""]
    trials: Float[Array, "s 2"]  # The gain of each parent alone, and of the set without it.
    step: Int[Array, ""]
    open: Bool[Array, ""]


def drop_proxies(
    score: Scorer, sets: Int[Array, "d s"], gains: Float[Array, " d"], rows: Array, share: Array
) -> Int[Array, "d s"]:
    """Remove, worst first, each parent that adds less than `share` of what it tells alone.

    Only a close relative makes a good proxy, so the share shrinks in proportion below 1 nat a row.
    """
    width, slots = len(sets), jnp.arange(sets.shape[1], dtype=jnp.int32)

    def size_of(parents: Array) -> Array:
        return (parents < width).sum(dtype=jnp.int32)

    def without(parents: Array, slot: Array) -> Array:
        return jnp.where(slots < slot, parents, jnp.append(parents[1:], width))

    def for_column(target: Array, parents: Array, gain: Array) -> Array:
        # One trial a step, so that the scorer is compiled once.
        def advance(review: _Review) -> _Review:
            parents, size, (slot, kind) = (
                review.parents,
                size_of(review.parents),
                divmod(review.step, 2),
            )
            single = jnp.where(slots == 0, parents[slot], width)
            trial = jnp.where(kind == 0, single, without(parents, slot))
            trials = review.trials.at[slot, kind].set(score(target, trial)[0])
            alone, rest = trials.T
            judged = (slots < size) & (alone > 0)
            yardstick = jnp.where(judged, alone * jnp.minimum(alone / rows, 1), 1)
            added = jnp.where(judged, (review.gain - rest) / yardstick, jnp.inf)
            worst, complete = added.argmin().astype(jnp.int32), review.step == 2 * size - 1
            drops = complete & (added[worst] < share)
            return _Review(
                jnp.where(drops, without(parents, worst), parents),
                jnp.where(drops, rest[worst], review.gain),
                trials,
                jnp.where(drops, 0, review.step + 1),
                ~complete | (drops & (size > 2)),
            )

        trials = jnp.zeros((len(slots), 2), gain.dtype)
        start = _Review(parents, gain, trials, jnp.int32(0), (size_of(parents) > 1) & (share > 0))
        return loops.while_loop(lambda review: review.open, advance, start).parents

    return jax.lax.map(
        lambda each: for_column(*each), (jnp.arange(width, dtype=jnp.int32), sets, gains)
    )
