"""Feed chunks to the devices, and collect what comes back."""

import collections
import contextlib
import sys
from collections.abc import Callable, Generator
from concurrent.futures import Future
from typing import Any

import jax
import numpy as np

from qpejax.batching.planning import Plan
from qpejax.batching.program import Job, sharding
from qpejax.core.blas import serial_blas
from qpejax.core.threads import thread_pool

_QUIET_SECONDS = 2.0  # A sweep that ends sooner shows no progress bar.


def progress_bar(total: int, done: int, wanted: bool) -> Any:
    from tqdm import tqdm

    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    shown = wanted and watched and jax.process_index() == 0
    counts = {"total": int(total), "initial": int(done)}
    return tqdm(**counts, unit=" data sets", delay=_QUIET_SECONDS, disable=not shown)


def _layout(count: int, devices: int, width: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spread data sets over devices: their slots, the data set in each slot, and the counts."""
    dealt = np.arange(count)
    slots = dealt % devices * width + dealt // devices
    # Spare slots repeat real data, since a vectorized `fn` also runs on them.
    sources = np.zeros(devices * width, int)
    sources[slots] = dealt
    return slots, sources, np.bincount(dealt % devices, minlength=devices).astype(np.int32)


def run_chunks(
    job: Job, plan: Plan, indices: np.ndarray, load: Callable[[np.ndarray], Any]
) -> Generator[tuple[np.ndarray, Any], None, None]:
    """Yield (indices, their stacked results), holding only a few chunks at any time."""

    def run(slots: np.ndarray, inputs: Any) -> Any:
        results = plan.program(job, *inputs)
        return jax.tree.map(lambda leaf: np.asarray(leaf)[slots], results)

    def submit(chunk: np.ndarray) -> Future[Any]:
        # Inputs are prepared on the caller's thread, where its `jax` context managers apply.
        slots, sources, filled = _layout(len(chunk), job.mesh.size, plan.width)
        items = load(chunk)
        if not np.array_equal(sources, np.arange(len(chunk))):
            items = jax.tree.map(lambda leaf: leaf[sources], items)
        return pool.submit(run, slots, jax.device_put((filled, items), sharding(job.mesh)))

    pending: collections.deque[tuple[np.ndarray, Future[Any]]] = collections.deque()
    step = plan.fill * job.mesh.size
    ahead = 1 if job.vectorize else 2 * plan.threads
    # `fn` may call LAPACK, whose threads would fight with those that run the chunks.
    concurrent = not job.vectorize and plan.threads * job.mesh.size > 1
    with serial_blas if concurrent else contextlib.nullcontext(), thread_pool(plan.threads) as pool:
        for start in range(0, len(indices), step):
            chunk = indices[start : start + step]
            pending.append((chunk, submit(chunk)))
            while len(pending) > (ahead if start + step < len(indices) else 0):
                done, future = pending.popleft()
                yield done, future.result()
