"""The prior on a mechanism's weights, which draws it towards a linear model with normal noise."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from qpejax.interventions.scm.mechanism import OUTPUTS


class _Precisions(NamedTuple):
    """Of the normal priors on the weights into each group of outputs."""

    location: float
    scale: float
    shape: float


# Parents usually move a column's location, sometimes its scale and seldom its shape, so the priors
# tighten in that order. The values were tuned on simulated problems of one effect.
_SKIP = _Precisions(location=0.3, scale=20.0, shape=1000.0)
_OUTPUT = _Precisions(location=1.0, scale=5.0, shape=300.0)
_HIDDEN = 15.0  # Small weights into the hidden layer make wide bumps, and so a smooth function.
_SHAPE_BIAS = 10.0  # Holds the noise near a normal until many rows say otherwise.
_NEGLIGIBLE = 1 / 3  # In standard errors. Smaller weights are penalized like a lasso's.
_SMOOTH_NORM = 1e-4  # Gives a norm a gradient at zero.


def ridge_penalty(params: Any, ordered: Bool[Array, ""]) -> Float[Array, ""]:
    """The negative log-density of the normal priors, up to a constant."""
    output = params["output"]

    def by_output(precisions: _Precisions) -> Float[Array, " outputs"]:
        each = [precisions.location, precisions.scale] + [precisions.shape] * (OUTPUTS - 2)
        # A categorical column's outputs are logits, and each is treated as a location.
        return jnp.where(ordered, jnp.array(each, output["bias"].dtype), precisions.location)

    return (
        _HIDDEN * (params["hidden"]["kernel"] ** 2).sum()
        + (by_output(_OUTPUT) * (output["kernel"] ** 2).sum(1)).sum()
        + (by_output(_SKIP) * (params["skip"]["kernel"] ** 2).sum(0)).sum()
        + _SHAPE_BIAS * (output["bias"][2:] ** 2).sum()
    ) / 2


def sparsity_penalty(
    params: Any, ordered: Bool[Array, ""], rows: Float[Array, ""]
) -> Float[Array, ""]:
    """A log-sum group penalty that decides, much as BIC would, whether the hidden layer is used.

    It is steep near zero and flat beyond. So the hidden layer's weights into an output vanish
    unless the data need a nonlinear term there, and otherwise they hardly shrink. Its weight is
    BIC's penalty for one parameter, ½ log n.
    """
    squares = (params["output"]["kernel"] ** 2).sum(1)
    # The location and the scale are a group each. A categorical column's logits are one group.
    groups = jnp.where(ordered, squares[:2], squares.sum() * np.array([1, 0], squares.dtype))
    in_standard_errors = jnp.sqrt(rows * (groups + _SMOOTH_NORM))
    return jnp.log(rows) / 2 * jnp.log1p(in_standard_errors / _NEGLIGIBLE).sum()
