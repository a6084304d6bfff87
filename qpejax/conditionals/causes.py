"""A column as a cause: the features on which other columns are regressed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.conditionals.kinds import MAX_LEVELS, Column
from qpejax.core.masks import keep_rows
from qpejax.numerics.features import positions, spline_basis
from qpejax.numerics.masked import masked_mean, masked_variance

SPLINES = 8
_SPIKES = 2
FEATURES = MAX_LEVELS - 1
_SPIKE_ROUGHNESS = 1.0


class Cause(NamedTuple):
    """Features have mean 0 and variance 1, and are zero in rows without a value."""

    features: Float[Array, "... k n"]
    roughness: Float[Array, "... k"]  # 0 in a linear model, and infinite if the feature is unused.
    position: Float[Array, "... n"]  # Between the value and its rank, standardized.
    categorical: Bool[Array, "..."]


def as_cause(column: Column, observed: Bool[Array, " n"], categorical: Bool[Array, ""]) -> Cause:
    """Contrasts for a category. For any other column, splines and a contrast for each spike."""
    values = column.values[:, None]
    position = positions(values, observed)
    splines = spline_basis(values, position, observed, SPLINES)(values, position, observed)[0]
    contrasts = _contrasts(column, observed)
    spikes = jnp.where(column.body.any(), contrasts[:_SPIKES], 0)
    ordered = jnp.pad(
        jnp.concatenate([splines, spikes]), ((0, FEATURES - SPLINES - _SPIKES), (0, 0))
    )
    features = jnp.where(categorical, contrasts, ordered)

    degrees = np.append(np.arange(SPLINES), np.full(FEATURES - SPLINES, _SPIKE_ROUGHNESS))
    roughness = jnp.where(categorical, 0, jnp.asarray(degrees, features.dtype))
    roughness = jnp.where((features != 0).any(1), roughness, jnp.inf)
    centred = keep_rows(position[:, 0] - masked_mean(position[:, 0], observed), observed)
    standard = centred * jax.lax.rsqrt(masked_variance(centred, observed) + 1e-12)
    return Cause(features, roughness, standard, categorical)


def _contrasts(column: Column, observed: Array) -> Float[Array, "k n"]:
    """Each level against all later ones (Helmert), which makes them uncorrelated."""
    levels, dtype = np.arange(FEATURES, dtype=np.int32)[:, None], column.values.dtype
    at = (observed[None] & (column.level[None] == levels)).astype(dtype)
    beyond = (observed[None] & (column.level[None] > levels)).astype(dtype)
    here, later = at.sum(1, keepdims=True), beyond.sum(1, keepdims=True)
    squares = here * later * (here + later) / jnp.maximum(observed.sum(), 1).astype(dtype)
    return (later * at - here * beyond) * jax.lax.rsqrt(jnp.where(squares > 0, squares, 1))
