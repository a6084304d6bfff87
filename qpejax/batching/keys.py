"""Carry random keys through NumPy, which has no type for them."""

from typing import Any

import jax
import jax.numpy as jnp

from qpejax.core.results import pytree, static


@pytree
class _KeyBits:
    bits: Any
    implementation: Any = static()


def keys_to_bits(tree: Any) -> Any:
    def convert(leaf: Any) -> Any:
        if isinstance(leaf, jax.Array) and jnp.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            return _KeyBits(jax.random.key_data(leaf), jax.random.key_impl(leaf))
        return leaf

    return jax.tree.map(convert, tree)


def bits_to_keys(tree: Any) -> Any:
    def convert(node: Any) -> Any:
        if isinstance(node, _KeyBits):
            return jax.random.wrap_key_data(node.bits, impl=node.implementation)
        return node

    return jax.tree.map(convert, tree, is_leaf=lambda node: isinstance(node, _KeyBits))
