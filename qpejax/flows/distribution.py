"""A fitted flow as a distrax distribution. distrax is slow to import, so this loads on use."""

from typing import TYPE_CHECKING

import distrax
import jax.numpy as jnp
from jax.scipy.special import log_ndtr, ndtr
from jaxtyping import Array, ArrayLike, Float

if TYPE_CHECKING:
    from qpejax.flows.model import FlowModel


class FlowDistribution(distrax.Distribution):
    """Y given X = x, in the user's units. Events are scalars, and the batch is the points x."""

    def __init__(self, flow: "FlowModel", x: Array) -> None:
        self._flow, self._x = flow, x

    @property
    def event_shape(self) -> tuple[int, ...]:
        return ()

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return self._x.shape[:-1] if self._flow.x_units.scale.ndim else self._x.shape

    def _sample_n(self, key: Array, n: int) -> Float[Array, "n ..."]:
        # The array's own library repeats it, so that float64 timestamps keep their digits.
        return self._flow.sample(key, self._x[None].repeat(n, axis=0))

    def log_prob(self, value: ArrayLike) -> Float[Array, "..."]:
        return self._flow.log_prob(self._x, value)

    def cdf(self, value: ArrayLike) -> Float[Array, "..."]:
        return self._flow.cdf(self._x, value)

    # distrax would derive these three from the CDF, which rounds to 0 or 1 in the tails.
    def log_cdf(self, value: ArrayLike) -> Float[Array, "..."]:
        return log_ndtr(self._flow.latent(self._x, value))

    def survival_function(self, value: ArrayLike) -> Float[Array, "..."]:
        return ndtr(-self._flow.latent(self._x, value))

    def log_survival_function(self, value: ArrayLike) -> Float[Array, "..."]:
        return log_ndtr(-self._flow.latent(self._x, value))

    def median(self) -> Float[Array, "..."]:
        return self._flow.quantile(self._x, jnp.asarray(0.5))
