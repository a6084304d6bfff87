"""Let `vmap` loop over data sets on a CPU, and vectorize over them on an accelerator.

One data set's arrays fit in a core's cache and fill its vector units. A batch of them only adds
traffic to memory, and makes every loop run as long as its slowest member needs.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jaxtyping import Array

P = ParamSpec("P")
R = TypeVar("R")
Flat = Callable[..., list[Array]]  # From arrays to arrays, with no traced value in its closure.


def looped_on_cpu(function: Callable[P, R], width: int | None = None) -> Callable[P, R]:
    """Give `function` that rule for `vmap`. It goes beneath `compiled`, which caches the trace.

    With `width`, an accelerator vectorizes over that many data sets at a time.
    """

    @wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> R:
        # A custom rule cannot see what a strategy closes over. Tracing makes all of it explicit.
        whole = jax.jit(lambda: function(*args, **keywords))
        program, shapes = jax.make_jaxpr(whole, return_shape=True)()
        jaxpr = program.jaxpr  # Without its constants, which are tracers that must not be kept.

        def flat(*inputs: Array) -> list[Array]:
            return jaxpr_as_fun(ClosedJaxpr(jaxpr, inputs))()

        outputs = _looped(flat, width)(*program.consts)
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call


def _looped(function: Flat, width: int | None) -> Flat:
    with_rule = custom_vmap(function)
    looped = _differentiable_as(function, with_rule)

    @with_rule.def_vmap
    def over_batch(
        size: int, batched: list[bool], *inputs: Array
    ) -> tuple[list[Array], list[bool]]:
        members, with_member = _open(inputs, batched)
        in_turn = partial(jax.lax.map, lambda member: looped(*with_member(member)))
        together = _vectorized(lambda member: function(*with_member(member)), size, width)
        outputs = jax.lax.platform_dependent(members, cpu=in_turn, default=together)
        return outputs, [True] * len(outputs)

    return looped


def _vectorized(function: Callable[[Any], Any], size: int, width: int | None) -> Callable[..., Any]:
    if width is None or size <= width:
        return jax.vmap(function)
    chunks = -(-size // width)

    # The last chunk is filled up, since a shorter one would be compiled apart.
    def cut(leaf: Array) -> Array:
        filled = jnp.concatenate([leaf, leaf[: chunks * width - size]])
        return filled.reshape(chunks, width, *leaf.shape[1:])

    def in_chunks(members: Any) -> Any:
        results = jax.lax.map(jax.vmap(function), jax.tree.map(cut, members))
        return jax.tree.map(lambda leaf: jax.lax.collapse(leaf, 0, 2)[:size], results)

    return in_chunks


def _differentiable_as(plain: Flat, function: Flat) -> Flat:
    """`function` with the derivative of `plain`, since `custom_vmap` has no reverse mode."""

    def jvp(inputs: tuple[Array, ...], tangents: tuple[Any, ...]) -> tuple[Any, Any]:
        moving = [not isinstance(tangent, SymbolicZero) for tangent in tangents]
        point, with_point = _open(inputs, moving)
        return jax.jvp(lambda at: plain(*with_point(at)), (point,), (_open(tangents, moving)[0],))

    differentiable = jax.custom_jvp(lambda *inputs: function(*inputs))
    differentiable.defjvp(jvp, symbolic_zeros=True)
    return differentiable


def _open(
    values: tuple[Any, ...], chosen: list[bool]
) -> tuple[dict[int, Any], Callable[[dict[int, Any]], list[Any]]]:
    """The chosen values by position, and a function that gives all with those replaced."""
    picked = {place: value for place, value in enumerate(values) if chosen[place]}
    return picked, lambda new: [new.get(place, value) for place, value in enumerate(values)]
