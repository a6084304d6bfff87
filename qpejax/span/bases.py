"""Bases: functions from y, of shape (m,), to k features of it, of shape (m, k)."""

from collections.abc import Callable, Sequence
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.inputs import as_callable, as_count

Basis = Callable[[Array], Array] | Sequence[Callable[[Array], ArrayLike]]


def published_basis(y: Float[Array, " m"]) -> Float[Array, "m 4"]:
    """φ(y) = (1, y, y³, tanh y), the basis of the published QPE-k.

    >>> published_basis(jnp.zeros(1)).tolist()
    [[1.0, 0.0, 0.0, 0.0]]
    """
    return jnp.stack([jnp.ones_like(y), y, y**3, jnp.tanh(y)], axis=-1)


def polynomial_basis(degree: int) -> Callable[[Array], Array]:
    """φ(y) = (1, y, …, y^degree), of shape (m, degree + 1).

    Degree 0 is the additive noise model, and degree 1 the location-scale model.

    >>> polynomial_basis(2)(jnp.array([3.0])).tolist()
    [[1.0, 3.0, 9.0]]
    """
    return partial(_powers, as_count("degree", degree, 0))


def _powers(degree: int, y: Float[Array, " m"]) -> Float[Array, "m k"]:
    return jnp.stack([y**power for power in range(degree + 1)], axis=-1)


LOCATION_SCALE = polynomial_basis(1)


def select_basis(bases: Sequence[Basis], index: ArrayLike) -> Callable[[Array], Array]:
    """`bases[index]` for a traced `index`, so that `vmap` can run over bases of any widths.

    Each is padded with zeros to the widest, which changes no span. An index out of range
    gives NaN.

    >>> bases = [polynomial_basis(0), polynomial_basis(1)]
    >>> select_basis(bases, 0)(jnp.array([3.0])).tolist()
    [[1.0, 0.0]]
    """
    return partial(_selected, tuple(bases), jnp.asarray(index))


def _selected(bases: Sequence[Basis], index: Array, y: Float[Array, " m"]) -> Float[Array, "m k"]:
    tables = [evaluate_basis(basis, y) for basis in bases]
    width = max(table.shape[1] for table in tables)
    padded = [jnp.pad(table, [(0, 0), (0, width - table.shape[1])]) for table in tables]
    return jnp.take(jnp.stack(padded), index, axis=0)


def evaluate_basis(basis: Basis, y: Float[Array, " m"]) -> Float[Array, "m k"]:
    """Apply a basis, given as one function of all features or a list with one for each."""
    if isinstance(basis, list | tuple) and basis:
        features = [jnp.asarray(as_callable("basis", each)(y), y.dtype) for each in basis]
        return jnp.stack([jnp.broadcast_to(feature, y.shape) for feature in features], axis=-1)
    table = jnp.asarray(as_callable("basis", basis)(y), y.dtype)
    if table.ndim != 2 or len(table) != len(y):
        raise ValueError(f"`basis` must map shape {y.shape} to ({len(y)}, k), not to {table.shape}")
    return table
