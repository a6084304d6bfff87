"""Reverse-mode derivatives that stay on their own device inside `shard_map`.

There JAX sums a gradient over devices if they share the argument but not the result. Networks that
start from one key would then train as one network, on every device's data.
"""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array

from qpejax.core.loops import inside_shard_map, typed_like


def unshared(function: Callable[..., Array], *arguments: Any) -> tuple[Any, ...]:
    """The same arguments, typed as differing between devices wherever `function`'s result does."""
    if not inside_shard_map():
        return arguments
    result = jax.lax.stop_gradient(function(*arguments)).sum()
    return jax.tree.map(lambda leaf: typed_like(leaf, result.astype(leaf.dtype)), arguments)


def value_and_grad(
    function: Callable[..., Array], argnums: int | tuple[int, ...] = 0
) -> Callable[..., tuple[Array, Any]]:
    """`jax.value_and_grad`, for a function whose arguments all hold numbers."""
    return lambda *point: jax.value_and_grad(function, argnums)(*unshared(function, *point))


def grad(function: Callable[..., Array], argnums: int | tuple[int, ...] = 0) -> Callable[..., Any]:
    return lambda *point: value_and_grad(function, argnums)(*point)[1]
