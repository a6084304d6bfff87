"""Fit each part of a column with the models that suit it."""

import enum
from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from qpejax.conditionals.binary import two_levels
from qpejax.conditionals.categories import unordered_levels
from qpejax.conditionals.continuous import location_scale, marginal
from qpejax.conditionals.counts import count_marginal, negative_binomial
from qpejax.conditionals.design import Design
from qpejax.conditionals.ordered import ordered_levels
from qpejax.conditionals.regression import Fit, best_variant
from qpejax.conditionals.target import Target
from qpejax.conditionals.tilting import Tilts, fit_tilts
from qpejax.core.status import MAX_LEVELS
from qpejax.tracing import loops

_BODY_MODELS = location_scale, negative_binomial  # The one with the best likelihood wins.


class Part(enum.IntEnum):
    LEVELS = 0
    BODY = 1


def fit_part(design: Design, column: Target, part: Int[Array, ""]) -> Fit:
    """Fit one `Part` of the column, on the design's rows."""
    return loops.switch(part, (_fit_levels, _fit_body), design, column)


def _fit_body(design: Design, column: Target) -> Fit:
    # Ratios are to the best model without parents, or any parent would earn the difference.
    smooth, counted = marginal(design, column), count_marginal(design, column)
    baseline = smooth.at[0].set(jnp.where(counted.sum() > smooth[0].sum(), counted, smooth[0]))
    fits = [model(design, column, baseline) for model in _BODY_MODELS]
    best = jnp.stack([fit.log_ratios.sum() for fit in fits]).argmax()
    return jax.tree.map(lambda *fields: jnp.stack(fields)[best], *fits)


def _fit_levels(design: Design, column: Target) -> Fit:
    tilts, log_ratios = level_variants(design, column)
    best, _ = best_variant(design, log_ratios, tilts.costs)
    return Fit(best, tilts.outcomes, 0 * design.size, jnp.array(False))


def level_variants(design: Design, column: Target) -> tuple[Tilts, Float[Array, "2 n"]]:
    """The model of the column's levels, and log P(level | x) − log P(level) in its two variants."""
    marked = column.level[None] == jnp.arange(MAX_LEVELS, dtype=column.level.dtype)[:, None]
    indicators = (marked & design.rows[None]).astype(design.weights.dtype)
    # The body of a column with several spikes lies on both sides of some, so they have no order.
    applies = {
        two_levels: column.levels <= 2,
        ordered_levels: column.type.discrete & column.type.ordered,
        unordered_levels: jnp.array(True),
    }
    models = [partial(model, design, column, indicators) for model in applies]
    tilts = loops.switch(jnp.stack(list(applies.values())).argmax(), models)
    # Beyond its regression, a model pays a nat for the weights of its statistics.
    return tilts._replace(costs=tilts.costs + 1), fit_tilts(design, indicators, tilts)
