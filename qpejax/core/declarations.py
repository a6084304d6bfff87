"""What an estimator declares about itself, so that batching need not know it by name."""

from collections.abc import Callable
from typing import Any, TypeVar

F = TypeVar("F", bound=Callable[..., Any])


def unit_free(estimator: F) -> F:
    """Declare that the units and offsets of `x`, `y` and `data` do not change the answer."""
    # It names its owner, since `vmap` and `functools.wraps` copy attributes to other functions.
    vars(estimator)["_declared_unit_free"] = estimator
    return estimator


def is_unit_free(function: Any) -> bool:
    return function is not None and getattr(function, "_declared_unit_free", None) is function
