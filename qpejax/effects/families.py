"""Families of velocities ψ(y | x) for a scalar cause, each fitted to the score's PDE."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import matmul, ridge_solve
from qpejax.flows.perceptron import Perceptron
from qpejax.flows.training import Training, clipped_adam, train

_BUMPS, _BUMP_REACH = 6, 2.0  # About one width apart, over the rows outside the tails.
_RIDGE = 1e-5  # Of the largest diagonal entry: just enough for float32.
# The network and its training are the defaults of `fit_velocity`.
_NETWORK = Perceptron((32, 32), 1)
_STEPS, _LEARNING_RATE, _WEIGHT_DECAY = 400, 0.02, 1e-3

Column = Float[Array, " n"]


class Equation(NamedTuple):
    """∂ₓlog p(y | x) + ψ·∂ᵧlog p + ∂ᵧψ = 0, at standardized samples."""

    x: Column
    y: Column
    x_score: Column  # Of the conditional density.
    y_score: Column
    mask: Bool[Array, " n"]

    def transport(self, velocity: Callable[[Array, Array], Array]) -> Float[Array, "k n"]:
        """ψ·∂ᵧlog p + ∂ᵧψ, for each of k functions ψ."""
        value, slope = jax.jvp(partial(velocity, self.x), (self.y,), (jnp.ones_like(self.y),))
        return jnp.where(self.mask[None], value * self.y_score[None] + slope, 0)


def _linear(x: Column, y: Column) -> Float[Array, "k n"]:
    return jnp.stack([jnp.ones_like(x), x, y])


def _quadratic(x: Column, y: Column) -> Float[Array, "k n"]:
    return jnp.stack([jnp.ones_like(x), x, y, x**2, y**2, x * y])


def _additive(x: Column, y: Column) -> Float[Array, "k n"]:
    centres = jnp.linspace(-_BUMP_REACH, _BUMP_REACH, _BUMPS, dtype=x.dtype)
    return jnp.stack([jnp.ones_like(x), x, *jnp.exp(-((x[None] - centres[:, None]) ** 2))])


def _location_scale(x: Column, y: Column) -> Float[Array, "k n"]:
    return jnp.concatenate([_additive(x, y), _additive(x, y) * y[None]])


def _least_squares(features: Callable[..., Array], equation: Equation, key: Any) -> Column:
    design = equation.transport(features)
    gram = matmul(design, design.T)
    weights = ridge_solve(gram, -matmul(design, equation.x_score), _RIDGE * gram.max())
    return equation.x_score + matmul(weights, design)


def _network(equation: Equation, key: Array) -> Column:
    def errors(params: Any) -> Column:
        moved = equation.transport(lambda x, y: _NETWORK.apply(params, jnp.stack([x, y])))  # type: ignore[arg-type, return-value]
        return equation.x_score + moved[0]

    start = _NETWORK.init(key, jnp.stack([equation.x, equation.y]))
    training = Training(_STEPS, len(equation.x), _LEARNING_RATE, _WEIGHT_DECAY, clipped_adam)
    return errors(train(key, lambda at: errors(at) ** 2, start, (), equation.mask, training).params)


# Each maps an equation and a key to the residual of its best member at every row.
FAMILIES: dict[str, Callable[[Equation, Any], Column]] = {
    "linear": partial(_least_squares, _linear),
    "quadratic": partial(_least_squares, _quadratic),
    "additive": partial(_least_squares, _additive),
    "location_scale": partial(_least_squares, _location_scale),
    "network": _network,
}
