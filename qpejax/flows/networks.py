"""Transforms in which a neural network of y, steered by a signal from x, does the bending."""

import flax.linen as nn
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qpejax.core.linalg import matmul
from qpejax.flows.perceptron import Linear, Perceptron, uniform
from qpejax.flows.transforms import Hashable, Transformed, soft_clip

# Both networks turn linear this many standard deviations out, where no data could steer them.
_REACH = 10.0


class MonotoneNetwork(Hashable):
    """MNN: u = g(y, signal(x)), where g has positive weights (Huang et al. 2018).

    Half of each layer's units are convex, ELU(t), and half concave, −ELU(−t).

    >>> import jax
    >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
    >>> (u, log_slope), _ = MonotoneNetwork().init_with_output(jax.random.key(0), x, y)
    >>> bool(jnp.all(jnp.diff(u) > 0))
    True
    """

    hidden: tuple[int, ...] = (100, 100)
    signal: int = 16
    inner: tuple[int, ...] = (100, 100)

    @nn.compact
    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        inside = jnp.clip(y, -_REACH, _REACH)
        values = jnp.concatenate([inside[None], Perceptron(self.hidden, self.signal)(x.T)])
        slopes = jnp.eye(len(values), 1, dtype=y.dtype)  # Of the inputs, only y moves with y.
        for depth, width in enumerate((*self.inner, 1)):
            start = uniform(len(values) ** -0.5)
            kernel = jnp.abs(self.param(f"kernel_{depth}", start, (width, len(values)), y.dtype))
            values = matmul(kernel, values) + self.param(
                f"bias_{depth}", start, (width, 1), y.dtype
            )
            slopes = matmul(kernel, slopes)
            if depth < len(self.inner):
                side = np.where(np.arange(width) < width // 2, 1, -1).astype(y.dtype)[:, None]
                decay = jnp.exp(jnp.minimum(side * values, 0))
                values, slopes = side * (jnp.maximum(side * values, 0) + decay - 1), slopes * decay
        # Saturated units can leave a slope that underflows, and its logarithm must stay finite.
        slope = jnp.broadcast_to(slopes[0], y.shape) + 1e-6
        return values[0] + 1e-6 * inside + slope * (y - inside), jnp.log(slope)


class IntegralNetwork(Hashable):
    """UMNN: u = b(x) + ∫₀ʸ exp g(t, signal(x)) dt, for any g (Wehenkel and Louppe 2019).

    The integral is a Gauss–Legendre sum over `nodes` points.

    >>> import jax
    >>> x, y = jnp.zeros((5, 1)), jnp.arange(5.0)
    >>> (u, log_slope), _ = IntegralNetwork().init_with_output(jax.random.key(0), x, y)
    >>> bool(jnp.all(jnp.diff(u) > 0))
    True
    """

    hidden: tuple[int, ...] = (100, 100)
    signal: int = 16
    inner: tuple[int, ...] = (100, 100)
    nodes: int = 32

    @nn.compact
    def __call__(self, x: Float[Array, "n d"], y: Float[Array, " n"]) -> Transformed:
        signal = Perceptron(self.hidden, self.signal + 1)(x.T)
        nodes, weights = (a.astype(y.dtype) for a in np.polynomial.legendre.leggauss(self.nodes))
        inside = jnp.clip(y, -_REACH, _REACH)
        # The last point is y itself, where the integrand is the slope.
        points = np.append((nodes + 1) / 2, 1).astype(y.dtype)[:, None] * inside[None]
        width, *rest = self.inner
        start = uniform((self.signal + 1) ** -0.5)
        # The signal's share of the first layer is the same at every node.
        first = Linear(width)(signal[1:])[:, None] + points[None] * self.param(
            "kernel", start, (width, 1, 1), y.dtype
        )
        logs = Perceptron(rest, 1)(nn.silu(first).reshape(width, -1)).reshape(points.shape)
        logs = soft_clip(logs, 7)
        integral = matmul(jnp.asarray(weights / 2), jnp.exp(logs[:-1])) * inside
        return signal[0] + integral + jnp.exp(logs[-1]) * (y - inside), logs[-1]
