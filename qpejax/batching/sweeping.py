"""`sweep`: one function over many data sets."""

import contextlib
import inspect
import numbers
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from qpejax.batching import dispatch, narrowing, planning
from qpejax.batching.batches import Batches, as_batches, buckets, stack, stack_masks
from qpejax.batching.keys import bits_to_keys
from qpejax.batching.program import Job
from qpejax.core.compile import split
from qpejax.core.inputs import as_callable

R = TypeVar("R")


def sweep(
    fn: Callable[..., R],
    *batches: Any,
    mask: Any = None,
    mesh: Mesh | None = None,
    memory: float | None = None,
    progress: bool = True,
) -> R:
    """Compute `fn(batches[0][i], batches[1][i], …)` for every i, and stack the results.

    The work is compiled, cut into chunks that suit the backend, and spread over every core,
    device and process. Results are in input order, and a data set that fails sets only its own
    `status`. Under `jax.distributed`, every process makes the same call and gets the whole result.

    Args:
        fn: Any function that `jax.jit` takes. Bind shared arguments with `functools.partial`:
            new arrays and floats there do not compile again, whereas a new `lambda` does.
        *batches: Each is an array or pytree with a leading axis of length b, b random keys, or a
            list of b data sets. Those of unequal length are padded, and `fn` gets a `mask=`.
        mask: Shape (b, n), or a list of b masks. Each is passed on as `mask=`.
        mesh: The devices to use, whatever its axes. The default is all of them.
        memory: The bytes that running chunks may take on each device. The default is half of an
            accelerator's memory, and 4 GiB on a CPU.
        progress: Show a bar on long runs in a terminal or notebook. A pipe never gets one.

    Returns:
        What `fn` returns, with a leading axis of length b on every array.

    Example:
        >>> import qpejax
        >>> x, noise = np.random.default_rng(0).normal(size=(2, 3, 1000))
        >>> (sweep(qpejax.qpe_k, x, x**2 + noise).score > 0).tolist()
        [True, True, True]
    """
    _check_memory(memory)
    given = as_batches(batches, mask)
    _check_takes_mask(as_callable("fn", fn), given)
    devices, processes = planning.local_mesh(mesh)
    if processes > 1:
        dispatch.require_same_size(given.size)
    rank = jax.process_index() if processes > 1 else 0
    results = None
    own_count = len(range(rank, given.size, processes))
    with jax.set_mesh(devices), dispatch.progress_bar(own_count, progress) as bar:
        job = _make_job(fn, given, devices)
        for rows, members in buckets(given):
            load = partial(_load, fn, narrowing.unit_free_positions(fn), given, rows)
            example = load(members[:1])
            shapes = planning.result_shapes(job, example)
            results = _allocate(results, shapes, -(-given.size // processes))
            own = members[members % processes == rank]
            if len(own) == 0:
                continue
            plan = planning.make_plan(job, example, len(own), memory)
            bar.unpause()  # Leave compilation out of the estimate of the time that remains.
            with contextlib.closing(dispatch.run_chunks(job, plan, own, load)) as chunks:
                for indices, part in chunks:
                    jax.tree.map(partial(_store, indices // processes), results, part)
                    bar.update(len(indices))
    if processes > 1:
        results = dispatch.interleave_processes(results, given.size)
    return bits_to_keys(jax.device_put(results))


def _check_memory(memory: Any) -> None:
    if memory is not None and not (isinstance(memory, numbers.Real) and 0 < float(memory) < np.inf):
        raise ValueError(f"`memory` must be a positive number of bytes like 2e9, not {memory!r}")


def _check_takes_mask(fn: Callable[..., Any], given: Batches) -> None:
    if given.mask is None and given.lengths is None:
        return
    reason = "`mask` was given" if given.mask is not None else "the data sets differ in length"
    if narrowing.bound_mask(fn) is not None:
        raise ValueError(f"{reason}, so `fn` must not have a `mask` bound to it as well")
    try:
        inspect.signature(fn).bind_partial(mask=None)
    except TypeError:
        raise TypeError(f"{reason}, so `fn` must take a `mask` keyword") from None
    except ValueError:
        pass  # There is no signature to read, so the call itself will tell.


def _make_job(fn: Callable[..., Any], given: Batches, mesh: Mesh) -> Job:
    counts = narrowing.bound_mask(fn)
    if given.mask is not None and given.lengths is None:
        counts = np.any(given.mask, axis=0)
    counts = None if counts is None else np.asarray(counts)
    shared, rest = split(narrowing.centre_bound_data(fn, counts))
    shared = [
        narrowing.narrowed("fn", leaf, counts, 0) if isinstance(leaf, np.ndarray) else leaf
        for leaf in shared
    ]
    everywhere = jax.device_put(shared, NamedSharding(mesh, PartitionSpec()))
    return Job(everywhere, rest, mesh, vectorize=not planning.is_cpu(mesh))


def _load(
    fn: Callable[..., Any], unit_free: set[int], given: Batches, rows: int, indices: np.ndarray
) -> tuple[Any, np.ndarray | None]:
    """The arguments and masks of some data sets, stacked and in the device's types."""
    masks = counts = stack_masks(given, indices, rows)
    if (shared_mask := narrowing.bound_mask(fn)) is not None:
        counts = np.stack([np.asarray(shared_mask)] * len(indices))
    leaves = []
    described = zip(given.columns, given.dtypes, given.positions, given.padded, strict=True)
    for column, dtype, position, padded in described:
        values = stack(column, indices, dtype, rows if padded else None)
        if position in unit_free:
            values = narrowing.centred(values, counts, 1)
        leaves.append(narrowing.narrowed(f"batches[{position}]", values, counts, 1))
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


def _store(indices: np.ndarray, every: np.ndarray, part: np.ndarray) -> None:
    every[indices] = part
