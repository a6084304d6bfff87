"""The kernel model of Y given X, in the user's units."""

from functools import partial

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from qpejax.core.blocks import map_blocks
from qpejax.core.compile import compiled
from qpejax.core.inputs import Mask, as_numeric, as_setting
from qpejax.core.results import pytree, void_unless_ok
from qpejax.core.roots import invert_increasing
from qpejax.core.samples import ConditionalModel, Sample, as_sample
from qpejax.core.status import first_failure, require_positive
from qpejax.core.units import Units
from qpejax.effects.smoothing import Smoother, make_smoother, surface

_BLOCK_POINTS = 128  # Bounds memory, since each point is compared with every row.


@pytree
class KernelModel(ConditionalModel):
    """A kernel estimate of Y given X, from `fit_kernel`.

    Methods take `x` of shape (...) for a scalar cause or (..., d) for a vector, and `y` of
    shape (...). The two broadcast. Derivatives in x have a trailing d for a vector cause.
    """

    smoother: Smoother
    x_units: Units
    y_units: Units
    status: Int[Array, ""]

    def cdf(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """F(y | x)."""
        return self._field("cdf", x, y)

    def density(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """∂ᵧF(y | x)."""
        return self._field("density", x, y) / self.y_units.scale

    def cdf_gradient(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """∇ₓF(y | x)."""
        return self._effect_in_units(self._field("x_gradient", x, y)) / self.y_units.scale

    def quantile(self, x: ArrayLike, level: ArrayLike) -> Float[Array, "..."]:
        """The y with F(y | x) = level. NaN for a level outside (0, 1)."""
        levels = jnp.asarray(as_numeric("level", level), self.y_units.scale.dtype)
        levels = jnp.where((levels > 0) & (levels < 1), levels, jnp.nan)
        return self.y_units.original(self._at_points(_quantile, x, levels))

    def qpe(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "..."]:
        """ψ(y | x) = −∇ₓF / ∂ᵧF."""
        return self._effect_in_units(self._field("effect", x, y))

    def qpe_grid(self, x: ArrayLike, y: ArrayLike) -> Float[Array, "t m ..."]:
        """ψ at every pairing of t values of x with m of y, in O(n(t + m)) exponentials."""
        at_x = self.x_units.standard("x", as_numeric("x", x, self.x_units.scale.ndim + 1))
        at_y = self.y_units.standard("y", as_numeric("y", y, 1))
        effect = surface(self.smoother, at_x.reshape(len(at_x), -1), at_y).effect
        return void_unless_ok(self.status, self._effect_in_units(effect))

    def _field(self, name: str, x: ArrayLike, y: ArrayLike) -> Array:
        return self._at_points(partial(_pointwise, name), x, self.y_units.standard("y", y))


def _pointwise(name: str, model: KernelModel, x: Array, y: Array) -> Array:
    def one(at_x: Array, at_y: Array) -> Array:
        return getattr(surface(model.smoother, at_x[None], at_y[None]), name)[0, 0]

    return map_blocks(jax.vmap(one), x, y, block_rows=_BLOCK_POINTS)


def _quantile(model: KernelModel, x: Array, level: Array) -> Array:
    return invert_increasing(partial(_pointwise, "cdf", model, x), level)


def fit_kernel(
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    bandwidth: ArrayLike | None = None,
) -> KernelModel:
    """Estimate the conditional CDF of Y given a scalar or vector X by kernel smoothing.

    F(y | x) = Σᵢ wᵢ(x) S((y − yᵢ) / h), with S logistic and wᵢ(x) = softmaxᵢ(−‖x − xᵢ‖² / 2h²).

    Args:
        x: Shape (n,) or (n, d).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        bandwidth: h, in standard deviations. The default is Silverman's rule,
            (4 / ((d + 2) n))^(1 / (d + 4)), with d = 1 for y.

    Example:
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 5000))
        >>> model = fit_kernel(x, 2 * x + noise)
        >>> round(float(model.qpe(0.0, 0.0)))  # Every quantile moves with slope 2.
        2
    """
    width = None if bandwidth is None else as_setting("bandwidth", bandwidth)
    return _fit(as_sample(x, y, mask), width)


@compiled
def _fit(sample: Sample, bandwidth: ArrayLike | None) -> KernelModel:
    smoother = make_smoother(sample.x, sample.y, sample.mask, bandwidth)
    status = first_failure(sample.status, require_positive(smoother.x_bandwidth))
    return KernelModel(smoother, sample.x_units, sample.y_units, status)
