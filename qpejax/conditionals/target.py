"""A column as the target of a model, split into its atoms and its body.

p(y | x) = P(level | x) · p(y | x, y in the body). A discrete column has a level for each atom and
no body. A continuous one is all body. One with spikes has level 0 for its body, and a further
level for each spike.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax.scipy.special import ndtri
from jaxtyping import Array, Bool, Float, Int

from qpejax.columns.types import ColumnType
from qpejax.conditionals.noise import density
from qpejax.core.entropy import SPACING_BIAS, spacing_entropy
from qpejax.core.masked import masked_mean, masked_variance
from qpejax.core.masks import keep_rows
from qpejax.core.ties import spread_ties


class Target(NamedTuple):
    """Rows without a value hold zero."""

    type: ColumnType
    values: Float[Array, "... n"]
    levels: Int[Array, "..."]  # How many there are.
    level: Int[Array, "... n"]
    body: Bool[Array, "... n"]
    scales: Float[Array, "... 2 n"]  # The body with its ties spread, and its normal scores.
    smoothing_loss: Float[Array, "..."]  # The nats a row that a kernel misses in the body.
    counts: Float[Array, "... n"]  # On a lattice, the steps from its origin.


def as_target(values: Float[Array, " n"], present: Bool[Array, " n"], own: ColumnType) -> Target:
    """`values` are standardized. The order of the rows decides how ties are spread."""
    at_atom = present & (values[None] == own.atoms[:, None]).any(0)
    passed = (values[None] > own.atoms[:, None]).sum(0, dtype=jnp.int32)
    first_atom = (~own.discrete).astype(jnp.int32)
    body = present & ~at_atom
    scales = two_scales(values, body)
    counts = jnp.round((values - own.origin) / jnp.where(own.step > 0, own.step, jnp.inf))
    return Target(
        type=own,
        values=values,
        levels=first_atom + (own.shares > 0).sum(dtype=jnp.int32),
        level=jnp.where(at_atom, first_atom + passed, 0),
        body=body,
        scales=scales,
        smoothing_loss=_smoothing_loss(scales[0], body),
        counts=keep_rows(counts, body),
    )


def two_scales(values: Float[Array, " n"], rows: Bool[Array, " n"]) -> Float[Array, "2 n"]:
    """The values with their ties spread, and their normal scores."""
    ties = spread_ties(values, rows)
    return ties.by_row(jnp.stack([ties.spread, ndtri(ties.level)]))


def _smoothing_loss(spread: Array, body: Array) -> Float[Array, ""]:
    """A kernel blurs edges and narrow peaks. Uncorrected, any parent would seem to explain them."""
    unit = spread * jnp.where(body.sum() > 1, masked_variance(spread, body), 1) ** -0.5
    smooth = -masked_mean(density(unit[None], body).log[0], body)
    missed = smooth - spacing_entropy(unit, body) - SPACING_BIAS
    return jnp.where(body.sum() > 1, jnp.maximum(missed, 0), 0)
