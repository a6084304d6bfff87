"""What `sweep` and `bootstrap` can tell about `fn` without calling it."""

import functools
import inspect
from collections.abc import Callable
from typing import Any

import jax

from qpejax.core.declarations import is_unit_free

DATA_PARAMETERS = {"x", "y", "data"}
CELL_MASKS = ("observed", "intervened")
_JITTED = type(jax.jit(abs))


def is_estimator(fn: Any) -> bool:
    """Whether `fn` is a qpejax estimator that ignores units, perhaps in `partial` or `jit`."""
    inner = fn.func if type(fn) is functools.partial else fn
    inner = getattr(inner, "__wrapped__", None) if type(inner) is _JITTED else inner
    return is_unit_free(inner)


def open_parameters(fn: Callable[..., Any]) -> list[str]:
    """The names of the parameters that positional arguments would fill."""
    try:
        parameters = inspect.signature(fn).parameters.values()
    except (TypeError, ValueError):
        return []
    return [each.name for each in parameters if each.kind <= each.POSITIONAL_OR_KEYWORD]


def unit_free_positions(fn: Callable[..., Any]) -> set[int]:
    """The positional arguments that may be centred and scaled without changing the answer."""
    names = open_parameters(fn) if is_estimator(fn) else []
    return {place for place, name in enumerate(names) if name in DATA_PARAMETERS}


def bound(fn: Callable[..., Any], name: str) -> Any:
    """What a `functools.partial` holds for this keyword, or None."""
    return fn.keywords.get(name) if isinstance(fn, functools.partial) else None


def holds_data(fn: Callable[..., Any]) -> bool:
    """Whether `fn` is an estimator with x, y or data already bound."""
    if not (isinstance(fn, functools.partial) and is_estimator(fn)):
        return False
    return bool(DATA_PARAMETERS & {*open_parameters(fn.func)[: len(fn.args)], *fn.keywords})


def require_batch_for_each_parameter(fn: Callable[..., Any], count: int) -> None:
    names = open_parameters(fn)
    if is_estimator(fn) and count < len(names):
        keys = "; `jax.random.split` makes a batch of keys" if "key" in names else ""
        raise TypeError(f"`fn` needs a batch for each of {', '.join(names)}, but got {count}{keys}")


def require_takes_mask(fn: Callable[..., Any], reason: str) -> None:
    if bound(fn, "mask") is not None:
        raise ValueError(f"{reason}, so `fn` must not have a `mask` bound to it as well")
    try:
        inspect.signature(fn).bind_partial(mask=None)
    except TypeError:
        raise TypeError(f"{reason}, so `fn` must take a `mask` keyword") from None
    except ValueError:
        pass  # There is no signature to read, so the call itself will tell.
