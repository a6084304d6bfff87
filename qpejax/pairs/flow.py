"""QPE-f, the paper's flow method."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_key, as_pair, as_setting
from qpejax.core.results import Direction
from qpejax.core.status import first_failure
from qpejax.flows.cosine import Cosine
from qpejax.flows.fitting import flows_by_stage
from qpejax.flows.stages import fit_stages
from qpejax.numerics.samples import as_sample
from qpejax.numerics.standardize import standardize_pair
from qpejax.pairs.cleaning import both_directions, clean
from qpejax.pairs.recipes import PUBLISHED, TRAINED, follow_recipe
from qpejax.pairs.residuals import log_residual, residuals
from qpejax.pairs.verdict import compare_residuals
from qpejax.span.bases import Basis
from qpejax.span.grids import quantile_test
from qpejax.tracing.compile import compiled
from qpejax.tracing.effort import lightly_optimized
from qpejax.tracing.padding import on_host, with_spare_rows
from qpejax.tracing.vectorizing import looped_on_cpu, map_batch

_MAX_ROWS = 8192  # Bounds the time and the Jacobian's memory, at about 100 rows a parameter.
_PRESETS = "default", "newton", "trained", "published"
_TESTED_STAGES = 2  # `Cosine`'s earlier stages are location-scale models.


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
    basis: Basis | None = None,
) -> Direction:
    """Decide between x → y and y → x from the QPE of monotone flows, ψ = −∇ₓu / ∂ᵧu.

    Each way round, flows are fitted and their QPE is put to basis tests. `forward` and `backward`
    are geometric means of those residuals, and score = log(backward / forward).

    Use `qpe_k` where you need a gradient. Under "newton", `jax.grad` is exact while the ranks of x
    and y stay fixed, but the score jumps a little whenever two values swap places. So finite
    differences agree only for tiny steps in float64. Under "trained" and "published" the gradient
    is of no use, since hundreds of Adam steps can amplify any change in the data.

    Args:
        key: Starts the networks. The default draws nothing, so there it changes nothing.
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        preset: "newton" cleans the pair as `direction` does, keeps at most 8,192 rows, and fits
            a `Cosine` flow by Gauss–Newton steps. "trained" trains two `Smooth` flows with Adam,
            one with a penalty on its shape. "published" is the recipe of Chen, Sun and Du (2026):
            one `IntegralNetwork`, 1,000 steps, and `neural_test`. It takes minutes. "default" is
            "newton", unless `transform`, `learning_rate`, `fit` or `test` is given, which make
            it "trained".
        transform: Replaces the preset's transform. It must be able to leave the tested span,
            which `Affine` alone cannot. See `qpejax.flows`. Under "newton" it must be small
            enough for `fit_gauss_newton`, and the test is then `quantile_test`.
        learning_rate: Replaces the rate at which Adam trains the flows. Not for "newton".
        fit: Replaces the preset's flows with `fit(key, x, y, mask=)`, such as `fit_velocity`, or
            with `fit(x, y, mask=)`, such as `fit_kernel`. Not for "newton".
        test: Replaces the preset's tests with one from `qpejax.span`, or your own.
        basis: Functions of the standardized effect, in whose span the QPE should lie. It keeps
            the preset's flows, and is passed to `test`. If no test is given, that is
            `neural_test` under "published" and `quantile_test` otherwise.

    Example:
        >>> import jax
        >>> x, noise = jax.random.normal(jax.random.key(0), (2, 1000))
        >>> bool(qpe_f(jax.random.key(1), x, x**2 + noise).score > 0)
        True
    """
    if preset not in _PRESETS:
        raise ValueError(f"`preset` must be one of {_PRESETS}, not {preset!r}")
    if fit is not None and transform is not None:
        raise ValueError("`fit` replaces the flows, so bind `transform` to it with `partial`")
    if preset == "default":
        replaced = any(part is not None for part in (transform, learning_rate, fit, test))
        preset = "trained" if replaced else "newton"
    key, pair = as_key(key), as_pair(*on_host(x, y, mask))
    test = None if test is None else as_callable("test", test)
    if basis is not None:
        usual = PUBLISHED.tests["neural"] if preset == "published" else quantile_test
        test = partial(test or usual, basis=basis)

    if preset == "newton":
        if fit is not None or learning_rate is not None:
            raise ValueError('"newton" takes no `fit` or `learning_rate`. Use preset="trained"')
        transform = Cosine() if transform is None else transform
        if test is None and type(transform) is Cosine:
            with lightly_optimized():
                return _closed_form(*with_spare_rows(*pair))
        return _with_test(key, *pair, transform, test or quantile_test)

    recipe = PUBLISHED if preset == "published" else TRAINED
    if fit is not None:
        recipe = recipe.with_fit(as_callable("fit", fit))
    if test is not None:
        recipe = recipe.with_test(test)
    if transform is not None:
        recipe = recipe.with_options(transform=transform)
    if learning_rate is not None:
        recipe = recipe.with_options(learning_rate=as_setting("learning_rate", learning_rate))
    return follow_recipe(key, *pair, recipe)


@compiled
@looped_on_cpu
def _closed_form(x: Array, y: Array, mask: Array) -> Direction:
    """`Cosine` with the tests of `residuals.py`, which rely on its location and scale."""
    pair, status = standardize_pair(x, y, mask)
    ways, counts = both_directions(pair, mask, _MAX_ROWS)

    def one_way(columns: Float[Array, "2 n"]) -> Array:
        way = clean(columns, counts)
        return log_residual(
            residuals(fit_stages(way.cause.values, way.effect.values, way.mask), way)
        )

    return compare_residuals(jnp.exp(map_batch(one_way, ways)), status)


@compiled
@looped_on_cpu
def _with_test(
    key: Array, x: Array, y: Array, mask: Array, transform: Any, test: Callable[..., Array]
) -> Direction:
    """Any small transform with any test, on the cleaned pair."""
    pair, status = standardize_pair(x, y, mask)
    ways, counts = both_directions(pair, mask, _MAX_ROWS)
    fit_key, test_key = jax.random.split(key)

    def one_way(columns: Float[Array, "2 n"]) -> tuple[Array, Array]:
        cause, effect, rows = clean(columns, counts)
        values = cause.values, effect.values
        flows = flows_by_stage(fit_key, as_sample(*values, rows), transform)[-_TESTED_STAGES:]
        stacked = jax.tree.map(lambda *leaves: jnp.stack(leaves), *flows)
        found = jax.lax.map(lambda flow: test(flow, *values, key=test_key, mask=rows), stacked)
        return jnp.exp(jnp.log(found).mean()), flows[-1].status

    found, statuses = map_batch(one_way, ways)
    return compare_residuals(found, first_failure(status, *statuses))
