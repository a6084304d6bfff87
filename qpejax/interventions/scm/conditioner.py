"""The flax network that maps a column's parents to the parameters of its flow."""

from functools import partial
from typing import Any, NamedTuple

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.core.linalg import HIGHEST
from qpejax.flows.perceptron import Linear, uniform

_HIDDEN = 32
# Each unit starts as a bump that is a few standard deviations of a parent wide, and the biases
# spread the bumps over the range of the standardized data.
_KERNEL_BOUND, _BIAS_BOUND = 0.7, 2.0


class ParentFeatures(NamedTuple):
    """The parents of n rows, in the two forms that the network takes."""

    compressed: Float[Array, "slots n"]  # Standardized, with long tails drawn in.
    whitened: Float[Array, "slots n"]


class Conditioner(nn.Module):
    """One hidden layer beside a linear skip connection. Its outputs start at zero."""

    outputs: int

    @nn.compact
    def __call__(self, parents: ParentFeatures) -> Float[Array, "outputs n"]:
        slots, dtype = len(parents.whitened), parents.whitened.dtype
        # Slots are the kernel's first axis, so that padding them changes no other slot's draw.
        layer = partial(nn.Einsum, einsum_str="sn,sk->kn", precision=HIGHEST, param_dtype=dtype)
        hidden = layer(
            (slots, _HIDDEN),
            kernel_init=uniform(_KERNEL_BOUND),
            bias_init=uniform(_BIAS_BOUND),
            name="hidden",
        )
        skip = layer(
            (slots, self.outputs), use_bias=False, kernel_init=nn.initializers.zeros, name="skip"
        )
        output = Linear(self.outputs, gain=0.0, name="output")
        return output(_bump(hidden(parents.compressed))) + skip(parents.whitened)


def _bump(inputs: Array) -> Array:
    """Fits smooth functions with fewer units than a sigmoid, and levels off beyond the data."""
    return 2 / (1 + inputs**2) - 1


def initial_params(
    network: Conditioner, key: Array, used: Bool[Array, " slots"], dtype: Any
) -> Any:
    """The weights of unused slots start at zero, so that they add nothing to the prior's term."""
    row = jnp.zeros((len(used), 1), dtype)
    params = network.init(key, ParentFeatures(row, row))["params"]
    kernel = jnp.where(used[:, None], params["hidden"]["kernel"], 0)
    return {**params, "hidden": {**params["hidden"], "kernel": kernel}}
