"""The compiled program that runs one chunk of data sets, with a slice on each device."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jax.stages import Traced
from jaxtyping import Array, Int

from qpejax.batching.keys import bits_to_keys, keys_to_bits
from qpejax.core.compile import Program, compiled, merge, split, trace

AXIS = "data_sets"


class Job(NamedTuple):
    """A function, whose bound arrays are on every device, and where it runs."""

    fn: Callable[..., Any]
    mesh: Mesh
    vectorize: bool


def sharding(mesh: Mesh) -> NamedSharding:
    return NamedSharding(mesh, PartitionSpec(AXIS))


# Compiled apart so that `fn` is traced once, however many chunk widths are tried.
@compiled
def _run_one(fn: Callable[..., Any], item: Any) -> Any:
    arguments, mask = bits_to_keys(item)
    keywords = {} if mask is None else {"mask": mask}
    return keys_to_bits(fn(*arguments, **keywords))


@compiled
def _run_chunk(job: Job, filled: Array, chunk: Any) -> Any:
    shared, rest = split(job.fn)

    def on_device(shared: list[Any], filled: Int[Array, " 1"], items: Any) -> Any:
        run_one = partial(_run_one, merge(shared, rest))
        if job.vectorize:
            return jax.vmap(run_one)(items)

        def run(slot: Any) -> Any:
            return run_one(jax.tree.map(lambda leaf: leaf[slot], items))

        def step(slot: Array, results: Any) -> Any:
            return jax.tree.map(lambda every, one: every.at[slot].set(one), results, run(slot))

        width = len(jax.tree.leaves(items)[0])
        blank = jax.tree.map(
            lambda leaf: jnp.zeros((width, *leaf.shape), leaf.dtype), jax.eval_shape(run, 0)
        )
        # A traced count: empty slots cost nothing, and one program serves every batch size.
        return jax.lax.fori_loop(jnp.int32(0), filled[0], step, blank)

    dealt = PartitionSpec(AXIS)
    specs = (PartitionSpec(), dealt, dealt)
    mapped = jax.shard_map(
        on_device, mesh=job.mesh, in_specs=specs, out_specs=dealt, check_vma=False
    )
    return mapped(shared, filled, chunk)


def trace_chunk(job: Job, example: Any, width: int) -> Traced:
    """The program for `width` data sets a device. `example` is a stack of data sets."""

    def slots(leaf: np.ndarray, each: int = width) -> jax.ShapeDtypeStruct:
        shape = (job.mesh.size * each, *leaf.shape[1:])
        return jax.ShapeDtypeStruct(shape, leaf.dtype, sharding=sharding(job.mesh))

    inputs = slots(np.zeros(1, np.int32), 1), jax.tree.map(slots, example)
    return trace(_run_chunk, job, *inputs)


def program_text(fn: Callable[..., Any], example: Any) -> str:
    """What `fn` computes for one data set, with all that it closes over written in."""
    item = jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), example)
    return trace(_run_one, fn, item).lower().as_text()


def bytes_needed(program: Program) -> int:
    """What one run takes on one device, by the compiler's own account. Zero if it gives none."""
    use = program.executable.memory_analysis()
    if use is None:
        return 0
    return use.argument_size_in_bytes + use.output_size_in_bytes + use.temp_size_in_bytes
