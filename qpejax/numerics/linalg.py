"""Linear algebra at full precision. A TPU would otherwise multiply float32 in bfloat16."""

import jax
import jax.numpy as jnp
from jax.scipy.linalg import cho_solve
from jaxtyping import Array, ArrayLike, Float

from qpejax.tracing import loops

HIGHEST = jax.lax.Precision.HIGHEST
# A failed factorization is retried with four times the ridge, up to five times.
_RAISE, _MOST_RAISE = 4, 4**5


def matmul(a: Array, b: Array) -> Array:
    return jnp.matmul(a, b, precision=HIGHEST)


def einsum(subscripts: str, *operands: Array) -> Array:
    return jnp.einsum(subscripts, *operands, precision=HIGHEST)


def squared_distances(a: Float[Array, "n d"], b: Float[Array, "m d"]) -> Float[Array, "n m"]:
    """‖aᵢ − bⱼ‖² from one product. What rounding cannot tell from zero is exactly zero."""
    norms = (a**2).sum(1)[:, None] + (b**2).sum(1)[None]
    squares = norms - 2 * matmul(a, b.T)
    return jnp.where(squares > 8 * jnp.finfo(a.dtype).eps * norms, squares, 0)


def ridge_solve(
    gram: Float[Array, "k k"], targets: Float[Array, "k ..."], ridge: ArrayLike
) -> Float[Array, "k ..."]:
    """(gram + ridge·I)⁻¹ targets by Cholesky. NaN if the matrix is not positive definite."""
    factor = jnp.linalg.cholesky(gram + ridge * jnp.eye(len(gram), dtype=gram.dtype))
    return cho_solve((factor, True), targets)


def raised_cholesky(gram: Float[Array, "k k"], ridge: Float[Array, " k"]) -> Float[Array, "k k"]:
    """The factor of gram + diag(ridge), with the ridge raised if rounding has outweighed it.

    Rows that are equal all round the same way, so their errors add up instead of cancelling.
    """

    def attempt(state: tuple[Array, Array]) -> tuple[Array, Array]:
        _, times = state
        penalized = gram + jnp.diag(times * ridge)
        return jnp.linalg.cholesky(penalized, symmetrize_input=False), times * _RAISE

    def failed(state: tuple[Array, Array]) -> Array:
        factor, times = state
        return jnp.isnan(factor[-1, -1]) & (times <= _MOST_RAISE)

    start = jnp.full_like(gram, jnp.nan), jnp.ones((), gram.dtype)
    return loops.while_loop(failed, attempt, start)[0]


def orthonormal_span(columns: Float[Array, "m k"]) -> Float[Array, "m k"]:
    """Orthonormal columns with the same span. Those that add nothing to it become zero.

    Gram–Schmidt, run twice a column for accuracy. Unlike an SVD it has a gradient when the
    columns are dependent.
    """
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
