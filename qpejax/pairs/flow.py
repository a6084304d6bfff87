"""QPE-f, the paper's flow method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_key, as_pair, as_setting
from qpejax.core.results import Direction
from qpejax.core.status import Status, first_failure
from qpejax.effects import fit_kernel
from qpejax.numerics.standardize import standardize
from qpejax.pairs.recipes import DEFAULT, PUBLISHED, Recipe, follow_recipe
from qpejax.pairs.verdict import compare_residuals
from qpejax.tracing.compile import compiled

_PRESETS = {"default": DEFAULT, "published": PUBLISHED}


@unit_free
def qpe_f(
    key: Array,
    x: Float[ArrayLike, " n"],
    y: Float[ArrayLike, " n"],
    *,
    mask: Mask = None,
    preset: str = "default",
    transform: Any = None,
    learning_rate: ArrayLike | None = None,
    fit: Callable[..., Any] | None = None,
    test: Callable[..., Array] | None = None,
) -> Direction:
    """Decide between x → y and y → x from the QPE of monotone flows, ψ = −∇ₓu / ∂ᵧu.

    Each way round, flows are fitted and their QPE is put to basis tests. `forward` and `backward`
    are geometric means of those residuals, and score = log(backward / forward).

    Args:
        key: The same key gives the same result.
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        preset: "default" fits a stiff and a supple `Smooth` flow, and tests them in closed form
            against span(1) and span(1, y). "published" is the recipe of Chen, Sun and Du (2026):
            one `IntegralNetwork`, 1,000 steps, and `neural_test`. It takes minutes.
        transform: Replaces the preset's transform. It must be able to leave the tested span,
            which `Affine` alone cannot. See `qpejax.flows`.
        learning_rate: Replaces the rate at which the preset's flows are trained.
        fit: Replaces the preset's flows with `fit(key, x, y, mask=)`, such as `fit_velocity`.
            `fit_kernel` is accepted too.
        test: Replaces the preset's tests with one from `qpejax.span`, or your own.

    Example:
        >>> import jax
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> bool(qpe_f(jax.random.key(1), x, x**2 + noise).score > 0)
        True
    """
    if preset not in _PRESETS:
        raise ValueError(f"`preset` must be one of {tuple(_PRESETS)}, not {preset!r}")
    recipe = _PRESETS[preset]
    if fit is not None and transform is not None:
        raise ValueError("`fit` replaces the flows, so bind `transform` to it with `partial`")
    if getattr(fit, "func", fit) is fit_kernel:
        fit = partial(_without_key, fit)
    if fit is not None:
        recipe = Recipe(as_callable("fit", fit), {}, recipe.tests, recipe.weights.sum(0)[None])
    if test is not None:
        even = np.full((len(recipe.weights), 1), 1 / len(recipe.weights))
        recipe = recipe._replace(tests=(as_callable("test", test),), weights=even)
    rate = None if learning_rate is None else as_setting("learning_rate", learning_rate)
    given = {"transform": transform, "learning_rate": rate}
    options = {name: value for name, value in given.items() if value is not None}
    recipe = recipe._replace(fit=partial(recipe.fit, **options))
    return _qpe_f(as_key(key), *as_pair(x, y, mask), recipe)


def _without_key(fit: Any, key: Array, x: Array, y: Array, *, mask: Array) -> Any:
    return fit(x, y, mask=mask)


@compiled
def _qpe_f(key: Array, x: Array, y: Array, mask: Array, recipe: Recipe) -> Direction:
    pair, _, _, status = standardize(jnp.stack([x, y], axis=1), mask)

    def status_of(model: Any, *_: Array) -> Array:
        return getattr(model, "status", jnp.int32(Status.OK))

    logs, statuses = follow_recipe(key, recipe, pair, mask, status_of)
    return compare_residuals(jnp.exp(logs.sum(1)), first_failure(status, *statuses.ravel()))
