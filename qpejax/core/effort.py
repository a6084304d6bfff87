"""How hard XLA optimizes. On data of ordinary size, optimizing takes far longer than running."""

import contextlib
import contextvars
import functools
from collections.abc import Iterator
from typing import Any

import jax

CompilerOptions = tuple[tuple[str, Any], ...]

# Past so many cells, optimizing a stage saves more time than it takes.
_CELLS_TO_OPTIMIZE = 100_000
_CELLS_TO_OPTIMIZE_HOT = 10_000
_cells: contextvars.ContextVar[int | None] = contextvars.ContextVar("cells", default=None)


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


def compiler_options(hot: bool) -> CompilerOptions:
    """Empty, which is XLA's full effort, outside `quickly_compiled` and on an accelerator."""
    cells = _cells.get()
    if cells is None or jax.default_backend() != "cpu":
        return ()
    level = int(cells > (_CELLS_TO_OPTIMIZE_HOT if hot else _CELLS_TO_OPTIMIZE))
    wanted = ("xla_backend_optimization_level", level), ("xla_cpu_use_fusion_emitters", False)
    return tuple(option for option in wanted if _known(*option))


@functools.cache
def _known(option: str, value: Any) -> bool:
    """XLA's options come and go between releases."""
    try:
        jax.jit(lambda x: x).lower(0.0).compile({option: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True
