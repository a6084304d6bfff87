"""The features on which a column is regressed, for any set of parents, in a fixed shape."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from qpejax.graphs.prune.features import positions, spline_basis
from qpejax.graphs.search.entropy import outcome_scales
from qpejax.numerics.linalg import matmul
from qpejax.numerics.masked import masked_mean, masked_variance, row_count

ADDITIVE = 32  # Spline features in all. The parents share them, smoothest first.
BUMPS = 48  # Gaussian bumps over all parents together, for interactions.
_SPLINES = 8  # The most that one parent gets.
_PROBES = 4  # Splines a column with which candidates are screened.
_RIDGE = 0.1


class Columns(NamedTuple):
    """All that is worked out once for a table. Splines are zero in rows that do not count."""

    weights: Float[Array, " n"]  # 1 / rows in those that count.
    rows: Float[Array, ""]
    splines: Float[Array, "d k n"]
    probes: Float[Array, "n dp"]
    overlap: Float[Array, "d k dp"]  # Inner products of splines and probes.
    inputs: Float[Array, "d n"]
    centres: Float[Array, "d m"]
    outcomes: Float[Array, "d 2 n"]
    entropies: Float[Array, "d 2"]

    def mean(self, values: Float[Array, "t n"]) -> Float[Array, "t 1"]:
        return matmul(values, self.weights)[:, None]


def describe_columns(x: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Columns:
    """The rows that count must come first, in the order that `spread_rows` gives."""
    position, rows = positions(x, mask), row_count(mask, x)
    splines = spline_basis(x, position, mask, _SPLINES)(x, position, mask)
    probes = splines[:, :_PROBES].reshape(-1, len(x)).T
    inputs = position * jax.lax.rsqrt(masked_variance(position, mask) + 1e-12)[None]
    inputs = inputs - masked_mean(inputs, mask)[None]
    centres = inputs[(2 * jnp.arange(BUMPS) + 1) * mask.sum() // (2 * BUMPS)]
    outcomes = jax.vmap(outcome_scales, (1, None))(x, mask)
    weights, overlap = jnp.where(mask, 1 / rows, 0), matmul(splines, probes)
    return Columns(weights, rows, splines, probes, overlap, inputs.T, centres.T, *outcomes)


class Design(NamedTuple):
    owner: Int[Array, " a"]  # The column of each additive feature, or d if it is unused.
    degree: Int[Array, " a"]
    inverse: Float[Array, "f f"]  # Of the Cholesky factor of the penalized Gram matrix.
    white: Float[Array, "f n"]  # whiteᵀ·white is the ridge regression's hat matrix.


def design_for(columns: Columns, parents: Int[Array, " s"]) -> Design:
    """Whitened features of `parents`, which is padded with d. The linear ones come first."""
    width, dtype = len(columns.splines), columns.rows.dtype
    size = jnp.maximum((parents < width).sum(), 1)
    degree, slot = jnp.divmod(jnp.arange(ADDITIVE), size)
    owner = jnp.where(degree < _SPLINES, parents[slot], width)
    additive = jnp.where((owner < width)[:, None], columns.splines[owner, degree], 0)

    scale = jnp.where(parents < width, jax.lax.rsqrt(size.astype(dtype)), 0)[:, None]
    inputs, centres = columns.inputs[parents] * scale, columns.centres[parents] * scale
    squares = (centres**2).sum(0)[:, None] + (inputs**2).sum(0)[None]
    bumps = jnp.exp(2 * matmul(centres.T, inputs) - squares)
    bumps = jnp.where(columns.weights[None] > 0, bumps - columns.mean(bumps), 0)

    features = jnp.concatenate([additive, bumps])
    ridge = _RIDGE * (1 + jnp.pad(degree.astype(dtype), (0, BUMPS)) ** 2)
    # The last term outweighs float32 rounding in the Gram matrix of many rows.
    gram = matmul(features, features.T) + jnp.diag(ridge + 1e-5 * columns.rows)
    factor = jnp.linalg.cholesky(gram, symmetrize_input=False)
    inverse = solve_triangular(factor, jnp.eye(len(factor), dtype=dtype), lower=True)
    return Design(owner, degree, inverse, matmul(inverse, features))
