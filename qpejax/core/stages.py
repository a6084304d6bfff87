"""Run a function that calls several `compiled` stages, which compile side by side."""

import functools
import os
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import jax.numpy as jnp

from qpejax.core.compile import (
    STORE,
    Call,
    is_eager,
    merge,
    on_this_machine,
    program_for,
    run_by,
    split,
    types_of,
)
from qpejax.core.effort import compiler_options

R = TypeVar("R")
_MOST_THREADS = 4  # Tracing cannot feed more.


def run_stages(function: Callable[..., R], *arguments: Any) -> R:
    """Call `function`. At new shapes, each stage first compiles while the next is traced."""
    if is_eager() and not jax.config.values["jax_disable_jit"]:
        traced, rest = split(arguments)
        # An array that is committed to a device needs another program than its type would get.
        if not any(getattr(leaf, "committed", False) for leaf in traced):
            settings = compiler_options(True), compiler_options(False), STORE.get()
            _compile_ahead(function, types_of(traced), rest, settings)
    return function(*arguments)


@functools.lru_cache(256)
def _compile_ahead(
    function: Callable[..., Any], types: tuple[Any, ...], rest: Hashable, _settings: Hashable
) -> None:
    """Fill JAX's cache in memory, where the calls themselves then find their programs."""
    pool = ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))
    outputs: dict[Hashable, Any] = {}

    def start_compiling(call: Call) -> Any:
        key = call.jitted, call.rest, (shapes := types_of(call.traced))
        if key not in outputs:
            with run_by(None), on_this_machine():  # The stages within this one are traced as usual.
                lowered = program_for(call).lower(list(shapes), call.rest)
            pool.submit(lowered.compile)
            outputs[key] = lowered.out_info
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), outputs[key])

    try:
        with run_by(start_compiling):
            jax.eval_shape(lambda traced: function(*merge(traced, rest)), list(types))
        pool.shutdown()  # A stage that failed is compiled again when it is run, and raises then.
    finally:
        pool.shutdown(cancel_futures=True)
