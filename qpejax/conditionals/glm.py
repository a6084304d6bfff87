"""Generalized linear models on standardized terms, by iteratively reweighted least squares."""

import enum
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.conditionals.absorb import Groupings, absorb
from qpejax.core import loops
from qpejax.core.blocks import map_blocks, map_terms, reduce_blocks
from qpejax.core.linalg import matmul, raised_inverse_cholesky

ROUNDING_RIDGE = 1e-5  # It outweighs the rounding in a float32 Gram matrix.
LEAST_VARIANCE = 1e-4  # Keeps the working response of a row that is fitted exactly finite.
_STEPS = 7
_BLOCK_ROWS = 8192
_LARGEST_PREDICTOR = 15.0


class Link(enum.IntEnum):
    IDENTITY = 0
    LOGIT = 1
    LOG = 2


class WeightedTerms(NamedTuple):
    """Terms, centred within the fixed effects under some weights."""

    centred: Float[Array, "k n"]
    gram: Float[Array, "k k"]
    root: Float[Array, "k k"]  # The inverse Cholesky factor of the Gram matrix with its ridge.

    def solve(self, moments: Float[Array, " k"]) -> Float[Array, " k"]:
        return matmul(matmul(self.root, moments), self.root)

    def map_whitened(self, transform: Callable[[Float[Array, "k m"]], Array]) -> Array:
        """`transform` of the whitened terms, for a function that treats each row alone."""
        return map_blocks(
            lambda block: transform(matmul(self.root, block)),
            self.centred,
            block_rows=_BLOCK_ROWS,
            axis=-1,
        )


class GlmFit(NamedTuple):
    coefficients: Float[Array, " k"]
    intercepts: Float[Array, " n"]
    predictor: Float[Array, " n"]


def weigh_terms(
    terms: Float[Array, "k n"], weights: Float[Array, " n"], effects: Groupings, ridge: ArrayLike
) -> WeightedTerms:
    centred = map_terms(lambda some: absorb(some, weights, effects), terms, len(weights))
    gram = weighted_gram(centred, weights, jnp.zeros(len(terms), terms.dtype))
    ridges = jnp.full(len(gram), ROUNDING_RIDGE, gram.dtype) + ridge
    return WeightedTerms(centred, gram, raised_inverse_cholesky(gram, ridges))


def weighted_gram(
    terms: Float[Array, "k n"], weights: Float[Array, " n"], about: Float[Array, " k"]
) -> Float[Array, "k k"]:
    def products(block: Array, shares: Array) -> Array:
        centred = block - about[:, None]
        return matmul(centred * shares[None], centred.T)

    return reduce_blocks(products, terms, weights, block_rows=_BLOCK_ROWS, axis=-1)


def mean_and_variance(link: ArrayLike, predictor: Array) -> tuple[Array, Array]:
    """For these canonical links, the variance function is also the slope of the mean."""
    bounded = jnp.clip(predictor, -_LARGEST_PREDICTOR, _LARGEST_PREDICTOR)
    chance, growth = jax.nn.sigmoid(bounded), jnp.exp(bounded)
    logit, log = link == Link.LOGIT, link == Link.LOG
    mean = jnp.where(logit, chance, jnp.where(log, growth, predictor))
    variance = jnp.where(logit, chance * (1 - chance), jnp.where(log, growth, 1))
    return mean, jnp.maximum(variance, LEAST_VARIANCE)


def ridge_for(link: ArrayLike, weights: Float[Array, " n"]) -> Float[Array, ""]:
    """A standard normal prior on each coefficient, where a fit could otherwise separate."""
    return jnp.where(link == Link.IDENTITY, 0, (weights**2).sum())


def fit_glm(
    terms: Float[Array, "k n"],
    target: Float[Array, " n"],
    weights: Float[Array, " n"],
    effects: Groupings,
    link: ArrayLike,
) -> GlmFit:
    """`weights` sum to 1. Under the log link, the target should have a mean near 1."""

    def step(_: Array, fit: GlmFit) -> GlmFit:
        mean, variance = mean_and_variance(link, fit.predictor)
        working, precision = fit.predictor + (target - mean) / variance, weights * variance
        design = weigh_terms(terms, precision, effects, ridge_for(link, weights))
        coefficients = design.solve(matmul(design.centred, precision * working))
        explained = matmul(coefficients, terms)
        rest = working - explained
        intercepts = rest - absorb(rest[None], precision, effects)[0]
        return GlmFit(coefficients, intercepts, explained + intercepts)

    # Newton's method overshoots an exponential from below, so that fit starts near the data.
    start = jnp.where(link == Link.LOG, jnp.log((jnp.abs(target) + 1) / 2), 0)
    steps = jnp.where(link == Link.IDENTITY, jnp.int32(1), jnp.int32(_STEPS))
    first = GlmFit(jnp.zeros(len(terms), terms.dtype), start, start)
    return loops.fori_loop(jnp.int32(0), steps, step, first)
