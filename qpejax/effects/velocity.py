"""The causal-velocity estimator: a network fitted to the PDE that links the QPE to the score."""

from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_callable, as_count, as_key
from qpejax.core.masked import spread_rows
from qpejax.core.results import pytree, static
from qpejax.core.samples import ConditionalModel, Sample, as_sample
from qpejax.core.status import first_failure
from qpejax.core.units import Units
from qpejax.flows.perceptron import Perceptron
from qpejax.flows.training import Training, as_training, clipped_adam, train
from qpejax.scores.estimate import unpack_scores
from qpejax.scores.stein import stein_scores


@pytree
class VelocityModel(ConditionalModel):
    """A direct estimate of the QPE, from `fit_velocity`.

    Attributes:
        params: The network's parameters, from the step with the lowest loss.
        losses: Each step's mean squared residual of the PDE.
        status: A `Status`. Unless it is OK, `qpe` gives NaN.
    """

    params: Any
    losses: Float[Array, "... steps"]
    x_units: Units
    y_units: Units
    status: Int[Array, "..."]
    network: nn.Module = static()

    def qpe(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """ψ(y | x). Shapes are as for `KernelModel.qpe`."""
        return self._effect_in_units(self._at_points(_effect, x, self.y_units.standard("y", y)))


def _velocity(network: nn.Module, params: Any, x: Array, y: Array) -> Float[Array, "n d"]:
    return jnp.transpose(network.apply(params, jnp.concatenate([x.T, y[None]])))  # type: ignore[arg-type]


def _effect(model: VelocityModel, x: Array, y: Array) -> Array:
    return _velocity(model.network, model.params, x, y)


def fit_velocity(
    key: Array,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    estimator: Any = stein_scores,
    hidden: tuple[int, ...] = (32, 32),
    steps: int = 400,
    max_rows: int = 2000,
    learning_rate: ArrayLike = 0.02,
    weight_decay: ArrayLike = 1e-3,
) -> VelocityModel:
    """Fit a network ψ to ∇ₓ log p(y | x) + ψ ∂ᵧ log p + ∂ᵧψ = 0 (V-NN, Xi et al. 2025).

    The scores come from `estimator`, once for (x, y) and once for x alone, on at most `max_rows`
    evenly spread rows. x has shape (n,) or (n, d), and y shape (n,). The other arguments are
    those of `fit_flow`.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 500))
        >>> round(float(fit_velocity(jax.random.key(1), x, x + noise).qpe(0.0, 0.0)))
        1
    """
    rows = as_count("max_rows", max_rows)
    training = as_training(steps, rows, learning_rate, weight_decay, clipped_adam)
    sample = as_sample(x, y, mask)
    network = Perceptron(tuple(hidden), sample.x.shape[1])
    return _fit(as_key(key), sample, as_callable("estimator", estimator), network, training)


@compiled
def _fit(
    key: Array, sample: Sample, estimator: Any, network: nn.Module, training: Training
) -> VelocityModel:
    data = jnp.column_stack([sample.x, sample.y])
    rows, mask = spread_rows(data, sample.mask, training.batch_size)
    data = data[rows]
    (joint, _, joint_status), (marginal, _, marginal_status) = (
        unpack_scores(estimator(part, mask=mask, columns=jnp.ones(part.shape[1], bool)), part.shape)
        for part in (data, data[:, :-1])
    )

    def row_losses(params: Any, x: Array, y: Array, x_score: Array, y_score: Array) -> Array:
        effect, slope = jax.jvp(partial(_velocity, network, params, x), (y,), (jnp.ones_like(y),))
        return ((x_score + effect * y_score + slope) ** 2).mean(1)

    arrays = data[:, :-1], data[:, -1], joint[:, :-1] - marginal, joint[:, -1:]
    start_key, batch_key = jax.random.split(key)
    start = network.init(start_key, data[:1].T)
    params, losses, outcome = train(batch_key, row_losses, start, arrays, mask, training)
    status = first_failure(sample.status, joint_status, marginal_status, outcome)
    return VelocityModel(params, losses, sample.x_units, sample.y_units, status, network)
