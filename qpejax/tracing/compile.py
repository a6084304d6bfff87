"""`jit` for functions that take strategies as plain callables."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NamedTuple, ParamSpec, TypeVar

import jax
import numpy as np

P = ParamSpec("P")
R = TypeVar("R")


class Call(NamedTuple):
    """A call of a `compiled` function: `jitted(traced, rest)`."""

    function: str
    jitted: Any
    traced: list[Any]
    rest: Hashable


Runner = Callable[[Call], Any]
_runner: contextvars.ContextVar[Runner | None] = contextvars.ContextVar("runner", default=None)


@contextlib.contextmanager
def run_by(runner: Runner | None) -> Iterator[None]:
    """Hand such calls to the shell, to choose the compiler's effort or to reuse stored programs."""
    token = _runner.set(runner)
    try:
        yield
    finally:
        _runner.reset(token)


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
    return isinstance(leaf, jax.Array | np.ndarray | np.floating | float)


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


def compiled(function: Callable[P, R]) -> Callable[P, R]:
    """Compile with arrays and floats traced, and integers, strings and functions static.

    The rule reaches inside `functools.partial`, so `partial(test, ridge=0.1, knots=8)` can be
    rebuilt with another ridge, or vmapped over it, with no new trace.
    """

    def run(traced: list[Any], rest: Any) -> R:
        args, keywords = merge(traced, rest)
        return function(*args, **keywords)

    run.__name__ = function.__name__
    jitted = jax.jit(run, static_argnums=1)

    @functools.wraps(function)
    def call(*args: P.args, **keywords: P.kwargs) -> R:
        (traced, rest), runner = split((args, keywords)), _runner.get()
        named = "<" not in function.__qualname__  # Local functions can share a name.
        if not (runner and named):
            return jitted(traced, rest)
        return runner(Call(f"{function.__module__}.{function.__qualname__}", jitted, traced, rest))

    return call
