"""Which flows QPE-f fits, and which tests it puts them to."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from qpejax.flows import IntegralNetwork, cosine_adam, fit_flow
from qpejax.span import neural_test, polynomial_basis, quantile_test, spline_test


class Recipe(NamedTuple):
    """Several fits that differ only in numbers, so that they share one compiled program."""

    fit: Callable[..., Any]
    settings: dict[str, Float[np.ndarray, " fits"]]
    tests: tuple[Callable[..., Array], ...]
    weights: Float[np.ndarray, "fits tests"]  # Of each residual's logarithm.


# The first flow is stiff: it sees a small but steady change of shape, which noise would hide.
# The second is supple: it sees sharp, local changes. The spline test's residual is a square, so
# its weights count double.
DEFAULT = Recipe(
    fit_flow,
    {
        "shape_decay": np.array([1, 0], np.float32),
        "weight_decay": np.array([2e-4, 1e-3], np.float32),
    },
    (quantile_test, partial(spline_test, basis=polynomial_basis(0)), spline_test),
    np.array([[1 / 3, 0, 0], [1 / 6, 1 / 6, 1 / 12]]),
)

PUBLISHED = Recipe(
    partial(
        fit_flow,
        transform=IntegralNetwork(),
        steps=1000,
        batch_size=20_000,
        learning_rate=0.01,
        weight_decay=1e-3,
        shape_decay=0.0,
        optimizer=cosine_adam,
        detrend=False,
    ),
    {},
    (neural_test,),
    np.ones((1, 1)),
)


def follow_recipe(
    key: Array, recipe: Recipe, pair: Float[Array, "n 2"], mask: Array, inspect: Callable[..., Any]
) -> tuple[Float[Array, "2 fits"], Any]:
    """Each fit's weighted log residual and `inspect(model, x, y, mask)`, forward then backward."""
    weights, floor = jnp.asarray(recipe.weights, pair.dtype), jnp.finfo(pair.dtype).tiny

    def one_fit(
        x: Array, y: Array, row: tuple[Array, dict[str, Array], Array]
    ) -> tuple[Array, Any]:
        fit_key, test_key = jax.random.split(row[0])
        model = recipe.fit(fit_key, x, y, mask=mask, **row[1])
        residuals = jnp.stack([test(model, x, y, key=test_key, mask=mask) for test in recipe.tests])
        return (row[2] * jnp.log(jnp.maximum(residuals, floor))).sum(), inspect(model, x, y, mask)

    # Both ways share the keys and the compiled code, so a swap negates the score exactly.
    rows = jax.random.split(key, len(weights)), recipe.settings, weights
    both_ways = jnp.stack([pair.T, pair.T[::-1]])
    return jax.lax.map(lambda way: jax.lax.map(partial(one_fit, *way), rows), both_ways)
