"""Least squares on a design, and the result that every model gives."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.design import Design
from qpejax.numerics.linalg import matmul

_LEAST_LEFT = 1e-6  # Of the sum of squares. The rest of an exact fit is rounding.


class Fit(NamedTuple):
    """A model of a column given its parents, as the search sees it."""

    log_ratios: Float[Array, " n"]  # log p(y | parents) − log p(y), less a share of the penalty.
    outcomes: Float[Array, "2 n"]  # Functions of y in whose residuals to look for more parents.
    misfit: Float[Array, ""]  # χ² beyond its freedom, for a shape that changes with the parents.
    linear_gaussian: Bool[Array, ""]  # Whether a linear mean with Gaussian noise does as well.


class Regression(NamedTuple):
    """A straight fit, which is linear, and a curved one."""

    fitted: Float[Array, "2 t n"]
    freedom: Float[Array, " 2"]
    straight: Float[Array, "t n"]  # Residuals.
    curved: Float[Array, "t n"]  # Residuals, with each row left out of its own fit.
    features: Float[Array, " f"]  # 1 for those of the curved fit.
    leverage: Float[Array, " n"]


def regress(design: Design, outcomes: Float[Array, "t n"]) -> Regression:
    """The curved fit is the one of the design's nested models that Akaike's criterion picks."""
    centred = design.centre(outcomes)
    loadings, squares = design.project(centred), (centred**2).sum(1, keepdims=True)
    left = 1 - matmul(loadings**2, design.nested.T) / (squares + 1e-12)
    freedom, varying = design.leverages.sum(1), (squares > 0).sum().astype(squares.dtype)
    losses = design.size / 2 * jnp.log(jnp.maximum(left, _LEAST_LEFT)).sum(0) + varying * freedom
    best = losses.argmin()
    # The factor is triangular, so the first rows of `white` are a smaller model's own.
    kept = jnp.stack([design.linear, design.nested[best]])[:, None] * loadings[None]
    fitted = matmul(kept.reshape(-1, kept.shape[2]), design.white).reshape(2, *centred.shape)
    return Regression(
        fitted + design.mean(outcomes)[None],
        jnp.stack([design.linear.sum(), freedom[best]]),
        centred - fitted[0],
        (centred - fitted[1]) / (1 - design.leverages[best][None]),
        design.nested[best],
        design.leverages[best],
    )


def best_variant(
    design: Design, log_ratios: Float[Array, "m n"], costs: Float[Array, " m"]
) -> tuple[Float[Array, " n"], Int[Array, ""]]:
    """The log-ratios of the best of m variants, less equal shares of its cost, and its index."""
    net = jnp.where(design.rows[None], log_ratios - costs[:, None] / design.size, 0)
    best = jnp.nan_to_num(net.sum(1), nan=-jnp.inf).argmax()
    return net[best], best
