"""Use the other cores, to compile stages and to run them. No result depends on how many there are.

XLA compiles one program mostly on one core, and runs a loop of small steps on one too.
"""

import contextlib
import contextvars
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
from jax.stages import Lowered

from qpejax.core.compile import DRY_RUN, is_eager, on_this_machine, signature, split
from qpejax.core.programs import PROGRAMS

T = TypeVar("T")
R = TypeVar("R")
_MOST_THREADS = 4  # Each holds a program's working memory.


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def running_threads() -> int:
    """How many calls `thread_map` runs at once. An accelerator would only queue them."""
    return _threads() if jax.default_backend() == "cpu" else 1


def thread_map(function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
    """`map`, for a function that spends its time in compiled programs."""
    if DRY_RUN.get() or (threads := running_threads()) == 1:
        yield from map(function, items)
        return

    def finish(item: T) -> R:
        return jax.block_until_ready(function(item))

    with _pool(threads) as pool:
        # The caller's context says how programs are compiled.
        jobs = [pool.submit(contextvars.copy_context().run, finish, item) for item in items]
        yield from (job.result() for job in jobs)


def compile_ahead(pipeline: Callable[..., Any], *args: Any) -> None:
    """Go through `pipeline` on shapes alone, and leave each stage's program in JAX's cache.

    While one stage is traced, those before it compile. Between its `compiled` stages, the pipeline
    may use no array's values.
    """
    if DRY_RUN.get() or (threads := _threads()) == 1:
        return
    traced, rest = split(args)
    # Shapes do not say on which devices a stage would leave its results.
    placed = any(getattr(leaf, "committed", False) for leaf in traced)
    if placed or not PROGRAMS.is_first_call(pipeline, signature(traced, rest)):
        return
    with _pool(threads) as pool:
        jobs = []
        token = DRY_RUN.set(lambda lowered: jobs.append(pool.submit(_compile, lowered)))
        try:
            pipeline(*args)
        finally:
            DRY_RUN.reset(token)
        for job in jobs:
            job.result()


def _threads() -> int:
    """One inside a transformation, or a `with` block of JAX's, which reach no other thread."""
    if not is_eager() or jax.config.jax_disable_jit:
        return 1
    with _pool(1) as pool:
        elsewhere = pool.submit(_settings).result()
    return min(cores(), _MOST_THREADS) if elsewhere == _settings() else 1


def _settings() -> tuple[dict[str, Any], Any]:
    return jax.config.values, jax.sharding.get_abstract_mesh()


@contextlib.contextmanager
def _pool(threads: int) -> Iterator[ThreadPoolExecutor]:
    """After an error or Ctrl-C, the jobs that have not begun are dropped."""
    pool = ThreadPoolExecutor(threads)
    try:
        yield pool
    finally:
        pool.shutdown(cancel_futures=True)


def _compile(lowered: Lowered) -> None:
    with on_this_machine():
        lowered.compile()
