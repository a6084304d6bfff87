"""The design matrix of any set of parents, whitened, in a fixed shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.absorb import Groupings, absorb
from qpejax.conditionals.predictors import FEATURES, Predictor
from qpejax.core.linalg import einsum, matmul, raised_inverse_cholesky
from qpejax.core.masked import row_count

# A fit costs the square of the sum of these two, so they are a budget.
_ADDITIVE = 32  # Features of one parent each. The parents share them, smoothest first.
_BUMPS = 48  # Gaussian radial basis functions of all parents together, for interactions.
_GENTLE = 2  # The roughness of the splines with two bends.
_RIDGE = 0.1  # A tenth of one row's weight: it only keeps redundant features solvable.
_ROUNDING = 1e-5  # Of the rows. This much ridge outweighs most rounding in a Gram matrix.
# A spread is harder to estimate than a mean, so its coefficients are shrunk by these factors.
_LINEAR_DAMPING = 0.95
_SPLINE_DAMPING = 0.85  # For each degree of roughness.
_BUMP_DAMPING = 0.15
_MOST_LEVERAGE = 0.95  # A row that is fitted by itself alone would divide by zero.


class Regressors(NamedTuple):
    """The parents' additive features, the linear ones first."""

    owner: Int[Array, " a"]  # The column of each feature, or d if it is unused.
    used: Bool[Array, " a"]
    roughness: Float[Array, " a"]
    additive: Float[Array, "a n"]
    coordinates: Float[Array, "a n"]  # Of each row, in the space where the bumps lie.
    groupings: Groupings


class Design(NamedTuple):
    """Whitened features: the linear ones, the other additive ones, and then the bumps."""

    rows: Bool[Array, " n"]
    weights: Float[Array, " n"]  # 1 / size in those rows.
    size: Float[Array, ""]
    owner: Int[Array, " a"]
    linear: Float[Array, " f"]  # 1 for the features of the linear model.
    inverse: Float[Array, "f f"]  # Of the Cholesky factor of the penalized Gram matrix.
    white: Float[Array, "f n"]  # whiteᵀ·white is the ridge regression's hat matrix.
    nested: Float[Array, "3 f"]  # As `linear`, for gentle curves, any curves, and interactions too.
    leverages: Float[Array, "3 n"]  # Of each row, in those three models.
    damping: Float[Array, " f"]
    damped_leverage: Float[Array, " n"]
    groupings: Groupings  # The features are centred within their levels.

    def mean(self, values: Float[Array, "t n"]) -> Float[Array, "t 1"]:
        return matmul(values, self.weights)[:, None]

    def centre(self, values: Float[Array, "t n"]) -> Float[Array, "t n"]:
        return jnp.where(self.rows[None], values - self.mean(values), 0)

    def project(self, values: Float[Array, "t n"]) -> Float[Array, "t f"]:
        # The other way round, XLA would first copy the larger matrix into its transpose.
        return einsum("fn,tn->ft", self.white, values).T


def regressors_for(predictors: Predictor, parents: Int[Array, " s"]) -> Regressors:
    """`predictors` has a leading axis of d columns, and `parents` is padded with d."""
    width = len(predictors.features)
    real = parents < width
    offered = jnp.where(real[None], predictors.roughness[parents].T, jnp.inf).ravel()
    size = min(max(_ADDITIVE, len(parents)), FEATURES * len(parents))
    chosen = jax.lax.top_k(-offered, size)[1]
    index, slot = jnp.divmod(chosen, len(parents))
    used = jnp.isfinite(offered[chosen])
    owner = jnp.where(used, parents[slot], width)
    roughness = jnp.where(used, offered[chosen], 0)
    additive = jnp.where(used[:, None], predictors.features[owner, index], 0)

    # Each parent spans the same distance, however many levels it has.
    linear = used & (roughness == 0)
    siblings = ((owner[:, None] == owner[None]) & linear[None]).sum(1) * real.sum()
    scale = jnp.where(linear, jax.lax.rsqrt(jnp.maximum(siblings, 1).astype(additive.dtype)), 0)
    places = jnp.where(predictors.categorical[owner][:, None], additive, predictors.position[owner])
    member = (jnp.arange(width, dtype=parents.dtype)[:, None] == parents[None]).any(1)
    groupings = Groupings(predictors.codes, predictors.many_levels & member)
    return Regressors(owner, used, roughness, additive, places * scale[:, None], groupings)


def bump_centres(regressors: Regressors, rows: Bool[Array, " n"]) -> Float[Array, "a m"]:
    """The coordinates of evenly spaced rows."""
    passed = jnp.cumsum(rows, dtype=jnp.int32)
    wanted = (2 * jnp.arange(_BUMPS, dtype=jnp.int32) + 1) * passed[-1] // (2 * _BUMPS)
    return regressors.coordinates[:, (passed[None] <= wanted[:, None]).sum(1)]


def raw_features(regressors: Regressors, centres: Float[Array, "a m"]) -> Float[Array, "f n"]:
    """The additive features, and then exp(−‖x − c‖²) for each centre c."""
    points = regressors.coordinates
    squares = (centres**2).sum(0)[:, None] + (points**2).sum(0)[None]
    # The barrier keeps the transpose out of the product, whose fastest kernels do not take it.
    products = matmul(jax.lax.optimization_barrier(centres.T), points)
    return jnp.concatenate([regressors.additive, jnp.exp(2 * products - squares)])


def design_for(regressors: Regressors, rows: Bool[Array, " n"]) -> Design:
    used, roughness = regressors.used, regressors.roughness
    count = row_count(rows, roughness)
    weights = jnp.where(rows, 1 / count, 0)
    features = raw_features(regressors, bump_centres(regressors, rows))
    features = jnp.where(rows[None], absorb(features, weights, regressors.groupings), 0)

    ridge = _RIDGE * (1 + jnp.pad(roughness, (0, _BUMPS)) ** 2) + _ROUNDING * count
    inverse = raised_inverse_cholesky(matmul(features, features.T), ridge)
    white = matmul(inverse, features)

    additive = jnp.stack([used & (roughness == 0), used & (roughness <= _GENTLE), used])
    additive = jnp.pad(additive, ((0, 0), (0, _BUMPS))).astype(count.dtype)
    nested = jnp.concatenate([additive[1:], jnp.ones_like(additive[:1])])
    damping = _LINEAR_DAMPING * _SPLINE_DAMPING**roughness
    damping = jnp.pad(damping, (0, _BUMPS), constant_values=_BUMP_DAMPING)
    leverages = matmul(jnp.concatenate([nested, damping[None]]), white**2)
    leverages = jnp.minimum(leverages, _MOST_LEVERAGE)
    return Design(
        rows=rows,
        weights=weights,
        size=count,
        owner=regressors.owner,
        linear=additive[0],
        inverse=inverse,
        white=white,
        nested=nested,
        leverages=leverages[:-1],
        damping=damping,
        damped_leverage=leverages[-1],
        groupings=regressors.groupings,
    )
