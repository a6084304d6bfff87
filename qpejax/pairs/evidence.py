"""Measures of how badly x → y explains a pair. Lower is better, and all are logarithms."""

from typing import Any

import jax
import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float

from qpejax.core.masks import keep_rows
from qpejax.numerics.linalg import matmul
from qpejax.numerics.masked import masked_mean, masked_variance, row_count

_LEVELS = (0.1, 0.25, 0.5, 0.75, 0.9)
_KNOTS = 65

Column = Float[Array, " n"]
Rows = Bool[Array, " n"]


def flow_costs(flow: Any, x: Column, y: Column, mask: Rows) -> dict[str, Float[Array, ""]]:
    """Three costs that follow from a fitted flow's conditional quantiles."""
    levels = jnp.array(_LEVELS, y.dtype)
    knots = jnp.nanquantile(jnp.where(mask, x, jnp.nan), jnp.linspace(0, 1, _KNOTS, dtype=x.dtype))
    curves = flow.quantile(knots[None], levels[:, None])
    quantiles = jax.vmap(jnp.interp, (None, None, 0), 1)(x, knots, curves)
    spread = quantiles[:, -1] - quantiles[:, 0]
    noise = (y - quantiles[:, len(_LEVELS) // 2]) / spread
    return {
        "independence": log_dependence(x, jnp.clip(noise, -3, 3), mask),
        "code_length": log_code_length(y, quantiles, levels, mask),
        "entropy": entropy(x, mask) + entropy(noise, mask) + masked_mean(jnp.log(spread), mask),
    }


def unevenness(x: Column, mask: Rows) -> Float[Array, ""]:
    """How far a cause is from uniform over its range, in nats (Janzing et al. 2012)."""
    extent = x.max(where=mask, initial=-jnp.inf) - x.min(where=mask, initial=jnp.inf)
    return jnp.log(extent) - entropy(x, mask)


def entropy(values: Column, mask: Rows) -> Float[Array, ""]:
    """Differential entropy from the spacings of √n / 2 neighbours each side (Vasicek 1976)."""
    ascending, rows = jnp.sort(jnp.where(mask, values, jnp.inf)), row_count(mask, values)
    reach, rank = jnp.maximum(jnp.sqrt(rows) / 2, 2).astype(int), jnp.arange(len(values))
    low, high = jnp.maximum(rank - reach, 0), jnp.minimum(rank + reach, mask.sum() - 1)
    spacing = jnp.maximum(ascending[high] - ascending[low], 1e-6)
    return masked_mean(jnp.log(spacing * rows / (high - low).astype(rows.dtype)), rank < mask.sum())


def log_dependence(a: Column, b: Column, mask: Rows) -> Float[Array, ""]:
    """A normalized HSIC, with Gaussian bumps for features."""

    def features(values: Column) -> Float[Array, "n 13"]:
        z = values / jnp.sqrt(masked_variance(values, mask))
        bumps = jnp.exp(-2 * (z[:, None] - jnp.linspace(-3, 3, 13, dtype=z.dtype)[None]) ** 2)
        centred = keep_rows(bumps - masked_mean(bumps, mask)[None], mask)
        return centred / jnp.sqrt((centred**2).sum())

    return jnp.log((matmul(features(a).T, features(b)) ** 2).sum())


def log_code_length(
    y: Column, quantiles: Float[Array, "n k"], levels: Float[Array, " k"], mask: Rows
) -> Float[Array, ""]:
    """The pinball loss after y is mapped to normal scores (Tagasovska et al. 2020)."""
    rows = row_count(mask, y)
    ascending = jnp.sort(jnp.where(mask, y, y.max(where=mask, initial=-jnp.inf)))
    scores = ndtri((jnp.minimum(jnp.arange(len(y), dtype=y.dtype), rows - 1) + 0.5) / rows)
    miss = jnp.interp(y, ascending, scores)[:, None] - jnp.interp(quantiles, ascending, scores)
    pinball = jnp.maximum(levels[None] * miss, (levels[None] - 1) * miss)
    return jnp.log(masked_mean(pinball.mean(1), mask))
