"""A fitted conditional flow."""

from typing import TYPE_CHECKING, Any, NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
from jax.scipy.special import ndtr, ndtri
from jax.scipy.stats import norm
from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.core.blocks import map_blocks
from qpejax.core.gradients import unshared
from qpejax.core.inputs import as_key, as_numeric
from qpejax.core.results import pytree, static
from qpejax.core.roots import invert_increasing
from qpejax.core.samples import ConditionalModel
from qpejax.core.units import Units

if TYPE_CHECKING:
    import distrax

_BLOCK_ROWS = 4096  # Bounds the memory of a network's activations.


class Trend(NamedTuple):
    """A fixed first layer, y ↦ (y − x·slope) / spread."""

    slope: Float[Array, " d"]
    spread: Float[Array, ""]

    def residual(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Float[Array, " n"]:
        return (y - (x * self.slope[None]).sum(1)) / self.spread


def apply_flow(
    transform: nn.Module, constants: Any, trend: Trend, params: Any, x: Array, y: Array
) -> tuple[Array, Array]:
    """u and log ∂ᵧu, on standardized data."""
    transformed: Any = transform.apply({"params": params, **constants}, x, trend.residual(x, y))
    return transformed[0], transformed[1] - jnp.log(trend.spread)


@pytree
class FlowModel(ConditionalModel):
    """Y given X as an increasing map u(x, y) to a standard normal.

    `fit_flow` and `fit_gauss_newton` make one.

    Methods take `x` of shape (...) for a scalar cause or (..., d) for a vector, and `y` or
    `level` of shape (...). The two broadcast. The QPE has a trailing d for a vector cause.

    Attributes:
        params: The transform's parameters, from the step with the lowest loss, or the last
            Gauss–Newton step.
        losses: Each step's loss: the negative log-likelihood of the standardized data, plus the
            penalty on the shape.
        status: A `Status`. Unless it is OK, every method gives NaN.
        constants: The transform's other flax collections, which are not fitted.
    """

    params: Any
    losses: Float[Array, "... steps"]
    trend: Trend
    x_units: Units
    y_units: Units
    status: Int[Array, "..."]
    transform: nn.Module = static()
    constants: Any = None

    def latent(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """u(x, y): an observation's exogenous noise, on the scale of a standard normal."""
        return self._at_points(_latent, x, self.y_units.standard("y", y))

    def log_prob(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """log p(y | x) = log N(u) + log ∂ᵧu."""
        standard = self._at_points(_log_prob, x, self.y_units.standard("y", y))
        return standard - jnp.log(self.y_units.scale)

    def cdf(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """F(y | x) = Φ(u(x, y))."""
        return ndtr(self.latent(x, y))

    def quantile(self, x: ArrayLike, level: ArrayLike) -> Float[Array, "..."]:
        """The y with F(y | x) = level. NaN for a level outside [0, 1]."""
        return self._outcome(x, self._normal_quantile(level))

    def sample(self, key: Array, x: ArrayLike) -> Float[Array, "..."]:
        """One draw of Y for each x."""
        shape = as_numeric("x", x).shape
        shape = shape[:-1] if self.x_units.scale.ndim else shape
        return self._outcome(x, jax.random.normal(as_key(key), shape, self.y_units.scale.dtype))

    def distribution(self, x: ArrayLike) -> "distrax.Distribution":
        """Y given X = x as a distrax distribution, with one member of its batch for each x.

        It has `sample`, `log_prob`, `cdf`, `survival_function` and `median`. Moments and entropy
        have no closed form, so estimate them from samples.
        """
        from qpejax.flows.distribution import FlowDistribution  # Loads distrax, which is slow.

        return FlowDistribution(self, as_numeric("x", x))

    def qpe(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """ψ(y | x) = −∇ₓu / ∂ᵧu, by autodiff."""
        return self._effect_in_units(self._at_points(_effect, x, self.y_units.standard("y", y)))

    def qpe_at_level(self, x: ArrayLike, level: ArrayLike) -> Float[Array, "..."]:
        """∇ₓ of the conditional quantile at `level`."""
        y = self._at_points(_inverse, x, self._normal_quantile(level))
        return self._effect_in_units(self._at_points(_effect, x, y))

    def counterfactual(self, x: ArrayLike, y: ArrayLike, new_x: ArrayLike) -> Float[Array, "..."]:
        """What y would have been under `new_x`, with the same noise: u(new_x, ·)⁻¹(u(x, y))."""
        return self._outcome(new_x, self.latent(x, y))

    def _normal_quantile(self, level: ArrayLike) -> Array:
        levels = jnp.asarray(as_numeric("level", level), self.y_units.scale.dtype)
        return jnp.where((levels >= 0) & (levels <= 1), ndtri(levels), jnp.nan)

    def _outcome(self, x: ArrayLike, u: Array) -> Array:
        return self.y_units.original(self._at_points(_inverse, x, u))

    def _apply(self, x: Array, y: Array) -> Any:
        return apply_flow(self.transform, self.constants or {}, self.trend, self.params, x, y)


def _latent(model: FlowModel, x: Array, y: Array) -> Array:
    return map_blocks(model._apply, x, y, block_rows=_BLOCK_ROWS)[0]


def _log_prob(model: FlowModel, x: Array, y: Array) -> Array:
    u, log_slope = map_blocks(model._apply, x, y, block_rows=_BLOCK_ROWS)
    return norm.logpdf(u) + log_slope


def _inverse(model: FlowModel, x: Array, u: Array) -> Array:
    def block(x: Array, u: Array) -> Array:
        return invert_increasing(lambda y: model._apply(x, y)[0], u)

    return map_blocks(block, x, u, block_rows=_BLOCK_ROWS)


def _effect(model: FlowModel, x: Array, y: Array) -> Array:
    def block(x: Array, y: Array) -> Array:
        (x,) = unshared(lambda x: model._apply(x, y)[0], x)
        # Rows do not interact, so one backward pass gives every row's gradient.
        u, pull_back, log_slope = jax.vjp(lambda x: model._apply(x, y), x, has_aux=True)
        return -pull_back(jnp.ones_like(u))[0] * jnp.exp(-log_slope)[:, None]

    return map_blocks(block, x, y, block_rows=_BLOCK_ROWS)
