"""Counts, in any units: a negative binomial whose mean follows the parents."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design, Fit, best_gains, residuals
from qpejax.conditionals.kinds import Column

_LEAST_MEAN = 0.05  # Of the overall mean. Least squares can predict a negative count.
_LEAST_DISPERSION = 0.01  # Closer to a Poisson, float32 loses the difference of log-gammas.


def negative_binomial(design: Design, column: Column, baseline: Float[Array, "2 n"]) -> Fit:
    """The variance is μ + αμ², with α from the moments. Off a lattice, the gain is −∞."""
    counts = column.counts[None]
    mean = counts - jnp.concatenate(residuals(design, counts))
    mean = jnp.maximum(mean, _LEAST_MEAN * design.mean(counts) + 1e-6)
    excess = design.mean((counts - mean) ** 2 - mean) / design.mean(mean**2)
    shape = 1 / jnp.maximum(excess, _LEAST_DISPERSION)
    log_mass = (
        gammaln(counts + shape)
        - gammaln(shape)
        - gammaln(counts + 1)
        - shape * jnp.log1p(mean / shape)
        - counts * jnp.log1p(shape / mean)
    )
    # The baseline is a density, of which each count has a cell one step wide.
    gains = log_mass - baseline[:1] - jnp.log(jnp.where(column.step > 0, column.step, 1))
    gains, _ = best_gains(design, gains, jnp.stack([design.linear.sum(), 0 * design.count]))
    outcomes = jnp.concatenate([counts, 0 * counts])
    return Fit(
        jnp.where(column.step > 0, gains, -jnp.inf), outcomes, 0 * design.count, jnp.array(False)
    )
