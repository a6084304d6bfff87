"""Invert monotone functions by bisection, with the implicit function theorem's derivatives."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.core import loops

Scalar = Float[Array, ""]

_REACH = 16.0  # `invert_increasing` covers ±sinh(16), or four million standard deviations.
_FARTHEST = 2.0**60  # `find_root` gives up here.


def bisect(
    excess: Callable[[Array], Array], low: Array, high: Array, halvings: int
) -> tuple[Array, Array]:
    """Narrow each bracket round the zero of an increasing function. A NaN on the way spreads."""

    def halve(_: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
        middle = (ends[0] + ends[1]) / 2
        value = jax.lax.stop_gradient(excess(middle))
        middle = jnp.where(jnp.isnan(value), jnp.nan, middle)
        return jnp.where(value < 0, middle, ends[0]), jnp.where(value < 0, ends[1], middle)

    return loops.fori_loop(0, halvings, halve, (low, high))


def invert_increasing(
    function: Callable[[Array], Array], target: Float[Array, " m"]
) -> Float[Array, " m"]:
    """The y with function(y) = target, elementwise, and its first derivatives."""
    edge, halvings = jnp.full(target.shape, _REACH, target.dtype), jnp.finfo(target.dtype).nmant + 5
    low, high = bisect(lambda place: function(jnp.sinh(place)) - target, -edge, edge, halvings)
    root = jnp.sinh((low + high) / 2)
    value, slope = jax.jvp(function, (root,), (jnp.ones_like(root),))
    # A Newton step of size zero: it leaves the value alone and carries the gradient.
    step = (value - target) / jax.lax.stop_gradient(jnp.where(slope > 0, slope, 1))
    root = root - (step - jax.lax.stop_gradient(step))
    return jnp.where(jnp.isinf(target), target, root)


def find_root(
    gap: Callable[[Scalar], Scalar], like: Scalar, bounds: tuple[Scalar, Scalar] | None
) -> Scalar:
    """Where `gap` is zero, or NaN if nowhere. It has derivatives of every order."""

    def solve(function: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        if bounds is not None:
            return _root_between(function, *bounds)
        radius = _bracket(function, start)
        return _root_between(function, -radius, radius)

    def solve_linear(linear: Callable[[Scalar], Scalar], target: Scalar) -> Scalar:
        return target / linear(jnp.ones_like(target))

    return jax.lax.custom_root(gap, jnp.zeros_like(like), solve, solve_linear)


def _bracket(gap: Callable[[Scalar], Scalar], like: Scalar) -> Scalar:
    """A radius about 0 that holds the root well inside it."""

    def too_small(radius: Scalar) -> Array:
        return (jnp.sign(gap(-radius)) * jnp.sign(gap(radius)) > 0) & (radius < _FARTHEST)

    return 1.5 * loops.while_loop(too_small, lambda radius: 2 * radius, jnp.ones_like(like))


def _root_between(gap: Callable[[Scalar], Scalar], low: Scalar, high: Scalar) -> Scalar:
    # The ends may be poles, as a quantile function's are, so only points between them are used.
    margin = (high - low) / 8
    direction = jnp.sign(gap(high - margin) - gap(low + margin))
    halvings = 2 * jnp.finfo(low.dtype).nmant
    below, above = bisect(lambda point: direction * gap(point), low, high, halvings)
    # An end that never moved means that the sign never changed.
    return jnp.where((below > low) & (above < high), above, jnp.nan)
