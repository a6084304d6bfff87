"""QPE-f, the paper's flow method."""

from collections.abc import Callable
from typing import Any

from jaxtyping import Array, ArrayLike, Float

from qpejax.core.compile import lightly_optimized
from qpejax.core.declarations import unit_free
from qpejax.core.inputs import Mask, as_callable, as_key, as_pair, as_setting
from qpejax.core.padding import on_host, with_spare_rows
from qpejax.core.results import Direction
from qpejax.pairs.recipes import NEWTON, PUBLISHED, TRAINED, follow_recipe
from qpejax.span.bases import Basis
from qpejax.span.grids import quantile_test

_PRESETS = {"newton": NEWTON, "trained": TRAINED, "published": PUBLISHED}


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

    Use `qpe_k` where you need a gradient. Under "newton", `jax.grad` is exact, but the score has
    kinks wherever two values swap places. Under "trained" and "published" it raises, since
    hundreds of Adam steps amplify any change in the data.

    Args:
        key: Starts the networks. The default draws nothing, so there it changes nothing.
        x: Shape (n,).
        y: Shape (n,).
        mask: Shape (n,). The rows that count.
        preset: "newton" cleans the pair as `direction` does, keeps at most 8,192 rows, and fits
            a `Cosine` flow by Gauss–Newton steps, whose last two stages meet `quantile_test`.
            "trained" trains two `Smooth` flows with Adam, one with a penalty on its shape.
            "published" is the recipe of Chen, Sun and Du (2026): one `IntegralNetwork`, 1,000
            steps, and `neural_test`. It takes minutes. "default" is "newton", unless `transform`,
            `learning_rate`, `fit` or `test` is given, which make it "trained".
        transform: Replaces the preset's transform. It must be able to leave the tested span,
            which `Affine` alone cannot: that gets a status. See `qpejax.flows`. Under "newton" it
            must be small enough for `fit_gauss_newton`.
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
    if preset not in (names := ("default", *_PRESETS)):
        raise ValueError(f"`preset` must be one of {names}, not {preset!r}")
    if fit is not None and transform is not None:
        raise ValueError("`fit` replaces the flows, so bind `transform` to it with `partial`")
    if preset == "default":
        replaced = any(part is not None for part in (transform, learning_rate, fit, test))
        preset = "trained" if replaced else "newton"
    recipe = _PRESETS[preset]
    if recipe is NEWTON and (fit is not None or learning_rate is not None):
        raise ValueError('"newton" takes no `fit` or `learning_rate`. Use preset="trained"')
    if recipe is TRAINED and test is None and basis is not None:
        test = quantile_test  # Its other tests are tied to their own spans.

    if fit is not None:
        recipe = recipe.with_fit(as_callable("fit", fit))
    if test is not None:
        recipe = recipe.with_test(as_callable("test", test))
    if basis is not None:
        recipe = recipe.with_basis(basis)
    if transform is not None:
        recipe = recipe.with_options(transform=transform)
    if learning_rate is not None:
        recipe = recipe.with_options(learning_rate=as_setting("learning_rate", learning_rate))
    pair = as_pair(*on_host(x, y, mask))
    if preset != "newton":  # Padding would change Adam's rounding, which training amplifies.
        return follow_recipe(as_key(key), *pair, recipe)
    with lightly_optimized():
        first, second, counts = with_spare_rows(*pair)
        return follow_recipe(as_key(key), first, second, counts, recipe)
