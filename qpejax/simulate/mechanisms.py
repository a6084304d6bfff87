"""How one variable of a system follows from its parents. Each returns its values and its noise."""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import matmul
from qpejax.simulate.draws import Draws, mixture_noise, random_waves

Column = Float[Array, " n"]

_HIDDEN_UNITS = 100  # As in gCastle's networks.
_MIXTURE_SCALE = 0.5  # The standard deviation of the noise in the GP families.


class Node(NamedTuple):
    inputs: Float[Array, "n d"]  # Zero in every column that is not a parent.
    parents: Bool[Array, " d"]
    confounder: Column
    alpha: Float[Array, ""]
    beta: Float[Array, ""]


def _smooth_function(draws: Draws, node: Node, *, confounded: bool, at_root: float) -> Column:
    inputs, count = node.inputs, node.parents.sum()
    if confounded:
        inputs, count = jnp.column_stack([inputs, node.confounder]), count + 1
    # At a fixed length scale, a function of many parents would look like noise.
    length = jnp.sqrt(jnp.maximum(count, 1).astype(inputs.dtype))
    values = random_waves(draws, inputs=inputs.shape[1]).at_rows(inputs / length)
    return jnp.where(count > 0, values, at_root)


def gaussian_process(
    draws: Draws, node: Node, *, heteroscedastic: bool = False, confounded: bool = False
) -> tuple[Column, Column]:
    noise = _MIXTURE_SCALE * mixture_noise(draws, len(node.inputs))
    mean = _smooth_function(draws, node, confounded=confounded and not heteroscedastic, at_root=0)
    if not heteroscedastic:
        return mean + noise, noise
    return mean + _smooth_function(draws, node, confounded=confounded, at_root=1) * noise, noise


def neural(draws: Draws, node: Node) -> tuple[Column, Column]:
    weights = draws.signed_uniform(len(node.parents) + 1, _HIDDEN_UNITS)
    mean = matmul(jax.nn.sigmoid(matmul(node.inputs, weights[1:])), weights[0])
    noise = draws.normal(len(mean))
    return jnp.where(node.parents.any(), mean, 0) + noise, noise


def linear_gumbel(draws: Draws, node: Node) -> tuple[Column, Column]:
    weights = draws.signed_uniform(len(node.parents) + 1)
    noise = draws.gumbel(len(node.inputs))
    return matmul(node.inputs, weights[1:]) + weights[0] + noise, noise


def heteroscedastic_gaussian(draws: Draws, node: Node) -> tuple[Column, Column]:
    weights = draws.normal(len(node.parents) + 1, 2)
    mean, spread = (matmul(node.inputs, weights[1:]) + math.sqrt(2) * weights[:1]).T
    ripple = node.alpha * jnp.sin(node.inputs).sum(1)
    noise = draws.normal(len(mean))
    # A root's mean is constant and can dwarf its scale, so that float32 would round its noise away.
    mean = jnp.where(node.parents.any(), mean, 0)
    # Under a large β the scale would underflow to zero and leave a root constant.
    scale = jax.nn.softplus(jnp.maximum(node.beta * spread + ripple, -50))
    return mean + ripple + scale * noise, noise
