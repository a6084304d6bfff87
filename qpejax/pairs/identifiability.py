"""Whether a pair holds any evidence of direction at all."""

import jax
import jax.numpy as jnp
from jax.scipy.stats import chi2
from jaxtyping import Array, Bool, Float

from qpejax.core.masks import keep_rows
from qpejax.numerics.linalg import einsum, matmul
from qpejax.numerics.masked import masked_mean, masked_ranks, rank_bounds, row_count

_HALF_TRUSTED_P_VALUE = 0.01

Pair = Float[Array, "n 2"]
Rows = Bool[Array, " n"]


def identifiability(
    recorded: Pair, recorded_mask: Rows, cleaned: Pair, mask: Rows
) -> Float[Array, ""]:
    """Near 0 if the pair may be independent or Gaussian, or is mostly ties. Else near 1."""
    doubt = jnp.maximum(independence_p_value(cleaned, mask), gaussian_p_value(cleaned, mask))
    ties = jax.vmap(tie_probability, (1, None))(recorded, recorded_mask).max()
    return (1 - ties) ** 3 / (1 + doubt / _HALF_TRUSTED_P_VALUE)


def independence_p_value(pair: Pair, mask: Rows) -> Float[Array, ""]:
    """Neyman's smooth test on cosines of the ranks, at three resolutions, Bonferroni-corrected."""
    ranks = jax.vmap(masked_ranks, (1, None))(pair, mask)
    waves = jnp.cos(jnp.pi * ranks[..., None] * jnp.arange(1, 7, dtype=pair.dtype)[None, None])
    squares = (2 * matmul(keep_rows(waves[0], mask).T, waves[1])) ** 2 / row_count(mask, pair)
    p_values = [chi2.sf(squares[:k, :k].sum(), float(k * k)) for k in (1, 3, 6)]
    return jnp.minimum(3 * jnp.stack(p_values).min(), 1)


def gaussian_p_value(pair: Pair, mask: Rows) -> Float[Array, ""]:
    """A χ² test that the nine third and fourth cumulants of a standardized pair vanish."""
    # The sum and the difference of two standardized columns are uncorrelated.
    turned = jnp.stack([pair[:, 0] + pair[:, 1], pair[:, 0] - pair[:, 1]], axis=1)
    z = keep_rows(turned / jnp.sqrt(masked_mean(turned**2, mask))[None], mask)
    hermite = jnp.stack(
        [
            jnp.ones_like(z),
            z,
            (z**2 - 1) / 2**0.5,
            (z**3 - 3 * z) / 6**0.5,
            (z**4 - 6 * z**2 + 3) / 24**0.5,
        ],
        axis=-1,
    )
    sums = einsum("na,nb->ab", keep_rows(hermite[:, 0], mask), hermite[:, 1])
    degree = jnp.arange(5)[:, None] + jnp.arange(5)[None]
    statistic = jnp.where((degree == 3) | (degree == 4), sums**2, 0).sum() / row_count(mask, pair)
    return chi2.sf(statistic, 9.0)


def tie_probability(column: Float[Array, " n"], mask: Rows) -> Float[Array, ""]:
    """The chance that two rows hold the same value."""
    first, last = rank_bounds(column, mask)
    return masked_mean((last - first - 1).astype(column.dtype), mask) / row_count(mask, column)
