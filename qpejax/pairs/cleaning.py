"""Make a recorded pair look continuous: spread its ties and rein in its outliers."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.numerics.masked import masked_mean, spread_rows
from qpejax.numerics.standardize import standardize

_FENCE = 4.0  # In robust standard deviations.


def clean_pair(
    key: Array, pair: Float[Array, "n 2"], mask: Bool[Array, " n"], max_rows: int
) -> tuple[Float[Array, "m 2"], Bool[Array, " m"]]:
    """At most `max_rows` cleaned, standardized rows, from standardized ones.

    Random draws go to rows by rank, so neither the order of rows or columns, nor padding, nor the
    sign of a column changes the outcome.
    """
    pair = jnp.where(masked_mean(pair**3, mask)[None] < 0, -pair, pair)

    def clean(column: Array, other: Array) -> Array:
        return _reined_in(_untied(key, column, other, mask), mask)

    pair = standardize(jax.vmap(clean, 1, 1)(pair, pair[:, ::-1]), mask).values
    rows, mask = spread_rows(pair, mask, max_rows)
    return standardize(pair[rows], mask).values, mask


def _untied(key: Array, column: Array, other: Array, mask: Array) -> Float[Array, " n"]:
    """Scatter tied values uniformly over a cell as wide as the gap to the nearest other value."""
    by_value = jnp.lexsort((other, jnp.where(mask, column, jnp.inf)))
    ascending = jnp.where(mask, column, jnp.inf)[by_value]
    first, last = (jnp.searchsorted(ascending, ascending, side=side) for side in ("left", "right"))
    fenced = jnp.pad(ascending, 1, constant_values=(-jnp.inf, jnp.inf))
    cell = jnp.minimum(ascending - fenced[first], fenced[last + 1] - ascending)
    keys = jax.vmap(jax.random.fold_in, (None, 0))(key, jnp.arange(len(column)))
    jitter = (jax.vmap(lambda k: jax.random.uniform(k, (), jnp.float32))(keys) - 0.5).astype(
        cell.dtype
    )
    tied = (last - first > 1) & jnp.isfinite(cell)
    return column.at[by_value].add(jnp.where(tied, cell * jitter, 0))


def _reined_in(column: Array, mask: Array) -> Float[Array, " n"]:
    """The identity within the fence, and logarithmic beyond it."""
    levels = jnp.array([0.05, 0.5, 0.95], column.dtype)
    low, middle, high = jnp.nanquantile(jnp.where(mask, column, jnp.nan), levels)
    z = (column - middle) / jnp.where(high > low, (high - low) / 3.29, 1)
    return jnp.clip(z, -_FENCE, _FENCE) + jnp.sign(z) * jnp.log1p(
        jnp.maximum(jnp.abs(z) - _FENCE, 0)
    )
