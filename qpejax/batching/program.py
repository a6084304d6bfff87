"""The compiled program that runs one chunk of data sets, with a slice on each device."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import Array, Int

from qpejax.batching.keys import bits_to_keys, keys_to_bits
from qpejax.tracing.compile import merge

AXIS = "data_sets"


class Job(NamedTuple):
    """A function, split by `tracing.compile.split`, and where it runs."""

    shared: list[Any]
    rest: Any
    mesh: Mesh
    vectorize: bool


def sharding(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec(AXIS))


# Compiled apart so that `fn` is traced once, however many chunk widths are tried.
@partial(jax.jit, static_argnums=0)
def _run_one(rest: Any, shared: list[Any], item: Any) -> Any:
    arguments, mask = bits_to_keys(item)
    keywords = {} if mask is None else {"mask": mask}
    return keys_to_bits(merge(shared, rest)(*arguments, **keywords))


@partial(jax.jit, static_argnums=(0, 1, 2))
def _run_chunk(
    rest: Any, mesh: Mesh, vectorize: bool, shared: list[Any], filled: Array, chunk: Any
) -> Any:
    def on_device(shared: list[Any], filled: Int[Array, " 1"], items: Any) -> Any:
        if vectorize:
            return jax.vmap(partial(_run_one, rest, shared))(items)

        def run(slot: Any) -> Any:
            return _run_one(rest, shared, jax.tree.map(lambda leaf: leaf[slot], items))

        def step(slot: Array, results: Any) -> Any:
            return jax.tree.map(lambda every, one: every.at[slot].set(one), results, run(slot))

        width = len(jax.tree.leaves(items)[0])
        blank = jax.tree.map(
            lambda leaf: jnp.zeros((width, *leaf.shape), leaf.dtype), jax.eval_shape(run, 0)
        )
        # A traced count: empty slots cost nothing, and one program serves every batch size.
        return jax.lax.fori_loop(jnp.int32(0), filled[0], step, blank)

    split = PartitionSpec(AXIS)
    specs = (PartitionSpec(), split, split)
    mapped = jax.shard_map(on_device, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False)
    return mapped(shared, filled, chunk)


def trace(job: Job, example: Any, width: int) -> Any:
    """The program for `width` data sets a device. `example` is a stack of data sets."""

    def slots(leaf: np.ndarray, each: int = width) -> jax.ShapeDtypeStruct:
        shape = (job.mesh.size * each, *leaf.shape[1:])
        return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=sharding(job.mesh))

    inputs = slots(np.zeros(1, np.int32), 1), jax.tree.map(slots, example)
    return _run_chunk.trace(job.rest, job.mesh, job.vectorize, job.shared, *inputs)


def bytes_needed(executable: Any) -> int:
    """What one run takes on one device, by the compiler's own account. Zero if it gives none."""
    use = executable.memory_analysis()
    if use is None:
        return 0
    return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
