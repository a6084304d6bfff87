"""The three models of a column's levels. Each builds its tilts from least-squares predictions."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax.scipy.special import logit
from jaxtyping import Array, Float, Int

from qpejax.conditionals.design import Design
from qpejax.conditionals.regression import Regression
from qpejax.conditionals.target import Target
from qpejax.conditionals.tilting import Tilts
from qpejax.core import loops
from qpejax.core.linalg import matmul
from qpejax.core.status import MAX_LEVELS

_BINARY, _ORDERED, _UNORDERED = range(3)
_LEAST_RATIO = 0.02  # Of a level's share. Least squares can predict a chance outside (0, 1).
_GREATEST_RATIO = 20  # A rare level's ratio would otherwise outweigh all others.
# More parents of a category are sought for its commonest level, and for a contrast of the others.
# A single outcome is in the first row, which the first of these picks and the second omits.
CONTRASTS = np.stack([np.eye(MAX_LEVELS)[0], np.r_[0, (-1) ** np.arange(MAX_LEVELS - 1)]])


class Levels(NamedTuple):
    """A column's levels in the rows of a design."""

    model: Int[Array, ""]
    indicators: Float[Array, "l n"]
    shares: Float[Array, "l 1"]
    outcomes: Float[Array, "l n"]  # What the model regresses: its indicators, or a single row.


def levels_of(design: Design, column: Target) -> Levels:
    numbers = np.arange(MAX_LEVELS, dtype=np.int32)[:, None]
    indicators = ((column.level[None] == numbers) & design.rows[None]).astype(design.weights.dtype)
    # The body of a column with several spikes lies on both sides of some, so they have no order.
    ordered = column.type.discrete & column.type.ordered
    model = jnp.where(column.levels <= 2, _BINARY, jnp.where(ordered, _ORDERED, _UNORDERED))
    centred = design.centre(column.values[None])
    standard = centred * (design.mean(centred**2) + 1e-12) ** -0.5
    single = jnp.where(numbers == 0, jnp.where(model == _BINARY, indicators[1:2], standard), 0)
    outcomes = jnp.where(model == _UNORDERED, indicators, single)
    return Levels(model, indicators, design.mean(indicators), outcomes)


def level_tilts(design: Design, levels: Levels, regression: Regression) -> Tilts:
    """`regression` is that of `levels.outcomes`."""
    tilts = loops.switch(levels.model, (_binary, _ordered, _unordered), design, levels, regression)
    # Beyond its regression, a model pays a nat for the weights of its statistics.
    return tilts._replace(costs=tilts.costs + 1)


def _binary(design: Design, levels: Levels, regression: Regression) -> Tilts:
    """The log-odds are a weighted sum of the predicted chance, its logit and its square.

    This is a single-index model with a learnt link. Its index needs no iteration over the
    features, as that of a logistic regression would.
    """
    share, chance = levels.shares[1:2], regression.fitted[:, 0]
    least, most = _LEAST_RATIO * share + 1e-6, 1 - _LEAST_RATIO * (1 - share) - 1e-6
    shift = (chance - share) / (share * (1 - share) + 1e-6)
    square = (chance - share) * shift
    terms = jnp.stack([shift, logit(jnp.clip(chance, least, most)), square, 0 * shift], axis=1)
    second = np.eye(MAX_LEVELS, 1, -1, dtype=terms.dtype)
    return Tilts(terms[:, :, None] * second[None, None], regression.freedom)


def _ordered(design: Design, levels: Levels, regression: Regression) -> Tilts:
    """With t a level's value and m its prediction, the tilts are t·m, t·m², t²·m and t²·spread.

    This adjacent-category logit contains binomial and Poisson regressions, and comes close to an
    ordered probit.
    """
    outcome, index, freedom = levels.outcomes[:1], regression.fitted[:, 0], regression.freedom
    t = design.mean(levels.indicators * outcome) / (levels.shares + 1e-12)
    # Only the curved variant has a spread, which is linear in the parents.
    sizes = design.project(jnp.abs(outcome - index[1:]))
    curved = np.arange(2, dtype=t.dtype)
    spread = curved[:, None] * matmul(sizes * design.linear[None], design.white)
    of_rows, of_levels = (
        jnp.stack([index, index**2, index, spread], 1),
        jnp.stack([t, t, t**2, t**2]),
    )
    return Tilts(of_rows[:, :, None] * of_levels[None], freedom + curved * freedom[0])


def _unordered(design: Design, levels: Levels, regression: Regression) -> Tilts:
    """A multinomial logit on three functions of each level's predicted chance.

    Its logarithm is exact for categorical parents, and its ratio to the level's share is the
    linear discriminant for normal ones.
    """
    shares, chance = levels.shares[None], regression.fitted
    ratio = chance / (shares + 1e-12)
    bounded = jnp.clip(ratio, -_GREATEST_RATIO, _GREATEST_RATIO)
    logarithm = jnp.log(jnp.maximum(ratio, _LEAST_RATIO))
    statistics = jnp.stack([logarithm, bounded - 1, chance - shares, 0 * chance], axis=1)
    return Tilts(statistics, regression.freedom * ((shares > 0).sum().astype(shares.dtype) - 1))
