"""Linear algebra at full precision. A TPU would otherwise multiply float32 in bfloat16."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax.scipy.linalg import solve_triangular
from jaxtyping import Array, ArrayLike, Bool, Float

from qpejax.core import loops
from qpejax.core.vectorizing import by_platform, looped_on_cpu

HIGHEST = jax.lax.Precision.HIGHEST
# A failed factorization is retried with four times the ridge, up to five times.
_RAISE, _MOST_RAISE = 4, 4**5
# Up to this size a plain loop factorizes a matrix. LAPACK's threads spin, which on a busy machine
# makes each of many small calls slow, and inside a caller's `jit` nothing can restrain them.
_LARGEST_WITHOUT_LAPACK = 256
_SMALLEST_BLOCK = 12  # An accelerator gains nothing from halving a matrix of this size.


def matmul(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision=HIGHEST)


def einsum(subscripts: str, *operands: Array) -> Array:
    return jnp.einsum(subscripts, *operands, precision=HIGHEST)


def squared_distances(a: Float[Array, "n d"], b: Float[Array, "m d"]) -> Float[Array, "n m"]:
    """‖aᵢ − bⱼ‖² from one product. What rounding cannot tell from zero is exactly zero."""
    return _from_norms(a, b, (a**2).sum(1)[:, None] + (b**2).sum(1)[None])


def distance_blocks(
    x: Float[Array, "n d"], mask: Bool[Array, " n"]
) -> Callable[[slice, slice], Float[Array, "rows columns"]]:
    """Any block of `squared_distances(x, x)`, with zero for the rows that do not count."""
    norms = (x**2).sum(1)

    def block(down: slice, across: slice) -> Array:
        squares = _from_norms(x[down], x[across], norms[down, None] + norms[None, across])
        return jnp.where(mask[down, None] & mask[None, across], squares, 0)

    return block


def _from_norms(a: Array, b: Array, norms: Float[Array, "n m"]) -> Float[Array, "n m"]:
    squares = norms - 2 * matmul(a, b.T)
    return jnp.where(squares > 8 * jnp.finfo(a.dtype).eps * norms, squares, 0)


def ridge_solve(
    gram: Float[Array, "k k"], targets: Float[Array, "k ..."], ridge: ArrayLike
) -> Float[Array, "k ..."]:
    """(gram + ridge·I)⁻¹ targets by Cholesky. NaN if the matrix is not positive definite."""
    root = inverse_cholesky(gram + ridge * jnp.eye(len(gram), dtype=gram.dtype))
    return matmul(root.T, matmul(root, targets))


def inverse_cholesky(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """L⁻¹, where matrix = LLᵀ and L is lower triangular. It whitens, and matrix⁻¹ = L⁻ᵀL⁻¹.

    The last row is not finite if the matrix is not positive definite.
    """
    return _with_derivative(_invert_factor(jax.lax.stop_gradient(matrix)), matrix)


def raised_inverse_cholesky(
    gram: Float[Array, "k k"], ridge: Float[Array, " k"]
) -> Float[Array, "k k"]:
    """The same for gram + diag(ridge), with the ridge raised if rounding has outweighed it.

    Rows that are equal all round the same way, so their errors add up instead of cancelling.
    """
    penalty = ridge[None] * jnp.eye(len(gram), dtype=gram.dtype)
    # Stopped outside the loop, which JAX 0.7 could not differentiate twice.
    fixed_gram, fixed_penalty = jax.lax.stop_gradient((gram, penalty))

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        times = state[1] * _RAISE
        return _invert_factor(fixed_gram + times * fixed_penalty), times

    def failed(state: tuple[Array, Array]) -> Array:
        root, times = state
        return ~jnp.isfinite(root[-1, -1]) & (times < _MOST_RAISE)

    start = jnp.full(gram.shape, jnp.nan, gram.dtype), jnp.asarray(1 / _RAISE, gram.dtype)
    root, times = loops.while_loop(failed, attempt, start)
    return _with_derivative(root, gram + times * penalty)


@jax.jit  # Blocks of one size share a trace.
@looped_on_cpu
def lapack_inverse_cholesky(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """For large problems. On a CPU, run it under `core.blas.with_serial_blas`.

    It never gives LAPACK a batch. Each batched call waits for XLA's threads, so as many calls at
    once as there are cores hang for ever.
    """
    factor = jax.lax.linalg.cholesky(matrix, symmetrize_input=False)
    return solve_triangular(factor, jnp.eye(len(matrix), dtype=matrix.dtype), lower=True)


def _invert_factor(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    if len(matrix) > _LARGEST_WITHOUT_LAPACK:
        return lapack_inverse_cholesky(matrix)
    if len(matrix) <= _SMALLEST_BLOCK:
        return _invert_by_rows(matrix)
    return by_platform(matrix, cpu=_invert_by_rows, accelerator=_invert_by_halves)


@jax.jit  # Blocks of one size share a trace.
def _invert_by_halves(matrix: Float[Array, "k k"]) -> Float[Array, "k k"]:
    """If L = [[A, 0], [B, C]], then L⁻¹ = [[A⁻¹, 0], [−C⁻¹BA⁻¹, C⁻¹]].

    Only small blocks go row by row, where a loop would read the whole matrix for each row.
    """
    if len(matrix) <= _SMALLEST_BLOCK:
        return _invert_by_rows(matrix, unroll=True)
    half = len(matrix) // 2
    first = _invert_by_halves(matrix[:half, :half])
    below = matmul(matrix[half:, :half], first.T)
    last = _invert_by_halves(matrix[half:, half:] - matmul(below, below.T))
    corner = -matmul(last, matmul(below, first))
    return jnp.block([[first, jnp.zeros_like(corner.T)], [corner, last]])


def _invert_by_rows(matrix: Float[Array, "k k"], unroll: bool = False) -> Float[Array, "k k"]:
    """Row operations turn [LLᵀ | I] into [Lᵀ | L⁻¹], at one product for each row."""
    size = len(matrix)
    places = jnp.arange(size, dtype=jnp.uint32)  # Unsigned indices need no wrapping.

    def finish_row(row: Array, rows: Array) -> Array:
        column = jax.lax.dynamic_index_in_dim(rows, row, 1, keepdims=False)
        rest = matmul(jnp.where(places < row, -column, (places == row).astype(rows.dtype)), rows)
        finished = rest * jax.lax.rsqrt(jax.lax.dynamic_slice_in_dim(rest, row, 1))
        return jax.lax.dynamic_update_index_in_dim(rows, finished, row, 0)

    start = jnp.concatenate([matrix, jnp.eye(size, dtype=matrix.dtype)], axis=1)
    rows = jax.lax.fori_loop(np.uint32(0), np.uint32(size), finish_row, start, unroll=unroll)
    return rows[:, size:]


@jax.custom_jvp
def _with_derivative(root: Float[Array, "k k"], matrix: Float[Array, "k k"]) -> Array:
    """`root`, which is L⁻¹ of `matrix`, with a derivative that does not go through the loop."""
    return root


@_with_derivative.defjvp
def _root_jvp(primals: tuple[Array, Array], tangents: tuple[Array, Array]) -> tuple[Array, Array]:
    root, change = _with_derivative(*primals), tangents[1]
    whitened = matmul(matmul(root, (change + change.T) / 2), root.T)
    lower_half = jnp.tri(len(root), dtype=root.dtype) - jnp.eye(len(root), dtype=root.dtype) / 2
    return root, -matmul(whitened * lower_half, root)


def orthonormal_span(columns: Float[Array, "m k"]) -> Float[Array, "m k"]:
    """Orthonormal columns with the same span. Those that add nothing to it become zero.

    Gram–Schmidt, run twice a column for accuracy. Unlike an SVD it has a gradient when the
    columns are dependent.
    """
    largest = jax.lax.stop_gradient(jnp.abs(columns).max(0, keepdims=True))
    columns = columns / jnp.where(largest > 0, largest, 1)  # So that no square over- or underflows.
    tolerance = (100 * jnp.finfo(columns.dtype).eps) ** 2

    def add(span: Array, index: Array) -> tuple[Array, None]:
        column = rest = columns[:, index]
        for _ in range(2):
            rest = rest - matmul(span, matmul(rest, span))
        square = (rest**2).sum()
        redundant = square <= tolerance * (column**2).sum()
        unit = jnp.where(redundant, 0, rest * jax.lax.rsqrt(jnp.where(redundant, 1, square)))
        return span.at[:, index].set(unit), None

    return loops.scan(add, jnp.zeros_like(columns), jnp.arange(columns.shape[1]))[0]
