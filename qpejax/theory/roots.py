"""Invert a monotone function of one number, differentiably to any order."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.tracing import loops

Scalar = Float[Array, ""]

_FARTHEST = 2.0**60


def _bracket(gap: Callable[[Scalar], Scalar], like: Scalar) -> Scalar:
    """A radius about 0 that holds the root well inside it."""

    def too_small(radius: Scalar) -> Array:
        return (jnp.sign(gap(-radius)) * jnp.sign(gap(radius)) > 0) & (radius < _FARTHEST)

    return 1.5 * loops.while_loop(too_small, lambda radius: 2 * radius, jnp.ones_like(like))


def _bisect(gap: Callable[[Scalar], Scalar], low: Scalar, high: Scalar) -> Scalar:
    # The ends may be poles, as a quantile function's are, so only points between them are used.
    margin = (high - low) / 8
    direction = jnp.sign(gap(high - margin) - gap(low + margin))

    def halve(_: Array, ends: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
        middle = (ends[0] + ends[1]) / 2
        excess = direction * gap(middle)
        middle = jnp.where(jnp.isnan(excess), jnp.nan, middle)
        return jnp.where(excess > 0, ends[0], middle), jnp.where(excess > 0, middle, ends[1])

    below, above = loops.fori_loop(0, 2 * jnp.finfo(low.dtype).nmant, halve, (low, high))
    # An end that never moved means that the sign never changed.
    return jnp.where((below > low) & (above < high), below, jnp.nan)


def find_root(
    gap: Callable[[Scalar], Scalar], like: Scalar, bounds: tuple[Scalar, Scalar] | None
) -> Scalar:
    """Where `gap` is zero, or NaN if nowhere. Derivatives follow the implicit function theorem."""

    def solve(function: Callable[[Scalar], Scalar], start: Scalar) -> Scalar:
        if bounds is not None:
            return _bisect(function, *bounds)
        radius = _bracket(function, start)
        return _bisect(function, -radius, radius)

    def solve_linear(linear: Callable[[Scalar], Scalar], target: Scalar) -> Scalar:
        return target / linear(jnp.ones_like(target))

    return jax.lax.custom_root(gap, jnp.zeros_like(like), solve, solve_linear)
