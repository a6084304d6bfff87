"""How much a set of parents tells about a column, under a location-scale model."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qpejax.graphs.search.design import ADDITIVE, BUMPS, Columns, Design, design_for
from qpejax.graphs.search.entropy import entropy
from qpejax.numerics.linalg import matmul, ridge_solve
from qpejax.tracing import loops

# The scale is harder to estimate than the mean, so its coefficients are shrunk by these factors.
_SPLINE_DAMPING = 0.85  # For each degree of roughness.
_BUMP_DAMPING = 0.15
_SCALE_STEPS = 3
_PARENT_COST = 1.5  # Times log n.
# In nats, so that chance does not win it for normal scores (odd entries) or a scale (last four).
_MODEL_COSTS = (0.0, 3.0, 0.0, 3.0, 3.0, 6.0, 3.0, 6.0)


@jax.jit  # Nested loops trace their bodies many times inside `shard_map`.
def information(
    columns: Columns, target: Int[Array, ""], parents: Int[Array, " s"]
) -> tuple[Float[Array, ""], Float[Array, " d"]]:
    """The gain n·I(target; parents) − 1.5·|parents|·log n in nats, and a hint for each column.

    `parents` is padded with d. I is the most that any of eight models finds: the column or its
    normal scores, with a linear or a smooth mean, and a constant or a smooth scale. Residuals
    are leave-one-out, so a flexible model pays for its freedom.
    """
    design, dtype = design_for(columns, parents), columns.rows.dtype
    white, size = design.white, (parents < len(columns.splines)).sum()
    # The factor is triangular, so the first rows of `white` are the linear model's own.
    linear = (jnp.arange(len(white)) < size).astype(dtype)
    damping = jnp.append(
        _SPLINE_DAMPING ** (0.3 + design.degree.astype(dtype)),
        jnp.full(BUMPS, _BUMP_DAMPING, dtype),
    )
    leverage = matmul(jnp.stack([linear, jnp.ones_like(linear), damping]), white**2)
    leverage = jnp.minimum(leverage, 0.95)
    outcomes = columns.outcomes[target]
    loadings = matmul(outcomes, white.T)
    straight = (outcomes - matmul(loadings * linear[None], white)) / (1 - leverage[:1])
    residual = (outcomes - matmul(loadings, white)) / (1 - leverage[1:2])
    log_scale = _log_scale(columns, white, residual, damping[None], leverage[2:])
    weighted = _reweighted(columns, white, outcomes, log_scale) / (1 - leverage[1:2])
    uneven = jnp.concatenate([straight, weighted])
    log_scale = _log_scale(columns, white, uneven, damping[None], leverage[2:])

    noise = jnp.concatenate([straight, residual, uneven * jnp.exp(-log_scale)])
    left = entropy(noise, columns.weights > 0).at[4:].add(columns.mean(log_scale)[:, 0])
    gains = columns.rows * (jnp.tile(columns.entropies[target], 4) - left) - jnp.array(
        _MODEL_COSTS, dtype
    )
    gain = gains.max() - _PARENT_COST * jnp.log(columns.rows) * size.astype(dtype)
    best = gains.argmax() % 2
    return jnp.where(size > 0, gain, 0), _hints(columns, design, residual[best], loadings[best])


def _reweighted(columns: Columns, white: Array, outcomes: Array, log_scale: Array) -> Array:
    """Residuals of the ridge regression that weights each row by 1 / σ²."""
    variance = jnp.exp(2 * log_scale)
    weights = jnp.clip(columns.mean(variance) / variance, 0.01, 100)

    def residual(outcome: Array, weight: Array) -> Array:
        # Unweighted, the penalized Gram matrix of `white` is the identity.
        change = matmul(white * (weight - 1)[None], white.T)
        return outcome - matmul(ridge_solve(change, matmul(white, weight * outcome), 1.001), white)

    return jax.lax.map(lambda pair: residual(*pair), (outcomes, weights))


def _log_scale(
    columns: Columns, white: Array, residual: Array, damping: Array, leverage: Array
) -> Float[Array, "t n"]:
    """log E|residual| at each row from the others, by Fisher scoring on the mean's features."""
    sizes = jnp.abs(residual)

    def improve(_: int, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        slopes, log_scale, _working = state
        relative = sizes * jnp.exp(-log_scale)
        # The cap keeps one outlier from throwing the step.
        surplus = jnp.minimum(relative / (columns.mean(relative) + 1e-12), 6) - 1
        slopes = damping * (slopes + matmul(surplus, white.T))
        return slopes, matmul(slopes, white), surplus + log_scale

    start = jnp.zeros((len(sizes), len(white)), sizes.dtype), jnp.zeros_like(sizes), sizes
    _, log_scale, working = loops.fori_loop(0, _SCALE_STEPS, improve, start)
    return jnp.clip((log_scale - leverage * working) / (1 - leverage), -4, 4)


def _hints(columns: Columns, design: Design, residual: Array, loadings: Array) -> Array:
    """Rough χ² values: for adding each other column, and against dropping each parent."""
    width, (owner, degree, inverse, white) = len(columns.splines), design
    tamed = jnp.tanh(residual[None] / (2 * columns.mean(jnp.abs(residual[None])) + 1e-12))
    signal = jnp.concatenate([tamed, jnp.abs(tamed)])
    signal = signal - matmul(matmul(signal, white.T), white) - columns.mean(signal)
    signal = signal * jax.lax.rsqrt(columns.mean(signal**2) + 1e-12)

    leading = inverse[:ADDITIVE, :ADDITIVE]
    overlap = jnp.where((owner < width)[:, None], columns.overlap[owner, degree], 0)
    fresh = jnp.maximum(columns.rows - (matmul(leading, overlap) ** 2).sum(0), 1e-3 * columns.rows)
    promise = ((matmul(signal, columns.probes) ** 2).sum(0) / fresh).reshape(width, -1).sum(1)

    wald = matmul(loadings[:ADDITIVE], leading) ** 2 / (leading**2).sum(0)
    wald = wald / (columns.mean(residual[None] ** 2)[0] + 1e-12)
    owned = jnp.arange(width, dtype=owner.dtype)[:, None] == owner[None]
    return jnp.where(owned.any(1), jnp.where(owned, wald[None], 0).sum(1), promise)
