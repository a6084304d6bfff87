"""Solve a large positive definite system by a Cholesky factorization made of matrix products.

XLA multiplies matrices faster than LAPACK factorizes them, and on threads that do not spin. So
LAPACK gets only the small blocks on the diagonal. No product has its left factor transposed,
since XLA's fastest kernels do not take that.

A matrix is given as a function of its blocks. An accelerator's time goes into passes over n × n,
so it computes only the blocks that it needs. A CPU's goes into compiling, so it cuts up the whole.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float

from qpejax.core.linalg import lapack_inverse_cholesky, matmul
from qpejax.core.vectorizing import by_platform

_MOST_PANELS = 8  # Each is compiled anew.
_TILE = 128  # The width of a TPU's matrix unit.
ALL = slice(None)

Blocks = Callable[[slice, slice], Float[Array, "rows columns"]]  # Of a symmetric matrix.


class Panel(NamedTuple):
    """Some columns of L, where the matrix is LLᵀ."""

    inverse: Float[Array, "w w"]  # Of their block on the diagonal.
    below: Float[Array, "m w"]


def take_blocks(matrix: Blocks, places: Sequence[tuple[slice, slice]]) -> list[Array]:
    def from_whole() -> list[Array]:
        whole = matrix(ALL, ALL)
        return [whole[place] for place in places]

    return by_platform(cpu=from_whole, accelerator=lambda: [matrix(*place) for place in places])


def factorize(matrix: Blocks, size: int) -> tuple[list[Panel], Float[Array, " n"]]:
    """The factor, which is NaN unless the matrix is positive definite, and the row sums."""
    width = _TILE * -(-size // (_TILE * _MOST_PANELS))
    places = [(slice(at, None), slice(at, at + width)) for at in range(0, size, width)]
    return by_platform(
        cpu=partial(_left_looking, matrix, places),
        accelerator=partial(_right_looking, matrix, places),
    )


def _left_looking(matrix: Blocks, places: list[tuple[slice, slice]]) -> tuple[list[Panel], Array]:
    """Each panel takes the updates of all earlier ones in one product."""
    whole, panels = matrix(ALL, ALL), list[Panel]()
    for place in places:
        columns = whole[place]
        if panels:
            left = jnp.concatenate([panel.below[-len(columns) :] for panel in panels], axis=1)
            columns = _updated(columns, left)
        panels.append(_finished(columns))
    return panels, whole.sum(1)


def _right_looking(matrix: Blocks, places: list[tuple[slice, slice]]) -> tuple[list[Panel], Array]:
    """Each panel updates all later ones, so that none is copied."""
    waiting, panels = [matrix(*place) for place in places], list[Panel]()
    size = len(waiting[0])
    # A panel also stands for its mirror image above the diagonal.
    parts = [jnp.append(each.sum(0), each.sum(1)[each.shape[1] :]) for each in waiting]
    sums = jnp.stack([jnp.pad(part, (size - len(part), 0)) for part in parts]).sum(0)
    while waiting:
        panels.append(_finished(waiting[0]))
        waiting = [_updated(each, panels[-1].below[-len(each) :]) for each in waiting[1:]]
    return panels, sums


def _updated(columns: Float[Array, "m w"], left: Float[Array, "m k"]) -> Float[Array, "m w"]:
    return columns - matmul(left, left[: columns.shape[1]].T)


def _finished(columns: Float[Array, "m w"]) -> Panel:
    width = columns.shape[1]
    inverse = lapack_inverse_cholesky(columns[:width].T)
    return Panel(inverse, matmul(columns[width:], inverse.T))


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
