"""`sweep`: one function over many data sets."""

import contextlib
import numbers
import os
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qpejax.batching import dispatch, fingerprints, narrowing, planning, processes, signatures
from qpejax.batching.batches import Batches, as_batches, buckets, stack, stack_masks
from qpejax.batching.checkpoints import Checkpoint
from qpejax.batching.keys import bits_to_keys
from qpejax.batching.program import Job
from qpejax.core.compile import merge, on_this_machine, split
from qpejax.core.inputs import as_callable

R = TypeVar("R")


def sweep(
    fn: Callable[..., R],
    *batches: Any,
    mask: Any = None,
    mesh: Mesh | None = None,
    memory: float | None = None,
    progress: bool = True,
    checkpoint: str | os.PathLike[str] | None = None,
) -> R:
    """Compute `fn(batches[0][i], batches[1][i], …)` for every i, and stack the results.

    The work is compiled, cut into chunks that suit the backend, and spread over every core,
    device and process. Results are in input order, and a data set that fails sets only its own
    `status`. Under `jax.distributed`, every process makes the same call and gets the whole result.

    Args:
        fn: Any function that `jax.jit` takes. Bind shared arguments with `functools.partial`:
            new arrays and floats there do not compile again, whereas a new `lambda` does.
        *batches: Each is an array or pytree with a leading axis of length b, b random keys, or a
            list or plain tuple of b data sets. Those of unequal length are padded, and `fn` gets
            a `mask=`.
        mask: Shape (b, n), or a list of b masks. Each is passed on as `mask=`.
        mesh: The devices to use, whatever its axes. The default is all of them.
        memory: The bytes that running chunks may take on each device. The default is half of an
            accelerator's memory, and 4 GiB on a CPU.
        progress: Show a bar on long runs in a terminal or notebook. A pipe never gets one.
        checkpoint: A folder that keeps the finished chunks, from which the same call goes on
            after a kill. Other data, or another `fn` or other arguments to it, get an error.

    Returns:
        What `fn` returns, with a leading axis of length b on every array.

    Example:
        >>> import qpejax
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 3, 1000))
        >>> (sweep(qpejax.qpe_k, x, x**2 + noise).score > 0).tolist()
        [True, True, True]
    """
    devices, process_count = planning.local_mesh(mesh)
    with processes.failing_together(process_count):
        _check_memory(memory)
        given = as_batches(batches, mask)
        _check_function(as_callable("fn", fn), given, len(batches))
        kept = None if checkpoint is None else _open_checkpoint(checkpoint, fn, given)
    if process_count > 1:
        processes.compare_inputs(fn, given)
    with processes.failing_together(process_count), jax.set_mesh(devices), on_this_machine():
        results = _run_share(fn, given, devices, process_count, memory, progress, kept)
    if process_count > 1:
        results = processes.interleave(results, given.size)
    return bits_to_keys(jax.device_put(results))


