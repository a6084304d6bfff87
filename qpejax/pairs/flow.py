"""QPE-f, the paper's flow method."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_key, as_pair, as_setting
from qpejax.core.results import Direction
from qpejax.flows.stages import fit_stages
from qpejax.numerics.standardize import standardize_pair
from qpejax.pairs.cleaning import both_directions, clean
from qpejax.pairs.recipes import PUBLISHED, TRAINED, follow_recipe
from qpejax.pairs.residuals import log_residual, residuals
from qpejax.pairs.verdict import compare_residuals
from qpejax.tracing.blas import with_serial_blas
from qpejax.tracing.compile import compiled

_MAX_ROWS = 8192
# The default's flows have no parts to replace, so with a replacement it stands for "trained".
_RECIPES = {"default": TRAINED, "trained": TRAINED, "published": PUBLISHED}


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
        key: Starts the trained flows. The default draws nothing, so there it changes nothing.
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        preset: "default" cleans the pair as `direction` does, keeps at most 8,192 rows, and fits
            a small flow by Newton's method. "trained" trains a stiff and a supple `Smooth` flow
            with Adam. "published" is the recipe of Chen, Sun and Du (2026): one
            `IntegralNetwork`, 1,000 steps, and `neural_test`. It takes minutes. The four
            arguments below change a trained recipe, so with any of them "default" is "trained".
        transform: Replaces the preset's transform. It must be able to leave the tested span,
            which `Affine` alone cannot. See `qpejax.flows`.
        learning_rate: Replaces the rate at which the preset's flows are trained.
        fit: Replaces the preset's flows with `fit(key, x, y, mask=)`, such as `fit_velocity`, or
            with `fit(x, y, mask=)`, such as `fit_kernel`.
        test: Replaces the preset's tests with one from `qpejax.span`, or your own.

    Example:
        >>> import jax
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> bool(qpe_f(jax.random.key(1), x, x**2 + noise).score > 0)
        True
    """
    if preset not in _RECIPES:
        raise ValueError(f"`preset` must be one of {tuple(_RECIPES)}, not {preset!r}")
    if fit is not None and transform is not None:
        raise ValueError("`fit` replaces the flows, so bind `transform` to it with `partial`")
    key, pair = as_key(key), as_pair(x, y, mask)
    if preset == "default" and all(part is None for part in (transform, learning_rate, fit, test)):
        return with_serial_blas(_staged, *pair)

    recipe = _RECIPES[preset]
    if fit is not None:
        recipe = recipe.with_fit(as_callable("fit", fit))
    if test is not None:
        recipe = recipe.with_test(as_callable("test", test))
    if transform is not None:
        recipe = recipe.with_options(transform=transform)
    if learning_rate is not None:
        recipe = recipe.with_options(learning_rate=as_setting("learning_rate", learning_rate))
    return follow_recipe(key, *pair, recipe)


@compiled
def _staged(x: Array, y: Array, mask: Array) -> Direction:
    pair, status = standardize_pair(x, y, mask)
    ways, counts = both_directions(pair, mask, _MAX_ROWS)

    def one_way(columns: Float[Array, "2 n"]) -> Array:
        way = clean(columns, counts)
        return log_residual(
            residuals(fit_stages(way.cause.values, way.effect.values, way.mask), way)
        )

    return compare_residuals(jnp.exp(jax.lax.map(one_way, ways)), status)
