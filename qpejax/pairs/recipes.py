"""The presets of QPE-f that train with optax: which flows they fit, and which tests they use."""

import inspect
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array

from qpejax.core.results import Direction
from qpejax.core.status import Status, first_failure
from qpejax.flows import IntegralNetwork, cosine_adam, fit_flow
from qpejax.numerics.standardize import standardize
from qpejax.pairs.verdict import compare_residuals
from qpejax.span import neural_test, polynomial_basis, quantile_test, spline_test
from qpejax.tracing.compile import compiled


class Variant(NamedTuple):
    settings: dict[str, float]  # Passed to the fit.
    shares: dict[str, float]  # Of each test's log residual in the score.


class Recipe(NamedTuple):
    """Several fits that differ only in numbers, so that they share one compiled program."""

    fit: Callable[..., Any]
    tests: dict[str, Callable[..., Array]]
    variants: tuple[Variant, ...]

    def with_fit(self, fit: Callable[..., Any]) -> "Recipe":
        """One fit in place of all variants, which takes over their shares."""
        shares = {name: sum(each.shares[name] for each in self.variants) for name in self.tests}
        keyed = fit if _takes_key(fit) else partial(_without_key, fit)
        return Recipe(keyed, self.tests, (Variant({}, shares),))

    def with_test(self, test: Callable[..., Array]) -> "Recipe":
        """One test in place of all, with an equal share for each variant."""
        shares = {"given": 1 / len(self.variants)}
        variants = tuple(each._replace(shares=shares) for each in self.variants)
        return Recipe(self.fit, {"given": test}, variants)

    def with_options(self, **options: Any) -> "Recipe":
        return self._replace(fit=partial(self.fit, **options))


def _takes_key(fit: Callable[..., Any]) -> bool:
    try:
        inspect.signature(fit).bind_partial("key", "x", "y", mask=None)
    except TypeError:
        return False
    return True


def _without_key(fit: Callable[..., Any], key: Array, x: Array, y: Array, **options: Any) -> Any:
    return fit(x, y, **options)


# A flow with a strong penalty on its shape (stiff) detects a small, steady change of shape that
# noise would hide. One with no penalty (supple) detects sharp, local changes. The spline test's
# residual is a square, so its shares count double. The numbers were set by trial.
_STIFF = Variant(
    {"shape_decay": 1.0, "weight_decay": 2e-4}, {"quantile": 1 / 3, "additive": 0.0, "spline": 0.0}
)
_SUPPLE = Variant(
    {"shape_decay": 0.0, "weight_decay": 1e-3},
    {"quantile": 1 / 6, "additive": 1 / 6, "spline": 1 / 12},
)
TRAINED = Recipe(
    fit_flow,
    {
        "quantile": quantile_test,
        "additive": partial(spline_test, basis=polynomial_basis(0)),
        "spline": spline_test,
    },
    (_STIFF, _SUPPLE),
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
    {"neural": neural_test},
    (Variant({}, {"neural": 1.0}),),
)


@compiled
def follow_recipe(key: Array, x: Array, y: Array, mask: Array, recipe: Recipe) -> Direction:
    pair, _, _, status = standardize(jnp.stack([x, y], axis=1), mask)
    floor = jnp.finfo(pair.dtype).tiny

    def one_fit(x: Array, y: Array, job: tuple[Array, Variant]) -> tuple[Array, Array]:
        (fit_key, test_key), variant = jax.random.split(job[0]), job[1]
        model = recipe.fit(fit_key, x, y, mask=mask, **variant.settings)
        total = jnp.zeros((), pair.dtype)
        for name, test in recipe.tests.items():
            residual = test(model, x, y, key=test_key, mask=mask)
            total += variant.shares[name] * jnp.log(jnp.maximum(residual, floor))
        return total, getattr(model, "status", jnp.int32(Status.OK))

    variants = jax.tree.map(lambda *numbers: jnp.array(numbers, pair.dtype), *recipe.variants)
    jobs = jax.random.split(key, len(recipe.variants)), variants
    # Both ways share the keys and the compiled code, so a swap negates the score exactly.
    ways = jnp.stack([pair.T, pair.T[::-1]])
    logs, statuses = jax.lax.map(lambda way: jax.lax.map(partial(one_fit, *way), jobs), ways)
    return compare_residuals(jnp.exp(logs.sum(1)), first_failure(status, *statuses.ravel()))