def _run_share(
    fn: Callable[..., Any],
    given: Batches,
    mesh: Mesh,
    process_count: int,
    memory: float | None,
    progress: bool,
    checkpoint: Checkpoint | None,
) -> Any:
    """The stacked results of this process's data sets, on the host."""
    rank = jax.process_index() if process_count > 1 else 0
    job, results, work = _make_job(fn, given, mesh), None, []
    # Trace every bucket first, so that a refusal comes before any work is done.
    for rows, members in buckets(given):
        load = partial(_load, fn, given, rows)
        example = load(members[:1])
        shapes = planning.result_shapes(job, example)
        results = _allocate(results, shapes, -(-given.size // process_count))
        work.append((load, example, members))
    owned = np.arange(given.size) % process_count == rank
    waiting = owned.copy()

    def store(indices: np.ndarray, part: Any) -> None:
        own = owned[indices]  # A checkpoint also holds the chunks of other processes.
        for every, some in zip(jax.tree.leaves(results), jax.tree.leaves(part), strict=True):
            every[indices[own] // process_count] = some[own]
        waiting[indices] = False

    for indices, part in checkpoint.chunks(results) if checkpoint else ():
        store(indices, part)
    bar = dispatch.progress_bar(owned.sum(), (owned & ~waiting).sum(), progress)
    with bar, checkpoint or contextlib.nullcontext():
        for load, example, members in work:
            if not len(missing := members[waiting[members]]):
                continue
            plan = planning.make_plan(job, example, len(missing), memory)
            bar.unpause()  # Leave compilation out of the estimate of the time that remains.
            with contextlib.closing(dispatch.run_chunks(job, plan, missing, load)) as chunks:
                for indices, part in chunks:
                    store(indices, part)
                    if checkpoint:
                        checkpoint.add(indices, part)
                    bar.update(len(indices))
    return results


def _open_checkpoint(folder: Any, fn: Callable[..., Any], given: Batches) -> Checkpoint:
    examples = [_load(fn, given, rows, members[:1]) for rows, members in buckets(given)]
    return Checkpoint(folder, fingerprints.of_call(fn, given, _narrow_bound(fn, given), examples))


def _check_memory(memory: Any) -> None:
    if memory is not None and not (isinstance(memory, numbers.Real) and 0 < float(memory) < np.inf):
        raise ValueError(f"`memory` must be a positive number of bytes like 2e9, not {memory!r}")


def _check_function(fn: Callable[..., Any], given: Batches, arguments: int) -> None:
    signatures.require_batch_for_each_parameter(fn, arguments)
    if given.mask is not None:
        signatures.require_takes_mask(fn, "`mask` was given")
    elif given.lengths is not None:
        signatures.require_takes_mask(fn, "the data sets differ in length")


def _narrow_bound(fn: Callable[..., Any], given: Batches) -> Callable[..., Any]:
    """`fn`, with the arrays that are bound to it in the device's types."""
    counts, observed = signatures.bound(fn, "mask"), signatures.bound(fn, "observed")
    if given.mask is not None and given.lengths is None:
        counts = np.any(given.mask, axis=0)
    masks = counts, observed
    shared, rest = split(narrowing.prepare_bound(fn, *masks))
    shared = [
        narrowing.narrowed("fn", leaf, 0, *masks) if isinstance(leaf, np.ndarray) else leaf
        for leaf in shared
    ]
    return merge(shared, rest)


def _make_job(fn: Callable[..., Any], given: Batches, mesh: Mesh) -> Job:
    shared, rest = split(_narrow_bound(fn, given))
    everywhere = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))
    return Job(merge(everywhere, rest), mesh, vectorize=not planning.is_cpu(mesh))


def _load(
    fn: Callable[..., Any], given: Batches, rows: int, indices: np.ndarray
) -> tuple[Any, np.ndarray | None]:
    """The arguments and masks of some data sets, stacked and in the device's types."""
    masks = stack_masks(given, indices, rows)
    shared = (np.asarray(signatures.bound(fn, name)) for name in ("mask", "observed"))
    counts = [masks, *(np.broadcast_to(each, (len(indices), *each.shape)) for each in shared)]
    unit_free, leaves = signatures.unit_free_positions(fn), []
    described = zip(given.columns, given.dtypes, given.positions, given.padded, strict=True)
    for column, dtype, position, padded in described:
        values = stack(column, indices, dtype, rows if padded else None)
        if position in unit_free:
            values = narrowing.unit_free(values, 1, *counts)
        leaves.append(narrowing.narrowed(f"batches[{position}]", values, 1, *counts))
    return jax.tree.unflatten(given.structure, leaves), masks


def _allocate(results: Any, shapes: Any, count: int) -> Any:
    if results is None:
        return jax.tree.map(lambda leaf: np.zeros((count, *leaf.shape), leaf.dtype), shapes)
    for every, one in zip(jax.tree.leaves(results), jax.tree.leaves(shapes), strict=True):
        if every.shape[1:] != one.shape:
            raise ValueError(
                f"`fn` gives shape {every.shape[1:]} for some lengths and {one.shape} for others, "
                "which cannot be stacked; return only what does not grow with the rows"
            )
    return results
