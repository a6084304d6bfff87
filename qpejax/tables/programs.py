"""Compile for a quick first answer, and reuse programs that an earlier process compiled.

On a table of ordinary size, optimizing a program takes far longer than running it.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Protocol

import jax

from qpejax.tracing.compile import RUNNER, Call

# Past so many padded cells, optimizing a stage saves more time than it takes.
_CELLS_TO_OPTIMIZE = 100_000
# Nearly all of the arithmetic is in these stages, so they repay it sooner.
HOT_STAGES = {
    "qpejax.graphs.search.scoring.score": 10_000,
    "qpejax.graphs.search.linear.linear_search": 10_000,
    "qpejax.graphs.search.climbing._advance": 10_000,
}
_MOST_PROGRAMS = 256
_SETTINGS = ("jax_enable_x64", "jax_default_device", "jax_default_matmul_precision")


class Store(Protocol):
    def __call__(self, key: Hashable, build: Callable[[], Any]) -> Any:
        """The executable that is stored under `key`, or else what `build` makes."""


STORE: contextvars.ContextVar[Store | None] = contextvars.ContextVar("STORE", default=None)
_programs: dict[Hashable, Any] = {}


@contextlib.contextmanager
def quickly_compiled(cells: int) -> Iterator[None]:
    """In this block, compile the core's stages with the effort that so many cells deserve."""
    token = RUNNER.set(functools.partial(_run, cells))
    try:
        yield
    finally:
        RUNNER.reset(token)


def _run(cells: int, call: Call) -> Any:
    effort = int(cells > HOT_STAGES.get(call.function, _CELLS_TO_OPTIMIZE))
    types = [None if leaf is None else jax.typeof(leaf) for leaf in call.traced]
    shapes = tuple(kind and (kind.shape, str(kind.dtype), kind.weak_type) for kind in types)
    settings = (effort, *(str(getattr(jax.config, name)) for name in _SETTINGS))
    key = (call.function, call.rest, shapes, settings)
    if key not in _programs:
        build, store = functools.partial(_compile, call, effort), STORE.get()
        if len(_programs) >= _MOST_PROGRAMS:
            _programs.clear()
        _programs[key] = build() if store is None else store(key, build)
    return _programs[key](call.traced)


def _compile(call: Call, effort: int) -> Any:
    token = RUNNER.set(None)  # The stages within this one are traced as usual.
    try:
        lowered = call.jitted.lower(call.traced, call.rest)
    finally:
        RUNNER.reset(token)
    if jax.default_backend() != "cpu":
        return lowered.compile()
    options = {"xla_backend_optimization_level": effort, "xla_cpu_use_fusion_emitters": False}
    return lowered.compile({name: value for name, value in options.items() if _known(name, value)})


@functools.cache
def _known(option: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda x: x).lower(0.0).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
