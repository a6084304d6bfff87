"""Compile for a quick first answer, and reuse programs that an earlier process compiled.

On a table of ordinary size, optimizing a program takes far longer than running it.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
from jax.stages import Compiled, Lowered

from qpejax.tracing.compile import Call, run_by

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
    def load(self, key: Hashable) -> Compiled | None: ...

    def save(self, key: Hashable, program: Compiled) -> None: ...


STORE: contextvars.ContextVar[Store | None] = contextvars.ContextVar("STORE", default=None)
_programs: dict[Hashable, Compiled] = {}


def quickly_compiled(cells: int) -> contextlib.AbstractContextManager[None]:
    """In this block, compile the core's stages with the effort that so many cells deserve."""
    return run_by(functools.partial(_run, cells))


def compile_ahead(function: Callable[[], Any], cells: int) -> None:
    """Compile the stages that `function` calls, each on a thread while the next is traced."""
    pool, outputs = ThreadPoolExecutor(1), dict[Hashable, Any]()

    def rehearse(call: Call) -> Any:
        key = _key(call, cells)
        if key not in outputs:
            program = _ready(key) or _lower(call)
            if isinstance(program, Lowered):
                pool.submit(_compile, program, key, STORE.get())
            outputs[key] = program.out_info
        return jax.tree.map(lambda like: jnp.zeros(like.shape, like.dtype), outputs[key])

    try:
        with run_by(rehearse):
            jax.eval_shape(function)
        pool.shutdown()  # A stage that failed is compiled again when it is run, and raises then.
    finally:
        pool.shutdown(cancel_futures=True)


class _Key(NamedTuple):
    function: str
    rest: Hashable
    shapes: Hashable
    settings: Hashable
    effort: int


def _key(call: Call, cells: int) -> _Key:
    shapes = tuple(
        None if like is None else (like.shape, str(like.dtype), like.weak_type)
        for like in _shapes(call)
    )
    settings = tuple(str(getattr(jax.config, name)) for name in _SETTINGS)
    effort = int(cells > HOT_STAGES.get(call.function, _CELLS_TO_OPTIMIZE))
    return _Key(call.function, call.rest, shapes, settings, effort)


def _shapes(call: Call) -> list[jax.ShapeDtypeStruct | None]:
    types = jax.tree.map(jax.typeof, call.traced)
    return jax.tree.map(
        lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype, weak_type=each.weak_type), types
    )


def _run(cells: int, call: Call) -> Any:
    if any(isinstance(leaf, jax.core.Tracer) for leaf in call.traced):
        return call.jitted(call.traced, call.rest)
    key = _key(call, cells)
    program = _ready(key) or _compile(_lower(call), key, STORE.get())
    return program(call.traced)


def _ready(key: _Key) -> Compiled | None:
    program, store = _programs.get(key), STORE.get()
    if program is None and store and (program := store.load(key)):
        _remember(key, program)
    return program


def _remember(key: _Key, program: Compiled) -> None:
    if len(_programs) >= _MOST_PROGRAMS:
        _programs.clear()
    _programs[key] = program


def _lower(call: Call) -> Lowered:
    with run_by(None):  # The stages within this one are traced as usual.
        return call.jitted.lower(_shapes(call), call.rest)


def _compile(lowered: Lowered, key: _Key, store: Store | None) -> Compiled:
    program = lowered.compile(_options(key.effort))
    _remember(key, program)
    if store:
        store.save(key, program)
    return program


def _options(effort: int) -> dict[str, Any] | None:
    if jax.default_backend() != "cpu":
        return None
    options = {"xla_backend_optimization_level": effort, "xla_cpu_use_fusion_emitters": False}
    return {name: value for name, value in options.items() if _known(name, value)}


@functools.cache
def _known(option: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda x: x).lower(0.0).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
