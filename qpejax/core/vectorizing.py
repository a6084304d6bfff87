"""The one place that chooses between a CPU's loop and an accelerator's batch.

On a CPU, one data set's arrays fit in a core's cache and fill its vector units. A batch of them
only adds traffic to memory, and makes every loop run as long as its slowest member needs. An
accelerator is idle unless the batch is an axis of every operation.
"""

import math
from collections.abc import Callable
from functools import partial, wraps
from typing import Any, ParamSpec, TypeVar

import jax
from jax.custom_batching import custom_vmap
from jax.custom_derivatives import SymbolicZero
from jax.extend.core import ClosedJaxpr, jaxpr_as_fun
from jax.sharding import AbstractMesh, NamedSharding, PartitionSpec
from jaxtyping import Array

from qpejax.core.compile import merge, split, types_of
from qpejax.core.loops import inside_shard_map

P = ParamSpec("P")
R = TypeVar("R")
Flat = Callable[..., list[Array]]  # From arrays to arrays, with no traced value in its closure.


def by_platform(*operands: Any, cpu: Callable[..., R], accelerator: Callable[..., R]) -> R:
    """Two forms of one computation. The compiler sees only the one for its own hardware."""
    if jax.default_device.value == "cpu":  # See `on_this_machine`.
        return cpu(*operands)
    return jax.lax.platform_dependent(*operands, cpu=cpu, default=accelerator)


def map_batch(function: Callable[[Any], R], batch: Any) -> R:
    """`function` of each member of a small batch, such as the two directions of a pair."""
    once = jax.jit(function)  # Both forms then share one trace.
    return by_platform(batch, cpu=partial(jax.lax.map, once), accelerator=jax.vmap(once))


def looped_on_cpu(function: Callable[P, R]) -> Callable[P, R]:
    """Let `vmap` of `function` loop on a CPU, and give each device its share of a sharded batch.

    It goes beneath `compiled`, which caches the trace.
    """

    @wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> R:
        arrays, rest = split((args, keywords))

        def of_arrays(arrays: list[Any]) -> R:
            args, keywords = merge(arrays, rest)
            return function(*args, **keywords)

        # A custom rule cannot see what a strategy closes over. Tracing makes all of it explicit.
        program, shapes = _trace_for_one_device(of_arrays, arrays)
        # The constants are tracers, which `flat` must not keep.
        jaxpr, count = program.jaxpr, len(program.consts)

        def flat(*inputs: Array) -> list[Array]:
            return jaxpr_as_fun(ClosedJaxpr(jaxpr, inputs[:count]))(*inputs[count:])

        outputs = _looped(flat)(*program.consts, *jax.tree.leaves(arrays))
        return jax.tree.unflatten(jax.tree.structure(shapes), outputs)

    return call


def _trace_for_one_device(function: Callable[..., Any], arrays: list[Any]) -> tuple[Any, Any]:
    """The jaxpr and the result's shapes. They name no mesh, so `_spread` can run them anywhere."""
    trace = jax.make_jaxpr(jax.jit(function), return_shape=True)
    if inside_shard_map():
        return trace(arrays)
    with jax.sharding.use_abstract_mesh(AbstractMesh((), ())):
        return trace(list(types_of(arrays)))


def _looped(function: Flat) -> Flat:
    with_rule = custom_vmap(function)
    looped = _differentiable_as(function, with_rule)

    @with_rule.def_vmap
    def over_batch(_: int, batched: list[bool], *inputs: Array) -> tuple[list[Array], list[bool]]:
        def on_device(*inputs: Array) -> list[Array]:
            members, with_member = _open(inputs, batched)
            in_turn = partial(jax.lax.map, lambda member: looped(*with_member(member)))
            together = jax.vmap(lambda member: function(*with_member(member)))
            return by_platform(members, cpu=in_turn, accelerator=together)

        outputs = _spread(on_device, inputs, batched)
        return outputs, [True] * len(outputs)

    return looped


def _spread(function: Flat, inputs: tuple[Array, ...], batched: list[bool]) -> list[Array]:
    """Run `function` on each device's share of the batch, if that lies on a mesh.

    Left to the compiler, a loop over the batch would gather all of it onto every device.
    """
    types = [jax.typeof(member) for member in _open(inputs, batched)[0].values()]
    placed = max(types, key=lambda each: (any(each.sharding.spec[:1]), each.sharding.mesh.size))
    mesh = placed.sharding.mesh
    if mesh.empty or inside_shard_map():
        return function(*inputs)
    shares = PartitionSpec(_batch_axes(placed))
    specs = tuple(shares if has_batch else PartitionSpec() for has_batch in batched)
    mapped = jax.shard_map(function, mesh=mesh, in_specs=specs, out_specs=shares, check_vma=False)
    return mapped(*map(partial(_resharded, mesh), inputs, specs))


def _batch_axes(placed: Any) -> tuple[str, ...]:
    """The explicit axes that split the batch, and then every automatic one that divides it.

    A type does not say which automatic axes its array uses.
    """
    mesh, stated = placed.sharding.mesh, placed.sharding.spec[0] or ()
    axes = (stated,) if isinstance(stated, str) else tuple(stated)
    for axis in mesh.auto_axes:
        if placed.shape[0] % math.prod(mesh.shape[each] for each in (*axes, axis)) == 0:
            axes += (axis,)
    return axes


def _resharded(mesh: AbstractMesh, value: Array, spec: PartitionSpec) -> Array:
    """`shard_map` moves data along automatic axes, but insists that explicit ones are in place."""
    if not mesh.explicit_axes:
        return value
    explicit = tuple(axis for axis in jax.tree.leaves(tuple(spec)) if axis in mesh.explicit_axes)
    wanted = PartitionSpec(explicit) if explicit else PartitionSpec()
    return jax.sharding.reshard(value, NamedSharding(mesh, wanted))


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
