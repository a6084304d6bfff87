"""Standard errors and intervals from an influence function, with rows in clusters."""

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Float, Int

_FEW_CLUSTERS = 10  # With fewer, a clustered variance can be far too small by chance.


def degrees_of_freedom(alpha: Float[Array, " n"], clusters: Int[Array, " n"]) -> Float[Array, ""]:
    """Satterthwaite's, for an estimate Σ α·y: the clusters that carry it, less one."""
    shares = jax.ops.segment_sum(alpha**2, clusters, len(clusters))
    shares /= shares.sum() + 1e-30
    return jnp.maximum(1 / ((shares**2).sum() + 1e-30) - 1, 1)


def variances(influence: Float[Array, "t n"], clusters: Array, freedom: Array) -> Array:
    """Of the estimates whose errors are the sums of `influence`."""
    sums = jax.ops.segment_sum(influence.T, clusters, len(clusters))
    clustered, by_row = (sums**2).sum(0), (influence**2).sum(1)
    # What is fitted to a cluster shrinks its residuals. Leverage allows for that in single rows.
    clustered += jnp.where(jnp.abs(clustered - by_row) > 1e-4 * by_row, 2 * clustered / freedom, 0)
    return jnp.where(freedom < _FEW_CLUSTERS, jnp.maximum(clustered, by_row), clustered)


def unseen_events(
    alphas: Float[Array, "v n"], residuals: Array, weights: Array
) -> Float[Array, ""]:
    """The variance of one more event at each value, as in Agresti and Caffo's (2000) interval.

    A few rows may hold none of an outcome's rare events, and would then seem certain. The size of
    an event is that of the residuals, each weighted by its square.
    """
    size = (weights * residuals**4).sum() / ((weights * residuals**2).sum() + 1e-30)
    return (size / (1 / ((alphas**2).sum(1) + 1e-30) + 2) ** 2).sum()


def critical_value(coverage: Array, freedom: Array) -> Float[Array, ""]:
    """Student's t for a two-sided interval, by the Cornish–Fisher expansion."""
    z = ndtri((1 + coverage) / 2)
    corrections = [
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    ]
    return z + sum(each / freedom**power for power, each in enumerate(corrections, 1))
