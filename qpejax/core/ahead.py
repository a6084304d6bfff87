"""Compile the stages of a pipeline side by side, before it runs.

Tracing holds Python's lock and XLA does not. So while one stage is traced, those before it can
compile on the other cores.
"""

import contextlib
import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
from jax.stages import Lowered

from qpejax.core.compile import DRY_RUN, is_eager, on_this_machine, signature, split
from qpejax.core.programs import PROGRAMS

_MOST_THREADS = 4  # One thread cannot trace fast enough to keep more busy.


def compile_ahead(pipeline: Callable[..., Any], *args: Any) -> None:
    """Go through `pipeline` on shapes alone, and leave each stage's program in JAX's cache.

    Between its `compiled` stages, the pipeline may use no array's values. Inside a transformation
    there is nothing to do, since the caller compiles all as one.
    """
    if not is_eager() or DRY_RUN.get():
        return
    traced, rest = split(args)
    # Shapes do not say on which devices a stage would leave its results.
    if any(getattr(leaf, "committed", False) for leaf in traced):
        return
    if not PROGRAMS.is_first_call(pipeline, signature(traced, rest)):
        return
    with contextlib.ExitStack() as stack:
        pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
        stack.callback(pool.shutdown, cancel_futures=True)
        # JAX keys its cache by its settings, and those of a `with` block reach no other thread.
        if pool.submit(_settings).result() != _settings():
            return
        jobs = []
        token = DRY_RUN.set(lambda lowered: jobs.append(pool.submit(_compile, lowered)))
        stack.callback(DRY_RUN.reset, token)
        pipeline(*args)
        for job in jobs:
            job.result()


def _settings() -> tuple[dict[str, Any], Any]:
    return jax.config.values, jax.sharding.get_abstract_mesh()


def _compile(lowered: Lowered) -> None:
    with on_this_machine():
        lowered.compile()
