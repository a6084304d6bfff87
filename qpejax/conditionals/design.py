"""The features of any set of parents, whitened, in a fixed shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.causes import FEATURES, Cause
from qpejax.numerics.linalg import einsum, matmul, raised_cholesky
from qpejax.numerics.masked import row_count

_ADDITIVE = 32  # Features of one parent each. The parents share them, smoothest first.
_BUMPS = 48  # Gaussian bumps over all parents together, for interactions.
_GENTLE = 2  # The roughness of the splines with two bends.
_RIDGE = 0.1
# A spread is harder to estimate than a mean, so its coefficients are shrunk by these factors.
_LINEAR_DAMPING = 0.95
_SPLINE_DAMPING = 0.85  # For each degree of roughness.
_BUMP_DAMPING = 0.15
_ROUNDING = 1e-5  # Of the rows. This much ridge outweighs most rounding in a Gram matrix.
_MOST_LEVERAGE = 0.95  # A row that is fitted by itself alone would divide by zero.


class Design(NamedTuple):
    """Whitened features: the linear ones, the other additive ones, and then the bumps."""

    rows: Bool[Array, " n"]
    weights: Float[Array, " n"]  # 1 / size in those rows.
    size: Float[Array, ""]
    owner: Int[Array, " a"]  # The column of each additive feature, or d if it is unused.
    linear: Float[Array, " f"]  # 1 for the features of the linear model.
    inverse: Float[Array, "f f"]  # Of the Cholesky factor of the penalized Gram matrix.
    white: Float[Array, "f n"]  # whiteᵀ·white is the ridge regression's hat matrix.
    nested: Float[Array, "3 f"]  # The same for gentle curves, any curves, and interactions too.
    leverages: Float[Array, "3 n"]
    damping: Float[Array, " f"]
    damped_leverage: Float[Array, " n"]

    def mean(self, values: Float[Array, "t n"]) -> Float[Array, "t 1"]:
        return matmul(values, self.weights)[:, None]

    def centre(self, values: Float[Array, "t n"]) -> Float[Array, "t n"]:
        return jnp.where(self.rows[None], values - self.mean(values), 0)

    def project(self, values: Float[Array, "t n"]) -> Float[Array, "t f"]:
        # The other way round, XLA would first copy the larger matrix into its transpose.
        return einsum("fn,tn->ft", self.white, values).T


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
    factor = raised_cholesky(matmul(features, features.T), ridge)
    inverse = solve_triangular(factor, jnp.eye(len(factor), dtype=count.dtype), lower=True)
    white, in_linear = matmul(inverse, features), jnp.pad(linear, (0, _BUMPS)).astype(count.dtype)
    damping = _LINEAR_DAMPING * _SPLINE_DAMPING**roughness
    damping = jnp.pad(damping, (0, _BUMPS), constant_values=_BUMP_DAMPING)
    kinds = [jnp.pad(used & (roughness <= _GENTLE), (0, _BUMPS)), jnp.pad(used, (0, _BUMPS))]
    nested = jnp.stack([*kinds, jnp.ones_like(kinds[0])]).astype(count.dtype)
    leverages = matmul(jnp.concatenate([nested, damping[None]]), white**2)
    leverages = jnp.minimum(leverages, _MOST_LEVERAGE)
    return Design(
        rows,
        weights,
        count,
        owner,
        in_linear,
        inverse,
        white,
        nested,
        leverages[:-1],
        damping,
        leverages[-1],
    )


def _bumps(inputs: Float[Array, "a n"], rows: Bool[Array, " n"]) -> Float[Array, "m n"]:
    """exp(−‖x − c‖²), for centres c at evenly spaced rows."""
    passed = jnp.cumsum(rows, dtype=jnp.int32)
    wanted = (2 * jnp.arange(_BUMPS, dtype=jnp.int32) + 1) * passed[-1] // (2 * _BUMPS)
    centres = inputs[:, jnp.searchsorted(passed, wanted, side="right")]
    squares = (centres**2).sum(0)[:, None] + (inputs**2).sum(0)[None]
    return jnp.exp(2 * matmul(centres.T, inputs) - squares)
