"""The training loop: one `lax.scan`, so it compiles, vmaps and shards like anything else."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import optax
from jax.flatten_util import ravel_pytree
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core import loops
from qpejax.core.gradients import value_and_grad
from qpejax.core.inputs import as_callable, as_count, as_setting
from qpejax.core.masked import masked_mean
from qpejax.core.status import Status, first_failure, flag, require_positive

Optimizer = Callable[[Any, int], optax.GradientTransformation]
NOISY = 0.9  # The `memory` for minibatch losses: a mean over about ten steps.


def cosine_adam(learning_rate: ArrayLike, steps: int) -> optax.GradientTransformation:
    """The published optimizer: Adam, with a cosine decay of the rate to 10⁻⁴ of its start.

    >>> isinstance(cosine_adam(0.01, 1000), optax.GradientTransformation)
    True
    """
    decay = optax.cosine_decay_schedule(1.0, steps, 1e-4)
    return optax.chain(optax.adam(decay), optax.scale(learning_rate))


def clipped_adam(learning_rate: ArrayLike, steps: int) -> optax.GradientTransformation:
    """Adam for short runs: gradients clipped to norm 1, a short warm-up, then a cosine decay.

    >>> isinstance(clipped_adam(0.02, 400), optax.GradientTransformation)
    True
    """
    decay = optax.warmup_cosine_decay_schedule(0.1, 1.0, steps // 20, steps)
    adam = optax.adam(decay, b2=0.99)
    return optax.chain(optax.clip_by_global_norm(1.0), adam, optax.scale(learning_rate))


class Training(NamedTuple):
    steps: int
    batch_size: int
    learning_rate: Any
    weight_decay: Any
    optimizer: Optimizer


def as_training(
    steps: int,
    batch_size: int,
    learning_rate: ArrayLike,
    weight_decay: ArrayLike,
    optimizer: Optimizer,
) -> Training:
    return Training(
        as_count("steps", steps),
        as_count("batch_size", batch_size),
        as_setting("learning_rate", learning_rate),
        as_setting("weight_decay", weight_decay),
        as_callable("optimizer", optimizer),
    )


class Trained(NamedTuple):
    params: Any
    losses: Float[Array, " steps"]
    status: Int[Array, ""]


def train(
    key: Array,
    row_losses: Callable[..., Float[Array, " n"]],
    params: Any,
    arrays: tuple[Array, ...],
    mask: Bool[Array, " n"],
    training: Training,
) -> Trained:
    """Minimize the mean of `row_losses(params, *arrays)`, and keep the best step's parameters."""
    draw_batch = _batches(arrays, mask, training.batch_size)

    def loss(params: Any, step_key: Array) -> Array:
        batch, counts = draw_batch(step_key)
        return masked_mean(row_losses(params, *batch), counts)

    # A minibatch's loss is noisy, so judge those steps by a running mean.
    memory = jnp.where(mask.sum() > training.batch_size, NOISY, 0.0)
    return descend(loss, params, jax.random.split(key, training.steps), training, memory)


def descend(
    loss: Callable[[Any, Any], Float[Array, ""]],
    params: Any,
    draws: Any,
    training: Training,
    memory: ArrayLike = NOISY,
    keep_best: bool = True,
) -> Trained:
    """Take a step on `loss(params, draw)` for each of `draws`.

    `weight_decay`·params is added to the gradient, before the optimizer sees it. Steps are judged
    by a running mean of their losses, in which the past has the weight `memory`. The result is
    the best step's parameters, or else the last ones.
    """
    # One flat vector turns the optimizer's many small operations into a few.
    start, unflatten = ravel_pytree(params)
    rate, decay, past = (
        jnp.asarray(v, start.dtype) for v in (training.learning_rate, training.weight_decay, memory)
    )
    optimizer = training.optimizer(rate, training.steps)

    def step(state: tuple[Any, ...], draw: Any) -> tuple[tuple[Any, ...], Array]:
        flat, moments, recent, best, lowest = state
        value, gradient = value_and_grad(lambda flat: loss(unflatten(flat), draw))(flat)
        recent = jnp.where(jnp.isfinite(recent), past * recent + (1 - past) * value, value)
        best, lowest = jnp.where(recent < lowest, flat, best), jnp.fmin(recent, lowest)
        # optax mixes its step count with floats, which a caller's strict promotion would refuse.
        with jax.numpy_dtype_promotion("standard"):
            update, moments = optimizer.update(gradient + decay * flat, moments, flat)
        return (flat + update, moments, recent, best, lowest), value

    unknown = jnp.full((), jnp.inf, start.dtype)
    state = start, optimizer.init(start), unknown, start, unknown
    (final, _, last, best, _), losses = loops.scan(step, state, draws)
    status = first_failure(
        require_positive(rate),
        flag(~(decay >= 0), Status.INVALID_SETTING),
        flag(~converged(losses[0], last), Status.DIVERGED),
    )
    flat, losses = _without_derivative((best if keep_best else final, losses))
    return Trained(unflatten(flat), losses, status)


@jax.custom_jvp
def _without_derivative(trained: tuple[Array, Array]) -> tuple[Array, Array]:
    return trained


@_without_derivative.defjvp
def _refuse_derivative(primals: Any, tangents: Any) -> Any:
    raise TypeError(
        "a fit by Adam has no useful gradient, since each step amplifies a change in the data. "
        'Differentiate `qpejax.flows.fit_gauss_newton`, `qpe_f(preset="newton")` or `qpe_k` '
        "instead, or hold the fit fixed with `jax.lax.stop_gradient` on its inputs"
    )


def converged(first: Float[Array, ""], last: Float[Array, ""]) -> Bool[Array, ""]:
    """Whether the last loss is finite and not far above the first. Noise may raise it a little."""
    return jnp.isfinite(last) & (last <= first + jnp.abs(first) + 1)


def _batches(
    arrays: tuple[Array, ...], mask: Array, size: int
) -> Callable[[Array], tuple[Any, Array]]:
    if len(mask) <= size:
        return lambda _: (arrays, mask)
    available, (counted,) = mask.sum(), jnp.nonzero(mask, size=len(mask))

    def draw(key: Array) -> tuple[Any, Array]:
        # If the rows that count fit in a batch, take them all, as an unpadded call would.
        slots = jnp.arange(size)
        rows = counted[
            jnp.where(available > size, jax.random.randint(key, (size,), 0, available), slots)
        ]
        return tuple(array[rows] for array in arrays), slots < available

    return draw
