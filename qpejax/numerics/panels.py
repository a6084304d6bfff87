"""Solve a large positive definite system by a Cholesky factorization made of matrix products.

XLA multiplies matrices faster than LAPACK factorizes them, and on threads that do not spin. So
LAPACK gets only the small blocks on the diagonal. No product has its left factor transposed,
since XLA's fastest kernels do not take that.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.numerics.linalg import lapack_inverse_cholesky, matmul

# Each panel is compiled anew, so there are few, and none too thin to be worth it.
_MOST_PANELS, _THINNEST = 8, 120


class Panel(NamedTuple):
    """Some columns of L, where the matrix is LLᵀ."""

    inverse: Float[Array, "w w"]  # Of their block on the diagonal.
    below: Float[Array, "m w"]


def factorize(matrix: Float[Array, "n n"]) -> list[Panel]:
    """NaN if the matrix is not positive definite."""
    size, panels = len(matrix), list[Panel]()
    width = -(-size // max(min(size // _THINNEST, _MOST_PANELS), 1))
    for start in range(0, size, width):
        columns = matrix[start:, start : start + width]
        if panels:
            left = jnp.concatenate([panel.below[start - size :] for panel in panels], axis=1)
            columns = columns - matmul(left, left[:width].T)
        inverse = lapack_inverse_cholesky(columns[:width].T)
        panels.append(Panel(inverse, matmul(columns[width:], inverse.T)))
    return panels


def solve(panels: list[Panel], targets: Float[Array, "n k"]) -> Float[Array, "n k"]:
    """matrix⁻¹ targets, by substitution forwards and then backwards."""
    halfway, rest = [], targets
    for inverse, below in panels:
        halfway.append(matmul(inverse, rest[: len(inverse)]))
        rest = rest[len(inverse) :] - matmul(below, halfway[-1])
    solved = rest.T
    for (inverse, below), part in zip(panels[::-1], halfway[::-1], strict=True):
        solved = jnp.concatenate([matmul(part.T - matmul(solved, below), inverse), solved], axis=1)
    return solved.T
