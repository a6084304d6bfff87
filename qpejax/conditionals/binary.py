"""Two levels: a least-squares prediction of the second, calibrated into a probability.

This is a single-index model with a learnt link. Its index needs no iteration over the features,
as that of a logistic regression would.
"""

import jax.numpy as jnp
from jax.scipy.special import logit
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.regression import regress
from qpejax.conditionals.target import Target
from qpejax.conditionals.tilting import Tilts

_SUREST = 0.02  # Of a level's share. Least squares can predict a chance outside (0, 1).


def two_levels(design: Design, column: Target, indicators: Float[Array, "l n"]) -> Tilts:
    """The log-odds are a weighted sum of the prediction, its logit and its square."""
    outcome = indicators[1:2]
    share = design.mean(outcome)
    regression = regress(design, outcome)
    chance, costs = regression.fitted[:, 0], regression.freedom
    clipped = jnp.clip(chance, _SUREST * share + 1e-6, 1 - _SUREST * (1 - share) - 1e-6)
    shift = (chance - share) / (share * (1 - share) + 1e-6)
    square = (chance - share) * shift
    terms = jnp.stack([shift, logit(clipped), square, 0 * shift], axis=1)
    second = jnp.eye(len(indicators), 1, -1, dtype=terms.dtype)
    return Tilts(
        terms[:, :, None] * second[None, None], costs, jnp.concatenate([outcome, 0 * outcome])
    )
