"""Entropies of single columns, and the two scales on which a column can be modelled."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float

from qpejax.numerics.linalg import matmul
from qpejax.numerics.masked import masked_mean, row_count

_BINS = 128
_REACH = 4.0  # The grid ends at sinh(4) = 27 mean absolute deviations.
_BANDWIDTH = 0.35
_SPACING_MARGIN = 0.03  # In nats. On smooth densities the kernel estimate is the steadier.
_GOLDEN = (5**0.5 - 1) / 2


def entropy(values: Float[Array, "t n"], mask: Bool[Array, " n"]) -> Float[Array, " t"]:
    """The entropy of each row in nats, from a binned kernel density estimate. No sort is needed."""
    rows = row_count(mask, values)
    weights = jnp.where(mask, 1 / rows, 0)
    centred = values - matmul(values, weights)[:, None]
    scale = matmul(jnp.abs(centred), weights) + 1e-6
    # asinh widens the kernel in the tails, and brings outliers onto the grid.
    standard = jnp.abs(centred) / scale[:, None]
    slope = jnp.sqrt(1 + standard**2)
    squashed = jnp.sign(centred) * jnp.log(standard + slope)
    step = 2 * _REACH / _BINS
    place = jnp.clip((squashed + _REACH) / step, 0, _BINS - 1.001)
    left, share = place.astype(jnp.int32), place - jnp.floor(place)
    lanes = jnp.arange(len(values), dtype=jnp.int32)[:, None]
    empty = jnp.zeros((len(values), _BINS), values.dtype)
    mass = empty.at[lanes, left].add((1 - share) * weights[None])
    mass = mass.at[lanes, left + 1].add(share * weights[None])
    gaps = jnp.asarray(step * np.subtract.outer(np.arange(_BINS), np.arange(_BINS)), values.dtype)
    width = _BANDWIDTH * rows**-0.2
    kernel = jnp.exp(-0.5 * (gaps / width) ** 2)
    density = matmul(mass, kernel) / (step * kernel[_BINS // 2].sum())
    on_grid = -(mass * jnp.log(density + 1e-12)).sum(1)
    return on_grid + matmul(jnp.log(slope), weights) + jnp.log(scale)


def outcome_scales(
    column: Float[Array, " n"], mask: Bool[Array, " n"]
) -> tuple[Float[Array, "2 n"], Float[Array, " 2"]]:
    """The column and its normal scores, with ties spread out, and the entropy of each."""
    rows, slots = row_count(mask, column), jnp.arange(len(column))
    ascending, origin = jax.lax.sort_key_val(jnp.where(mask, column, jnp.inf), slots)
    last = jnp.maximum(mask.sum() - 1, 0)
    first_tied = jax.lax.cummax(jnp.where(ascending != jnp.roll(ascending, 1), slots, 0))
    ends = jnp.where(ascending != jnp.roll(ascending, -1), slots + 1, len(slots))
    past_tied = jax.lax.cummin(ends, reverse=True)
    # A density cannot describe ties, so deal them evenly over the cell that they were rounded from.
    tied = (past_tied - first_tied).astype(column.dtype)
    share = (0.5 + _GOLDEN * (slots - first_tied).astype(column.dtype)) % 1
    below = ascending - ascending[jnp.maximum(first_tied - 1, 0)]
    above = ascending[jnp.minimum(past_tied, last)] - ascending
    cell = jnp.where((below > 0) & (above > 0), jnp.minimum(below, above), below + above)
    counts = slots <= last
    spread = jnp.where(counts, ascending + (share - 0.5) * cell, 0)
    normal = jnp.where(counts, ndtri((first_tied.astype(column.dtype) + share * tied) / rows), 0)
    both = jnp.zeros((2, len(column)), column.dtype).at[:, origin].set(jnp.stack([spread, normal]))
    both = jnp.where(mask[None], both - masked_mean(both.T, mask)[:, None], 0)

    # Spacings see the spikes and edges that a kernel blurs, which would pass for information.
    ordered = jnp.sort(jnp.where(mask, both[0], jnp.inf))
    reach = jnp.sqrt(rows / 4).astype(slots.dtype) + 1
    low, high = jnp.clip(slots - reach, 0, last), jnp.minimum(slots + reach, last)
    gaps = (ordered[high] - ordered[low]) * rows / jnp.maximum(high - low, 1).astype(column.dtype)
    sharp = masked_mean(jnp.log(jnp.maximum(gaps, 1e-3)), counts)
    return both, entropy(both, mask).at[0].min(sharp + _SPACING_MARGIN)
