"""The median pairwise distance, found by counting. Sorting n² values would cost more than FICO."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.core import loops
from qpejax.core.panels import Blocks, take_blocks

_SECANT_STEPS = 10  # If the secant method has not converged by then, bisection takes over.
_MAX_STEPS = 80  # Leaves more bisections than a float64 has bits.


class _Search(NamedTuple):
    step: Array
    at: Array
    excess: Array  # How many more entries lie at or below `at` than above it.
    slope: Array
    low: Array
    high: Array


def median_distance(squares: Blocks, size: int, dimension: Float[Array, ""]) -> Float[Array, ""]:
    """The median of the nonzero distances between `size` standardized rows, given their squares.

    The rank is exact in float64, and within one part in 10⁵ of the middle in float32.
    """
    blocks = _each_pair_once(squares, size)
    end = _search(jax.lax.stop_gradient(blocks), dimension)
    # Return actual distances, so that the gradient is the median's own.
    largest = jnp.finfo(dimension.dtype).max
    below = jnp.maximum(*(jnp.where(each <= end.at, each, 0) for each in blocks)).max()
    above = jnp.minimum(*(jnp.where(each > end.at, each, largest) for each in blocks)).min()
    below, above = jnp.sqrt(below), jnp.sqrt(above)
    return jnp.where(end.excess == 0, (below + above) / 2, jnp.where(end.excess > 0, below, above))


def _each_pair_once(squares: Blocks, size: int) -> tuple[Array, Array]:
    """The entries between the two halves of the rows, and those within them. The rest is zero."""
    half = -(-size // 2)
    first, second = slice(half), slice(half, None)
    blocks = take_blocks(squares, [(first, second), (first, first), (second, second)])
    between, one, other = (jnp.pad(each, [(0, half - n) for n in each.shape]) for each in blocks)
    return between, jnp.where(jnp.tri(half, dtype=bool), one, other)


def _search(blocks: tuple[Array, Array], dimension: Float[Array, ""]) -> _Search:
    dtype, eps = dimension.dtype, float(jnp.finfo(dimension.dtype).eps)

    def count_above(threshold: Array | float) -> Array:
        # Float sums vectorize best. They are exact within a row, but would not be overall.
        above = (jnp.where(each > threshold, jnp.ones((), dtype), 0) for each in blocks)
        return jnp.add(*above).sum(1).astype(jnp.int32).sum()

    nonzero = count_above(0.0)
    size = nonzero.astype(dtype)

    def excess_at(threshold: Array) -> Array:
        return (nonzero - 2 * count_above(threshold)).astype(dtype)

    def unsettled(state: _Search) -> Array:
        # An odd number of entries can only be split to within one.
        off_centre = jnp.abs(state.excess) > jnp.maximum(1, 100 * eps * size)
        open_bracket = state.high > state.low * (1 + 4 * eps)  # Ties close it.
        return off_centre & open_bracket & (state.step < _MAX_STEPS)

    def advance(state: _Search) -> _Search:
        low = jnp.where(state.excess < 0, state.at, state.low)
        high = jnp.where(state.excess > 0, state.at, state.high)
        secant = state.at - state.excess / state.slope
        trusted = (low < secant) & (secant < high) & (state.step < _SECANT_STEPS)
        at = jnp.where(trusted, secant, jnp.where(high < jnp.inf, (low + high) / 2, 2 * low))
        excess = excess_at(at)
        slope = (excess - state.excess) / (at - state.at)
        return _Search(
            state.step + 1, at, excess, jnp.where(slope > 0, slope, state.slope / 2), low, high
        )

    # Start as if the columns were independent Gaussians, whose squared distances are 2χ².
    guess = 2 * dimension * (1 - 2 / (9 * dimension)) ** 3
    slope = 0.8 * size / jnp.sqrt(8 * dimension)
    bracket = jnp.zeros((), dtype), jnp.full((), jnp.inf, dtype)
    start = _Search(jnp.int32(0), guess, excess_at(guess), slope, *bracket)
    return loops.while_loop(unsettled, advance, start)
