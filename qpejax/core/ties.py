"""Find tied values, and spread them over the cell that they were rounded from."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.hashing import scramble
from qpejax.core.vectorizing import by_platform

# Multiples of this number, less their whole part, cover [0, 1) evenly however many are taken.
_GOLDEN = (5**0.5 - 1) / 2
_BUCKETS = 4096


class Ties(NamedTuple):
    """A column in ascending order, with the rows that do not count last. Fields are by slot."""

    rows: Int[Array, " n"]  # The row that each slot came from.
    ascending: Float[Array, " n"]  # Infinite where the row does not count.
    below: Int[Array, " n"]  # How many values are smaller.
    up_to: Int[Array, " n"]  # How many are smaller or equal.
    spread: Float[Array, " n"]  # The value, moved within its cell if it is tied.
    level: Float[Array, " n"]  # Its rank after that move, scaled into (0, 1).

    def by_row(self, values: Array) -> Array:
        """Values of shape (..., n) that are listed by slot, back in the order of the rows."""
        return jnp.zeros_like(values).at[..., self.rows].set(values, unique_indices=True)


def runs(ascending: Float[Array, " n"]) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """For each value of a sorted column, how many are smaller, and how many smaller or equal."""
    slots = jnp.arange(len(ascending))
    below = jax.lax.cummax(jnp.where(ascending != jnp.roll(ascending, 1), slots, 0))
    ends = jnp.where(ascending != jnp.roll(ascending, -1), slots + 1, len(slots))
    return below, jax.lax.cummin(ends, reverse=True)


def spread_ties(column: Float[Array, " n"], mask: Bool[Array, " n"], *others: Array) -> Ties:
    """Spread tied values evenly over an interval as wide as the gap to the nearest value.

    Tied rows take their turns in the order of the columns `others`. So the spread values follow
    none of those columns, and given all of a table's other columns, no order of the rows matters.
    """
    slots = jnp.arange(len(column))
    keys = jnp.where(mask, column, jnp.inf), *others
    ascending, *_, rows = jax.lax.sort((*keys, slots), num_keys=len(keys))
    below, up_to = runs(ascending)

    fenced = jnp.pad(ascending, 1, constant_values=(-jnp.inf, jnp.inf))
    cell = jnp.minimum(ascending - fenced[below], fenced[up_to + 1] - ascending)
    cell = jnp.where(jnp.isfinite(cell), cell, 0)
    first, turn, tied = (a.astype(column.dtype) for a in (below, slots - below, up_to - below))
    # Turns count from the middle, so that the moves cancel and a lone value stays put.
    share = (0.5 + _GOLDEN * (turn - (tied - 1) / 2)) % 1
    counts, total = slots < mask.sum(), jnp.maximum(mask.sum(), 1).astype(column.dtype)
    spread = jnp.where(counts, ascending + (share - 0.5) * cell, 0)
    # Half a rank from either end, so that a normal score is finite.
    level = jnp.where(counts, (first + 0.5 + share * (tied - 1)) / total, 0.5)
    return Ties(rows, ascending, below, up_to, spread, level)


def has_heavy_ties(values: Float[Array, " n"], mask: Bool[Array, " n"]) -> Bool[Array, ""]:
    """Whether one value fills a tenth of the rows that count, and five at least."""
    least = jnp.maximum(-(-mask.sum(dtype=jnp.int32) // 10), 5)
    values = jax.lax.stop_gradient(values)
    return by_platform(values, mask, least, cpu=_fills_a_bucket, accelerator=_has_a_run)


def _has_a_run(values: Float[Array, " n"], mask: Array, length: Array) -> Bool[Array, ""]:
    ascending = jnp.sort(jnp.where(mask, values, jnp.nan), stable=False)
    padded = jnp.pad(ascending, (0, len(values) // 10 + 5), constant_values=jnp.nan)
    return (ascending == jax.lax.dynamic_slice_in_dim(padded, length - 1, len(values))).any()


def _fills_a_bucket(values: Float[Array, " n"], mask: Array, length: Array) -> Bool[Array, ""]:
    """The same, give or take a row in thousands. On a CPU a sort takes as long as QPE-k itself."""
    bits = jax.lax.bitcast_convert_type(values.astype(jnp.float32), jnp.uint32)
    buckets = jnp.zeros(_BUCKETS, jnp.int32).at[scramble(bits) % _BUCKETS]
    return buckets.add(mask.astype(jnp.int32), mode="promise_in_bounds").max() >= length
