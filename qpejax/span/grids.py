"""Basis tests that ask a model for its QPE on a grid, and project each row onto the span."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.inputs import Mask, as_count
from qpejax.core.results import void_unless_ok
from qpejax.core.samples import ConditionalModel, as_sample
from qpejax.effects.kernel import fit_kernel
from qpejax.span.bases import LOCATION_SCALE, Basis, published_basis
from qpejax.span.least_squares import GRID_POINTS, GRID_REACH, least_squares_residual
from qpejax.span.sampling import original_causes, standard_effect, typical_causes, without_offsets


def grid_test(
    model: Any,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    key: Array | None = None,
    mask: Mask = None,
    basis: Basis = published_basis,
    grid_points: int = GRID_POINTS,
) -> Float[Array, ""]:
    """QPE-k's test for any model: the mean over grid x of min_c ‖ψ(· | x) − φ(·) c‖₂.

    The grid spans ±2.5 standard deviations. A vector cause is taken from its rows instead.

    Args:
        model: A fitted model, or a function (x, y) → ψ.
        x: Shape (n,) or (n, d).
        y: Shape (n,).
        key: Unused. Every test takes one, so that any can stand in for another.
        mask: Shape (n,). The rows that count.
        basis: Functions of the standardized y.
        grid_points: The number of points along each axis.

    Example:
        >>> x, y = jax.random.normal(jax.random.key(0), (2, 100))
        >>> bool(grid_test(lambda x, y: x * y, x, y) < 1e-4 < grid_test(lambda x, y: y**2, x, y))
        True
    """
    sample, count = as_sample(x, y, mask), as_count("grid_points", grid_points, 2)
    model, sample = without_offsets(model, sample)
    axis = jnp.linspace(-GRID_REACH, GRID_REACH, count, dtype=sample.y.dtype)
    causes = axis[:, None] if sample.x.shape[1] == 1 else typical_causes(sample, count)
    at_x = original_causes(sample, jnp.repeat(causes, count, axis=0))
    effect = standard_effect(model, sample, at_x, sample.y_units.original(jnp.tile(axis, count)))
    residual = least_squares_residual(effect.reshape(count, count, -1), axis, basis=basis)
    return void_unless_ok(sample.status, _above_rounding(residual, effect * count**0.5))


def quantile_test(
    model: Any,
    x: Float[ArrayLike, "n ..."],
    y: Float[ArrayLike, " n"],
    *,
    key: Array | None = None,
    mask: Mask = None,
    basis: Basis = LOCATION_SCALE,
    causes: int = 40,
    levels: int = 15,
) -> Float[Array, ""]:
    """Eₓ √(min_c E[(ψ(Y | x) − φ(Y) c)² | x]), on a grid that follows the data.

    The grid takes `causes` quantiles of x and, at each, `levels` conditional quantiles of y, so
    it never visits places where ψ is poorly determined. A model with no `quantile` method
    borrows the kernel estimate's. The other arguments are those of `grid_test`.

    Example:
        >>> x, y = jax.random.normal(jax.random.key(0), (2, 100))
        >>> bool(quantile_test(lambda x, y: x * y, x, y) < 1e-4)
        True
    """
    sample = as_sample(x, y, mask)
    shape = as_count("causes", causes), as_count("levels", levels, 2)
    model, near = without_offsets(model, sample)
    guide: Any = model
    if not hasattr(model, "quantile"):
        guide = fit_kernel(x, y, mask=mask)
        guide = guide if near is sample else without_offsets(guide, sample)[0]
    sample = near
    typical = original_causes(sample, typical_causes(sample, causes))
    each_level = (jnp.arange(levels, dtype=sample.y.dtype) + 0.5) / levels
    at_x = jnp.repeat(typical, levels, axis=0)
    if isinstance(guide, ConditionalModel):
        # What depends on x alone is then computed once for all levels, at each step of the search.
        at_y = jax.vmap(guide.quantile, (None, 0), 1)(typical, each_level).ravel()  # type: ignore[attr-defined]
    else:
        at_y = guide.quantile(at_x, jnp.tile(each_level, causes))
    effect = standard_effect(model, sample, at_x, at_y).reshape(causes, 1, levels, -1)

    def row_residual(row: Array, outcomes: Array) -> Array:
        return least_squares_residual(row, outcomes, basis=basis)

    norms = jax.vmap(row_residual)(effect, sample.y_units.standard("y", at_y).reshape(shape))
    return void_unless_ok(sample.status, _above_rounding(norms.mean() / levels**0.5, effect))


def _above_rounding(residual: Array, effect: Array) -> Array:
    """Give every exact fit the same residual, so that rounding cannot decide a direction."""
    eps = jnp.finfo(effect.dtype).eps
    return jnp.where(residual <= 10 * eps * jnp.abs(effect).mean(), eps, residual)
