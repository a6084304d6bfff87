"""Counts, in any units: a negative binomial whose mean follows the parents."""

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.regression import Fit, best_variant, regress
from qpejax.conditionals.target import Target

_LEAST_MEAN = 0.05  # Of the overall mean. Least squares can predict a negative count.
_LEAST_DISPERSION = 0.01  # Closer to a Poisson, float32 loses the difference of log-gammas.


def count_marginal(design: Design, column: Target) -> Float[Array, " n"]:
    """log p(y) without parents."""
    return _log_density(design, column, column.counts[None] - design.centre(column.counts[None]))[0]


def negative_binomial(design: Design, column: Target, baseline: Float[Array, "2 n"]) -> Fit:
    """The mean is linear or smooth in the parents."""
    counts = column.counts[None]
    regression = regress(design, counts)
    log_ratios = _log_density(design, column, regression.fitted[:, 0]) - baseline[:1]
    log_ratios, _ = best_variant(design, log_ratios, regression.freedom)
    return Fit(log_ratios, jnp.concatenate([counts, 0 * counts]), 0 * design.size, jnp.array(False))


def _log_density(design: Design, column: Target, mean: Float[Array, "t n"]) -> Float[Array, "t n"]:
    """The variance is μ + αμ², with α from the moments. Off a lattice, the density is zero."""
    counts = column.counts[None]
    mean = jnp.maximum(mean, _LEAST_MEAN * design.mean(counts) + 1e-6)
    excess = design.mean((counts - mean) ** 2 - mean) / design.mean(mean**2)
    shape = 1 / jnp.maximum(excess, _LEAST_DISPERSION)
    ways = gammaln(counts + shape) - gammaln(shape) - gammaln(counts + 1)
    log_mass = ways - shape * jnp.log1p(mean / shape) - counts * jnp.log1p(shape / mean)
    # Each count has a cell one step wide.
    step = column.type.step
    log_density = jnp.where(step > 0, log_mass - jnp.log(step), -jnp.inf)
    return jnp.where(design.rows[None], log_density, 0)
