"""Least squares on the features of any set of parents, in a fixed shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.causes import FEATURES, Cause
from qpejax.numerics.linalg import einsum, matmul
from qpejax.numerics.masked import row_count

_ADDITIVE = 32  # Features of one parent each. The parents share them, smoothest first.
_BUMPS = 48  # Gaussian bumps over all parents together, for interactions.
_RIDGE = 0.1
# A spread is harder to estimate than a mean, so its coefficients are shrunk by these factors.
_LINEAR_DAMPING = 0.95
_SPLINE_DAMPING = 0.85  # For each degree of roughness.
_BUMP_DAMPING = 0.15
_ROUNDING = 1e-5  # Of the rows. This much ridge outweighs float32 rounding in a Gram matrix.
_MOST_LEVERAGE = 0.95  # A row that is fitted by itself alone would divide by zero.


class Design(NamedTuple):
    """Whitened features: the linear ones, the other additive ones, and then the bumps."""

    rows: Bool[Array, " n"]
    weights: Float[Array, " n"]  # 1 / count in those rows.
    count: Float[Array, ""]
    owner: Int[Array, " a"]  # The column of each additive feature, or d if it is unused.
    linear: Float[Array, " f"]  # 1 for the features of the linear model.
    inverse: Float[Array, "f f"]  # Of the Cholesky factor of the penalized Gram matrix.
    white: Float[Array, "f n"]  # whiteᵀ·white is the ridge regression's hat matrix.
    leverage: Float[Array, " n"]
    damping: Float[Array, " f"]
    damped_leverage: Float[Array, " n"]

    def mean(self, values: Float[Array, "t n"]) -> Float[Array, "t 1"]:
        return matmul(values, self.weights)[:, None]

    def centre(self, values: Float[Array, "t n"]) -> Float[Array, "t n"]:
        return jnp.where(self.rows[None], values - self.mean(values), 0)

    def project(self, values: Float[Array, "t n"]) -> Float[Array, "t f"]:
        # The other way round, XLA would first copy the larger matrix into its transpose.
        return einsum("fn,tn->ft", self.white, values).T


class Residuals(NamedTuple):
    straight: Float[Array, "t n"]  # Of the linear model, which is charged for its features.
    curved: Float[Array, "t n"]  # Of all features, with each row left out of its own fit.


class Fit(NamedTuple):
    """What a model makes of a column, given parents."""

    gains: Float[Array, " n"]  # log p(y | parents) − log p(y) in each row, less a share of costs.
    outcomes: Float[Array, "2 n"]  # Functions of y in whose residuals to look for more parents.
    misfit: Float[Array, ""]  # χ² beyond its freedom, for a shape that changes with the parents.
    plain: Bool[Array, ""]  # Whether a linear mean with Gaussian noise does as well.


def residuals(design: Design, outcomes: Float[Array, "t n"]) -> Residuals:
    centred = design.centre(outcomes)
    loadings = design.project(centred)
    # The factor is triangular, so the first rows of `white` are the linear model's own.
    straight = centred - matmul(loadings * design.linear[None], design.white)
    return Residuals(
        straight, (centred - matmul(loadings, design.white)) / (1 - design.leverage[None])
    )


def best_gains(
    design: Design, gains: Float[Array, "m n"], costs: Float[Array, " m"]
) -> tuple[Float[Array, " n"], Int[Array, ""]]:
    """The row gains of the best of m variants, with its cost shared out, and which it is."""
    net = jnp.where(design.rows[None], gains - costs[:, None] / design.count, 0)
    best = jnp.nan_to_num(net.sum(1), nan=-jnp.inf).argmax()
    return net[best], best


def design_for(causes: Cause, parents: Int[Array, " s"], rows: Bool[Array, " n"]) -> Design:
    """`causes` has a leading axis of d columns, and `parents` is padded with d."""
    width, count = len(causes.features), row_count(rows, causes.features)
    weights, real = jnp.where(rows, 1 / count, 0), parents < width
    offered = jnp.where(real[None], causes.roughness[parents].T, jnp.inf)
    size = min(max(_ADDITIVE, len(parents)), FEATURES * len(parents))
    chosen = jax.lax.top_k(-offered.ravel(), size)[1]
    index, slot = jnp.divmod(chosen, len(parents))
    used = jnp.isfinite(offered.ravel()[chosen])
    owner = jnp.where(used, parents[slot], width)
    roughness = jnp.where(used, offered.ravel()[chosen], 0)
    additive = jnp.where(used[:, None], causes.features[owner, index], 0)

    # Each parent spans the same distance, however many levels it has.
    linear = used & (roughness == 0)
    siblings = ((owner[:, None] == owner[None]) & linear[None]).sum(1) * real.sum()
    stretch = jnp.where(linear, jax.lax.rsqrt(jnp.maximum(siblings, 1).astype(count.dtype)), 0)
    inputs = jnp.where(causes.categorical[owner][:, None], additive, causes.position[owner])
    features = jnp.concatenate([additive, _bumps(inputs * stretch[:, None], rows)])
    features = jnp.where(rows[None], features - matmul(features, weights)[:, None], 0)

    ridge = _RIDGE * (1 + jnp.pad(roughness, (0, _BUMPS)) ** 2) + _ROUNDING * count
    gram = matmul(features, features.T) + jnp.diag(ridge)
    factor = jnp.linalg.cholesky(gram, symmetrize_input=False)
    inverse = solve_triangular(factor, jnp.eye(len(factor), dtype=count.dtype), lower=True)
    white, in_linear = matmul(inverse, features), jnp.pad(linear, (0, _BUMPS)).astype(count.dtype)
    damping = _LINEAR_DAMPING * _SPLINE_DAMPING**roughness
    damping = jnp.pad(damping, (0, _BUMPS), constant_values=_BUMP_DAMPING)
    leverages = matmul(jnp.stack([jnp.ones_like(damping), damping]), white**2)
    full, damped = jnp.minimum(leverages, _MOST_LEVERAGE)
    return Design(rows, weights, count, owner, in_linear, inverse, white, full, damping, damped)


def _bumps(inputs: Float[Array, "a n"], rows: Bool[Array, " n"]) -> Float[Array, "m n"]:
    """exp(−‖x − c‖²), for centres c at evenly spaced rows."""
    passed = jnp.cumsum(rows, dtype=jnp.int32)
    wanted = (2 * jnp.arange(_BUMPS, dtype=jnp.int32) + 1) * passed[-1] // (2 * _BUMPS)
    centres = inputs[:, jnp.searchsorted(passed, wanted, side="right")]
    squares = (centres**2).sum(0)[:, None] + (inputs**2).sum(0)[None]
    return jnp.exp(2 * matmul(centres.T, inputs) - squares)
