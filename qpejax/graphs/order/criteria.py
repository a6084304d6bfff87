"""Leaf criteria: one number a column, of which the lowest marks the next leaf."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import inverse_cholesky, matmul, squared_distances
from qpejax.core.masked import masked_mean, masked_variance, spread_rows
from qpejax.core.masks import keep_rows

_NOGAM_LANDMARKS = 64  # Bumps in place of a full kernel, so that the cost is linear in n.
_NOGAM_RIDGE = 0.01  # Keeps each leverage below 1, by which leave-one-out residuals divide.


class Round(NamedTuple):
    """What a criterion sees in one round of `fico`. All of it is on the standardized scale."""

    data: Float[Array, "n d"]
    score: Float[Array, "n d"]  # ∂ⱼ log p
    curvature: Float[Array, "n d"]  # ∂ⱼ² log p
    mask: Bool[Array, " n"]
    columns: Bool[Array, " d"]  # Those not yet removed.


Criterion = Callable[[Round], Float[Array, " d"]]


def fisher_criterion(current: Round) -> Float[Array, " d"]:
    """Var[∂ⱼ log p], the Fisher information of each column (Chen, Sun and Du 2026). Shape (d,).

    >>> score = jnp.array([[1.0, 2.0], [-1.0, -2.0]])
    >>> both = jnp.ones(2, bool)
    >>> fisher_criterion(Round(score, score, score, both, both)).tolist()
    [1.0, 4.0]
    """
    return masked_variance(current.score, current.mask)


def caps_criterion(current: Round) -> Float[Array, " d"]:
    """−E[∂ⱼ² log p] (CaPS, Xu et al. 2024), which equals the Fisher information in the limit.

    >>> curvature = jnp.array([[-1.0, -2.0], [-3.0, -4.0]])
    >>> both = jnp.ones(2, bool)
    >>> caps_criterion(Round(curvature, curvature, curvature, both, both)).tolist()
    [2.0, 3.0]
    """
    return -masked_mean(current.curvature, current.mask)


def score_criterion(current: Round) -> Float[Array, " d"]:
    """Var[∂ⱼ² log p] (SCORE, Rolland et al. 2022): zero at a leaf with additive Gaussian noise.

    >>> curvature = jnp.array([[-1.0, -2.0], [-1.0, -4.0]])
    >>> both = jnp.ones(2, bool)
    >>> score_criterion(Round(curvature, curvature, curvature, both, both)).tolist()
    [0.0, 1.0]
    """
    return masked_variance(current.curvature, current.mask)


def skew_criterion(current: Round) -> Float[Array, " d"]:
    """|E[(∂ⱼ log p)³]| (SKEW, Lin et al. 2025): zero at a leaf with symmetric noise.

    >>> score = jnp.array([[1.0, 1.0], [-1.0, -3.0]])
    >>> both = jnp.ones(2, bool)
    >>> skew_criterion(Round(score, score, score, both, both)).tolist()
    [0.0, 13.0]
    """
    return jnp.abs(masked_mean(current.score**3, current.mask))


def nogam_criterion(current: Round) -> Float[Array, " d"]:
    """E[(∂ⱼ log p − E[∂ⱼ log p | Rⱼ])²], with Rⱼ = Xⱼ − E[Xⱼ | the rest] (Montagna et al. 2023).

    It is zero at a leaf with additive noise. Both regressions are leave-one-out ridge fits on
    64 Gaussian bumps, where NoGAM's own code cross-validates a full kernel ridge regression.

    >>> from qpejax import fico
    >>> x, noise = jax.random.normal(jax.random.key(0), (2, 300))
    >>> fico(jnp.stack([x**2 + noise, x], axis=1), criterion=nogam_criterion).order.tolist()
    [1, 0]
    """
    data, score, _, mask, columns = current
    rows, real = spread_rows(jnp.where(columns[None], data, 0), mask, _NOGAM_LANDMARKS)

    def held_out_residual(inputs: Array, target: Array, dimension: Array | float) -> Array:
        bumps = jnp.exp(-squared_distances(inputs, inputs[rows]) / (4 * dimension))
        features = jnp.where(mask[:, None] & real[None], bumps, 0)
        gram = matmul(features.T, features)
        # The second term outweighs the rounding in a Gram matrix of nearly equal columns.
        ridge = _NOGAM_RIDGE + 10 * jnp.finfo(data.dtype).eps * jnp.trace(gram)
        root = inverse_cholesky(gram + ridge * jnp.eye(len(gram), dtype=data.dtype))
        white = matmul(root, features.T)
        fitted = matmul(matmul(white, target), white)
        return keep_rows((target - fitted) / (1 - (white**2).sum(0)), mask)

    def misfit(column: Array) -> Array:
        others = columns & (jnp.arange(len(columns)) != column)
        inputs = jnp.where(others[None], data, 0)
        noise = held_out_residual(inputs, data[:, column], others.sum().astype(data.dtype))
        noise = noise / jnp.sqrt(masked_variance(noise, mask))
        return masked_mean(held_out_residual(noise[:, None], score[:, column], 1.0) ** 2, mask)

    return jax.lax.map(misfit, jnp.arange(len(columns)))
