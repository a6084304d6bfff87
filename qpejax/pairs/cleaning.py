"""Make a recorded pair look continuous: dequantize its ties and compress its outliers."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.masked import masked_mean, masked_ranks, masked_variance, row_count
from qpejax.core.masks import keep_rows
from qpejax.core.ties import Ties, spread_ties

_FENCE = 4.0  # In robust standard deviations. One normal value in 16,000 lies beyond it.
_NORMAL_WIDTH = 3.29  # From a standard normal's 5% point to its 95% point.
_LEAST_SKEW = 1e-3  # A symmetric column's skew is rounding, and must not choose its sign.


class CleanedColumn(NamedTuple):
    """One column in several forms. Rows that do not count hold harmless numbers."""

    values: Float[Array, " n"]  # With ties spread and outliers compressed, standardized.
    scores: Float[Array, " n"]  # The normal scores of those values, standardized.
    rank: Float[Array, " n"]  # Their ranks, scaled into (0, 1).
    recorded: Float[Array, " n"]  # Standardized, with its ties.
    mid_rank: Float[Array, " n"]  # The mean rank of the rows with this value, in (0, 1).
    level: Int[Array, " n"]  # How many distinct values are smaller.
    ties: Float[Array, ""]  # The chance that two rows hold the same value.


class CauseEffect(NamedTuple):
    """A pair read as cause and effect. The cause ascends, and rows that do not count come last."""

    cause: CleanedColumn
    effect: CleanedColumn
    mask: Bool[Array, " n"]


def both_directions(
    pair: Float[Array, "2 n"], mask: Bool[Array, " n"], max_rows: int
) -> tuple[Float[Array, "2 2 m"], Bool[Array, " m"]]:
    """A standardized pair and its mirror image, with at most `max_rows` rows.

    Neither the order of rows or columns, nor padding, nor the sign of a skewed column changes
    which rows are kept.
    """
    pair = jnp.where(masked_mean(pair.T**3, mask)[:, None] < -_LEAST_SKEW, -pair, pair)
    if len(mask) > max_rows:
        first, second = jax.vmap(masked_ranks, (0, None))(pair, mask)
        along = jnp.where(mask, first + second, jnp.inf)
        order = jnp.lexsort((first, jnp.abs(first - second), along))
        slots, stride = jnp.arange(max_rows), jnp.maximum(row_count(mask, pair) / max_rows, 1)
        pair = pair[:, order[((slots.astype(pair.dtype) + 0.5) * stride).astype(int)]]
        mask = slots < mask.sum()
    return jnp.stack([pair, pair[::-1]]), mask


def clean(pair: Float[Array, "2 n"], mask: Bool[Array, " n"]) -> CauseEffect:
    """The first column as the cause of the second. No order of the rows changes the result."""
    cause = _column(spread_ties(pair[0], mask, pair[1]), mask)
    # Tied effects are ordered by the dequantized cause. With the recorded cause, rows that tie in
    # both columns would end up on a line, which looks like dependence.
    effect = _column(spread_ties(pair[1], mask, cause.values), mask)
    order = jnp.argsort(jnp.where(mask, cause.values, jnp.inf))
    way = CauseEffect(cause, effect, mask)
    return jax.tree.map(lambda field: field[order] if field.ndim else field, way)


def _column(ties: Ties, mask: Array) -> CleanedColumn:
    slots, rows = jnp.arange(len(mask)), row_count(mask, ties.level)
    counts = slots < mask.sum()
    recorded = keep_rows(ties.ascending, counts)
    forms = jnp.stack(
        [_compress_outliers(ties.spread, recorded, mask), ndtri(ties.level), recorded], 1
    )
    forms = keep_rows(forms - masked_mean(forms, counts)[None], counts)
    values, scores, recorded = (forms * jax.lax.rsqrt(masked_variance(forms, counts))[None]).T
    mid_rank = jnp.where(counts, (ties.below + ties.up_to).astype(rows.dtype) / (2 * rows), 0.5)
    level = keep_rows(jnp.cumsum(ties.below == slots) - 1, counts)
    twins = masked_mean((ties.up_to - ties.below - 1).astype(rows.dtype), counts)
    by_row = ties.by_row(jnp.stack([values, scores, ties.level, recorded, mid_rank]))
    return CleanedColumn(*by_row, ties.by_row(level), twins / rows)  # type: ignore[call-arg]


def _compress_outliers(values: Array, ascending: Array, mask: Array) -> Float[Array, " n"]:
    """The identity within the fence, and logarithmic beyond it."""
    low, middle, high = ascending[jnp.array([1, 10, 19]) * mask.sum() // 20]
    z = (values - middle) / jnp.where(high > low, (high - low) / _NORMAL_WIDTH, 1)
    beyond = jnp.maximum(jnp.abs(z) - _FENCE, 0)
    return jnp.clip(z, -_FENCE, _FENCE) + jnp.sign(z) * jnp.log1p(beyond)
