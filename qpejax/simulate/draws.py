"""Random numbers, noise distributions and smooth functions, all from one call to the generator."""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax.scipy.special import erf, log_ndtr
from jaxtyping import Array, Float

from qpejax.core.linalg import matmul

T = TypeVar("T")

_COMPONENTS = 3  # Of a Gaussian mixture: enough for a skew or several modes.
_WAVES = 32  # Random Fourier features in one draw from a Gaussian process.


class Draws:
    """Hands out successive slices of a pool of standard normals. With no pool, it only counts."""

    def __init__(self, pool: Float[Array, " size"] | None = None) -> None:
        self.pool, self.used = pool, 0

    def normal(self, *shape: int) -> Float[Array, "..."]:
        start, self.used = self.used, self.used + math.prod(shape)
        return (
            jnp.zeros(shape) if self.pool is None else self.pool[start : self.used].reshape(shape)
        )

    def uniform(self, *shape: int) -> Float[Array, "..."]:
        return (1 + erf(self.normal(*shape) / math.sqrt(2))) / 2

    def signed_uniform(self, *shape: int) -> Float[Array, "..."]:
        """Uniform on ±[0.5, 2], so that no weight is too small to matter."""
        draw = 3 * self.uniform(*shape) - 1.5
        return draw + jnp.where(draw < 0, -0.5, 0.5)

    def gumbel(self, *shape: int) -> Float[Array, "..."]:
        return -jnp.log(-log_ndtr(self.normal(*shape)))


def with_draws(key: Array, build: Callable[[Draws], T]) -> T:
    """Run `build` on a pool of just the size it needs.

    Every call to `jax.random` is compiled anew, and a key for each parameter would cost seconds.
    """
    counter = Draws()
    jax.eval_shape(lambda: build(counter))
    return build(Draws(jax.random.normal(key, (counter.used,))))


def mixture_noise(draws: Draws, n: int) -> Float[Array, " n"]:
    """Samples of a random Gaussian mixture whose population mean is 0 and variance 1."""
    sizes, places, widths = draws.uniform(3, _COMPONENTS)
    weights = (0.5 + sizes) / (0.5 + sizes).sum()
    means = 4 * (places - (weights * places).sum())
    scales = 0.25 + 1.75 * widths
    picked = (draws.uniform(n, 1) > weights.cumsum()[None, :-1]).sum(1)
    samples = means[picked] + scales[picked] * draws.normal(n)
    return samples / jnp.sqrt((weights * (means**2 + scales**2)).sum())


class Waves(NamedTuple):
    """A draw from a Gaussian process with kernel exp(−‖x − x′‖²/2), by random Fourier features."""

    frequencies: Float[Array, "d m"]
    phases: Float[Array, " m"]
    amplitudes: Float[Array, " m"]

    def at_rows(self, inputs: Float[Array, "n d"]) -> Float[Array, " n"]:
        return matmul(
            jnp.cos(matmul(inputs, self.frequencies) + self.phases[None]), self.amplitudes
        )

    def at(self, x: Float[Array, ""]) -> Float[Array, ""]:
        return (self.amplitudes * jnp.cos(self.frequencies[0] * x + self.phases)).sum()


def random_waves(draws: Draws, *batch: int, inputs: int = 1, scale: float = 1) -> Waves:
    return Waves(
        draws.normal(*batch, inputs, _WAVES),
        2 * math.pi * draws.uniform(*batch, _WAVES),
        scale * math.sqrt(2 / _WAVES) * draws.normal(*batch, _WAVES),
    )
