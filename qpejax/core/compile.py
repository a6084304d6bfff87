"""The one way to compile: `jit` for functions that take strategies as plain callables.

Inside any transformation a `compiled` function is a plain `jit`. Outside, it may be compiled with
less effort, since on data of ordinary size XLA takes far longer to optimize than to run.
"""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np
from jax.extend import core
from jax.stages import Compiled, Lowered, Traced

from qpejax.core.programs import PROGRAMS

P = ParamSpec("P")
R = TypeVar("R")
CompilerOptions = tuple[tuple[str, Any], ...]
# Past so many cells, optimizing a stage saves more time than it takes.
_CELLS_TO_OPTIMIZE = 100_000
_CELLS_TO_OPTIMIZE_HOT = 10_000
_cells: contextvars.ContextVar[int | None] = contextvars.ContextVar("cells", default=None)
# Older releases of JAX have it in `jax.core` alone.
_find_top_trace = getattr(core, "find_top_trace", None) or jax.core.find_top_trace


class Call(NamedTuple):
    """A call of a `compiled` function: `jitted(traced, rest)`."""

    function: str
    jitted: Any
    traced: list[Any]
    rest: Hashable
    cells_to_optimize: int


Store = Callable[[Call, CompilerOptions], Any]  # Gives what replaces `Call.jitted`, or None.
STORE: contextvars.ContextVar[Store | None] = contextvars.ContextVar("STORE", default=None)
# While it is set, a `compiled` function hands its program over, and returns shapes for arrays.
DRY_RUN: contextvars.ContextVar[Callable[[Lowered], None] | None] = contextvars.ContextVar(
    "DRY_RUN", default=None
)


@contextlib.contextmanager
def quickly_compiled(cells: int) -> Iterator[None]:
    """In this block, compile for a CPU with the effort that so many cells of data deserve."""
    token = _cells.set(cells)
    try:
        yield
    finally:
        _cells.reset(token)


def lightly_optimized() -> contextlib.AbstractContextManager[None]:
    """For a function that users call in loops: the least effort that keeps its full speed.

    A choice of the caller's stands.
    """
    if _cells.get() is not None or jax.config.values.get("jax_disable_most_optimizations"):
        return contextlib.nullcontext()
    return quickly_compiled(_CELLS_TO_OPTIMIZE + 1)


def compiler_options(cells_to_optimize: int) -> CompilerOptions:
    """Empty, which is XLA's full effort, outside `quickly_compiled` and on an accelerator."""
    cells = _cells.get()
    if cells is None or jax.default_backend() != "cpu":
        return ()
    level = int(cells > cells_to_optimize)
    wanted = (
        ("xla_backend_optimization_level", level),
        ("xla_cpu_use_fusion_emitters", False),
        # The usual schedule sets up the buffers of all loops at once.
        ("xla_cpu_scheduler_type", "CPU_SCHEDULER_TYPE_MEMORY_OPTIMIZED"),
    )
    return tuple(option for option in wanted if _known(*option))


@functools.cache
def _known(option: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda x: x).lower(0.0).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def is_eager() -> bool:
    """Whether no transformation is under way. Arguments cannot tell: all may be constants."""
    return type(_find_top_trace(())).__name__ == "EvalTrace"


def on_this_machine() -> contextlib.AbstractContextManager[Any]:
    """For a program that will run here. If that is a CPU, say so, which spares tracing for others.

    JAX keys its traces by the default device, so these never serve a program for an accelerator.
    """
    if jax.default_device.value is None and jax.default_backend() == "cpu":
        return jax.default_device("cpu")
    return contextlib.nullcontext()


class _OpenPartial(NamedTuple):
    function: Any
    args: tuple[Any, ...]
    keywords: dict[str, Any]


def _open_partials(tree: Any) -> Any:
    def open_one(leaf: Any) -> Any:
        if type(leaf) is not functools.partial:
            return leaf
        return _OpenPartial(*_open_partials((leaf.func, leaf.args, leaf.keywords)))

    return jax.tree.map(open_one, tree)


def _close_partials(tree: Any) -> Any:
    def close_one(node: Any) -> Any:
        if not isinstance(node, _OpenPartial):
            return node
        function, args, keywords = _close_partials(tuple(node))
        return functools.partial(function, *args, **keywords)

    return jax.tree.map(close_one, tree, is_leaf=lambda node: isinstance(node, _OpenPartial))


def _is_traced(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.floating | float | jax.ShapeDtypeStruct)


def _is_foreign_array(leaf: Any) -> bool:
    """Such as a pandas Series, which can be neither traced as it is nor hashed."""
    return hasattr(leaf, "__array__") and not (_is_traced(leaf) or isinstance(leaf, Hashable))


