"""Standardized samples of Y and X, and the base of the models that are fitted to them."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from qpejax.core.centring import offset_of, shifted
from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_mask, as_numeric, float_type, require_same_rows
from qpejax.core.results import Result, void_unless_ok
from qpejax.core.standardize import standardize
from qpejax.core.units import Units, spread_like


class Sample(NamedTuple):
    """Standardized observations of Y and a scalar or vector X."""

    x: Float[Array, "n d"]
    y: Float[Array, " n"]
    mask: Bool[Array, " n"]
    x_units: Units
    y_units: Units
    status: Int[Array, ""]


def as_sample(x: ArrayLike, y: ArrayLike, mask: Mask) -> Sample:
    causes, outcome = as_numeric("x", x, 1, 2), as_numeric("y", y, 1)
    require_same_rows(causes, outcome)
    counts, dtype = as_mask(mask, len(outcome)), float_type(causes, outcome)
    offsets: Any = offset_of(causes, counts).astype(dtype), offset_of(outcome, counts).astype(dtype)
    near: Any = shifted(causes, offsets[0], dtype), shifted(outcome, offsets[1], dtype)
    return _standardize_sample(near[0], near[1], counts, offsets[0], offsets[1])


@compiled
def _standardize_sample(
    x: Array, y: Array, mask: Array, x_offset: Array, y_offset: Array
) -> Sample:
    values, centre, scale, status = standardize(jnp.column_stack([x, y]), mask)
    x_units = Units(x_offset, centre[:-1].reshape(x.shape[1:]), scale[:-1].reshape(x.shape[1:]))
    y_units = Units(y_offset, centre[-1], scale[-1])
    return Sample(values[:, :-1], values[:, -1], mask, x_units, y_units, status)


class ConditionalModel(Result):
    """A fitted model of Y given X, whose methods take and give the user's units."""

    x_units: Units
    y_units: Units

    def _at_points(self, evaluate: Callable[..., Array], x: ArrayLike, *columns: Array) -> Array:
        """Call `evaluate(self, x (m, d), *columns (m,))` on points that broadcast together."""
        return _broadcast_call(evaluate, self, self.x_units.standard("x", x), *columns)

    def _effect_in_units(self, effect: Float[Array, "... d"]) -> Float[Array, "..."]:
        effect = effect if self.x_units.scale.ndim else effect[..., 0]
        return effect * self.y_units.scale / spread_like(self.x_units.scale, effect)


@compiled
def _broadcast_call(
    evaluate: Callable[..., Array], model: ConditionalModel, x: Array, *columns: Array
) -> Array:
    x = x if model.x_units.scale.ndim else x[..., None]
    shape = jnp.broadcast_shapes(x.shape[:-1], *(column.shape for column in columns))
    flat_x = jnp.broadcast_to(x, (*shape, x.shape[-1])).reshape(-1, x.shape[-1])
    values = evaluate(model, flat_x, *(jnp.broadcast_to(c, shape).ravel() for c in columns))
    return void_unless_ok(model.status, values.reshape(shape + values.shape[1:]))
