"""Denoising score matching with a small network, at a training cost that does not grow with n."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core import loops
from qpejax.core.blocks import map_blocks
from qpejax.core.inputs import Mask, as_count, as_key, as_setting
from qpejax.core.status import Status, first_failure, flag, require_positive
from qpejax.scores.estimate import Columns, Derivatives, ScoreEstimate, estimate_scores

_BLOCK_ROWS = 2048  # Rows evaluated at a time, which bounds the memory.
# Predicting no noise at all has a loss of 1, so training that ends this high has gone wrong.
_WORST_LOSS = 2.0


def denoising_scores(
    data: Float[ArrayLike, "n d"],
    *,
    key: Array,
    mask: Mask = None,
    columns: Columns = None,
    noise: ArrayLike = 0.2,
    learning_rate: ArrayLike = 1e-2,
    steps: int = 400,
    batch_size: int = 128,
    hidden: int = 64,
) -> ScoreEstimate:
    """Estimate ∇ log p by denoising score matching (Vincent 2011).

    On standardized columns, a network s minimizes E‖σ·s(x + σε) + ε‖² with ε ~ N(0, I). Its
    optimum is the score of the data blurred by σ, and the curvature is its derivative. Give it
    to `fico` as `estimator=partial(denoising_scores, key=key)`, which trains once a round.
    The result is in the units of `data`.

    Args:
        data: Shape (n, d).
        key: For the first weights, the batches and the noise.
        mask: Shape (n,). The rows that count.
        columns: Shape (d,), boolean. Estimate the score of these columns' joint density alone.
        noise: σ, in standard deviations.
        learning_rate: Adam's first step size, which decays along a cosine.
        steps: Training steps.
        batch_size: Rows a step. Each is used with both ε and −ε.
        hidden: The width of the two hidden layers.

    Example:
        >>> data = jax.random.normal(jax.random.key(0), (2000, 2))
        >>> score = denoising_scores(data, key=jax.random.key(1)).score  # The truth is −data.
        >>> bool(jnp.median(jnp.abs(score + data)) < 0.15)
        True
    """
    method = partial(
        _derivatives,
        as_key(key),
        as_setting("noise", noise),
        as_setting("learning_rate", learning_rate),
        as_count("steps", steps),
        as_count("batch_size", batch_size),
        as_count("hidden", hidden),
    )
    return estimate_scores(method, data, mask, columns)


def _derivatives(
    key: Array,
    noise: ArrayLike,
    learning_rate: ArrayLike,
    steps: int,
    batch_size: int,
    hidden: int,
    x: Array,
    mask: Array,
    columns: Array,
) -> Derivatives:
    # flax and optax are slow to import, and no other estimator needs them.
    from qpejax.flows.perceptron import Perceptron
    from qpejax.flows.training import Training, cosine_adam, descend

    sigma, network = jnp.asarray(noise, x.dtype), Perceptron((hidden, hidden), x.shape[1])
    counted = jnp.nonzero(mask, size=len(mask))[0]

    def score(weights: Any, points: Array) -> Array:
        # Training starts near the score of independent Gaussian columns.
        correction: Any = network.apply(weights, points.T)
        return jnp.where(columns[None], correction.T - points, 0)

    def loss(weights: Any, key: Array) -> Array:
        row_key, noise_key = jax.random.split(key)
        batch = x[counted[jax.random.randint(row_key, (batch_size,), 0, mask.sum())]]
        draws = jnp.where(columns[None], jax.random.normal(noise_key, batch.shape, x.dtype), 0)
        # Antithetic draws cancel the part of the gradient that grows as σ shrinks.
        batch, draws = jnp.concatenate([batch, batch]), jnp.concatenate([draws, -draws])
        errors = sigma * score(weights, batch + sigma * draws) + draws
        return (errors**2).sum(1).mean() / jnp.maximum(columns.sum(), 1).astype(x.dtype)

    start_key, train_key = jax.random.split(key)
    start, keys = network.init(start_key, x[:1].T), jax.random.split(train_key, steps)
    training = Training(steps, batch_size, learning_rate, 0.0, cosine_adam)
    # Keep the last step: the lowest loss only marks the easiest draw of noise.
    weights, losses, ending = descend(loss, start, keys, training, keep_best=False)

    def curvature(block: Array) -> Array:
        def along(axis: Array) -> Array:
            # Inside `shard_map` a tangent must have the type of `block`.
            tangent = loops.typed_like(axis[None], block)
            return (jax.jvp(partial(score, weights), (block,), (tangent,))[1] * tangent).sum(1)

        return jax.lax.map(along, jnp.eye(x.shape[1], dtype=x.dtype)).T

    diverged = flag(~(losses[-10:].mean() < _WORST_LOSS), Status.DIVERGED)
    return (
        map_blocks(partial(score, weights), x, block_rows=_BLOCK_ROWS),
        map_blocks(curvature, x, block_rows=_BLOCK_ROWS),
        first_failure(require_positive(sigma), ending, diverged),
    )