def split(tree: Any) -> tuple[list[Any], Any]:
    """Separate arrays and floats from the hashable rest, looking inside `functools.partial`."""
    leaves, structure = jax.tree.flatten(_open_partials(tree))
    leaves = [np.asarray(leaf) if _is_foreign_array(leaf) else leaf for leaf in leaves]
    traced = [leaf if _is_traced(leaf) else None for leaf in leaves]
    return traced, (structure, tuple(None if _is_traced(leaf) else leaf for leaf in leaves))


def merge(traced: list[Any], rest: Any) -> Any:
    """Undo `split`."""
    structure, fixed = rest
    leaves = [a if b is None else b for a, b in zip(traced, fixed, strict=True)]
    return _close_partials(jax.tree.unflatten(structure, leaves))


def types_of(traced: list[Any]) -> tuple[jax.ShapeDtypeStruct | None, ...]:
    return tuple(jax.tree.map(_type_of, traced))


def _type_of(leaf: Any) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape, kind.dtype, weak_type=kind.weak_type)


def compiled(
    function: Callable[P, R], cells_to_optimize: int = _CELLS_TO_OPTIMIZE
) -> Callable[P, R]:
    """Compile with arrays and floats traced, and integers, strings and functions static.

    The rule reaches inside `functools.partial`, so `partial(test, ridge=0.1, knots=8)` can be
    rebuilt with another ridge, or vmapped over it, with no new trace. See `trace` for compiling
    ahead of time. Within `quickly_compiled`, it is optimized only past `cells_to_optimize`.
    """

    def run(traced: list[Any], rest: Any) -> R:
        args, keywords = merge(traced, rest)
        return function(*args, **keywords)

    run.__name__ = function.__name__
    name, jitted = f"{function.__module__}.{function.__qualname__}", jax.jit(run, static_argnums=1)

    @functools.wraps(function)
    def dispatch(*args: P.args, **keywords: P.kwargs) -> R:
        call = Call(name, jitted, *split((args, keywords)), cells_to_optimize)
        if not is_eager():
            return jitted(call.traced, call.rest)
        with on_this_machine():
            program = _program_for(call)
            PROGRAMS.admit(program, signature(call.traced, call.rest))
            if hand_over := DRY_RUN.get():
                staged = program.trace(call.traced, call.rest)
                hand_over(staged.lower())
                return jax.tree.map(_type_of, staged.out_info)
            return program(call.traced, call.rest)

    dispatch.jitted = jitted  # type: ignore[attr-defined]
    return dispatch


def hot_stage(function: Callable[P, R]) -> Callable[P, R]:
    """`compiled`, for a stage with so much of the arithmetic that it soon repays optimizing."""
    return compiled(function, _CELLS_TO_OPTIMIZE_HOT)


def signature(traced: list[Any], rest: Hashable) -> Hashable:
    return rest, tuple(getattr(leaf, "shape", None) for leaf in traced)


def _program_for(call: Call) -> Any:
    """The `jit` that serves `call` outside any transformation. JAX refuses its options inside."""
    options, store = compiler_options(call.cells_to_optimize), STORE.get()
    if store and (stored := store(call, options)):
        return stored
    return _with_options(call.jitted, options) if options else call.jitted


@functools.lru_cache(256)
def _with_options(jitted: Any, options: CompilerOptions) -> Any:
    return jax.jit(jitted.__wrapped__, static_argnums=1, compiler_options=dict(options))


class Program(NamedTuple):
    """A `compiled` function, compiled ahead of time. It takes that function's arguments."""

    executable: Compiled

    def __call__(self, *args: Any, **keywords: Any) -> Any:
        return self.executable(split((args, keywords))[0])


def trace(function: Callable[..., Any], *args: Any, **keywords: Any) -> Traced:
    """Trace a `compiled` function, to inspect it or to compile it ahead of time.

    Any array may be a `jax.ShapeDtypeStruct`, with a sharding. JAX caches both steps.

    >>> power = compiled(lambda x, exponent: x**exponent)
    >>> program = compile_traced(trace(power, jax.ShapeDtypeStruct((2,), np.float32), 3))
    >>> program.executable.memory_analysis().output_size_in_bytes
    8
    >>> program(np.float32([1, 2]), 3).tolist()
    [1.0, 8.0]
    """
    jitted, arguments = function.jitted, split((args, keywords))  # type: ignore[attr-defined]
    PROGRAMS.admit(jitted, signature(*arguments))
    return jitted.trace(*arguments)


def compile_traced(traced: Traced) -> Program:
    """Compile at XLA's full effort, unless the caller is in `quickly_compiled`."""
    return Program(traced.lower().compile(dict(compiler_options(_CELLS_TO_OPTIMIZE_HOT)) or None))
