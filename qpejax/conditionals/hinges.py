"""The features of which an adaptive regression builds its terms: lines, hinges and indicators.

A term is a product of up to `DEGREE` features, and is stored as their indices.
"""

import enum
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.types import ColumnType
from qpejax.core.status import MAX_LEVELS

DEGREE = 3
KNOTS = 8  # An even number, so that each lies in one half and a change of sign changes nothing.


class Form(enum.IntEnum):
    ZERO = 0
    ONE = 1
    LINE = 2
    RISING = 3  # Zero below `low`, a line above `high`, and a parabola between.
    FALLING = 4  # Its mirror image.
    STEP = 5  # 1 from `low` to `high`.
    ATOM = 6  # The same, for a level, a spike, or the cells that are no gap.


class Features(NamedTuple):
    """The constant comes first, so a term is padded with index 0. All others are 0 in a gap."""

    column: Int[Array, "..."]
    form: Int[Array, "..."]
    low: Float[Array, "..."]
    high: Float[Array, "..."]

    def pick(self, index: Array) -> "Features":
        return jax.tree.map(lambda field: field[index], self)

    def __call__(self, columns: Float[Array, "d n"]) -> Float[Array, "f n"]:
        """`columns` are standardized, with NaN in the gaps."""
        x, form = columns[self.column], self.form[:, None]
        low, high = self.low[:, None], self.high[:, None]
        past, width = jnp.where(form == Form.RISING, x - low, high - x), high - low
        bend = jnp.clip(past, 0, width) ** 2 / jnp.where(width > 0, 2 * width, 1)
        values = jnp.where(form == Form.LINE, x, bend + jnp.maximum(past - width, 0))
        values = jnp.where(form >= Form.STEP, ((low <= x) & (x <= high)).astype(x.dtype), values)
        values = jnp.where(jnp.isnan(x) | (form == Form.ZERO), 0, values)
        return jnp.where(form == Form.ONE, 1, values)


# The places of a column's features. A category's levels replace its steps and hinges.
_LINE, _PRESENT = 0, 1
_ENDS, _HINGES, _STEPS = slice(2, 4), slice(4, 4 + KNOTS), slice(4 + KNOTS, 4 + 2 * KNOTS)
PER_COLUMN = _STEPS.stop
assert 2 * KNOTS == MAX_LEVELS


def features_for(
    columns: Float[Array, "d n"], types: ColumnType, by_level: Bool[Array, " d"]
) -> Features:
    """`PER_COLUMN` features of each column. One that is taken `by_level` gets only indicators."""
    forms, lows, highs = jax.vmap(_column_features)(columns, types, by_level)
    owners = np.repeat(np.arange(len(columns), dtype=np.int32), PER_COLUMN)
    fields = jnp.asarray(owners), forms.ravel(), lows.ravel(), highs.ravel()
    constant = 0, Form.ONE.value, 0, 0
    return Features(
        *(jnp.pad(f, (1, 0), constant_values=c) for f, c in zip(fields, constant, strict=True))
    )


def _column_features(x: Array, own: ColumnType, by_level: Array) -> tuple[Array, Array, Array]:
    ascending, last = jnp.sort(x), jnp.maximum((~jnp.isnan(x)).sum() - 1, 0)
    lower = (2 * jnp.arange(KNOTS // 2) + 1) * last // (2 * KNOTS)
    knots = ascending[jnp.concatenate([lower, last - lower[::-1]])]
    spacing = jnp.diff(knots)
    reach = (jnp.append(spacing[:1], spacing) + jnp.append(spacing, spacing[-1:])) / 2
    # Hinges and steps face the nearer tail.
    upper = np.arange(KNOTS) >= KNOTS // 2
    ends = jnp.stack([own.atoms[0], own.atoms.max(where=own.shares > 0, initial=-jnp.inf)])
    has_atoms = jnp.isfinite(ends) & ~by_level & own.ordered

    form, low, high = jnp.zeros(PER_COLUMN, jnp.int32), *jnp.zeros((2, PER_COLUMN), x.dtype)
    form = form.at[_LINE].set(Form.LINE.value)
    form = form.at[_HINGES].set(np.where(upper, Form.RISING, Form.FALLING).astype(np.int32))
    form = jnp.where(own.ordered & (own.distinct > 2), form.at[_STEPS].set(Form.STEP.value), 0)
    form = form.at[_LINE].set(jnp.where(own.ordered & ~by_level, Form.LINE.value, 0))
    low = low.at[_HINGES].set(knots - reach).at[_STEPS].set(jnp.where(upper, knots, -jnp.inf))
    high = high.at[_HINGES].set(knots + reach).at[_STEPS].set(jnp.where(upper, jnp.inf, knots))

    levels = jnp.pad(own.atoms, (_HINGES.start, 0), constant_values=jnp.inf)
    form = jnp.where(by_level, jnp.where(jnp.isfinite(levels), Form.ATOM.value, 0), form)
    low, high = jnp.where(by_level, levels, low), jnp.where(by_level, levels, high)

    form = form.at[_ENDS].set(jnp.where(has_atoms, Form.ATOM.value, 0))
    form = form.at[_PRESENT].set(Form.ATOM.value)
    low = low.at[_ENDS].set(ends).at[_PRESENT].set(-jnp.inf)
    return form, low, high.at[_ENDS].set(ends).at[_PRESENT].set(jnp.inf)


def products(
    features: Features, terms: Int[Array, "k degree"], columns: Float[Array, "d n"]
) -> Float[Array, "k n"]:
    first, second, third = (features.pick(factor)(columns) for factor in terms.T)
    return first * second * third
