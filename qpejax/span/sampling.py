"""Evaluate any QPE estimate where a basis test needs it, on the standardized scale."""

import dataclasses
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.inputs import as_callable
from qpejax.core.masked import spread_rows
from qpejax.core.masks import keep_rows
from qpejax.core.samples import ConditionalModel, Sample
from qpejax.core.units import Units


def standard_effect(model: Any, sample: Sample, x: ArrayLike, y: Any) -> Float[Array, "m d"]:
    """ψ at m points that are given in the user's units."""
    effect = jnp.asarray(as_callable("model", getattr(model, "qpe", model))(x, y), sample.y.dtype)
    expected = (len(y), *sample.x_units.scale.shape)
    if effect.shape != expected:
        raise ValueError(f"`model` must give a QPE of shape {expected}, not {effect.shape}")
    return effect.reshape(len(y), -1) * (sample.x_units.scale / sample.y_units.scale).reshape(1, -1)


def effect_at_rows(model: Any, sample: Sample, x: Any, y: Any) -> Float[Array, "n d"]:
    return keep_rows(standard_effect(model, sample, x, y), sample.mask)


def typical_causes(sample: Sample, count: int) -> Float[Array, "count d"]:
    """Evenly spaced quantiles of a scalar cause, or evenly spread rows of a vector one."""
    if sample.x.shape[1] > 1:
        rows, real = spread_rows(sample.x, sample.mask, count)
        return sample.x[rows[jnp.arange(count) % jnp.maximum(real.sum(), 1)]]
    levels = (jnp.arange(count, dtype=sample.x.dtype) + 0.5) / count
    return jnp.nanquantile(jnp.where(sample.mask, sample.x[:, 0], jnp.nan), levels)[:, None]


def original_causes(sample: Sample, x: Float[Array, "m d"]) -> Float[Array, "m ..."]:
    return sample.x_units.original(x.reshape(len(x), *sample.x_units.scale.shape))


def without_offsets(model: Any, sample: Sample) -> tuple[Any, Sample]:
    """Move both to the sample's origin, since float32 cannot hold grid points among timestamps."""
    if not isinstance(model, ConditionalModel):
        return model, sample

    def moved(holder: Any) -> dict[str, Units]:
        pairs = {"x_units": sample.x_units, "y_units": sample.y_units}
        units = {name: getattr(holder, name) for name in pairs}
        return {
            name: dataclasses.replace(units[name], offset=units[name].offset - origin.offset)
            for name, origin in pairs.items()
        }

    return dataclasses.replace(model, **moved(model)), sample._replace(**moved(sample))  # type: ignore[type-var, arg-type]
