"""A loop whose steps are compiled functions, which then need not compile again as part of it."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax

from qpejax.tracing import loops

T = TypeVar("T")


def while_busy(step: Callable[[T], T], state: Any) -> T:
    """Repeat `step` while `state.busy`: in Python, or as a `lax` loop under a transformation."""
    while not isinstance(state.busy, jax.core.Tracer):
        if not state.busy:
            return state
        state = step(state)
    return loops.while_loop(lambda now: now.busy, step, state)
