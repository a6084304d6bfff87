"""Put each part of a column to the models that suit it."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool

from qpejax.conditionals.binary import logistic
from qpejax.conditionals.categories import multinomial
from qpejax.conditionals.continuous import location_scale, marginal
from qpejax.conditionals.counts import count_marginal, negative_binomial
from qpejax.conditionals.design import Design
from qpejax.conditionals.kinds import MAX_LEVELS, Column, Levels
from qpejax.conditionals.ordered import adjacent_odds
from qpejax.conditionals.regression import Fit
from qpejax.conditionals.tilting import fit_tilts
from qpejax.tracing import loops

# A column's levels have the one model that its kind names. For its body, the best one wins.
_LEVEL_MODELS = {
    Levels.BINARY: logistic,
    Levels.ORDERED: adjacent_odds,
    Levels.CATEGORIES: multinomial,
}
_BODY_MODELS = location_scale, negative_binomial


def explain(design: Design, column: Column, body: Bool[Array, ""]) -> Fit:
    """Fit the column's body or else its levels, on the design's rows."""
    return loops.switch(body, (_explain_levels, _explain_body), design, column)


def _explain_body(design: Design, column: Column) -> Fit:
    # Gains count from the best model without parents, or any parent would earn the difference.
    smooth, counted = marginal(design, column), count_marginal(design, column)
    baseline = smooth.at[0].set(jnp.where(counted.sum() > smooth[0].sum(), counted, smooth[0]))
    fits = [model(design, column, baseline) for model in _BODY_MODELS]
    best = jnp.stack([fit.gains.sum() for fit in fits]).argmax()
    return jax.tree.map(lambda *fields: jnp.stack(fields)[best], *fits)


def _explain_levels(design: Design, column: Column) -> Fit:
    marked = column.level[None] == jnp.arange(MAX_LEVELS, dtype=column.level.dtype)[:, None]
    indicators = (marked & design.rows[None]).astype(design.weights.dtype)
    which = (jnp.array(list(_LEVEL_MODELS), column.model.dtype) == column.model).argmax()
    models = [partial(model, design, column, indicators) for model in _LEVEL_MODELS.values()]
    return fit_tilts(design, indicators, loops.switch(which, models))
