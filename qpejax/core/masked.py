"""Statistics over the rows that count."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.linalg import orthonormal_span
from qpejax.core.masks import keep_rows
from qpejax.core.ties import runs


def row_count(mask: Bool[Array, " n"], like: Array) -> Float[Array, ""]:
    """How many rows count, in the float type of `like`. At least 1, so it can divide."""
    return jnp.maximum(mask.sum(), 1).astype(like.dtype)


def masked_mean(values: Float[Array, "n ..."], mask: Bool[Array, " n"]) -> Float[Array, "..."]:
    return keep_rows(values, mask).sum(0) / row_count(mask, values)


def masked_variance(values: Float[Array, "n ..."], mask: Bool[Array, " n"]) -> Float[Array, "..."]:
    return masked_mean((values - masked_mean(values, mask)[None]) ** 2, mask)


def masked_ranks(values: Float[Array, " n"], mask: Bool[Array, " n"]) -> Float[Array, " n"]:
    """Mid-ranks scaled into (0, 1). Ties share a rank, so the order of the rows is irrelevant."""
    keys = jnp.where(mask, jax.lax.stop_gradient(values), jnp.inf)
    ascending, rows = jax.lax.sort((keys, jnp.arange(len(keys))), is_stable=False)
    doubled = jnp.zeros_like(rows).at[rows].set(jnp.add(*runs(ascending)), unique_indices=True)
    return jnp.where(mask, doubled.astype(values.dtype) / (2 * row_count(mask, values)), 0.5)


def rank_features(
    values: Float[Array, " n"], mask: Bool[Array, " n"], count: int
) -> Float[Array, "count n"]:
    """cos(πk·rank) for k = 1, 2, …, centred and orthonormal. Ties may leave some at zero."""
    turns = np.pi * np.arange(count + 1, dtype=values.dtype)
    waves = jnp.cos(masked_ranks(values, mask)[:, None] * turns[None])
    return orthonormal_span(keep_rows(waves, mask))[:, 1:].T


def spread_rows(
    data: Float[Array, "n d"], mask: Bool[Array, " n"], count: int
) -> tuple[Int[Array, " m"], Bool[Array, " m"]]:
    """Indices and a mask for m = min(count, n) rows, evenly spaced in distance from the origin.

    This is a stratified sample of standardized data that needs no key, and that does not depend
    on the order of rows or columns (but for exact ties in that distance).
    """
    return evenly_spaced((data**2).sum(1), mask, count)


def evenly_spaced(
    keys: Float[Array, " n"], mask: Bool[Array, " n"], count: int
) -> tuple[Int[Array, " m"], Bool[Array, " m"]]:
    """Indices and a mask for m = min(count, n) rows, evenly spaced in the order of `keys`."""
    count = min(count, len(keys))
    by_key = jnp.argsort(jnp.where(mask, keys, jnp.inf))
    available, slots = mask.sum(), jnp.arange(count)
    stride = jnp.maximum(available.astype(keys.dtype) / count, 1)
    return by_key[((slots.astype(keys.dtype) + 0.5) * stride).astype(int)], slots < available
