"""Pair models given by their QPE: y follows dy/dx = ψ(x, y) from y = u at x = 0.

Paths of an ODE never cross, so each follows one quantile, and the velocity is the QPE.
All functions here take scalars.
"""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, Float

from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.simulate.closed_form import Model, Scalar
from qpejax.simulate.draws import Draws, Waves, random_waves

_STEPS = 48  # Of Runge–Kutta, from 0 to x.
_UNITS = 6  # Hidden units of a random network. Few, so that ψ stays smooth.


def _integrate(velocity: Partial, x: Scalar, u: Scalar) -> Scalar:
    """Classical Runge–Kutta. A fixed count of steps keeps it differentiable and batchable."""
    step = x / _STEPS

    def advance(y: Scalar, index: Scalar) -> tuple[Scalar, None]:
        start = index * step
        first = velocity(start, y)
        second = velocity(start + step / 2, y + step / 2 * first)
        third = velocity(start + step / 2, y + step / 2 * second)
        fourth = velocity(start + step, y + step * third)
        return y + step / 6 * (first + 2 * second + 2 * third + fourth), None

    return loops.scan(advance, u, jnp.arange(_STEPS, dtype=x.dtype))[0]


def _layer(activation: Partial, weights: Float[Array, "4 k"], x: Scalar, y: Scalar) -> Scalar:
    along_x, along_y, bias, output = weights
    return (output * activation(along_x * x + along_y * y + bias)).sum()


def free_flow(draws: Draws, activation: Callable[[Array], Array], *, convex: bool = False) -> Model:
    """ψ is a random one-layer network of x and y together, so no finite basis spans it."""
    along_x, along_y, bias, output = draws.normal(4, _UNITS)
    output = output / math.sqrt(_UNITS)
    if convex:
        # Weights of one sign add up instead of cancelling, and paths would grow too fast.
        output = jnp.abs(output) / 2
    velocity = Partial(_layer, Partial(activation), jnp.stack([along_x, along_y, bias, output]))
    return Model(Partial(_integrate, velocity), velocity, None)


def _in_span(coefficients: Waves, features: Partial, x: Scalar, y: Scalar) -> Scalar:
    return (jax.vmap(Waves.at, (0, None))(coefficients, x) * features(y)).sum()


def _constrained_flow(draws: Draws, features: Partial) -> Model:
    """ψ = Σⱼ cⱼ(x)·φⱼ(y), with each cⱼ drawn from a Gaussian process."""
    count = len(jax.eval_shape(features, jnp.zeros(())))
    velocity = Partial(_in_span, random_waves(draws, count), features)
    return Model(Partial(_integrate, velocity), velocity, features)


def _sigmoids(y: Scalar) -> Float[Array, " 3"]:
    return jnp.stack([jnp.ones_like(y), jax.nn.sigmoid(y), jax.nn.sigmoid(2 * y)])


def _bumps(y: Scalar) -> Float[Array, " 4"]:
    bumps = [jnp.exp(-((y - centre) ** 2)) for centre in (0, -0.5, 0.5)]
    return jnp.stack([jnp.ones_like(y), *bumps])


def _network(weights: Float[Array, "5 h"], y: Scalar) -> Float[Array, " 4"]:
    hidden = jnp.tanh(weights[0] * y + weights[1])
    return jnp.append(jnp.ones_like(y), matmul(weights[2:], hidden) / math.sqrt(len(hidden)))


def sigmoid_model(draws: Draws) -> Model:
    return _constrained_flow(draws, Partial(_sigmoids))


def radial_model(draws: Draws) -> Model:
    return _constrained_flow(draws, Partial(_bumps))


def neural_model(draws: Draws) -> Model:
    return _constrained_flow(draws, Partial(_network, draws.normal(5, _UNITS)))
