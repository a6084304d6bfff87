"""`lax` loops that also work inside `shard_map`.

There a carry that starts as a constant and comes to depend on sharded data is a type error.
These give the first carry the type that the body's result will have.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool

T = TypeVar("T")


def inside_shard_map() -> bool:
    return bool(jax.sharding.get_abstract_mesh().manual_axes)


def typed_like(value: ArrayLike, other: ArrayLike) -> Array:
    """`value`, broadcast against `other` and typed as differing between devices wherever it does.

    The selection takes the type of both and the value of one, so XLA drops the work behind `other`.
    """
    return jnp.where(True, value, other)


def _settled(step: Callable[[T], T], carry: T) -> T:
    if not inside_shard_map():
        return carry
    while True:
        widened = jax.tree.map(typed_like, carry, step(carry))
        if _types(widened) == _types(carry):
            return carry
        carry = widened


def _types(tree: Any) -> list[Any]:
    return [jax.typeof(leaf) for leaf in jax.tree.leaves(tree)]


def scan(
    body: Callable[[T, Any], tuple[T, Any]], start: T, xs: Any = None, length: int | None = None
) -> tuple[T, Any]:
    def step(carry: T) -> T:
        return body(carry, jax.tree.map(lambda x: x[0], xs))[0]

    return jax.lax.scan(body, _settled(step, start), xs, length)


def fori_loop(lower: Any, upper: Any, body: Callable[[Any, T], T], start: T) -> T:
    def step(carry: T) -> T:
        return body(typed_like(lower, upper), carry)

    return jax.lax.fori_loop(lower, upper, body, _settled(step, start))


def for_each(used: Bool[Array, " g"], step: Callable[[Array, T], T], start: T) -> T:
    """Apply `step(index, state)` at each index that is `used`."""
    turns = jnp.cumsum(used, dtype=jnp.int32)

    def take_turn(turn: Array, state: T) -> T:
        return step((turns > turn).argmax().astype(jnp.int32), state)

    return fori_loop(jnp.int32(0), turns[-1], take_turn, start)


def while_loop(condition: Callable[[T], Any], body: Callable[[T], T], start: T) -> T:
    return jax.lax.while_loop(condition, body, _settled(body, start))


def eager_while_loop(condition: Callable[[T], Any], body: Callable[[T], T], state: T) -> T:
    """A Python loop, unless the condition is traced. Compiled steps then need no second compile."""
    while not isinstance(going := condition(state), jax.core.Tracer):
        if isinstance(going, jax.ShapeDtypeStruct):  # See `compile_ahead`.
            return body(state)
        if not going:
            return state
        state = body(state)
    return while_loop(condition, body, state)


def switch(index: Array, branches: Sequence[Callable[..., T]], *operands: Any) -> T:
    """`lax.switch`. On inputs that differ between devices, every branch runs and one is kept.

    There JAX would refuse branches whose results differ in type, and fail on a batched index.
    """
    index = index.astype(jnp.int32)
    if not (inside_shard_map() and any(map(_varies, jax.tree.leaves((index, operands))))):
        return jax.lax.switch(index, branches, *operands)
    results = [branch(*operands) for branch in branches]
    return jax.tree.map(lambda *options: jnp.stack(options)[index], *results)


def _varies(value: Array) -> bool:
    return jax.typeof(jnp.any(value)) != jax.typeof(jnp.any(jnp.zeros(())))
