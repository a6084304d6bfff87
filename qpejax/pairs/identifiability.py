"""Whether a pair holds any evidence of direction at all."""

import jax.numpy as jnp
import numpy as np
from jax.scipy.stats import chi2
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import matmul
from qpejax.core.masked import masked_mean, row_count
from qpejax.pairs.cleaning import CauseEffect
from qpejax.pairs.levels import LevelFit

_RESOLUTIONS = np.array([1, 3, 6])  # Cosines of each column: a trend, a bend, and waves.

Pair = Float[Array, "2 n"]
Rows = Bool[Array, " n"]


def doubt(way: CauseEffect, levels: LevelFit) -> Float[Array, ""]:
    """The largest p-value of a model that has no direction.

    Those are independence, a Gaussian pair, and a Gaussian pair with the effect cut into levels.
    Two binary columns are always the last.
    """
    cause, effect, mask = way
    independent = independence_p_value(jnp.stack([cause.rank, effect.rank]), mask)
    gaussian = gaussian_p_value(jnp.stack([cause.values, effect.values]), mask)
    # Levels could have been cut from a Gaussian, whatever their shares.
    latent = jnp.where(levels.discrete_cause, 1, normal_p_value(cause.values, mask))
    cut = jnp.minimum(2 * jnp.minimum(latent, levels.linear_p_value), 1)
    # A line fits a cause of few levels too easily, so the finer column must be the cause here.
    coarser = levels.discrete_effect & (effect.level.max() <= cause.level.max())
    return jnp.stack([independent, gaussian, jnp.where(coarser, cut, 0)]).max()


def smooth_components(ranks: Pair, mask: Rows) -> Float[Array, "k k"]:
    """Of Neyman's smooth test, on cosines of the ranks. Under independence, each is χ²(1)."""
    turns = np.pi * np.arange(1, _RESOLUTIONS[-1] + 1, dtype=ranks.dtype)
    waves = jnp.where(mask[None, None], jnp.cos(turns[None, :, None] * ranks[:, None]), 0)
    return (2 * matmul(waves[0], waves[1].T)) ** 2 / row_count(mask, ranks)


def independence_p_value(ranks: Pair, mask: Rows) -> Float[Array, ""]:
    """Neyman's smooth test at three resolutions, Bonferroni-corrected."""
    squares = smooth_components(ranks, mask)
    statistics = jnp.stack([squares[:k, :k].sum() for k in _RESOLUTIONS])
    p_values = chi2.sf(statistics, (_RESOLUTIONS**2).astype(ranks.dtype))
    return jnp.minimum(len(_RESOLUTIONS) * p_values.min(), 1)


def _hermite(z: Array, mask: Rows) -> Float[Array, "5 n"]:
    """The orthonormal polynomials of a standard normal, up to the fourth."""
    third, fourth = (z**3 - 3 * z) / 6**0.5, (z**4 - 6 * z**2 + 3) / 24**0.5
    polynomials = jnp.stack([jnp.ones_like(z), z, (z**2 - 1) / 2**0.5, third, fourth])
    return jnp.where(mask[None], polynomials, 0)


def normal_p_value(values: Float[Array, " n"], mask: Rows) -> Float[Array, ""]:
    """Jarque and Bera's test of a standardized column. Its χ² has two degrees of freedom."""
    return jnp.exp(-(_hermite(values, mask)[3:].sum(1) ** 2).sum() / row_count(mask, values) / 2)


def gaussian_p_value(pair: Pair, mask: Rows) -> Float[Array, ""]:
    """A χ² test that the nine third and fourth cumulants of a standardized pair vanish."""
    # The sum and the difference of two standardized columns are uncorrelated.
    turned = pair[0] + pair[1], pair[0] - pair[1]
    first, second = (_hermite(z / jnp.sqrt(masked_mean(z**2, mask)), mask) for z in turned)
    degree = np.add.outer(np.arange(5), np.arange(5))
    squares = jnp.where((degree == 3) | (degree == 4), matmul(first, second.T) ** 2, 0)
    # A column that equals the other once both are cleaned leaves no difference to standardize.
    return jnp.nan_to_num(chi2.sf(squares.sum() / row_count(mask, pair), 9.0), nan=1.0)
