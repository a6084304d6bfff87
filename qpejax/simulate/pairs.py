"""Cause-effect pairs that carry their mechanism and their exact QPE."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax.tree_util import Partial
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import compiled
from qpejax.core.inputs import as_count, as_key
from qpejax.core.results import pytree
from qpejax.simulate.closed_form import Model, location_scale_model, quadratic_model
from qpejax.simulate.draws import Draws, mixture_noise, with_draws
from qpejax.simulate.options import as_magnitude, require_family
from qpejax.simulate.stress import STRESS_MODELS, rough_noise
from qpejax.simulate.velocity import free_flow, neural_model, radial_model, sigmoid_model


def _centred_sigmoid(t: Array) -> Array:
    return 4 * jax.nn.sigmoid(t) - 2


_MODELS: dict[str, Callable[[Draws], Model]] = {
    "LiNGAM": partial(location_scale_model, linear=True),
    "ANM": location_scale_model,
    "HNM": partial(location_scale_model, heteroscedastic=True),
    "PNL-ANM": partial(location_scale_model, warped=True),
    "PNL-HNM": partial(location_scale_model, heteroscedastic=True, warped=True),
    "Per": partial(free_flow, activation=jnp.sin),
    "Sig": partial(free_flow, activation=_centred_sigmoid),
    "Vex": partial(free_flow, activation=jax.nn.softplus, convex=True),
    "Qd-V": quadratic_model,
    "Sig-V": sigmoid_model,
    "Rbf-V": radial_model,
    "NN-V": neural_model,
}

PAIR_FAMILIES = tuple(_MODELS)
STRESS_FAMILIES = tuple(STRESS_MODELS)


@pytree
class SimulatedPair:
    """Samples of effect = mechanism(cause, noise), with the model that made them.

    The functions work elementwise. They are pytrees too, so a batch of pairs holds a batch of
    functions: call those inside `jax.vmap`. For the `STRESS_FAMILIES` all three are None.

    Attributes:
        cause: Shape (n,).
        effect: Shape (n,).
        noise: Shape (n,), independent of the cause.
        mechanism: (x, u) ↦ y, increasing in u.
        qpe: (x, y) ↦ ψ(y | x), the exact QPE of the effect given the cause, in their own units.
        basis: y ↦ φ(y), from shape (m,) to (m, k), whose span holds the QPE. None for the
            families Per, Sig and Vex.
    """

    cause: Float[Array, "... n"]
    effect: Float[Array, "... n"]
    noise: Float[Array, "... n"]
    mechanism: Callable[[ArrayLike, ArrayLike], Array] | None
    qpe: Callable[[ArrayLike, ArrayLike], Array] | None
    basis: Callable[[ArrayLike], Array] | None


def pair(key: Array, n: int, *, family: str = "ANM", noise_scale: ArrayLike = 0.5) -> SimulatedPair:
    """Draw a random model y = f(x, u) of one family, and n samples of it.

    The cause and the noise are random Gaussian mixtures of mean 0, and the cause has variance 1.
    LiNGAM's noise is Gumbel instead, so that it is never close to Gaussian. In the
    `STRESS_FAMILIES` both are skewed or many-peaked, and f need not be monotone in u.

    Args:
        key: A random key.
        n: The number of samples. Static.
        family: One of `PAIR_FAMILIES` or `STRESS_FAMILIES`. Static.
        noise_scale: The standard deviation of u. Traced.

    >>> sample = pair(jax.random.key(0), 100, family="HNM")
    >>> sample.qpe(sample.cause, sample.effect).shape, sample.basis(sample.effect).shape
    ((100,), (100, 2))
    """
    require_family(family, PAIR_FAMILIES + STRESS_FAMILIES)
    scale = as_magnitude("noise_scale", noise_scale)
    if family in STRESS_FAMILIES:  # They standardize their samples, which takes two.
        return _stress_pair(as_key(key), as_count("n", n, 2), family, scale)
    return _pair(as_key(key), as_count("n", n), family, scale)


@compiled
def _stress_pair(key: Array, n: int, family: str, noise_scale: Array) -> SimulatedPair:
    def draw(draws: Draws) -> SimulatedPair:
        cause, noise = rough_noise(draws, n), noise_scale * rough_noise(draws, n)
        return SimulatedPair(*STRESS_MODELS[family](draws, cause, noise), noise, None, None, None)

    return with_draws(key, draw)


@compiled
def _pair(key: Array, n: int, family: str, noise_scale: Array) -> SimulatedPair:
    def draw(draws: Draws) -> tuple[Model, Array, Array]:
        model, cause = _MODELS[family](draws), mixture_noise(draws, n)
        if family == "LiNGAM":
            return model, cause, (draws.gumbel(n) - jnp.euler_gamma) * 6**0.5 / jnp.pi
        return model, cause, mixture_noise(draws, n)

    model, cause, noise = with_draws(key, draw)
    noise = noise_scale * noise
    mechanism, qpe = Partial(_elementwise, model.mechanism), Partial(_elementwise, model.qpe)
    basis = None if model.features is None else Partial(_elementwise, model.features)
    return SimulatedPair(cause, mechanism(cause, noise), noise, mechanism, qpe, basis)


@jax.jit
def _elementwise(function: Partial, *arguments: ArrayLike) -> Array:
    arrays = jnp.broadcast_arrays(*(jnp.asarray(argument, float) for argument in arguments))
    values = jax.vmap(function)(*(array.ravel() for array in arrays))
    return values.reshape(arrays[0].shape + values.shape[1:])
