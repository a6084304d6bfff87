"""Check points, samples and the functions that a user writes of them."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike

from qpejax.core.inputs import as_callable, as_numeric, float_type, require_same_rows

Model = Callable[[Array, Array], ArrayLike]
PointFunction = Callable[[ArrayLike, ArrayLike], Array]


def _as_floats(x: Any, y: Any) -> tuple[Array, Array]:
    dtype = float_type(x, y)
    return jnp.asarray(x, dtype), jnp.asarray(y, dtype)


def as_samples(x: ArrayLike, y: ArrayLike, *x_ranks: int) -> tuple[Array, Array]:
    """Rows of x and y in their own units, which the user's model expects."""
    causes, effects = as_numeric("x", x, *x_ranks), as_numeric("y", y, 1)
    require_same_rows(causes, effects)
    return _as_floats(causes, effects)


def pointwise(function: Callable[[Array, Array], Array]) -> PointFunction:
    """Compile a function of one point, and check the point."""
    jitted = jax.jit(function)

    def at(x: ArrayLike, y: ArrayLike) -> Array:
        cause, effect = as_numeric("x", x), as_numeric("y", y)
        if cause.ndim > 1 or effect.ndim > 0:
            raise ValueError(
                f"`x` must be a scalar or a vector and `y` a scalar, not of shapes {cause.shape} "
                f"and {effect.shape}; use `jax.vmap` for many points"
            )
        return jitted(*_as_floats(cause, effect))

    return at


def checked(name: str, function: Any, *, like_x: bool = False) -> Callable[..., Array]:
    """`function`, made to return floats: a scalar, or one for each component of x."""
    as_callable(name, function)

    def call(x: Array, *rest: Array) -> Array:
        value, shape = jnp.asarray(function(x, *rest), x.dtype), x.shape if like_x else ()
        if value.shape != shape:
            raise ValueError(f"`{name}` must return shape {shape} at one point, not {value.shape}")
        return value

    return call


def along_y(function: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    """∂ᵧ of a function of (x, y) with values of any shape."""
    return lambda x, y: jax.jvp(lambda at: function(x, at), (y,), (jnp.ones_like(y),))[1]
