"""How much a set of parents tells about a column, under a location-scale model."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.linalg import matmul
from qpejax.core.masked import masked_mean, masked_variance, row_count
from qpejax.graphs.entropy import entropy, outcome_scales
from qpejax.graphs.features import positions, spline_basis

_SPLINES = 8
_ADDITIVE = 32
_BUMPS = 48
_PROBES = 4
_ROUGH = 1.0
_BUMP_RIDGE = 0.5
_WIDTH = 1.0
_SCALE_STEPS = 3
_SCALE_BUMP = 0.15
_SCALE_ADD = 0.7
_PARENT_COST = 1.0
_COSTS = [0.0, 0.0, 0.0, 0.0]
_GAUSS = 0.0
_SOFT = 1.0


class Columns(NamedTuple):
    """All that is worked out once for a table. Rows come last, and are zero unless they count."""

    mask: Bool[Array, " n"]
    splines: Float[Array, "d k n"]
    probes: Float[Array, "n dp"]  # The smoothest splines, with which candidates are screened.
    overlap: Float[Array, "d k dp"]  # Inner products of splines and probes.
    inputs: Float[Array, "d n"]
    centres: Float[Array, "d m"]
    outcomes: Float[Array, "d 2 n"]
    entropies: Float[Array, "d 2"]


def describe_columns(x: Float[Array, "n d"], mask: Bool[Array, " n"]) -> Columns:
    """The rows that count must come first, in the order that `spread_rows` gives."""
    position = positions(x, mask)
    splines = spline_basis(x, position, mask, _SPLINES)(x, position, mask)
    probes = splines[:, :_PROBES].reshape(-1, len(x)).T
    inputs = position - masked_mean(position, mask)[None]
    inputs = inputs * jax.lax.rsqrt(masked_variance(position, mask) + 1e-12)[None]
    centres = inputs[(2 * jnp.arange(_BUMPS) + 1) * mask.sum() // (2 * _BUMPS)]
    outcomes, entropies = jax.vmap(outcome_scales, (1, None))(x, mask)
    overlap = matmul(splines, probes)
    return Columns(mask, splines, probes, overlap, inputs.T, centres.T, outcomes, entropies)


def information(
    columns: Columns, target: Int[Array, ""], parents: Int[Array, " s"]
) -> tuple[Float[Array, ""], Float[Array, " d"]]:
    mask, width, dtype = columns.mask, len(columns.splines), columns.splines.dtype
    rows, used = row_count(mask, columns.splines), parents < width
    size, weights = jnp.maximum(used.sum(), 1), jnp.where(mask, 1 / rows, 0)
    owner, degree = parents[jnp.arange(_ADDITIVE) % size], jnp.arange(_ADDITIVE) // size
    present = (degree < _SPLINES) & (owner < width)
    additive = jnp.where(present[:, None], columns.splines[owner, degree], 0)

    scale = jnp.where(used, _WIDTH * size.astype(dtype) ** -0.5, 0)[:, None]
    inputs, centres = columns.inputs[parents] * scale, columns.centres[parents] * scale
    squares = (centres**2).sum(0)[:, None] + (inputs**2).sum(0)[None]
    bumps = jnp.exp(2 * matmul(centres.T, inputs) - squares)
    bumps = jnp.where(mask[None], bumps - matmul(bumps, weights)[:, None], 0)
    design = jnp.concatenate([additive, bumps])
    ridge = jnp.concatenate(
        [0.1 + _ROUGH * degree.astype(dtype) ** 2, jnp.full(_BUMPS, _BUMP_RIDGE, dtype)]
    )
    factor = jnp.linalg.cholesky(matmul(design, design.T) + jnp.diag(ridge), symmetrize_input=False)
    inverse = solve_triangular(factor, jnp.eye(len(factor), dtype=dtype), lower=True)
    white = matmul(inverse, design)

    keep = jnp.concatenate(
        [_SCALE_ADD ** (0.3 + degree.astype(dtype)), jnp.full(_BUMPS, _SCALE_BUMP, dtype)]
    )
    leverage = matmul(jnp.stack([jnp.ones_like(keep), keep]), white**2)
    outcomes = columns.outcomes[target]
    outcomes = jnp.where(mask[None], outcomes - matmul(outcomes, weights)[:, None], 0)
    loadings = matmul(outcomes, white.T)
    residual = (outcomes - matmul(loadings, white)) / jnp.maximum(1 - leverage[:1], 0.05)

    sizes = jnp.abs(residual) / (matmul(jnp.abs(residual), weights)[:, None] + 1e-12)

    def improve(_, state):
        slopes, log_scale, _ = state
        relative = sizes * jnp.exp(-log_scale)
        surplus = jnp.minimum(relative / (matmul(relative, weights)[:, None] + 1e-12), 6) - 1
        slopes = keep[None] * (slopes + matmul(surplus, white.T))
        return slopes, matmul(slopes, white), surplus + log_scale

    start = jnp.zeros_like(loadings), jnp.zeros_like(sizes), sizes
    _, log_scale, working = jax.lax.fori_loop(0, _SCALE_STEPS, improve, start)
    log_scale = (log_scale - leverage[1:] * working) / jnp.maximum(1 - leverage[1:], 0.05)
    log_scale = jnp.clip(log_scale, -4, 4)
    noise = jnp.concatenate([residual, residual * jnp.exp(-log_scale)])
    left = entropy(noise, mask).at[2:].add(matmul(log_scale, weights))
    gains = rows * (jnp.tile(columns.entropies[target], 2) - left) - jnp.array(_COSTS, dtype)
    gain = gains.max() - _PARENT_COST * jnp.log(rows) * size.astype(dtype)

    best = gains.argmax() % 2
    signal = jnp.tanh(residual[best] / (2 * matmul(jnp.abs(residual[best]), weights) + 1e-12))
    signal = jnp.stack([signal, jnp.abs(signal)])
    signal = signal - matmul(signal, weights)[:, None]
    signal = signal - matmul(matmul(signal, white.T), white)
    signal = signal * jax.lax.rsqrt(matmul(signal**2, weights) + 1e-12)[:, None]
    leading = inverse[:_ADDITIVE, :_ADDITIVE]
    shared = matmul(leading, jnp.where(present[:, None], columns.overlap[owner, degree], 0))
    fresh = jnp.maximum(rows - (shared**2).sum(0), 1e-3 * rows)
    promise = ((matmul(signal, columns.probes) ** 2).sum(0) / fresh).reshape(width, -1).sum(1)
    wald = matmul(loadings[best, :_ADDITIVE], leading) ** 2 / (leading**2).sum(0)
    wald = wald / (matmul(residual[best] ** 2, weights) + 1e-12)
    merit = jnp.zeros(width, dtype).at[owner].add(wald, mode="drop")
    member = jnp.zeros(width, bool).at[parents].set(True, mode="drop")
    return jnp.where(used.any(), gain, 0), jnp.where(member, merit, promise)
