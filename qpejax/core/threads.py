"""Use the other cores, to compile stages and to run them. No result depends on how many there are.

XLA compiles one program mostly on one core, and runs a loop of small steps on one too.
"""

import contextlib
import contextvars
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any, TypeVar

import jax
from jax.stages import Lowered

from qpejax.core.compile import DRY_RUN, is_eager, on_this_machine, signature, split
from qpejax.core.programs import PROGRAMS

T = TypeVar("T")
R = TypeVar("R")
_MOST_THREADS = 8  # Each holds a program's working memory.
# In a thread of `thread_map`, the event that is set when its caller gives up.
_abandoned: contextvars.ContextVar[threading.Event | None] = contextvars.ContextVar(
    "abandoned", default=None
)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def running_threads(*args: Any) -> int:
    """How many calls on `args` to run at once. An accelerator would only queue them."""
    if not is_eager() or jax.default_backend() != "cpu":
        return 1
    arrays = [leaf for leaf in jax.tree.leaves(args) if isinstance(leaf, jax.Array)]
    # Programs that span several devices can wait for each other for ever.
    return 1 if any(len(array.devices()) > 1 for array in arrays) else _threads()


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map`, for a function that spends its time in compiled programs.

    Within another `thread_map` it runs in turn, and stops early if that one is abandoned.
    """
    items, outer = list(items), _abandoned.get()
    threads = 1 if len(items) < 2 or DRY_RUN.get() else running_threads()
    if threads == 1:
        for item in items:
            if outer and outer.is_set():
                raise CancelledError
            yield function(item)
        return

    def finish(item: T) -> R:
        _abandoned.set(abandoned)
        return jax.block_until_ready(function(item))

    abandoned = threading.Event()
    with thread_pool(threads) as pool:
        try:
            # The caller's context says how programs are compiled.
            jobs = [pool.submit(contextvars.copy_context().run, finish, item) for item in items]
            yield from (job.result() for job in jobs)
        finally:
            abandoned.set()


def in_worker() -> bool:
    return _abandoned.get() is not None


def compile_ahead(pipeline: Callable[..., Any], *args: Any) -> None:
    """Go through `pipeline` on shapes alone, and leave each stage's program in JAX's cache.

    While one stage is traced, those before it compile. Between its `compiled` stages, the pipeline
    may use no array's values.
    """
    if not is_eager():
        return
    traced, rest = split(args)
    # Shapes do not say on which devices a stage would leave its results.
    if any(getattr(leaf, "committed", False) for leaf in traced):
        return
    new = PROGRAMS.is_first_call(pipeline, signature(traced, rest))
    if not new or DRY_RUN.get() or (threads := _threads()) == 1:
        return
    with thread_pool(threads) as pool:
        jobs = []
        token = DRY_RUN.set(lambda lowered: jobs.append(pool.submit(_compile, lowered)))
        try:
            pipeline(*args)
        finally:
            DRY_RUN.reset(token)
        for job in jobs:
            job.result()


def _threads() -> int:
    """1 inside a `with` block of JAX's, since its settings would reach no other thread."""
    if in_worker() or jax.config.values["jax_disable_jit"]:
        return 1
    with thread_pool(1) as pool:
        elsewhere = pool.submit(_settings).result()
    return min(cores(), _MOST_THREADS) if elsewhere == _settings() else 1


def _settings() -> tuple[dict[str, Any], Any]:
    return jax.config.values, jax.sharding.get_abstract_mesh()


@contextlib.contextmanager
def thread_pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """After an error or Ctrl-C, the jobs that have not begun are dropped."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _compile(lowered: Lowered) -> None:
    with on_this_machine():
        lowered.compile()
