"""Choose the devices, how many data sets go into a chunk, and how many chunks run at once."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh

from qpejax.batching.program import AXIS, Job, bytes_needed, trace_chunk
from qpejax.core.compile import Program, compile_traced
from qpejax.core.threads import cores

_CPU_CHUNK_BYTES = 2**19  # Stays in a core's cache between its preparation and its use.
_CPU_CHUNK_WIDTH = 1024  # The most data sets in a chunk, however small they are.
_CPU_MEMORY = 2**32  # The default budget in bytes, which a laptop can spare.
# Several chunks a thread even out the load, and let a progress bar move.
_CHUNKS_PER_THREAD = 8
_FALLBACK_DEVICE_MEMORY = 2**33  # In bytes, for a device that does not report its memory.
_RETREAT = 4  # How many times narrower the next chunk is, if compiling runs out of memory.


class Plan(NamedTuple):
    program: Program
    width: int  # Slots on each device.
    fill: int  # How many of them a chunk uses.
    threads: int


def local_mesh(mesh: Mesh | None) -> tuple[Mesh, int]:
    """This process's devices along one axis, and the number of processes that take part."""
    if mesh is not None and not isinstance(mesh, Mesh):
        raise TypeError(f"`mesh` must be a `jax.sharding.Mesh`, not {mesh!r}")
    devices = jax.devices() if mesh is None else list(mesh.devices.flat)
    processes = {device.process_index for device in devices}
    if processes != {jax.process_index()} and len(processes) != jax.process_count():
        raise ValueError("`mesh` must hold devices of every process, or of this process alone")
    local = [device for device in devices if device.process_index == jax.process_index()]
    return Mesh(np.array(local), (AXIS,)), len(processes)


def is_cpu(mesh: Mesh) -> bool:
    return mesh.devices.flat[0].platform == "cpu"


def result_shapes(job: Job, example: Any) -> Any:
    """The shapes and types of the result for one data set."""
    stacked = trace_chunk(job, example, 1).out_info
    return jax.tree.map(lambda leaf: jax.ShapeDtypeStruct(leaf.shape[1:], leaf.dtype), stacked)


def _item_bytes(job: Job, example: Any) -> int:
    """What the arguments and the result of one data set take."""
    leaves = jax.tree.leaves((example, result_shapes(job, example)))
    return max(sum(leaf.size * leaf.dtype.itemsize for leaf in leaves), 1)


def _compile_within(job: Job, example: Any, width: int, budget: float) -> tuple[Program, int, int]:
    """Narrow the chunk until the compiler says that it fits. Also gives its width and bytes."""
    while True:
        try:
            program = compile_traced(trace_chunk(job, example, width))
        except jax.errors.JaxRuntimeError as error:
            if width == 1 or "RESOURCE_EXHAUSTED" not in str(error):
                raise
            width = _power_of_two_below(width / _RETREAT)
            continue
        needed = bytes_needed(program)
        if needed <= budget or width == 1:
            return program, width, needed
        width = _power_of_two_below(width * budget / needed)


def _power_of_two_below(value: float) -> int:
    return 2 ** int(math.log2(max(value, 1)))


def _require_room(needed: int, memory: float | None) -> None:
    if memory is not None and needed > memory:
        raise ValueError(
            f"one data set needs {needed:,} bytes, but `memory` allows {memory:,.0f}; "
            "raise it, or use an estimator that scales"
        )


def make_plan(job: Job, example: Any, count: int, memory: float | None) -> Plan:
    """Compile for `count` data sets like `example`, within `memory` bytes on each device."""
    share = -(-count // job.mesh.size)
    return (_plan_vectorized if job.vectorize else _plan_looped)(job, example, share, memory)


def _plan_looped(job: Job, example: Any, share: int, memory: float | None) -> Plan:
    budget = _CPU_MEMORY if memory is None else memory
    width = min(max(_CPU_CHUNK_BYTES // _item_bytes(job, example), 1), _CPU_CHUNK_WIDTH)
    program, width, needed = _compile_within(job, example, width, budget)
    _require_room(needed, memory)
    # A loop of small operations keeps to one core, so each core gets chunks of its own.
    threads = max(min(cores() // job.mesh.size, int(budget // max(needed, 1)), share), 1)
    return Plan(program, width, min(width, -(-share // (threads * _CHUNKS_PER_THREAD))), threads)


def _plan_vectorized(job: Job, example: Any, share: int, memory: float | None) -> Plan:
    statistics = job.mesh.devices.flat[0].memory_stats() or {}
    budget = memory or statistics.get("bytes_limit", _FALLBACK_DEVICE_MEMORY) / 2
    # The widest chunk that could fit comes first, so most sweeps compile once. Widths are powers
    # of two, so that batches of similar size share a program.
    widest = _power_of_two_below(budget / _item_bytes(job, example))
    width = min(widest, 1 << (share - 1).bit_length())
    program, width, needed = _compile_within(job, example, width, budget)
    _require_room(needed, memory)
    return Plan(program, width, width, 1)
