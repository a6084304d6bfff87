"""Traits of a single column that, in real tables, tend to differ between causes and effects.

People choose causes: they design experiments, and sample by age, site or sex. Effects are what
comes out. None of this follows from a causal model, so the weights are learnt from real tables.
"""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

from qpejax.columns.types import ColumnType
from qpejax.core.masked import row_count

_FEW_VALUES = 10  # Up to this many are a rating or a setting. More are a measurement.
_UNEVEN = 1 / 3  # The coefficient of variation of the levels' sizes at which balance is 1 / e.


def column_traits(
    values: Float[Array, " n"], present: Bool[Array, " n"], own: ColumnType
) -> dict[str, Float[Array, ""]]:
    """`values` are standardized, and `own` is their type. No trait depends on units or signs."""
    rows, distinct = row_count(present, values), jnp.maximum(own.distinct, 1).astype(values.dtype)
    variation = jnp.sqrt(jnp.maximum(distinct * own.concentration - 1, 0))
    extent = values.max(where=present, initial=0) - values.min(where=present, initial=0)
    traits = {
        # Near 1 if values repeat, and all equally often, as the levels of a design do.
        # The counts are subtracted first, since XLA may round n / n to just above 1.
        "balance": (rows - distinct) / rows * jnp.exp(-variation / _UNEVEN),
        "distinct": jnp.log(distinct) / jnp.log(jnp.maximum(rows, 2)),
        # No standardized column spans less than 2.
        "range": jnp.where(own.ordered, jnp.log(jnp.maximum(extent / 2, 1)), 0),
        "lattice": own.discrete | (own.step > 0),
        "measured": own.ordered & (distinct > _FEW_VALUES),
        "binary": distinct == 2,
        "category": ~own.ordered & (distinct > 2),
    }
    return {name: trait.astype(values.dtype) for name, trait in traits.items()}
