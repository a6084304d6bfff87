"""Least squares on a design."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.conditionals.absorb import absorb
from qpejax.conditionals.design import Design
from qpejax.core.linalg import matmul

_LEAST_LEFT = 1e-6  # Of the sum of squares. The rest of an exact fit is rounding.


class Regression(NamedTuple):
    """A straight fit, which is linear, and a curved one."""

    fitted: Float[Array, "2 t n"]
    freedom: Float[Array, " 2"]
    straight: Float[Array, "t n"]  # Residuals.
    curved: Float[Array, "t n"]  # Residuals, with each row left out of its own fit.
    features: Float[Array, " f"]  # 1 for those of the curved fit.
    leverage: Float[Array, " n"]
    loadings: Float[Array, "t f"]  # Of the centred outcomes on all whitened features.
    intercepts: Float[Array, "t n"]  # The part of the curved fit from parents with many levels.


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
    residuals = (centred[None] - fitted).reshape(-1, centred.shape[1])
    intercepts = residuals - absorb(residuals, design.weights, design.groupings, shrink=True)
    intercepts = jnp.where(design.rows[None], intercepts, 0).reshape(fitted.shape)
    fitted = fitted + intercepts
    return Regression(
        fitted + design.mean(outcomes)[None],
        jnp.stack([design.linear.sum(), freedom[best]]),
        centred - fitted[0],
        (centred - fitted[1]) / (1 - design.leverages[best][None]),
        design.nested[best],
        design.leverages[best],
        loadings,
        intercepts[1],
    )
