"""Fit a conditional flow by maximum likelihood."""

from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from flax.traverse_util import flatten_dict
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.inputs import Mask, as_key, as_setting
from qpejax.core.status import Status, first_failure, flag
from qpejax.flows.model import FlowModel, Trend, apply_flow
from qpejax.flows.training import Optimizer, Training, as_training, clipped_adam, train
from qpejax.flows.transforms import Smooth
from qpejax.numerics.linalg import matmul, ridge_solve
from qpejax.numerics.masked import masked_mean, row_count
from qpejax.numerics.samples import Sample, as_sample
from qpejax.tracing.compile import compiled

_SMOOTH = Smooth()


def fit_flow(
    key: Array,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    transform: nn.Module = _SMOOTH,
    steps: int = 400,
    batch_size: int = 1024,
    learning_rate: ArrayLike = 0.02,
    weight_decay: ArrayLike | None = None,
    shape_decay: ArrayLike = 0.03,
    optimizer: Optimizer = clipped_adam,
    detrend: bool = True,
) -> FlowModel:
    """Fit u(x, y), increasing in y, by maximizing Σᵢ log N(u(xᵢ, yᵢ)) + log ∂ᵧu(xᵢ, yᵢ).

    Args:
        key: Draws the first parameters and the minibatches.
        x: Shape (n,) or (n, d).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        transform: One from `qpejax.flows`, or a flax module with the same contract.
        steps: The number of gradient steps. The best one is kept.
        batch_size: With more rows than this, each step sees a random batch.
        learning_rate: The peak rate.
        weight_decay: The L2 penalty on all parameters. The default is 0.1 / √n.
        shape_decay: A further one on the kernels of layers named "shape", as in `Smooth`. The
            larger it is, the closer the flow stays to a location-scale model.
        optimizer: Maps (learning_rate, steps) to an optax transformation.
        detrend: Show the transform the standardized residual of a linear fit, instead of y. It
            then resolves the noise even where a steep trend dwarfs it.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> flow = fit_flow(jax.random.key(1), x, x**2 + 0.3 * noise)
        >>> round(float(flow.qpe_at_level(1.0, 0.5)))  # The median's slope is 2x.
        2
    """
    if not isinstance(transform, nn.Module):
        raise TypeError(f"`transform` must be a flax module such as `Smooth()`, not {transform!r}")
    sample = as_sample(x, y, mask)
    if weight_decay is None:
        weight_decay = 0.1 * jax.lax.rsqrt(row_count(sample.mask, sample.y))
    training = as_training(steps, batch_size, learning_rate, weight_decay, optimizer)
    stiffness = as_setting("shape_decay", shape_decay)
    return _fit(as_key(key), sample, transform, training, stiffness, bool(detrend))


@compiled
def _fit(
    key: Array,
    sample: Sample,
    transform: nn.Module,
    training: Training,
    shape_decay: Any,
    detrend: bool,
) -> FlowModel:
    stiffness = jnp.asarray(shape_decay, sample.y.dtype)
    trend = _linear_trend(sample) if detrend else Trend(0 * sample.x[0], jnp.ones_like(stiffness))

    def row_losses(params: Any, x: Array, y: Array) -> Array:
        u, log_slope = apply_flow(transform, params, trend, x, y)
        bends = [w for path, w in flatten_dict(params).items() if path[-2:] == ("shape", "kernel")]
        return stiffness / 2 * sum((w**2).sum() for w in bends) - norm.logpdf(u) - log_slope

    start_key, batch_key = jax.random.split(key)
    start = transform.init(start_key, sample.x[:1], sample.y[:1])["params"]
    params, losses, outcome = train(
        batch_key, row_losses, start, (sample.x, sample.y), sample.mask, training
    )
    status = first_failure(sample.status, flag(~(stiffness >= 0), Status.INVALID_SETTING), outcome)
    return FlowModel(params, losses, trend, sample.x_units, sample.y_units, status, transform)


def _linear_trend(sample: Sample) -> Trend:
    x, y, mask = sample.x, sample.y, sample.mask
    slope = ridge_solve(matmul(x.T, x), matmul(y, x), 1e-5 * row_count(mask, y))
    return Trend(slope, jnp.sqrt(masked_mean((y - matmul(x, slope)) ** 2, mask)))
