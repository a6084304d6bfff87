"""Counts, in any units: a negative binomial whose mean follows the parents."""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import gammaln
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.target import Target

_LEAST_MEAN = 0.05  # Of the overall mean. Least squares can predict a negative count.
_LEAST_DISPERSION = 0.01  # Closer to a Poisson, float32 loses the difference of log-gammas.


class Counts(NamedTuple):
    marginal: Float[Array, " n"]  # log p(y).
    log: Float[Array, "t n"]  # log p(y | parents).


def negative_binomial(design: Design, column: Target, means: Float[Array, "t n"]) -> Counts:
    """The log densities without parents, and about each of the predicted `means`."""
    overall = jnp.broadcast_to(design.mean(column.counts[None]), means[:1].shape)
    log = _log_density(design, column, jnp.concatenate([overall, means]))
    return Counts(log[0], log[1:])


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
