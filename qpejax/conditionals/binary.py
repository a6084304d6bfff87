"""Two levels: a logistic regression on the least-squares prediction of the second."""

import jax.numpy as jnp
from jax.scipy.special import logit
from jaxtyping import Array, Float

from qpejax.conditionals.design import Design
from qpejax.conditionals.kinds import Column
from qpejax.conditionals.regression import regress
from qpejax.conditionals.tilting import Tilts

_SUREST = 0.02  # Least squares can predict a chance outside (0, 1).


def logistic(design: Design, column: Column, indicators: Float[Array, "l n"]) -> Tilts:
    """The log-odds mix the prediction, its logit and its square, so the link is learnt too."""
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
