"""Statistics over the rows that count."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from qpejax.core.masks import keep_rows


def row_count(mask: Bool[Array, " n"], like: Array) -> Float[Array, ""]:
    """How many rows count, in the float type of `like`. At least 1, so it can divide."""
    return jnp.maximum(mask.sum(), 1).astype(like.dtype)


def masked_mean(values: Float[Array, "n ..."], mask: Bool[Array, " n"]) -> Float[Array, "..."]:
    return keep_rows(values, mask).sum(0) / row_count(mask, values)


def masked_variance(values: Float[Array, "n ..."], mask: Bool[Array, " n"]) -> Float[Array, "..."]:
    return masked_mean((values - masked_mean(values, mask)[None]) ** 2, mask)


def rank_bounds(
    values: Float[Array, " n"], mask: Bool[Array, " n"]
) -> tuple[Int[Array, " n"], Int[Array, " n"]]:
    """How many of the rows that count lie below each value, and how many at or below it."""
    ascending = jnp.sort(jnp.where(mask, values, jnp.inf))
    below = jnp.searchsorted(ascending, values, side="left")
    up_to = jnp.searchsorted(ascending, values, side="right")
    return below, up_to


def masked_ranks(values: Float[Array, " n"], mask: Bool[Array, " n"]) -> Float[Array, " n"]:
    """Mid-ranks scaled into (0, 1). Ties share a rank, so the order of the rows is irrelevant."""
    below, up_to = rank_bounds(values, mask)
    return jnp.where(
        mask, (below + up_to).astype(values.dtype) / (2 * row_count(mask, values)), 0.5
    )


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
