"""The median pairwise distance, found by counting. Sorting n² values would cost more than FICO."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.tracing import loops

_SECANT_STEPS = 10  # If the secant method has not converged by then, bisection takes over.
_MAX_STEPS = 80  # Leaves more bisections than a float64 has bits.


class _Search(NamedTuple):
    step: Array
    at: Array
    excess: Array  # How many more entries lie at or below `at` than above it.
    slope: Array
    low: Array
    high: Array


def median_distance(squares: Float[Array, "n n"], dimension: Float[Array, ""]) -> Float[Array, ""]:
    """The median of the nonzero distances between standardized rows, given their squares.

    The rank is exact in float64, and within one part in 10⁵ of the middle in float32.
    """
    squares = _each_pair_once(squares)
    end = _search(jax.lax.stop_gradient(squares), dimension)
    # Return actual entries of the matrix, so that the gradient is the median's own.
    below = jnp.sqrt(jnp.where(squares <= end.at, squares, 0).max())
    above = jnp.sqrt(jnp.where(squares > end.at, squares, jnp.finfo(squares.dtype).max).min())
    return jnp.where(end.excess == 0, (below + above) / 2, jnp.where(end.excess > 0, below, above))


def _each_pair_once(symmetric: Float[Array, "n n"]) -> Float[Array, "n-1 m"]:
    """Each pair's entry of a symmetric matrix, taken with slices rather than a gather.

    Rewrapped into rows of n + 1, column k holds the diagonals k above and n + 1 − k below.
    """
    n = len(symmetric)
    if n == 1:
        return symmetric
    half = symmetric.ravel()[:-1].reshape(n - 1, n + 1)[:, 1 : (n + 1) // 2 + 1]
    if n % 2 == 0:
        return half
    return half.at[n // 2 :, -1].set(0)  # The middle column holds its diagonal twice.


def _search(squares: Float[Array, "rows m"], dimension: Float[Array, ""]) -> _Search:
    dtype, eps = squares.dtype, float(jnp.finfo(squares.dtype).eps)

    def count_above(threshold: Array | float) -> Array:
        # Float sums vectorize best. They are exact within a row, but would not be overall.
        by_row = jnp.where(squares > threshold, jnp.ones((), dtype), 0).sum(1)
        return by_row.astype(jnp.int32).sum()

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
