"""The basis test on a grid."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled
from qpejax.core.inputs import as_numeric, float_type
from qpejax.core.linalg import einsum, matmul, orthonormal_span
from qpejax.span.bases import Basis, evaluate_basis, published_basis

GRID_POINTS = 20  # As published, like the reach.
GRID_REACH = 2.5  # In standard deviations.


def project_onto_span(
    effect: Float[ArrayLike, "t m ..."],
    y: Float[ArrayLike, " m"],
    *,
    basis: Basis = published_basis,
) -> Float[Array, "t m ..."]:
    """The nearest Σₖ cₖ(x) φₖ(y) to each row of a QPE grid: effect · ΦΦ⁺, with Φ = basis(y).

    Args:
        effect: Shape (t, m), or (t, m, d) for a vector cause. Row i is ψ(y | xᵢ).
        y: Shape (m,). The basis sees these values as they are.
        basis: It may be rank-deficient.

    Example:
        >>> y = jnp.array([-1.0, 0.0, 1.0])
        >>> effect = jnp.array([[1.0, 2.0, 6.0]])
        >>> project_onto_span(effect, y, basis=[jnp.ones_like]).round().tolist()
        [[3.0, 3.0, 3.0]]
    """
    outside = _outside_span(effect, y, basis)
    return jnp.asarray(effect, outside.dtype) - outside


def _outside_span(effect: ArrayLike, y: ArrayLike, basis: Basis) -> Float[Array, "t m ..."]:
    grid, at_y = as_numeric("effect", effect), as_numeric("y", y, 1)
    if grid.ndim not in (2, 3) or grid.shape[1] != len(at_y):
        raise ValueError(f"`effect` must have shape (t, {len(at_y)}[, d]), not {grid.shape}")
    dtype = float_type(grid, at_y)
    return _remove_span(grid.astype(dtype), at_y.astype(dtype), basis)


@compiled
def _remove_span(effect: Array, y: Array, basis: Basis) -> Array:
    table = evaluate_basis(basis, y)
    if table.shape[1] >= len(y):
        raise ValueError(
            f"`basis` has {table.shape[1]} functions, so it could fit anything on {len(y)} points"
        )
    span = orthonormal_span(table)
    return einsum("tm...,mk->tk...", effect, jnp.eye(len(y), dtype=y.dtype) - matmul(span, span.T))


def least_squares_residual(
    effect: Float[ArrayLike, "t m ..."],
    y: Float[ArrayLike, " m"],
    *,
    basis: Basis = published_basis,
) -> Float[Array, ""]:
    """How far a QPE grid lies from the span: the mean over rows of min_c ‖effectᵢ − basis(y) c‖₂.

    The arguments are those of `project_onto_span`. Components of a vector cause are averaged.

    Example:
        >>> y = jnp.linspace(-2, 2, 20)
        >>> bool(least_squares_residual(1 + 3 * y[None], y) < 1e-4)
        True
        >>> bool(least_squares_residual(y[None] ** 2, y) > 1)
        True
    """
    squares = (_outside_span(effect, y, basis) ** 2).sum(1)
    # The root of an exact zero has an infinite slope, which would turn gradients to NaN.
    return jnp.where(squares == 0, 0, jnp.sqrt(jnp.where(squares == 0, 1, squares))).mean()
