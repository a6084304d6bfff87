"""Hold BLAS to one thread. On a busy machine its spinning workers slow LAPACK many times over.

Only large factorizations call LAPACK, such as that of the exact Stein estimator.
"""

import functools
import importlib
import threading
from collections.abc import Callable
from typing import Any, TypeVar

import jax

from qpejax.core.compile import is_eager

R = TypeVar("R")


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    importlib.import_module("scipy.linalg")  # JAX calls its BLAS, which must be loaded to be found.
    return ThreadpoolController()


class _SerialBlas:
    """Overlapping users are counted, so that the last to leave restores the user's setting."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limits = _controller().limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limits.restore_original_limits()


serial_blas = _SerialBlas()


def with_serial_blas(function: Callable[..., R], *arguments: Any) -> R:
    """Call `function` and wait for it, unless it is only being traced or runs on an accelerator."""
    if not is_eager() or jax.default_backend() != "cpu":
        return function(*arguments)
    with serial_blas:
        return jax.block_until_ready(function(*arguments))
