"""A column as a predictor: the features on which other columns are regressed."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.conditionals.target import Target
from qpejax.core.features import positions, spline_basis
from qpejax.core.masked import masked_mean, masked_variance
from qpejax.core.masks import keep_rows
from qpejax.core.status import MAX_LEVELS

SPLINES = 8  # Enough for two full waves across the column's range.
FEATURES = MAX_LEVELS - 1
_SPIKE_ROUGHNESS = 1.0  # A jump at a spike is penalized as the gentlest curve is.


class Predictor(NamedTuple):
    """Features have mean 0 and variance 1, and are zero in rows without a value."""

    features: Float[Array, "... k n"]
    roughness: Float[Array, "... k"]  # 0 in a linear model, and infinite if the feature is unused.
    position: Float[Array, "... n"]  # Halfway between the value and its rank, standardized.
    categorical: Bool[Array, "..."]
    many_levels: Bool[Array, "..."]  # If so, it has no features, and an intercept for each code.
    codes: Int[Array, "... n"]


def as_predictor(column: Target, present: Bool[Array, " n"]) -> Predictor:
    """Contrasts for a category. For any other column, splines and a contrast for each spike."""
    values, categorical = column.values[:, None], ~column.type.ordered
    position = positions(values, present)
    splines = spline_basis(values, position, present, SPLINES)(values, position, present)[0]
    contrasts = _helmert_contrasts(column, present)
    spikes = jnp.where(column.type.discrete, 0, contrasts[: FEATURES - SPLINES])
    features = jnp.where(categorical, contrasts, jnp.concatenate([splines, spikes]))

    degrees = np.append(np.arange(SPLINES), np.full(FEATURES - SPLINES, _SPIKE_ROUGHNESS))
    roughness = jnp.where(categorical, 0, jnp.asarray(degrees, features.dtype))
    roughness = jnp.where((features != 0).any(1), roughness, jnp.inf)
    centred = keep_rows(position[:, 0] - masked_mean(position[:, 0], present), present)
    standard = centred * jax.lax.rsqrt(masked_variance(centred, present) + 1e-12)
    return Predictor(features, roughness, standard, categorical, jnp.array(False), column.level)


def _helmert_contrasts(column: Target, present: Array) -> Float[Array, "k n"]:
    """Each level against all later ones, which makes the contrasts uncorrelated."""
    levels, dtype = np.arange(FEATURES, dtype=np.int32)[:, None], column.values.dtype
    at = (present[None] & (column.level[None] == levels)).astype(dtype)
    beyond = (present[None] & (column.level[None] > levels)).astype(dtype)
    here, later = at.sum(1, keepdims=True), beyond.sum(1, keepdims=True)
    squares = here * later * (here + later) / jnp.maximum(present.sum(), 1).astype(dtype)
    return (later * at - here * beyond) * jax.lax.rsqrt(jnp.where(squares > 0, squares, 1))
