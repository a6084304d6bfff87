"""A multilayer perceptron with samples along the last axis.

With few features and many samples, that layout lets every elementwise step vectorize.
"""

from collections.abc import Callable, Sequence
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.core.linalg import matmul


def uniform(bound: float) -> Callable[..., Array]:
    def initialize(key: Array, shape: tuple[int, ...], dtype: Any) -> Array:
        # Drawn in float32, so that a key means the same start in either precision.
        return bound * jax.random.uniform(key, shape, jnp.float32, -1, 1).astype(dtype)

    return initialize


class Linear(nn.Module):
    """W·h + b, both drawn from U(±gain / √fan-in). Random biases spread a one-input net's bends."""

    features: int
    gain: float = 1.0

    @nn.compact
    def __call__(self, inputs: Float[Array, "k n"]) -> Float[Array, "features n"]:
        start = uniform(self.gain / len(inputs) ** 0.5)
        kernel = self.param("kernel", start, (self.features, len(inputs)), inputs.dtype)
        bias = self.param("bias", start, (self.features, 1), inputs.dtype)
        return (kernel * inputs if len(inputs) == 1 else matmul(kernel, inputs)) + bias


class Perceptron(nn.Module):
    """SiLU layers, then a linear one."""

    hidden: Sequence[int]
    features: int

    @nn.compact
    def __call__(self, inputs: Float[Array, "k n"]) -> Float[Array, "features n"]:
        for width in self.hidden:
            inputs = nn.silu(Linear(width)(inputs))
        return Linear(self.features)(inputs)
